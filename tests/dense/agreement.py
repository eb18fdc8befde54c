"""How far jaxsurv's figures are from the exact ones, as multiples of what is allowed."""

import warnings
from typing import NamedTuple

import numpy as np

import jaxsurv as js

ESTIMATE_TOLERANCE = 1e-6  # relative
END_TOLERANCE = 1e-3  # of the interval's length
STANDARD_ERRORS = 4.5  # passed by chance about once in 100,000 figures
BATCHES = 25  # of each chain, for the error of a fraction of the draws
LEVEL = 0.95

ROWS = {  # each figure's loss or interval, and its measure
    "mean": ("se", "estimate"),
    "variance": ("se", "risk"),
    "linex": ("linex(1)", "estimate"),
    "median": ("absolute", "estimate"),
    "mean_deviation": ("absolute", "risk"),
    "credible_lower": ("credible", "lower"),
    "credible_upper": ("credible", "upper"),
    "hpd_lower": ("hpd", "lower"),
    "hpd_upper": ("hpd", "upper"),
}


class Miss(NamedTuple):
    """`size` is the error over what is allowed, and infinite for a figure that is withheld."""

    size: float
    description: str

    @classmethod
    def of(cls, error, allowed, description):
        return cls(np.inf if np.isnan(error) else float(abs(error) / allowed), description)


def too_large(misses):
    return [miss.description for miss in sorted(misses, reverse=True) if miss.size > 1]


def allowed_error(figures, figure):
    kind, measure = ROWS[figure]
    exact = figures[figure][0]
    if measure not in ("lower", "upper"):
        return ESTIMATE_TOLERANCE * abs(exact)
    upper = figures[f"{kind}_upper"][0]
    return END_TOLERANCE * abs(exact if upper is None else upper - figures[f"{kind}_lower"][0])


def _fitted(case, method, losses, intervals):
    """The result, and its values and statuses by target, loss or interval, and measure."""
    estimator = {"method": method, "prior": case.prior, "losses": losses, "intervals": intervals}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", js.ResultWarning)
        result = js.fit(
            case.data,
            case.family,
            bounds=case.bounds or None,
            targets=list(case.targets),
            estimators=[estimator],
        )
    rows = {
        (row.target, row.loss or row.interval, row.measure): (row.value, row.status)
        for row in result.table.itertuples()
    }
    return result, rows


def bayes_misses(case):
    _, rows = _fitted(case, "bayes", ["se", "linex(1)", "absolute"], ["credible", "hpd"])
    for target, figures in case.targets.items():
        for figure, (exact, _) in figures.items():
            value, status = rows[target, *ROWS[figure]]
            description = f"{figure} of {target} is {value:.10g} ({status})"
            if exact is not None:
                allowed = allowed_error(figures, figure)
                yield Miss.of(value - exact, allowed, f"{description}, not {exact:.10g}")
            elif figure.endswith("upper") and np.isfinite(value):
                yield Miss(np.inf, f"{description}, not infinite")


def mcmc_misses(case):
    result, rows = _fitted(case, "mcmc", ["se", "linex(1)"], ["credible", "hpd"])
    for target, figures in case.targets.items():
        yield from _averages(target, figures, rows)
        yield from _quantiles(target, figures, rows, np.asarray(result.draws[target]))


def _averages(target, figures, rows):
    """Estimates, against their reported errors."""
    for figure in ("mean", "linex"):
        exact = figures[figure][0]
        loss = ROWS[figure][0]
        value, status = rows[target, loss, "estimate"]
        error = rows[target, loss, "mcse"][0]
        has_no_error = figure == "mean" and figures["variance"][0] is None
        if exact is None or has_no_error or status == "too few draws":
            continue
        description = f"{figure} of {target} is {value:.6g} ± {error:.2g} ({status})"
        yield Miss.of((value - exact) / error, STANDARD_ERRORS, f"{description}, not {exact:.6g}")


def _quantiles(target, figures, rows, draws):
    """Quantiles have no reported errors, so they are judged by the draws on each side of them."""
    for figure, key, level in (
        ("median", ("", "median"), 0.5),
        ("credible_lower", ROWS["credible_lower"], (1 - LEVEL) / 2),
        ("credible_upper", ROWS["credible_upper"], (1 + LEVEL) / 2),
    ):
        exact = figures[figure][0]
        value, status = rows[target, *key]
        if exact is not None:
            below = np.nan if np.isnan(value) else (draws <= value).mean()
            description = f"{figure} of {target} is {value:.6g} ({status}), not {exact:.6g}"
            yield _fraction_miss(draws <= exact, below, level, description)

    lower, upper = figures["hpd_lower"][0], figures["hpd_upper"][0]
    if upper is not None:
        # The exact interval is as likely as the reported one, whose ends converge slowly.
        ends = [rows[target, "hpd", end][0] for end in ("lower", "upper")]
        inside = ((ends[0] <= draws) & (draws <= ends[1])).mean()
        description = f"hpd of {target} is {ends[0]:.6g} to {ends[1]:.6g}, not {lower} to {upper}"
        yield _fraction_miss((lower <= draws) & (draws <= upper), inside, LEVEL, description)


def _fraction_miss(holds, wanted, level, description):
    batches = holds.reshape(len(holds) * BATCHES, -1).mean(axis=1)
    variance = max(batches.var(ddof=1) / batches.size, level * (1 - level) / holds.size)
    return Miss.of(holds.mean() - wanted, STANDARD_ERRORS * np.sqrt(variance), description)
