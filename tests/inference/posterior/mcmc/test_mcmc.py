import tomllib
from pathlib import Path

import arviz
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxsurv as js
from benchmarks.mixing import yardstick_draws
from jaxsurv.inference.figures import Task
from jaxsurv.model.families.base import find_family
from jaxsurv.model.known import Known
from jaxsurv.numerics.streams import Stream
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.spec.methods.mcmc import Mcmc
from jaxsurv.workflows.study.cells import make_cells
from jaxsurv.workflows.study.replication import Job
from tests.inference.posterior.posterior_grid import Grid, log_likelihood

ROOT = Path(__file__).parents[4]
TIME = np.array([0.21, 0.34, 0.48, 0.62, 0.71, 0.93, 1.05, 1.31, 1.64, 2.2])
REMOVED = np.array([2, 0, 0, 1, 0, 0, 0, 0, 0, 1])
CAUSE = np.array([0, -1, 1, -1, -1, 0, -1, -1, 1, -1])
LOSSES = ["se", "linex(1.5)", "ge(0.5)"]
DIVERGENT, IMPROPER = js.Status.DIVERGENT_EXPECTATION, js.Status.IMPROPER_POSTERIOR


@pytest.fixture(scope="module")
def gastric():
    spec = tomllib.loads((ROOT / "tests/reference/gastric_bayes.toml").read_text())
    spec["estimators"][0] |= {"method": "mcmc", "intervals": ["credible", "hpd"]}
    return js.fit("gastric", spec=spec)


def column(result, measure, interval=""):
    return result.table.query("measure == @measure and interval == @interval").set_index("target")[
        "value"
    ]


def test_gastric_means_are_within_their_monte_carlo_error(gastric):
    expected = pd.read_csv(ROOT / "tests/reference/gastric_bayes.expected.csv").set_index("target")[
        "value"
    ]
    errors = column(gastric, "mcse")
    assert (abs(column(gastric, "estimate") - expected) < 3 * errors).all()
    assert (errors < 0.005 * expected).all()


def test_a_fit_describes_its_draws_as_arviz_and_scipy_do(gastric):
    assert gastric.to_arviz().posterior["beta"].shape == (4, 5000)
    assert list(gastric.draws) == ["delta", "beta", "theta", "survival(0.8)", "hazard(0.8)", "cv"]
    for name, draws in gastric.draws.items():
        expected = {
            ("estimate",): draws.mean(),
            ("risk",): draws.var(),
            ("median",): np.median(draws),
            ("sd",): draws.std(),
            ("skewness",): stats.skew(draws.ravel()),
            ("r_hat",): arviz.rhat(draws),
            ("ess",): arviz.ess(draws),
            ("mcse",): arviz.mcse(draws),
            ("lower", "credible"): np.quantile(draws, 0.025),
            ("upper", "credible"): np.quantile(draws, 0.975),
            ("lower", "hpd"): arviz.hdi(draws.ravel(), 0.95)[0],
            ("upper", "hpd"): arviz.hdi(draws.ravel(), 0.95)[1],
        }
        for key, value in expected.items():
            assert column(gastric, *key)[name] == pytest.approx(value, rel=1e-6), (name, key)


def test_the_absolute_loss_gives_the_median_with_its_risk_and_its_error():
    """The posterior is Gamma(2 + 10, 1 + the total time)."""
    sample = js.Sample.from_data(TIME)
    key, prior = jax.random.key(0), {"rate": [2, 1]}
    result = js.mcmc(key, js.Exponential, sample, prior=prior, losses=["absolute"])
    found, draws = result.targets["rate"].losses["absolute"], np.asarray(result.draws["rate"])
    error = result.summaries["rate"].mcse["absolute"]
    assert found.estimate == pytest.approx(np.median(draws), rel=1e-12)
    assert found.risk == pytest.approx(np.abs(draws - np.median(draws)).mean(), rel=1e-12)
    assert error == pytest.approx(arviz.mcse(draws, method="median"), rel=0.05)
    assert abs(found.estimate - stats.gamma(12, scale=1 / (1 + TIME.sum())).median()) < 3 * error


def test_poor_diagnostics_are_warned_of(gastric):
    method = Mcmc(method="mcmc", prior={})
    assert method.review(gastric.table) == []
    for measure, value, status, words in [
        ("r_hat", 1.02, "ok", "for beta, R-hat is above 1.01"),
        ("r_hat", np.nan, "out of range", "for beta, R-hat is above 1.01"),
        ("ess", 399, "ok", "for beta, the effective sample size is below 400"),
        ("mcse", 0.02, "ok", "for beta under se, the Monte Carlo error is above 5%"),
        (
            "mcse",
            np.nan,
            "divergent expectation",
            "for beta under se, the average has an infinite variance",
        ),
    ]:
        rows = gastric.table.copy()
        rows.loc[(rows["target"] == "beta") & (rows["measure"] == measure), ["value", "status"]] = (
            value,
            status,
        )
        (warning,) = method.review(rows)
        assert words in warning


@jax.jit
def competing(time, cause, prior):
    """Two causes with masking: the one compilation that the tests of statuses share."""
    sample = js.Sample.from_data(time, cause=cause, removed=REMOVED, causes=2)
    result = js.mcmc(
        jax.random.key(1),
        js.Weibull,
        sample,
        prior=dict(zip(["rate1", "rate2", "shape"], prior, strict=True)),
        targets=["rate1", "rate2", "shape", "relative_risk1", "survival(1.2)", "quantile(0.5)"],
        losses=[*LOSSES, "linex(-3)"],
        draws=2500,
    )
    return result.targets, {name: summary.mcse for name, summary in result.summaries.items()}


@pytest.mark.slow
def test_masked_causes_with_very_unequal_priors_agree_with_a_grid():
    prior = np.array([[1.5, 0.5], [6, 25], [3, 2]])
    grid = Grid(
        lambda a, b, shape: log_likelihood(
            "weibull", [(a, shape), (b, shape)], TIME, CAUSE, removed=REMOVED
        ),
        prior,
        [(1e-3, 5), (5e-3, 2), (0.15, 7)],
        60,
    )
    first, second, shape = grid.values
    values = [
        first,
        second,
        shape,
        first / (first + second),
        np.exp(-(first + second) * 1.2**shape),
    ]
    targets, errors = competing(TIME, CAUSE, prior)
    for name, x in zip(
        ["rate1", "rate2", "shape", "relative_risk1", "survival(1.2)"], values, strict=True
    ):
        for loss, expected in grid.estimates(x).items():
            assert (
                abs(targets[name].losses[loss].estimate - expected)
                < 3.5 * errors[name][loss]
                < 0.04 * expected
            )


@pytest.mark.parametrize(
    ("time", "cause", "prior", "target", "loss", "status"),
    [
        (
            TIME,
            0,
            [[1, 1], [0, 1], [1, 1]],
            "shape",
            "se",
            IMPROPER,
        ),  # a cause with no failure and a = 0
        (TIME, CAUSE, [[0, 0], [0, 0], [0, 0]], "shape", "se", 0),
        (
            TIME * 0 + 2,
            CAUSE,
            [[0, 0], [0, 0], [0, 0]],
            "shape",
            "se",
            IMPROPER,
        ),  # ties: the shape runs away
        (TIME * 0 + 2, CAUSE, [[1, 1], [1, 1], [2, 1]], "shape", "se", 0),
        (
            TIME / 100,
            CAUSE,
            [[9, 0], [9, 0], [2, 1]],
            "shape",
            "se",
            IMPROPER,
        ),  # T**-18 outgrows the likelihood
        (
            TIME,
            0,
            [[1, 1], [0.4, 1], [1, 1]],
            "rate2",
            "ge(0.5)",
            DIVERGENT,
        ),  # E[rate**-q] needs D + a > q
        (TIME, 0, [[1, 1], [0.5, 1], [1, 1]], "rate2", "ge(0.5)", DIVERGENT),
        (TIME, 0, [[1, 1], [0.9, 1], [1, 1]], "rate2", "ge(0.5)", 0),
        (
            TIME / 3,
            CAUSE,
            [[1, 2.9], [1, 9], [9, 6]],
            "rate1",
            "linex(-3)",
            DIVERGENT,
        ),  # T tends to 0, so b > 3
        (TIME / 3, CAUSE, [[1, 2.9], [1, 9], [9, 6]], "rate2", "linex(-3)", 0),
        (
            1 + TIME / 10,
            CAUSE,
            [[1, 1], [1, 1], [1, 0.1]],
            "shape",
            "linex(-3)",
            DIVERGENT,
        ),  # tail rate 1.2
        (TIME, CAUSE, [[1, 1], [1, 1], [1, 0.1]], "shape", "linex(-3)", 0),  # tail rate 10.6
        (
            TIME,
            CAUSE,
            [[1, 1], [1, 1], [0.5, 20]],
            "quantile(0.5)",
            "se",
            DIVERGENT,
        ),  # E[rate**(-1 / shape)] needs a shape above 1 / 12, and a chain can go below that
        (TIME, CAUSE, [[1, 1], [1, 1], [9, 6]], "quantile(0.5)", "linex(1.5)", 0),
        (
            TIME * 1e4,
            CAUSE,
            [[0, 0], [0, 0], [9, 6]],
            "quantile(0.5)",
            "linex(1.5)",
            js.Status.TOO_FEW_DRAWS,
        ),
        (-TIME, CAUSE, [[1, 1], [1, 1], [1, 1]], "shape", "se", js.Status.INVALID_INPUT),
    ],
)
def test_what_does_not_exist_has_a_status_and_no_number(time, cause, prior, target, loss, status):
    targets, _ = competing(time, np.broadcast_to(cause, CAUSE.shape), np.array(prior, float))
    found = targets[target].losses[loss]
    assert np.isnan(found.estimate) == (status != 0)
    assert status == 0 or found.status == status


@pytest.mark.parametrize(
    ("family", "known", "ranges"),
    [
        ("burr12", {}, [(0.05, 6), (0.2, 8)]),
        ("weibull_pareto", {"delta": 0.7}, [(0.15, 6), (0.05, 15)]),
    ],
)
@pytest.mark.slow
def test_other_families_agree_with_a_grid_over_independent_runs(family, known, ranges):
    names, pairs = [n for n in find_family(family).parameters if n not in known], [[3, 2], [4, 3]]
    grid = Grid(
        lambda *x: log_likelihood(family, [(*known.values(), *x)], TIME, removed=REMOVED),
        pairs,
        ranges,
        150,
    )

    def run(key):
        sample, prior = (
            js.Sample.from_data(TIME, removed=REMOVED),
            dict(zip(names, pairs, strict=True)),
        )
        result = js.mcmc(
            key, family, sample, prior=prior, known=known, draws=1000, burn_in=100, chains=1
        )
        return [result.targets[name].losses["se"].estimate for name in names]

    for means, x in zip(
        jax.jit(jax.vmap(run))(jax.random.split(jax.random.key(2), 24)), grid.values, strict=True
    ):
        assert abs(np.mean(means) - grid.mean(x)) < 3.5 * stats.sem(means) < 0.02 * grid.mean(x)


def test_intervals_cover_a_truth_drawn_from_the_prior():
    """Through the estimator as a study calls it: a batch of samples, each with its own truth."""
    rng, count, prior = np.random.default_rng(3), 1000, {"rate": [3, 4], "shape": [5, 3]}
    truths = {name: rng.gamma(a, 1 / b, count) for name, (a, b) in prior.items()}
    log_times = (
        np.log(np.sort(rng.exponential(size=(10, count)), 0)[:6] / truths["rate"]) / truths["shape"]
    )
    method = {
        "method": "mcmc",
        "prior": prior,
        "intervals": ["credible"],
        "draws": 800,
        "burn_in": 100,
        "chains": 1,
    }
    study = js.Study(
        models=[js.Weibull(1, 1)],
        plans=[js.Progressive("0*5 4")],
        replications=1,
        estimators=[method],
    )
    (estimator,) = make_cells(study)[0].estimators

    def run(log_times):
        ones = np.ones((6, 1))
        sample = js.Sample(
            log_times, ones, 0 * ones.astype(np.int32), np.array([[1.0]] * 5 + [[5.0]]), 1.0
        )
        likelihood = Likelihood.of(sample, Known.of(js.Weibull, {}, np.float64))
        figures = estimator(
            Task(likelihood, Stream.from_text("coverage").child(np.arange(count)))
        ).figures
        return {
            (row.label.target, row.label.measure): row.value
            for row in figures
            if row.label.interval
        }

    ends = jax.jit(run)(log_times)
    for name, truth in truths.items():
        coverage = np.mean((ends[name, "lower"] < truth) & (truth < ends[name, "upper"]))
        assert abs(coverage - 0.95) < 3 * np.sqrt(0.95 * 0.05 / count)


def test_a_study_agrees_with_the_gamma_posterior():
    """With the shape known the mean is (m + a) / (T + b), and T is Gamma(m, rate)."""
    method = {"prior": {"rate": [2, 1]}, "losses": ["se", "blinex(c=1 w=0.3)", "absolute"]}
    table = js.run_study(
        {
            "replications": 512,
            "models": [{"family": "weibull", "rate": 0.5, "shape": 1.5, "known": ["shape"]}],
            "plans": [{"scheme": "progressive", "removals": "5 0*19"}],
            "estimators": [
                {"method": "mcmc", "draws": 500, "burn_in": 10, "chains": 2, **method},
                {"method": "bayes", **method},
            ],
        }
    ).table
    means = table.query("target == 'rate' and measure == 'mean'").set_index(["estimator", "loss"])
    expected = stats.gamma(20, scale=2).expect(lambda exposure: 22 / (exposure + 1))
    assert abs(means["value"]["mcmc", "se"] - expected) < 3 * means["mcse"]["mcmc", "se"]
    # On the same samples only the chains' own error is left: the posterior's sd is 0.12, and
    # half the draws count.
    assert abs(means["value"]["mcmc"] - means["value"]["bayes"]).max() < 3 * 0.12 / np.sqrt(
        512 * 500
    )


@pytest.mark.slow
def test_the_workload_agrees_with_the_yardsticks_sampler():
    spec = tomllib.loads((ROOT / "benchmarks/workloads/mcmc.toml").read_text())
    spec["replications"], spec["estimators"][0]["draws"], spec["estimators"][0]["burn_in"] = (
        1024,
        300,
        100,
    )
    found = js.run_study(spec).table.query("measure == 'mean'").set_index("target")
    weights = 2.0 * np.array([11] + [1] * 19)
    gaps = np.random.default_rng(4).exponential(size=(1024, 20)) / weights[::-1].cumsum()[::-1]
    expected = yardstick_draws(np.log(gaps.cumsum(1) / 0.5) / 1.5, weights, 300, 100).mean(-1)
    for name, means in zip(spec["targets"], expected, strict=True):
        assert abs(found["value"][name] - means.mean()) < 3 * np.hypot(
            found["mcse"][name], stats.sem(means)
        )


def test_a_study_stores_draws_only_for_an_interval():
    spec = tomllib.loads((ROOT / "benchmarks/workloads/mcmc.toml").read_text())
    study = js.Study(**spec)
    (cell,) = make_cells(study)
    assert ",10000," not in str(jax.make_jaxpr(Job.of(study, cell).figures)(np.arange(4)))
    spec["estimators"][0]["intervals"] = ["hpd"]
    (storing,) = make_cells(js.Study(**spec))[0].estimators
    assert storing.largest_tile * 30_000 * 8 < 1e8 < cell.estimators[0].largest_tile * 30_000 * 8


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"draws": 4_000_000}, "the limit is 10,000,000"),
        ({"draws": 2_000_000}, "draws would be stored"),
        ({"draws": 8, "chains": 1, "intervals": ["hpd"]}, "needs 40 draws"),
        ({"chains": 0}, "chains: must be greater than or equal to 1"),
        ({"intervals": ["wald"]}, "unknown interval 'wald'"),
        ({"prior": {"rate": [1, 1]}}, "prior has no entry for shape"),
    ],
)
def test_bad_keys_are_refused(keys, words):
    table = {"method": "mcmc", "prior": {"rate": [1, 1], "shape": [1, 1]}, **keys}
    with pytest.raises(js.InputError, match=words):
        js.fit("fluid", targets=["rate", "shape", "cv"], estimators=[table])


@pytest.mark.slow
def test_a_shape_is_followed_nearer_to_0_than_its_formula_goes():
    """One survivor at almost no time says nothing, so the log shape is a log-gamma's."""
    sample = js.Sample.from_data(np.array([1e-30]), np.array([0]))
    prior, key = {"rate": [2, 1], "shape": [0.01, 1]}, jax.random.key(0)
    result = js.mcmc(key, "gompertz", sample, prior=prior, losses=["ge(-0.001)"])
    below = np.mean(np.asarray(result.draws["shape"]) < 1e-200)
    assert below == pytest.approx(stats.gamma(0.01).cdf(1e-200), abs=0.004)
    expected = (special.gammaln(0.011) - special.gammaln(0.01)) / 0.001
    found = result.targets["shape"].losses["ge(-0.001)"].estimate
    assert np.log(found) == pytest.approx(expected, abs=3)  # the log's deviation is 100


@pytest.mark.slow
def test_a_posterior_that_leaves_floating_point_while_the_likelihood_changes_is_withheld():
    prior = {name: [0.001, 0.001] for name in js.WeibullPareto.parameters}
    sample = js.Sample.from_data(TIME)
    result = js.mcmc(jax.random.key(0), js.WeibullPareto, sample, prior=prior, draws=500)
    assert result.status == js.Status.OUT_OF_RANGE
