"""A batch's figures, which come from no sort, against those of the draws that NumPy has sorted."""

import functools
import math

import jax
import numpy as np
import pytest

from jaxsurv.inference.posterior.mcmc.draws import ranked


def awkward_draws(total):
    """A column each: smooth, tied, constant, in order, reversed, and with infinite tails."""
    rng = np.random.default_rng(total)
    smooth = rng.gamma(2, size=total)
    some_infinite = np.where(smooth > np.quantile(smooth, 0.99), np.inf, smooth)
    mostly_infinite = np.where(smooth > 0.5, np.inf, smooth)
    columns = [smooth, smooth.round(), 0 * smooth, np.sort(smooth), -np.sort(smooth)]
    return np.stack([*columns, some_infinite, mostly_infinite, -some_infinite], axis=1)


def chen_shao(ordered, level):
    span = math.floor(level * len(ordered))
    pairs = zip(ordered, ordered[span:], strict=False)
    return min(pairs, key=lambda pair: pair[1] - pair[0] if pair[1] < np.inf else np.inf)


@pytest.mark.parametrize(
    ("total", "level"), [(1000, 0.95), (1024, 0.5), (333, 0.1), (41, 0.95), (2000, 0.9995)]
)
def test_intervals_and_the_median_are_those_of_the_sorted_draws(total, level):
    draws = awkward_draws(total)
    wanted = {"kinds": ("hpd", "credible"), "level": level, "with_median": True, "sort": False}
    found = jax.jit(functools.partial(ranked, **wanted))(draws)
    shortest = [chen_shao(column, level) for column in np.sort(draws, axis=0).T]
    np.testing.assert_array_equal(np.transpose(found.intervals["hpd"]), shortest)
    assert not found.has_nan.any()

    with np.errstate(invalid="ignore"):
        expected = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2, 0.5], axis=0)
    quantiles = np.array([*found.intervals["credible"], found.median])
    is_finite = np.isfinite(expected)
    np.testing.assert_allclose(quantiles[is_finite], expected[is_finite], rtol=1e-13)
    assert quantiles[2, 6] == quantiles[1, 6] == np.inf
    deviations = np.abs(draws[:, :5] - expected[2, :5])
    np.testing.assert_allclose(found.mean_deviation[:5], deviations.mean(0), rtol=1e-12)


def test_a_draw_that_is_no_number_is_noticed():
    draws = awkward_draws(100)
    draws[37, 1] = np.nan
    found = ranked(draws, (), 0.95, with_median=False, sort=False)
    np.testing.assert_array_equal(found.has_nan, np.arange(8) == 1)
