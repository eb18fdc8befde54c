"""The parametric bootstrap against exact distributions, and against tests run unit by unit
in NumPy.
"""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxsurv as js
from jaxsurv.kernels.bootstrap import bootstrap

KEY = jax.random.key(0)


def test_for_an_exponential_progressive_sample_boot_t_tends_to_the_chi_square_interval():
    time, removed, resamples = (
        np.array([0.2, 0.5, 0.6, 1.1, 1.9]),
        np.array([3, 0, 1, 0, 2]),
        100_000,
    )
    plan, exposure, tails = js.Progressive(removed), (1 + removed) @ time, np.array([0.025, 0.975])

    def upper(time):
        sample = js.Sample.from_data(time, removed=removed)
        found = bootstrap(KEY, "exponential", sample, plan, resamples=resamples)["rate"]
        return found.intervals["boot_t"].upper, found

    slope, found = jax.jit(jax.grad(upper, has_aux=True))(time)
    exact = stats.chi2.ppf(tails, 10)
    error = np.sqrt(tails * (1 - tails) / resamples) / stats.chi2.pdf(exact, 10)
    assert (
        np.abs(2 * exposure * np.array(found.intervals["boot_t"][:2]) - exact) < 4 * error
    ).all()
    np.testing.assert_allclose(
        found.intervals["boot_p"][:2], np.quantile(found.replicates, tails), rtol=1e-12
    )
    np.testing.assert_allclose(
        slope, -found.intervals["boot_t"].upper * (1 + removed) / exposure, rtol=1e-9
    )
    assert (
        found.counts["boot_t"][js.Status.CONVERGED] == resamples == len(np.unique(found.replicates))
    )


def adaptive_test(rng, rates, shape, masking):
    """The plan below, unit by unit: groups of 2, and removals only before time 0.5. Returns
    the MLEs.
    """
    lives = (rng.exponential(size=(12, 2, 2)) / rates).min(1) ** (1 / shape)
    alive, time, cause, leaving = list(rng.permutation(12)), [], [], []
    for planned in (2, 0, 2, 0, 2, 0):
        alive.remove(first := min(alive, key=lambda group: lives[group].min()))
        time.append(lives[first].min())
        cause.append(-1 if rng.random() < masking else lives[first].argmin())
        removed = len(alive) if len(time) == 6 else planned * (time[-1] < 0.5)
        alive = alive[removed:]
        leaving.append(1 + removed)
    time, cause, weight = np.array(time), np.array(cause), 2 * np.array(leaving)
    shape = optimize.brentq(
        lambda b: (
            1 / b + np.log(time).mean() - weight * time**b @ np.log(time) / (weight @ time**b)
        ),
        0.01,
        99,
    )
    counts = np.array([np.sum(cause == 0), np.sum(cause == 1)])
    return (
        (np.nan, np.nan)
        if counts.min() < 1
        else (6 / (weight @ time**shape) * counts[0] / counts.sum(), shape)
    )


def test_a_fit_replays_adaptive_removals_groups_and_masking():
    data = {
        "time": [0.2, 0.3, 0.55, 0.6, 0.8, 0.9],
        "cause": list("ab?ab?"),
        "removed": [2, 0, 0, 0, 0, 4],
    }
    spec = {
        "targets": ["rate1", "shape"],
        "min_failures_per_cause": 1,
        "plan": js.Adaptive2("2 0 2 0 2 0", 0.5, group_size=2),
        "estimators": [{"method": "mle", "intervals": ["boot_t", "boot_p"], "bootstrap": 4000}],
    }
    with pytest.warns(
        js.ResultWarning, match=r"of 4,000 bootstrap resamples were left out \(too few failures\)"
    ):
        fit = js.fit(data, "weibull", spec=spec)
    value = fit.table.set_index(["target", "interval", "measure"])["value"]
    rate, shape, rng = (
        value["rate1", "", "estimate"],
        value["shape", "", "estimate"],
        np.random.default_rng(0),
    )
    expected = np.array(
        [adaptive_test(rng, np.array([rate, rate]), shape, 1 / 3) for _ in range(2000)]
    )
    for name, reference in zip(spec["targets"], expected.T, strict=True):
        replicates = fit.replicates[name]
        assert stats.ks_2samp(replicates, reference, nan_policy="omit").pvalue > 0.001
        ends = [value[name, "boot_p", side] for side in ("lower", "upper")]
        np.testing.assert_allclose(ends, np.nanquantile(replicates, [0.025, 0.975]), rtol=1e-12)
        lost = value[name, "boot_p", "left out: too few failures"]
        assert lost == np.isnan(replicates).sum() == 4000 - value[name, "boot_p", "resamples"]
        assert stats.binomtest(int(lost), 4000, 2 * (2 / 3) ** 6 - (1 / 3) ** 6).pvalue > 0.001


def test_a_cause_with_no_failure_has_an_estimate_but_no_pivot():
    plan = js.Progressive(n=4)

    def run(cause):
        sample = js.Sample.from_data([1.0, 2, 3, 4], cause=cause, causes=2)
        return bootstrap(KEY, "exponential", sample, plan, targets=["rate2"], resamples=40)["rate2"]

    found = jax.jit(jax.vmap(run))(np.array([[0, 0, 0, 1], [0, 0, 0, 0]]))
    zeros = np.sum(found.replicates[0] == 0)
    assert found.counts["boot_p"][0, js.Status.CONVERGED] == 40
    assert found.counts["boot_t"][0, js.Status.CAUSE_WITHOUT_FAILURES] == zeros > 1
    assert found.intervals["boot_p"].status.tolist() == [0, js.Status.CAUSE_WITHOUT_FAILURES]
    assert found.intervals["boot_t"].status.tolist() == [
        js.Status.TOO_FEW_RESAMPLES,
        js.Status.CAUSE_WITHOUT_FAILURES,
    ]
    assert np.isnan(found.intervals["boot_t"].lower).all() and np.isnan(found.replicates[1]).all()


def test_a_study_has_the_exact_coverages():
    spec = {
        "replications": 2000,
        "models": [js.Exponential(2.0)],
        "plans": [js.Progressive("3 0 0")],
        "estimators": [{"method": "mle", "intervals": ["profile", "boot_t"], "bootstrap": 201}],
    }
    rows = js.run_study(spec).table.query("measure == 'coverage'")
    drop = stats.chi2.ppf(0.95, 1) / 2
    roots = [
        optimize.brentq(lambda x: x - 3 - 3 * np.log(x / 3) - drop, *side)
        for side in ((1e-9, 3), (3, 99))
    ]
    # The pivot is exact, so it falls between the 6th and the 196th of 201 with probability
    # 190 / 202.
    exact = [np.diff(stats.gamma.cdf(roots, 3))[0], 190 / 202]
    assert rows["used"].tolist() == [2000, 2000]
    assert (np.abs(rows["value"] - exact) < 4 * rows["mcse"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "boot_p replays the plan"),
        ({"plan": js.Progressive("0*9 9")}, "withdraws 0 units at failure 1"),
        (
            {"plan": js.Progressive("3 0*3 3 0*4 3"), "level": 0.999},
            "bootstrap must be at least 1,999",
        ),
    ],
)
def test_a_fit_refuses_what_it_cannot_replay(options, message):
    with pytest.raises(js.InputError, match=message):
        js.fit("fluid_t6", intervals=["boot_p"], **options)


def test_the_kernels_refuse_each_others_intervals():
    sample = js.Sample.from_data([1.0, 2.0])
    with pytest.raises(js.InputError, match="call jaxsurv.bootstrap"):
        js.mle("exponential", sample, intervals=["boot_t"])
    with pytest.raises(js.InputError, match="wald"):
        bootstrap(KEY, "exponential", sample, js.Progressive(n=2), intervals=["wald"])
