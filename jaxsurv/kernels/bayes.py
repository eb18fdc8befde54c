"""The public kernel `bayes`."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxsurv.inference.posterior.conjugate.intervals import POSTERIOR_INTERVALS
from jaxsurv.inference.posterior.quadrature.estimators import bayes_estimator
from jaxsurv.kernels.posterior import BayesResult, Request, figures_of, mixture_lengths
from jaxsurv.kernels.shared import interval_kinds, likelihood_of
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family
from jaxsurv.model.losses.base import MEASURES
from jaxsurv.model.priors.tables import find_priors
from jaxsurv.model.sample import Sample
from jaxsurv.runtime.settings import kernel_settings


@kernel_settings()
def bayes(
    family: Family | str,
    sample: Sample,
    *,
    prior: Mapping[str, Any],
    known: Mapping[str, Any] | None = None,
    targets: Sequence[str] = (),
    losses: Sequence[str] = ("se",),
    intervals: Sequence[str] = (),
    level: float = 0.95,
    max_terms: int | None = None,
) -> BayesResult:
    """Bayes estimates under independent priors, with no Monte Carlo error.

    A target's estimate under a loss `L` is the `d` that minimises `E[L(d, target) | sample]`. With
    `H = rate * G(t)` and the shapes known, a Gamma(a, b) prior gives the rate the posterior
    Gamma(a + failures, b + exposure), where the exposure is `G` summed over the units. Free shapes
    are integrated out by quadrature.

    It is a kernel, differentiable in the sample, `known` and `prior`.

    Args:
        family: a class such as `Weibull`, or its name.
        sample: one test's rows.
        prior: a gamma's shape and rate for each free parameter, as in `{"rate": [2, 0.5]}`;
            a normal's mean and deviation for one that may be negative.
        known: parameters to hold fixed, as in `{"shape": 1.5}`.
        targets: what to estimate, such as "survival(0.3)"; the free parameters by default.
        losses: such as "se", "linex(0.5)", "ge(1)" or "absolute".
        intervals: "credible" for equal tails, and "hpd" for the shortest.
        level: of the intervals.
        max_terms: bounds the mixtures that competing causes need: a traced sample's masked failures
            (by default its rows), and the series for priors of unequal rate (512). A sample that
            needs more has the status `INACCURATE_INTEGRAL`.

    Returns:
        A `BayesResult`.

    Example:
        Three failures in a total time of 8, so the posterior mean is (2 + 3) / (1 + 8):

        >>> import jaxsurv as js
        >>> sample = js.Sample.from_data([1.0, 2.0, 5.0])
        >>> result = js.bayes(js.Exponential, sample, prior={"rate": [2, 1]})
        >>> print(f"{result.targets['rate'].losses['se'].estimate:.3f}")
        0.556
    """
    likelihood = likelihood_of(family, sample, known)
    request = Request.of(likelihood, targets, losses)
    kinds = interval_kinds(intervals, POSTERIOR_INTERVALS)
    priors = find_priors(likelihood.family, sample.causes, likelihood.known.names, prior)
    estimator = bayes_estimator(
        likelihood.family,
        likelihood.known.names,
        priors,
        mixture_lengths(sample, priors.rates, max_terms),
        targets=request.distinct_targets,
        losses=request.distinct_losses,
        measures=MEASURES,
        intervals=kinds,
        level=checks.level(level),
        label="",
        precise=True,
    )
    return request.result(figures_of(estimator, likelihood), intervals=kinds)
