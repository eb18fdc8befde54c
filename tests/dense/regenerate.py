"""`python -m tests.dense.regenerate [FAMILY ...]` recomputes references.json, in a few minutes.

Each figure is computed on two grids. The finer gives its value, and their difference its error.
"""

import json
import sys
import time
import zlib
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from tests.dense import MEDIAN, STORE, formulas
from tests.dense.densities import Between, Chart, Positive, Posterior, Real
from tests.dense.figures import Distribution
from tests.dense.formulas import Exponentiated, Located, Proportional, Rows

WITHDRAWALS = {5: {0: 2, 2: 1, 4: 2}, 30: {0: 4, 14: 3, 29: 3}}  # by the failure's place
PROPER = {"rate": [2, 2], "delta": [2, 2], "b": [2, 1], "mu": [0, 2], "sigma": [2, 2]}
PROPER_OTHERWISE = [3, 2]
VAGUE_GAMMA = [0.01, 0.01]
VAGUE_NORMAL = [0, 100]
MOMENTS = ("mean", "variance", "mean_deviation")


class Entry(NamedTuple):
    """A family with its samples' source, a central time, and how to integrate it."""

    chart: Chart
    source: Any
    time: float = 0.8
    # Whether the median life explodes, like exp(1 / shape) or exp(1 / rate), and so has no mean.
    explodes: bool = False
    counts: tuple[int, ...] = (360, 480)  # of the nodes in `u`, and in each shape
    own_charts: dict[str, Chart] = {}
    bounds: dict[str, Any] = {}
    lives: Real = Positive()
    # Whether the median life may be infinite, or so near the end of its range as to round to it.
    reaches_top: bool = False
    censored_early: bool = False


def rated(formula, *shapes, rate="rate"):
    return Chart(partial(Proportional, formula), rate, shapes)


def located(law, location, shape, in_logs=True):
    return Chart(partial(Located, law, in_logs), location, (shape,))


def through_last_time(rows, x, log_shape):
    """`w = shape * log(last time / scale)` straightens the funnel of large shapes."""
    w = 1.7 + x / 3  # the ridge of large powers is narrow, and lies near 1.7
    return (np.log(rows.time.max()) - w * np.exp(-log_shape), log_shape), -log_shape - np.log(3)


ENTRIES = {
    "exponential": Entry(rated(formulas.exponential), stats.expon()),
    "rayleigh": Entry(rated(formulas.rayleigh), stats.weibull_min(2)),
    "lindley": Entry(Chart(formulas.Lindley, "theta"), stats.gamma(1.4, scale=0.7)),
    "weibull": Entry(rated(formulas.weibull, "shape"), stats.weibull_min(1.5), explodes=True),
    "burr12": Entry(rated(formulas.burr12, "shape"), stats.burr12(2, 1), explodes=True),
    "lomax": Entry(rated(formulas.lomax, "scale"), stats.lomax(2, scale=2), explodes=True),
    "gompertz": Entry(rated(formulas.gompertz, "shape"), stats.gompertz(0.5)),
    "chen": Entry(rated(formulas.chen, "shape"), stats.exponpow(0.8), 0.5, explodes=True),
    "kumaraswamy": Entry(
        rated(formulas.kumaraswamy, "a", rate="b"),
        stats.beta(2, 3),
        0.4,
        lives=Between(0, 1),
        reaches_top=True,
    ),
    "loglogistic": Entry(located(formulas.Logistic, "scale", "shape"), stats.fisk(2)),
    "lognormal": Entry(located(formulas.Gaussian, "mu", "sigma"), stats.lognorm(0.8, scale=2), 2.0),
    "inverse_weibull": Entry(
        located(formulas.LargestExtreme, "scale", "shape"), stats.invweibull(2), 1.2, explodes=True
    ),
    "generalized_exponential": Entry(
        Chart(Exponentiated, "shape", ("scale",)), stats.exponweib(2, 1), 1.2
    ),
    "gamma": Entry(
        located(formulas.LogGamma, "scale", "shape"), stats.gamma(2), 1.5, counts=(240, 320)
    ),
    "normal": Entry(
        located(formulas.Gaussian, "mu", "sigma", in_logs=False), stats.norm(1), lives=Real()
    ),
    "gumbel": Entry(
        located(formulas.SmallestExtreme, "mu", "sigma", in_logs=False),
        stats.gumbel_l(-1),
        -1.2,
        lives=Real(),
    ),
    "pareto": Entry(rated(formulas.pareto, "threshold"), stats.pareto(1.5), 1.8, explodes=True),
    "exponential2": Entry(rated(formulas.exponential2, "threshold"), stats.expon(1), 1.8),
    "weibull3": Entry(
        rated(formulas.weibull3, "shape", "threshold"),
        stats.weibull_min(2, loc=1),
        1.8,
        explodes=True,
        counts=(120, 300, 240),
    ),
    "weibull_pareto": Entry(
        rated(formulas.weibull_pareto, "beta", "theta", rate="delta"),
        stats.weibull_min(1.5),
        explodes=True,
        counts=(120, 150, 300),
        own_charts={"delta": Chart(formulas.WeibullParetoByTheta, "theta", ("delta", "beta"))},
    ),
    "exponentiated_weibull": Entry(
        Chart(Exponentiated, "power", ("scale", "shape"), through_last_time),
        stats.exponweib(2, 1.5),
        1.1,
        explodes=True,
        counts=(120, 320, 180),
        own_charts={"scale": Chart(Exponentiated, "power", ("scale", "shape"))},
    ),
}
ENTRIES |= {
    "gompertz-real": ENTRIES["gompertz"]._replace(
        source=stats.lomax(1),
        time=0.5,
        explodes=True,
        reaches_top=True,
        bounds={"shape": "real"},
    ),
    "loglogistic-bounded": ENTRIES["loglogistic"]._replace(bounds={"shape": [1.5, 2.5]}),
    "exponential2-early": ENTRIES["exponential2"]._replace(censored_early=True),
    "weibull3-early": ENTRIES["weibull3"]._replace(censored_early=True, counts=(120, 300, 360)),
}


def simulated(name, entry, m):
    """A progressively censored sample, rounded to four decimals."""
    withdrawn = np.array([WITHDRAWALS[m].get(place, 0) for place in range(m)])
    at_risk = np.cumsum(1 + withdrawn[::-1])[::-1]
    generator = np.random.default_rng([zlib.crc32(name.encode()), m])
    hazards = np.cumsum(generator.exponential(size=m) / at_risk)
    times = entry.source.isf(np.exp(-hazards)).round(4)
    if not entry.censored_early:
        return Rows(times, np.ones(m, int), withdrawn)
    early = round(0.9 * times[0], 4)
    return Rows(np.append(early, times), np.append(0, np.ones(m, int)), np.append(1, withdrawn))


def range_of(parameter, entry, rows):
    bounds = entry.bounds.get(parameter)
    if parameter == "mu" or bounds == "real":
        return Real()
    if parameter == "threshold":
        kink = rows.time[0] if entry.censored_early else None
        return Between(0, rows.time[rows.failed > 0][0], kink)
    return Between(*bounds) if bounds else Positive()


def prior_of(parameter, span, is_vague):
    if type(span) is Real:
        return VAGUE_NORMAL if is_vague else PROPER["mu"]
    return VAGUE_GAMMA if is_vague else PROPER.get(parameter, PROPER_OTHERWISE)


def on_one_grid(entry, rows, ranges, prior, fineness, order):
    """Each target's figures, and how far the targets' total masses are from agreeing."""

    @cache
    def posterior(chart):
        counts = [round(fineness * count) for count in entry.counts]
        return Posterior(chart, rows, ranges, prior, entry.time, counts)

    def distribution(density, span):
        return Distribution(density, lambda x: span.at(x).value, span.centre, order)

    main = posterior(entry.chart)
    found = {}
    masses = {}
    for name, span in ranges.items():
        own = posterior(entry.own_charts.get(name, entry.chart))
        found[name] = distribution(partial(own.of_parameter, name), span)
        masses[name] = found[name].mass * np.exp(own.log_unit - main.log_unit)
    survival = Distribution(main.of_survival, lambda x: np.exp(-np.exp(-x)), 0.0, order)
    found[f"survival({entry.time:g})"] = survival
    figures = {name: each.figures() for name, each in found.items()}

    median = distribution(partial(main.of_median, entry.lives), entry.lives)
    if entry.reaches_top:
        figures[MEDIAN] = median.figures(at_top=survival.mass - median.mass)
    else:
        figures[MEDIAN] = median.figures()
        masses[MEDIAN] = median.mass
    return figures, {name: abs(mass / survival.mass - 1) for name, mass in masses.items()}


def beyond_the_grid(entry, prior):
    """The expectations that no grid can judge, by hand: infinite, or NaN if finite but far out."""
    if entry.explodes:
        yield from ((MEDIAN, figure, np.inf) for figure in MOMENTS)
    if prior.get("mu") == VAGUE_NORMAL:
        # exp(mu) times this prior peaks at exp(5000), and the likelihood falls only as a power.
        yield "mu", "linex", np.nan
        if isinstance(entry.lives, Positive):
            yield from ((MEDIAN, figure, np.nan) for figure in MOMENTS)
        else:
            # A Gumbel's median is mu - 0.37 sigma, and sigma's prior falls as exp(-0.01 sigma).
            is_gumbel = formulas.SmallestExtreme in entry.chart.form.args
            yield MEDIAN, "linex", np.inf if is_gumbel else np.nan


def stored(fine, coarse):
    """`[value, absolute error]`, or `[None, why]`."""
    if np.isinf(fine):
        return [None, "infinite"]
    if np.isnan(fine) or np.isnan(coarse):
        return [None, "sensitive to the cut"]
    return [float(f"{fine:.12g}"), float(f"{abs(fine - coarse):.1g}")]


def case(name, m, kind):
    entry = ENTRIES[name]
    rows = simulated(name, entry, m)
    parameters = (entry.chart.pivot, *entry.chart.shapes)
    ranges = {each: range_of(each, entry, rows) for each in parameters}
    prior = {each: prior_of(each, span, kind == "vague") for each, span in ranges.items()}
    fine, mismatch = on_one_grid(entry, rows, ranges, prior, fineness=1, order=16)
    coarse, _ = on_one_grid(entry, rows, ranges, prior, fineness=0.75, order=13)
    for target, figure, value in beyond_the_grid(entry, prior):
        fine[target][figure] = value
    return {
        "family": name.split("-")[0],
        "bounds": entry.bounds,
        "prior": prior,
        "data": dict(zip(("time", "event", "removed"), _columns(rows), strict=True)),
        "mass_error": float(f"{max(mismatch.values()):.1g}"),
        "targets": {
            target: {key: stored(value, coarse[target][key]) for key, value in figures.items()}
            for target, figures in fine.items()
        },
    }


def _columns(rows):
    removed = rows.withdrawn - (1 - rows.failed)
    return rows.time.tolist(), rows.failed.tolist(), removed.tolist()


def _text(value, depth=0):
    """JSON with a line for each target."""
    if depth == 3 or not isinstance(value, dict) or (depth == 2 and MEDIAN not in value):
        return json.dumps(value)
    indent = "\n" + " " * (depth + 1)
    lines = (f'{indent}"{key}": {_text(each, depth + 1)}' for key, each in value.items())
    return "{" + ",".join(lines) + indent[:-1] + "}"


def main(names):
    cases = json.loads(STORE.read_text()) if names else {}
    for name in names or ENTRIES:
        for m in WITHDRAWALS:
            for kind in ("proper", "vague"):
                label = f"{name}-{m}-{kind}"
                started = time.process_time()
                with np.errstate(all="ignore"):
                    cases[label] = case(name, m, kind)
                seconds = time.process_time() - started
                print(f"{label}: masses agree to {cases[label]['mass_error']}; {seconds:.1f} s")
        STORE.write_text(_text(dict(sorted(cases.items()))) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
