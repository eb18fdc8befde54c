"""The public kernel `ebayes`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxtyping import Array, ArrayLike

from jaxsurv.inference.posterior.ebayes.estimator import EBayes
from jaxsurv.inference.posterior.ebayes.hyperpriors import DENSITIES, Square
from jaxsurv.inference.posterior.quadrature.estimators import ebayes_estimator
from jaxsurv.kernels.posterior import BayesResult, Request, figures_of, mixture_lengths
from jaxsurv.kernels.shared import likelihood_of
from jaxsurv.model.families.base import Family
from jaxsurv.model.losses.base import MEASURES
from jaxsurv.model.sample import Sample
from jaxsurv.runtime.settings import kernel_settings


@kernel_settings()
def ebayes(
    family: Family | str,
    sample: Sample,
    *,
    upper: ArrayLike,
    hyperpriors: Sequence[str | Callable[[Array, Array], Array]] = tuple(DENSITIES),
    beta: Sequence[float] = (1, 1),
    known: Mapping[str, Any] | None = None,
    prior: Mapping[str, Any] | None = None,
    targets: Sequence[str] = (),
    losses: Sequence[str] = ("se",),
    max_terms: int | None = None,
) -> dict[str, BayesResult]:
    """E-Bayes estimates: the Bayes figures, averaged over the rate's Gamma(a, b) prior.

        estimate = integral of bayes(a, b) * density(a, b), for a in (0, 1) and b in (0, upper)

    It is a kernel, differentiable in the sample, `known` and `upper`.

    Args:
        family: a class such as `Weibull`, or its name. It must have a proportional rate.
        sample: one test's rows.
        upper: the end of the range of `b`.
        hyperpriors: the densities of `b` that are "uniform", "decreasing" or "increasing", or your
            own functions `density(a, b)`.
        beta: the two parameters of the beta distribution of `a`.
        known: parameters to hold fixed, as in `{"shape": 1.5}`.
        prior: a gamma's shape and rate for each free shape, as in `{"shape": [3, 2]}`.
        targets: what to estimate, such as "survival(0.3)"; the free parameters by default.
        losses: such as "se", "linex(0.5)" or "ge(1)".
        max_terms: bounds a traced sample's masked failures, as in `bayes`.

    Returns:
        A `BayesResult` for each hyperprior, under its name or its function's.

    Example:
        The mean of (a + 3) / (b + 8) is 3.5 * log(10 / 8) / 2:

        >>> import jaxsurv as js
        >>> sample = js.Sample.from_data([1.0, 2.0, 5.0])
        >>> results = js.ebayes(js.Exponential, sample, upper=2, hyperpriors=["uniform"])
        >>> print(f"{results['uniform'].targets['rate'].losses['se'].estimate:.4f}")
        0.3905
    """
    likelihood = likelihood_of(family, sample, known)
    request = Request.of(likelihood, targets, losses)
    square = Square.checked(hyperpriors, upper, beta, precise=True)
    with_known_shapes = EBayes(
        square=square,
        terms=mixture_lengths(sample, None, max_terms),
        targets=request.distinct_targets,
        losses=request.distinct_losses,
        measures=MEASURES,
        label="",
    )
    estimator = ebayes_estimator(
        with_known_shapes, likelihood.family, sample.causes, likelihood.known.names, prior or {}
    )
    figures = figures_of(estimator, likelihood)
    return {each.name: request.result(figures, prior=each.name) for each in square.hyperpriors}
