"""Which expectations are finite in each family, against its tails worked out by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.inference.posterior.existence.rule import verdicts
from jaxsurv.inference.posterior.marginal import Marginal
from jaxsurv.inference.posterior.peak import find_peak
from jaxsurv.kernels.shared import likelihood_of, named_targets
from jaxsurv.model.expectations import MEAN, MEAN_LOG, Expectation
from jaxsurv.model.priors.tables import find_priors

INVERSE = Expectation("log_mean_power", -1.0)
RISING = Expectation("log_mean_exp", 0.5)
FALLING = Expectation("log_mean_exp", -1.0)

# Whether it is infinite for 5 failures, under Gamma(2, 1) and Gamma(0.01, 0.01); then for 30.
NEVER = [False] * 4
ALWAYS = [True] * 4
IF_VAGUE = [False, True, False, True]
IF_FEW = [True, True, False, False]

TAILS = {
    "weibull": [
        ("shape", INVERSE, NEVER),  # the likelihood falls as shape**m
        ("scale", MEAN, ALWAYS),  # rate**(-1 / shape) has no mean below a shape of 1 / (m + a)
        ("scale", MEAN_LOG, NEVER),
        ("mean", INVERSE, NEVER),  # Gamma(m + a + 1 / shape) / Gamma(1 + 1 / shape) is a power
        ("cv", MEAN, ALWAYS),  # 2**(1 / shape)
        ("survival(30)", INVERSE, ALWAYS),  # 30**shape passes the exposure
        ("hazard(0.5)", RISING, NEVER),
    ],
    "burr12": [
        ("median", MEAN, ALWAYS),  # exp(c / rate)
        ("survival(30)", INVERSE, IF_FEW),  # infinite if sum(log t over t > 1) < log 30
    ],
    "lomax": [
        ("median", MEAN, ALWAYS),
        ("median", FALLING, NEVER),
        ("scale", INVERSE, IF_VAGUE),  # at 0 the likelihood falls only as a power of log(scale)
        ("rate", RISING, IF_VAGUE),  # the exposure goes to 0 with 1 / scale, and leaves b
    ],
    "gompertz": [
        ("shape", INVERSE, IF_VAGUE),  # at 0 the likelihood is an exponential's
        ("median", MEAN, NEVER),
        ("cv", INVERSE, NEVER),
    ],
    "chen": [("hazard(10)", MEAN, ALWAYS), ("cv", MEAN, ALWAYS), ("mean", MEAN_LOG, NEVER)],
    "loglogistic": [
        ("scale", INVERSE, IF_VAGUE),  # the likelihood falls as scale**(m shape), at any shape
        ("scale", RISING, IF_VAGUE),
        ("mean", MEAN, ALWAYS),
    ],
    "lognormal": [
        ("mu", FALLING, NEVER),
        ("quantile(0.9)", MEAN, ALWAYS),  # exp(1.28 sigma)
        ("mean", MEAN, ALWAYS),
        ("mean", MEAN_LOG, NEVER),
        ("hazard(0.5)", RISING, NEVER),
    ],
    "inverse_weibull": [
        ("shape", RISING, NEVER),
        ("survival(30)", INVERSE, NEVER),  # log(30 / first time) is below the sum over the times
    ],
    "generalized_exponential": [
        ("scale", RISING, IF_VAGUE),
        ("survival(30)", INVERSE, ALWAYS),  # 30 is above the sum of the times
        ("hazard(0.5)", RISING, NEVER),
        ("median", INVERSE, ALWAYS),  # 2**(1 / shape)
    ],
    "exponentiated_weibull": [("scale", INVERSE, IF_VAGUE), ("median", MEAN, ALWAYS)],
    "gamma": [("shape", MEAN, NEVER), ("scale", RISING, IF_VAGUE)],
    "gumbel": [("mu", MEAN, NEVER), ("sigma", RISING, IF_VAGUE), ("mean", MEAN, NEVER)],
    "exponential2": [("threshold", INVERSE, IF_VAGUE), ("median", RISING, ALWAYS)],
    "weibull3": [("threshold", INVERSE, IF_VAGUE), ("median", MEAN, ALWAYS)],
}


def sample_of(failures):
    """A Weibull's quantiles. Empty rows pad it, so that both sizes share a compilation."""
    times = (-np.log1p(-(np.arange(failures) + 0.5) / failures)) ** (1 / 1.5)
    rows = js.Sample.from_data(np.pad(times, (0, 30 - failures), mode="edge"))
    counts = (np.arange(30) < failures).astype(float)
    return type(rows)(
        rows.log_time, counts, rows.cause, counts, rows.group_size, 1, rows.signed_time
    )


@pytest.mark.parametrize(
    "family",
    [name if name == "weibull" else pytest.param(name, marks=pytest.mark.slow) for name in TAILS],
)
def test_an_expectation_is_infinite_exactly_when_its_tails_say_so(family):
    @jax.jit
    def infinite(likelihood, priors):
        targets = named_targets(likelihood, [name for name, _, _ in TAILS[family]])
        questions = [(targets[name], expectation) for name, expectation, _ in TAILS[family]]
        found = verdicts(Rays.of(*find_peak(Marginal.of(likelihood, priors))), questions)
        return jnp.array([found[each].diverges | found[each].remote for each in questions])

    found = []
    for failures in (5, 30):
        likelihood = likelihood_of(family, sample_of(failures), None)
        for gamma in ([2, 1], [0.01, 0.01]):
            prior = {
                name: [0, 5] if name == "mu" else gamma for name in likelihood.family.parameters
            }
            found.append(infinite(likelihood, find_priors(likelihood.family, 1, (), prior)))
    assert np.transpose(found).tolist() == [expected for _, _, expected in TAILS[family]]
