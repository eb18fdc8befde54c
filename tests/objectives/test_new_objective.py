"""An objective that writes only `at` gets estimates and every interval, in a fit and a study."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxsurv as js
from jaxsurv.inference.intervals.resampling import Replay
from jaxsurv.model.families.base import Parameters
from jaxsurv.numerics.streams import Stream
from jaxsurv.spec.methods.base import METHODS
from tests.objectives.toy_spacings import ToyMps

TIMES = np.array([19.0, 78, 96, 131, 278, 316, 415, 485, 650, 735])
REMOVED = np.array([2, 0, 0, 1, 0, 0, 0, 0, 0, 2])
DATA = pd.DataFrame({"time": TIMES, "removed": REMOVED})
PLAN = {"scheme": "progressive", "removals": "2 0 0 1 0*5 2"}
WEIBULL = {"family": "weibull", "rate": 0.5, "shape": 1.5}
RESAMPLES = 40
Z = stats.norm.ppf(0.975)


@pytest.fixture(autouse=True, scope="module")
def registered():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(METHODS, ToyMps.keyword, ToyMps)
        yield


def toy(*intervals, **keys):
    return {"method": "toy_mps", "intervals": list(intervals), **keys}


def log_spacings(log_scale, log_shape, times=TIMES):
    survival = stats.weibull_min.sf(times, np.exp(log_shape), scale=np.exp(log_scale))
    return np.log(-np.diff([1, *survival, 0])).sum() + REMOVED @ np.log(survival)


def scipy_maximum(times=TIMES):
    """The log scale and the log shape."""
    start = np.array([np.log(times[-1]), 0])
    options = {"xatol": 1e-9, "fatol": 1e-13, "initial_simplex": start + np.eye(3, 2) / 2}
    found = optimize.minimize(
        lambda x: -log_spacings(*x, times), start, method="Nelder-Mead", options=options
    )
    assert found.success
    return found.x


def peak_along(function, centre):
    return optimize.minimize_scalar(lambda x: -function(x), (centre - 0.1, centre), tol=1e-10)


def values_of(table, estimator="toy_mps"):
    own = table[table["estimator"] == estimator].fillna({"interval": ""})
    return own.set_index(["target", "interval", "measure"])["value"]


def study(**keys):
    return {
        "models": [WEIBULL],
        "plans": [PLAN],
        "targets": ["shape"],
        "estimators": [toy("wald")],
        **keys,
    }


@pytest.fixture(scope="module")
def fitted(registered):
    estimators = [
        {"method": "mle"},
        toy("wald", "profile", "boot_p", "boot_t", bootstrap=RESAMPLES),
    ]
    return js.fit(
        DATA, "weibull", plan=PLAN, targets=["rate", "shape"], estimators=estimators, seed=1
    )


def test_the_estimates_are_scipys(fitted):
    scale, shape = np.exp(scipy_maximum())
    values = values_of(fitted.table)
    assert_allclose(values["shape", "", "estimate"], shape, rtol=1e-6)
    assert_allclose(values["rate", "", "estimate"], scale**-shape, rtol=1e-5)


def test_the_wald_error_is_from_the_curvature(fitted):
    best, steps = scipy_maximum(), 1e-4 * np.eye(2)

    def second_difference(a, b):
        corners = [i * j * log_spacings(*(best + i * a + j * b)) for i in (1, -1) for j in (1, -1)]
        return sum(corners) / 4e-8

    hessian = np.array([[second_difference(a, b) for a in steps] for b in steps])
    shape = np.exp(best[1])
    error = shape * np.sqrt(np.linalg.inv(-hessian)[1, 1])
    values = values_of(fitted.table)
    assert_allclose(values["shape", "", "se"], error, rtol=1e-5)
    assert_allclose(values["shape", "wald", "upper"], shape + Z * error, rtol=1e-5)


@pytest.mark.parametrize(("side", "reach"), [("lower", -1.5), ("upper", 1.0)])
def test_a_profile_limit_is_where_the_objective_has_dropped(fitted, side, reach):
    best = scipy_maximum()

    def excess(log_shape):
        profile = -peak_along(lambda x: log_spacings(x, log_shape), best[0]).fun
        return log_spacings(*best) - profile - Z**2 / 2

    limit = np.exp(optimize.brentq(excess, best[1], best[1] + reach))
    assert_allclose(values_of(fitted.table)["shape", "profile", side], limit, rtol=1e-6)


def test_the_bootstrap_refits_the_same_objective(fitted):
    values = values_of(fitted.table)
    model = js.Weibull(rate=values["rate", "", "estimate"], shape=values["shape", "", "estimate"])
    replay = Replay(Stream.from_text("1 fit").named("bootstrap"), Parameters.of(model), None)
    rule = js.Progressive(PLAN["removals"]).rule()
    times = np.asarray(replay.resample(lambda run: run.sample().time, rule, RESAMPLES))
    shapes = [np.exp(scipy_maximum(resample)[1]) for resample in times.T]
    ends = [values["shape", "boot_p", side] for side in ("lower", "upper")]
    assert_allclose(ends, np.quantile(shapes, [0.025, 0.975]), rtol=1e-6)
    assert values["shape", "boot_t", "resamples"] == RESAMPLES
    assert values["shape", "boot_t", "lower"] < model.shape < values["shape", "boot_t", "upper"]


def test_the_likelihood_keeps_its_own_criteria(fitted):
    assert_allclose(fitted.log_likelihood, js.fit(DATA, "weibull").log_likelihood, rtol=1e-12)


def test_a_known_rate_is_not_searched():
    rate = 0.002
    table = js.fit(DATA, "weibull", known={"rate": rate}, estimators=[toy()]).table
    best = peak_along(lambda x: log_spacings(-np.log(rate) / np.exp(x), x), 0.0).x
    assert_allclose(values_of(table)["shape", "", "estimate"], np.exp(best), rtol=1e-6)


def test_confounded_parameters_are_still_told():
    table = js.fit(DATA, "weibull_pareto", estimators=[toy()]).table
    rows = table[table["measure"] == "estimate"].set_index("target")
    assert list(rows.loc[["delta", "theta"], "status"]) == ["not identifiable"] * 2
    assert_allclose(rows.loc["beta", "value"], np.exp(scipy_maximum()[1]), rtol=1e-6)


def test_a_study_averages_scipys_estimates():
    spec = study(replications=3, seed=1)
    table = js.run_study(spec, progress=False, cores=1).table
    samples = [js.replay(spec, 1, number).sample for number in range(3)]
    shapes = [np.exp(scipy_maximum(np.asarray(sample.time))[1]) for sample in samples]
    assert_allclose(values_of(table)["shape", "", "mean"], np.mean(shapes), rtol=1e-6)


def test_a_study_with_the_shape_known_forms_the_rows_without_a_fuss():
    """With so few failures a study also looks for infinite moments, which needs the exposure."""
    spec = study(
        models=[{**WEIBULL, "known": ["shape"]}],
        plans=[{"scheme": "progressive", "removals": "2 0 0"}],
        targets=["rate"],
        replications=8,
    )
    table = js.run_study(spec, progress=False, cores=1).table
    assert values_of(table)["rate", "", "mean"] > 0


def test_an_exact_study_has_no_samples():
    spec = study(models=[{**WEIBULL, "known": ["shape"]}], targets=["rate"], exact=True)
    with pytest.raises(js.InputError, match="needs each sample's times.*give replications"):
        js.run_study(spec, progress=False, cores=1)


def test_several_causes_are_refused():
    with pytest.raises(js.InputError, match="one cause of failure, and there are 2"):
        js.fit(DATA.assign(cause=[1, 2] * 5), "weibull", estimators=[toy()])
