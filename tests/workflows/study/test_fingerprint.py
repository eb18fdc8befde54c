"""A user's family that takes a built-in's name, and formulas that fixed times cannot tell apart."""

import json

import jax.numpy as jnp
import pytest

import jaxsurv as js
from jaxsurv.model.families.base import FAMILIES
from jaxsurv.model.families.formula import define
from jaxsurv.model.families.real_line import Gumbel
from jaxsurv.workflows.study.cells import make_cells
from jaxsurv.workflows.study.fingerprint import changed_families, fingerprints
from jaxsurv.workflows.study.runners.worker import _Rebuilt

SPEC = {
    "replications": 10,
    "models": [{"family": "gumbel", "mu": 1.0, "sigma": 0.5}],
    "plans": [{"n": 5}],
    "targets": ["failures"],
}


@pytest.fixture
def take_name(monkeypatch):
    """Calling it defines a family of the user's under the name of a later built-in."""
    monkeypatch.setitem(FAMILIES, "gumbel", Gumbel)  # so that it is put back afterwards
    own = define(lambda t, mu, sigma: (t / mu) ** sigma, name="gumbel")
    return lambda: FAMILIES.add_own(own)


def record(model):
    return {"families": fingerprints(make_cells(js.Study(**SPEC | {"models": [model]})))}


def test_only_a_later_built_ins_name_can_be_taken(take_name):
    take_name()
    assert FAMILIES.is_own("gumbel")
    with pytest.raises(js.InputError, match="lomax is a built-in family"):
        FAMILIES.add_own(define(lambda t, a: a * t, name="lomax"))


def test_the_built_in_class_is_never_quietly_read_as_the_users(take_name):
    take_name()
    with pytest.raises(js.InputError, match="the name gumbel now means a family of your own"):
        js.Study(models=[Gumbel(1.0, 0.5)], plans=SPEC["plans"])


@pytest.mark.parametrize("first_is_own", [True, False])
def test_a_run_is_not_continued_by_the_other_family_of_its_name(tmp_path, take_name, first_is_own):
    if first_is_own:
        take_name()
    js.run_study(SPEC, out=tmp_path)
    if first_is_own:
        FAMILIES.restore("gumbel")
    else:
        take_name()
    with pytest.raises(js.InputError, match="differs in the formula of gumbel"):
        js.run_study(SPEC, out=tmp_path, replications=20)
    with pytest.raises(js.InputError, match="gumbel had another formula"):
        js.replay(tmp_path, 1, 0)


def test_causes_of_a_users_family_are_fingerprinted(take_name):
    model = {"family": "competing_gumbel", "mu": [1, 2], "sigma": [1, 2]}
    built_in = record(model)
    take_name()
    assert changed_families(built_in, record(model)) == ["gumbel"]


def test_a_worker_forgets_an_earlier_studys_family_of_a_built_in_name(take_name):
    keys = {"spec": js.Study(**SPEC).to_dict(), "versions": {"jaxsurv": js.__version__}}
    take_name()
    _Rebuilt(json.dumps(keys | {"plugins": [], "device": "cpu"}).encode())
    assert FAMILIES["gumbel"] is Gumbel


def test_formulas_that_start_after_the_fixed_times_are_told_apart(monkeypatch):
    def late(power):
        family = define(lambda t, a: (jnp.maximum(t - 20_000, 0) / a) ** power, name="mine")
        monkeypatch.setitem(FAMILIES, "mine", family)
        return record({"family": "mine", "a": 50})

    square = late(2)
    assert changed_families(square, late(3)) == ["mine"]
    older = {"families": {"mine": "-inf -inf -inf -inf -inf -inf"}}
    assert changed_families(older, square) == changed_families(square, square) == []


def test_digits_that_an_older_release_lost_in_the_tails_do_not_make_another_formula():
    def changed(earlier, now):
        return changed_families({"families": {"mine": earlier}}, {"families": {"mine": now}})

    now = "-36.1 -12 -3 -0.5 3.4 9"
    assert not changed("-36.04 -12 -3 -0.5 3.41 inf", now)
    assert changed("-36.1 -12 -3.001 -0.5 3.4 9", now)
    assert changed("-36.1 -12 -3 -0.5 3.4 9.5", now)
