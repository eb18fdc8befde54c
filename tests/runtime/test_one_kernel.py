"""XLA's two ways of compiling a block are separate code generators, so each checks the other."""

import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.runtime import compiling, one_kernel

WEIBULL = {"family": "weibull", "rate": 0.5, "shape": 1.5}
MASKED = {**WEIBULL, "rate": [0.4, 0.6, 0.2], "known": ["shape"], "masking": 0.2}
COMPETING = {"family": "competing_weibull", "rate": [0.4, 0.6], "shape": [0.8, 2]}
PLAN = {"n": 30, "m": 15, "removals": "even"}
PRIOR = {"rate": [1, 2], "shape": [3, 2]}
LOSSES = ["se", "linex(0.5)", "ge(1.2)"]
EBAYES = {"method": "ebayes", "hyperpriors": ["uniform", "increasing"], "upper": 2}
CHAIN = {"method": "mcmc", "prior": PRIOR, "chains": 2, "draws": 300, "burn_in": 100}


def study(model, estimator=None, plan=None, **keys):
    return {
        "models": [model],
        "plans": [{**PLAN, **(plan or {})}],
        "estimators": [estimator or {"method": "mle"}],
        **keys,
    }


def mle(*intervals, **keys):
    return {"method": "mle", "intervals": list(intervals), **keys}


def bayes(prior, *intervals):
    return {"method": "bayes", "prior": prior, "losses": LOSSES, "intervals": list(intervals)}


def limited(scheme, **keys):
    return {"scheme": scheme, "time_limit": 1.0, **keys}


CASES = {
    "one unit": study({"family": "exponential", "rate": 1}, plan={"n": 1, "m": 1}),
    "long plan": study(WEIBULL, plan={"n": 900, "m": 700}),
    "duration alone": study(WEIBULL, plan=limited("hybrid2"), targets=["duration"]),
    "float32": study(WEIBULL, mle("wald"), limited("hybrid1"), precision="float32"),
    "burr12": study(
        {**WEIBULL, "family": "burr12"},
        mle("arcsine"),
        limited("adaptive2"),
        targets=["survival(1)"],
    ),
    "lognormal": study(
        {"family": "lognormal", "mu": 0, "sigma": 1}, mle("log"), limited("generalized_hybrid", k=5)
    ),
    "gompertz": study({**WEIBULL, "family": "gompertz"}, targets=["mean", "quantile(0.1)"]),
    "competing shapes": study(COMPETING, plan=limited("improved_adaptive2", removals_until=0.4)),
    "profile": study(WEIBULL, mle("profile"), targets=["shape", "survival(1)"]),
    "bootstrap": study(WEIBULL, mle("boot_p", "boot_t", bootstrap=200)),
    "credible": study({**WEIBULL, "known": ["shape"]}, bayes({"rate": [1, 2]}, "credible", "hpd")),
    "masked": study(
        MASKED, bayes({"rate": [1, 2]}), limited("adaptive1"), targets=["rate1", "relative_risk2"]
    ),
    "ebayes risks": study(
        {**WEIBULL, "known": ["shape"]}, EBAYES, targets=["scale"], extra_measures=["risk", "e_mse"]
    ),
    "free shape": study(WEIBULL, bayes(PRIOR, "credible"), targets=["shape", "survival(1)"]),
    "free shape ebayes": study(WEIBULL, {**EBAYES, "prior": {"shape": [3, 2]}}, targets=["rate"]),
    "lindley": study(WEIBULL, {"method": "lindley", "prior": PRIOR, "losses": LOSSES}),
    "mcmc": study(WEIBULL, {**CHAIN, "losses": LOSSES, "intervals": ["credible"]}),
    "mcmc hpd": study(WEIBULL, {**CHAIN, "intervals": ["hpd"]}),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*are infinite")  # as the mean of the MLE from one unit is
@pytest.mark.skipif(not one_kernel.SUPPORTED, reason="this JAX is newer than those tested")
@pytest.mark.parametrize("name", CASES)
def test_one_kernel_gives_the_table_of_many(name, monkeypatch):
    monkeypatch.setattr(compiling, "is_small", lambda work: False)
    monkeypatch.delenv("JAXSURV_ONE_KERNEL", raising=False)
    whole = js.run_study(CASES[name], replications=300)
    monkeypatch.setenv("JAXSURV_ONE_KERNEL", "off")
    parts = js.run_study(CASES[name], replications=300)
    pd.testing.assert_frame_equal(
        whole.table, parts.table, rtol=1e-4 if name == "float32" else 1e-10, atol=1e-13
    )
