"""`exact = true` against closed forms, and simulated studies against it."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxsurv as js
from tests.oracles import gather

COLUMNS = ("target", "estimator", "loss", "prior", "interval", "measure")
WORKLOADS = Path(__file__).parents[3] / "benchmarks/workloads"
RATE, BURR = 1.5, {"family": "burr12", "rate": 1.5, "shape": 2, "known": ["shape"]}
SPEC = {"exact": True, "models": [BURR], "plans": [{"n": 10, "m": 5}]}


def test_the_mle_has_its_closed_forms_and_its_infinite_moments():
    plans = [
        {"scheme": "adaptive2", "n": 500, "m": [1, 2, 3, 400], "time_limit": 0.3, "group_size": 2}
    ]
    table = js.run_study(
        {**SPEC, "plans": plans, "estimators": [{"method": "mle", "intervals": ["wald"]}]}
    ).table
    assert set(table["mcse"]) == {0} and table["used"].isna().all()
    for m, rows in table.groupby("m"):
        reach, exposure = stats.norm.ppf(0.975) / math.sqrt(m), stats.gamma(m)
        mean = RATE * m / (m - 1) if m > 1 else math.inf
        mse = RATE**2 * (m + 2) / ((m - 1) * (m - 2)) if m > 2 else math.inf
        expected = {
            ("rate", "mean"): mean,
            ("rate", "bias"): mean - RATE,
            ("rate", "mse"): mse,
            ("rate", "rmse"): mse**0.5,
            ("rate", "wald", "coverage"): exposure.cdf(m * (1 + reach))
            - exposure.cdf(m * (1 - reach)),
            ("rate", "wald", "length"): 2 * reach * mean,
            ("failures", "mean"): m,
        }
        assert gather(rows) == pytest.approx(expected, rel=1e-9)


def test_a_simulation_warns_of_a_figure_that_will_not_settle():
    with pytest.warns(
        js.ResultWarning, match="cell 1: the true mse, rmse of rate by mle are infinite"
    ) as caught:
        js.run_study({**SPEC, "exact": False, "replications": 10, "plans": [{"n": 4, "m": [2, 3]}]})
    assert len(caught) == 1


def test_an_estimate_that_exists_for_some_samples_is_averaged_over_those():
    estimator = {"method": "bayes", "prior": {"rate": [1, 0.5]}, "losses": ["linex(-3)"]}
    exposure = stats.gamma(5, scale=1 / RATE)
    with pytest.warns(
        js.ResultWarning, match=f"probability {exposure.cdf(2.5):.3g} .divergent expectation"
    ):
        table = js.run_study({**SPEC, "estimators": [estimator]}).table
    total, _ = integrate.quad(
        lambda t: -2 * math.log1p(-3 / (t + 0.5)) * exposure.pdf(t), 2.5, 60, epsrel=1e-11
    )
    assert gather(table)["rate", "mean"] == pytest.approx(total / exposure.sf(2.5), rel=1e-8)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"models": [{**BURR, "known": []}]}, "unless shape is known"),
        ({"models": [{**BURR, "rate": [1, 2]}]}, "competing causes"),
        ({"plans": [{"scheme": "hybrid1", "n": 9, "m": 5, "time_limit": 1}]}, "not under hybrid1"),
        ({"targets": ["duration"]}, "the duration"),
        ({"estimators": [{"method": "mcmc", "prior": {"rate": [1, 1]}}]}, "random numbers"),
    ],
)
def test_elsewhere_it_is_refused(change, reason):
    with pytest.raises(js.InputError, match=f"exact cannot serve cell 1: .*{reason}"):
        js.run_study({**SPEC, **change})


def test_simulated_figures_differ_from_exact_ones_by_standard_normal_multiples_of_mcse():
    """The cells are independent, so each figure's z-scores over the cells are a standard normal
    sample.
    """
    spec = {
        "models": [{**BURR, "rate": rate} for rate in np.geomspace(0.2, 3, 30)],
        "plans": [
            {"scheme": "adaptive2", "n": 40, "m": 20, "removals": "even", "time_limit": [0.2, 0.6]}
        ],
        "extra_measures": ["e_mse"],
        "estimators": [
            {"method": "mle", "intervals": ["log"]},
            {"method": "ebayes", "upper": 4, "hyperpriors": ["decreasing"], "losses": ["linex(1)"]},
        ],
    }
    exact, simulated = (
        js.run_study({**spec, **keys}).table for keys in ({"exact": True}, {"replications": 4000})
    )
    assert exact[["cell", *COLUMNS]].equals(simulated[["cell", *COLUMNS]])
    scores = simulated.assign(z=(simulated["value"] - exact["value"]) / simulated["mcse"]).query(
        "target == 'rate'"
    )
    for label, z in scores.groupby(list(COLUMNS))["z"]:
        assert np.abs(z).max() < 4.5, label
        assert abs(z.mean()) < 3.5 / math.sqrt(len(z)), label
        assert 5e-4 < stats.chi2.cdf((z**2).sum(), len(z)) < 1 - 5e-4, label

    # `e_mse` averages the Bayes estimates' squared errors, where `mse` squares the error of
    # their average.
    (t, t_weights), (x, weights) = special.roots_genlaguerre(60, 19), special.roots_sh_legendre(8)
    errors = (20 + x[:, None, None]) * np.log1p(1 / (t / 0.2 + 4 * x[:, None])) - 0.2
    expected = np.einsum(
        "a,b,t,abt", weights, 2 * weights * (1 - x), t_weights / t_weights.sum(), errors**2
    )
    found = gather(exact.query("cell == 1"), COLUMNS)[
        "rate", "ebayes", "linex(1)", "decreasing", "e_mse"
    ]
    assert found == pytest.approx(expected, rel=1e-8)


def workload(name, count):
    table = js.run_study(WORKLOADS / f"{name}.toml", replications=count).table
    assert table["used"].min() > 0.999 * count
    return gather(table, COLUMNS), gather(table, COLUMNS, "mcse")


def test_the_competing_workload_agrees_with_the_yardstick():
    """The expected means are those of benchmarks/yardstick.py at 600,000 replications."""
    values, errors = workload("ebayes-competing", 50_000)
    for label, expected in {
        "rate1 mle mean": 0.40710,
        "rate1 ebayes se uniform mean": 0.33993,
    }.items():
        key = tuple(label.split())
        assert values[key] == pytest.approx(
            expected, abs=4 * errors[key] * math.sqrt(1 + 1 / 12)
        ), label


def test_the_survival_workload_agrees_with_the_yardsticks_formulas():
    """They are integrated over the Gamma(20, 0.5) exposure here, so they have no Monte Carlo
    error.
    """
    values, errors = workload("ebayes-survival", 50_000)
    (t, t_weights), (x, weights) = special.roots_genlaguerre(40, 19), special.roots_sh_legendre(6)
    shape, scale = 20 + x[:, None, None], math.log1p(0.75) / (2 * t + 2 * x[:, None])
    series = sum((-0.5) ** i / math.factorial(i) * (1 + i * scale) ** -shape for i in range(13))
    losses = {
        "se": (1 + scale) ** -shape,
        "linex(0.5)": -2 * np.log(series),
        "ge(1.2)": (1 - 1.2 * scale) ** (shape / 1.2),
    }
    for loss, estimates in losses.items():
        for hyperprior, density in {
            "uniform": 1,
            "decreasing": 2 * (1 - x),
            "increasing": 2 * x,
        }.items():
            expected = np.einsum(
                "a,b,t,abt", weights, weights * density, t_weights / t_weights.sum(), estimates
            )
            key = ("survival(0.75)", "ebayes", loss, hyperprior, "mean")
            assert values[key] == pytest.approx(expected, abs=4 * errors[key]), key
