"""The public kernel `lindley`."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxsurv.inference.posterior.expansions.estimator import LindleyApproximation
from jaxsurv.kernels.posterior import BayesResult, Request, figures_of
from jaxsurv.kernels.shared import likelihood_of
from jaxsurv.model.families.base import Family
from jaxsurv.model.losses.base import MEASURES
from jaxsurv.model.priors.tables import find_priors
from jaxsurv.model.sample import Sample
from jaxsurv.runtime.settings import kernel_settings


@kernel_settings()
def lindley(
    family: Family | str,
    sample: Sample,
    *,
    prior: Mapping[str, Any],
    known: Mapping[str, Any] | None = None,
    targets: Sequence[str] = (),
    losses: Sequence[str] = ("se",),
) -> BayesResult:
    """Lindley's approximation to the Bayes estimates.

    With `l` the log-likelihood, `p` the log prior, `s` the inverse of `-l_ij`, subscripts for
    derivatives in the parameters, and sums over repeated ones:

        E[u | sample] = u + (u_ij + 2 u_i p_j) s_ij / 2 + l_ijk s_ij s_km u_m / 2

    It expands about the MLE, or about the posterior mode where the MLE is not identifiable
    (`WeibullPareto` with `delta` and `theta` both free). It is a kernel, differentiable in the
    sample, `known` and `prior`.

    Args:
        family: a class such as `Weibull`, or its name.
        sample: one test's rows.
        prior: a gamma's shape and rate for each free parameter, as in `{"rate": [2, 1]}`; for one
            that may be negative, a normal's mean and standard deviation.
        known: parameters to hold fixed, as in `{"shape": 1.5}`.
        targets: what to estimate, such as "survival(0.3)"; the free parameters by default.
        losses: such as "se", "linex(0.5)" or "ge(1)"; but not "absolute".

    Returns:
        A `BayesResult`, with no intervals. An approximation that leaves its target's range, or
        moves it by over five standard errors, has the status `INVALID_APPROXIMATION`.

    Example:
        The MLE is 3 / 8, and the exact posterior mean is 0.556:

        >>> import jaxsurv as js
        >>> sample = js.Sample.from_data([1.0, 2.0, 5.0])
        >>> result = js.lindley(js.Exponential, sample, prior={"rate": [2, 1]})
        >>> print(f"{result.targets['rate'].losses['se'].estimate:.3f}")
        0.578
    """
    likelihood = likelihood_of(family, sample, known)
    request = Request.of(likelihood, targets, losses)
    held = likelihood.known.names
    estimator = LindleyApproximation(
        priors=find_priors(likelihood.family, likelihood.causes, held, prior),
        targets=request.distinct_targets,
        losses=request.distinct_losses,
        measures=MEASURES,
    )
    return request.result(figures_of(estimator.check_losses(), likelihood))
