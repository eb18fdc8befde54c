"""Checks jaxsurv's figures for this paper in plain NumPy.

python -m experiments.ashour2014.second_route DIR/ashour2014.csv
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

random = np.random.default_rng(1)
Z, ENDS = stats.norm.ppf(0.975), (0.025, 0.975)


def simulate(rates, n, m, scheme, limit):
    """One test for each column of `rates`: the failures by cause, and the time on test.

    NaN if a cause has none.
    """
    removed = {"1": 0, "2": 1, "3": (n - m) // m}[scheme]
    total = rates.sum(0)
    clock, exposure, failures = np.zeros((3, total.size))
    at_risk, seen = n, 0
    while at_risk and (clock < limit).any():
        following = clock + random.exponential(size=total.size) / (at_risk * total)
        exposure += at_risk * (np.minimum(following, limit) - np.minimum(clock, limit))
        failures += following < limit
        clock, seen = following, seen + 1
        at_risk -= 1 + (removed if seen < m else 0)
    first = random.binomial(failures.astype(int), rates[0] / total)
    by_cause = np.stack([first, failures - first])
    return np.where(by_cause.min(0) > 0, by_cause, np.nan), exposure


def samples(truth, plan, count):
    failures, exposure = simulate(np.repeat(truth, count, axis=1), *plan)
    kept = ~np.isnan(failures[0])
    return failures[:, kept], exposure[kept]


def interval_figures(intervals, truth):
    for name, (lower, upper) in intervals.items():
        yield (name, "", "length"), upper - lower
        yield (name, "", "coverage"), (lower <= truth) & (truth <= upper)


def closed_figures(truth, plan):
    failures, exposure = samples(truth, plan, 20_000)
    mle, shape, rate = failures / exposure, failures + 1, exposure + 1.5
    estimates = {("mle", ""): mle, ("bayes", "se"): shape / rate}
    estimates["bayes", "linex(0.1)"] = shape / 0.1 * np.log1p(0.1 / rate)
    for label, estimate in estimates.items():
        yield (*label, "abs_bias"), estimate - truth
        yield (*label, "rmse"), (estimate - truth) ** 2
    half = Z * mle / np.sqrt(failures)
    credible = [stats.gamma.ppf(p, np.arange(100))[shape.astype(int)] / rate for p in ENDS]
    yield from interval_figures({"wald": (mle - half, mle + half), "credible": credible}, truth)


def bootstrap(failures, exposure, plan, resamples=1000):
    mle = failures / exposure
    again, time = simulate(np.repeat(mle, resamples, axis=1), *plan)
    again, resampled = again.reshape(2, -1, resamples), (again / time).reshape(2, -1, resamples)
    low, high = np.nanquantile(
        (resampled - mle[..., None]) * np.sqrt(again) / resampled, ENDS, axis=-1
    )
    se = mle / np.sqrt(failures)
    intervals = {
        "boot_p": np.nanquantile(resampled, ENDS, axis=-1),
        "boot_t": (mle - high * se, mle - low * se),
    }
    return intervals | {"boot_t as the paper": (mle + low * se, mle + high * se)}


def summary(values, measure):
    mean, error = values.mean(), values.std() / np.sqrt(values.size)
    return (np.sqrt(mean), error / (2 * np.sqrt(mean))) if measure == "rmse" else (abs(mean), error)


def main(path):
    table = pd.read_csv(path, dtype={"scheme": str}).fillna({"loss": ""})
    records = []
    for (rates, *plan), rows in table.groupby(["truth", "n", "m", "scheme", "time_limit"]):
        truth = np.array(rates.split(), float)[:, None]
        figures = dict(closed_figures(truth, plan))
        if (plan[0], plan[1], plan[3]) == (30, 10, 0.4):
            figures |= dict(interval_figures(bootstrap(*samples(truth, plan, 400), plan), truth))
        for row in rows.itertuples():
            for name in (row.estimator, f"{row.estimator} as the paper"):
                if (values := figures.get((name, row.loss, row.measure))) is not None:
                    value, error = summary(values[int(row.target[-1]) - 1], row.measure)
                    gap = abs(value - row.computed) / np.hypot(error, row.mcse)
                    records.append((name, row.measure, row.value, row.computed, value, gap))
    found = pd.DataFrame(
        records, columns=["estimator", "measure", "printed", "jaxsurv", "numpy", "gap"]
    )
    groups = found.groupby(["estimator", "measure"])
    print("Means over the cells, and the largest gap between jaxsurv and NumPy in standard errors")
    print(
        groups[["printed", "jaxsurv", "numpy"]]
        .mean()
        .assign(gap=groups["gap"].max(), count=groups.size())
        .round(3)
    )

    rows = table.query("dataset.notna() and estimator in ('boot_p', 'boot_t')").set_index(
        ["estimator", "target", "measure"]
    )
    ends = bootstrap(np.array([[8], [19]]), 29108, (77, 25, "3", 630), 40_000)
    own = [
        ends[name][int(end == "upper")][int(target[-1]) - 1, 0] for name, target, end in rows.index
    ]
    print("\nThe example's bootstrap intervals")
    print(rows[["value", "computed", "mcse"]].assign(numpy=own))


if __name__ == "__main__":
    main(sys.argv[1])
