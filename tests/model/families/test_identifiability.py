"""A parameter is redundant only if it is so at every scale of time."""

import jax
import jax.numpy as jnp
import pytest

from jaxsurv.model.families.formula import define
from jaxsurv.model.families.identifiability import redundancy, structural_information


def late_change(t, early, late):
    return early * jnp.minimum(t, 3e7) + late * jnp.maximum(t - 3e7, 0)


def narrow_pieces(t, a, b, c):
    return a * jnp.minimum(t, 101) + b * jnp.clip(t - 101, 0, 2) + c * jnp.clip(t - 103, 0, 2)


def two_scales(t, a, b, shape):
    return a * (t / b) ** shape


def product_of_powers(t, a, b, scale):
    return -jnp.log1p(-((-jnp.expm1(-t / scale)) ** (a * b)))


@pytest.mark.parametrize(
    ("formula", "confounded"),
    [
        (late_change, ()),
        (narrow_pieces, ()),
        (two_scales, ("a", "b")),
        (product_of_powers, ("a", "b")),
    ],
)
def test_confounded_parameters_are_found_even_while_tracing(formula, confounded):
    family = define(formula)
    family.information = structural_information(family)
    found = []
    jax.eval_shape(lambda: found.append(redundancy(family, family.parameters)))
    assert found[0].confounded == confounded
