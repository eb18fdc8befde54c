"""Why an estimate exists or does not. Kernels carry these codes as integer arrays."""

from enum import IntEnum


class Status(IntEnum):
    """Why an estimate exists or does not.

    A kernel cannot raise for one sample of a batch, so it gives NaN and one of these codes, as an
    integer array. `CONVERGED` is 0, and every other code is a reason. A table's `status` column
    has the same in words.

    Attributes:
        reason: the text of the `status` column.
        advice: what it means, and what to try.

    Example:
        >>> import jaxsurv as js
        >>> survivors = js.Sample.from_data([800.0, 1200.0], event=0)
        >>> status = js.mle(js.Exponential, survivors).status
        >>> js.Status(int(status)).reason
        'no failures'
    """

    CONVERGED = 0
    NO_FAILURES = 1
    NO_FINITE_MAXIMUM = 2
    NOT_IDENTIFIABLE = 3
    STEP_LIMIT = 4
    INVALID_INPUT = 5
    CAUSE_WITHOUT_FAILURES = 6
    KNOWN = 7
    INFINITE_MOMENT = 8
    OUT_OF_RANGE = 9
    UNBOUNDED_INTERVAL = 10
    TOO_FEW_FAILURES = 11
    IMPROPER_POSTERIOR = 12
    DIVERGENT_EXPECTATION = 13
    INACCURATE_INTEGRAL = 14
    INVALID_APPROXIMATION = 15
    TOO_FEW_RESAMPLES = 16
    TOO_FEW_DRAWS = 17
    ON_BOUNDARY = 18
    UNBOUNDED_LIKELIHOOD = 19
    NOT_SMOOTH = 20

    @property
    def reason(self) -> str:
        """The text of the `status` column."""
        return "ok" if self is Status.CONVERGED else self.name.lower().replace("_", " ")

    @property
    def advice(self) -> str:
        """What it means, and what to try."""
        return _ADVICE[self]


REMOTE_ADVICE = (
    "the posterior expectation is infinite, but only through parameter values that no sampler "
    "could reach, so the figure is the average over all the others. The posterior median (the loss "
    "`absolute`) and the `credible` and `hpd` intervals exist without that proviso."
)
"""What goes with a figure that has a value, and no status, although its integral diverges."""

_ADVICE = {
    Status.CONVERGED: "the estimate exists.",
    Status.NO_FAILURES: (
        "no unit failed, so the likelihood has no maximum. With the shape held known there is a "
        "one-sided limit: use `--known shape=... --interval profile`. Or test for longer, or use "
        "`bayes` with a proper prior."
    ),
    Status.NO_FINITE_MAXIMUM: (
        "the likelihood keeps rising as a parameter goes to the end of its range, as when every "
        "failure is at the largest time, or a Burr XII sample has no failure before time 1. Hold "
        "the shape known, try another family, or use `bayes` with a proper prior. If a parameter "
        "of your own family may be negative, declare its `bounds`."
    ),
    Status.NOT_IDENTIFIABLE: (
        "different values of this quantity give the same likelihood. Hold one of the parameters "
        "involved known, or use `bayes` with proper priors."
    ),
    Status.STEP_LIMIT: (
        "the search had not converged at its last step. Hold a parameter known, or try another "
        "family."
    ),
    Status.INVALID_INPUT: (
        "a time or a parameter is negative, infinite or NaN, or the likelihood overflows."
    ),
    Status.CAUSE_WITHOUT_FAILURES: (
        "a cause with no failure has a rate of 0 and an infinite scale, on the boundary, where "
        "there is no standard error. `profile` and `bayes` give an interval."
    ),
    Status.KNOWN: "the family and the known parameters fix this value, so it has no error.",
    Status.INFINITE_MOMENT: (
        "the fitted distribution's tail is too heavy for this moment to exist. Use a quantile."
    ),
    Status.OUT_OF_RANGE: (
        "the value is too small or too large for floating point. Change the unit of time, or ask "
        "for `scale` or a quantile."
    ),
    Status.UNBOUNDED_INTERVAL: (
        "the likelihood never falls far enough on this side, so the data set no limit."
    ),
    Status.TOO_FEW_FAILURES: "a cause has fewer failures than `min_failures_per_cause`.",
    Status.IMPROPER_POSTERIOR: (
        "the posterior does not integrate. Use a prior with both numbers above 0. If a threshold "
        "is free and the first failures are tied, hold it known, or give their unrounded times."
    ),
    Status.DIVERGENT_EXPECTATION: (
        "the posterior expectation that this figure needs is infinite. The posterior median "
        "(the loss `absolute`) and the `credible` and `hpd` intervals do exist. Or use a loss "
        "parameter nearer 0, or a stronger prior."
    ),
    Status.INACCURATE_INTEGRAL: (
        "the quadrature did not reach its tolerance on this posterior. Use `mcmc`."
    ),
    Status.INVALID_APPROXIMATION: (
        "the approximation left the range of the quantity, or moved it by over five standard "
        "errors, as where the likelihood is nearly flat. Use `bayes` or `mcmc`."
    ),
    Status.TOO_FEW_RESAMPLES: (
        "too few bootstrap resamples had an estimate to give this quantile. Raise `bootstrap`."
    ),
    Status.TOO_FEW_DRAWS: (
        "a handful of draws carry this average, because the loss weights a far tail of the "
        "posterior. Use `bayes`, a loss parameter nearer 0, or more `draws`."
    ),
    Status.ON_BOUNDARY: (
        "an end of the lifetimes' range is estimated at the first failure or the last time, or a "
        "profile limit would put it there. The estimates stand, but normal theory gives no "
        "interval for that end, or for what depends on it. `bayes` and `mcmc` give one."
    ),
    Status.UNBOUNDED_LIKELIHOOD: (
        "the likelihood grows without bound as an end of the lifetimes' range nears the first "
        "failure or the last time, and it has no peak short of that. Hold that end known, or the "
        "shape that makes the density infinite there."
    ),
    Status.NOT_SMOOTH: (
        "the highest point found is a corner or a jump of the likelihood, as where a change point "
        "meets a failure time, and a search by derivatives cannot tell that it is the highest of "
        "all. Hold that parameter known, and compare the log-likelihood at several values."
    ),
}
