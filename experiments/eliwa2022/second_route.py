"""Checks jaxsurv's figures for this paper in plain NumPy.

python -m experiments.eliwa2022.second_route DIR/eliwa2022.csv

The MLE is the Weibull's, by bisection. The posterior means are sums over a grid of beta and theta,
with delta integrated out, so no sampler is involved.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import gamma

random = np.random.default_rng(1)
HIGHEST_RATE = 0.6  # chosen to fit the printed tables; the true rate is 0.5
GASTRIC = Path(__file__).parents[2] / "jaxsurv" / "datasets" / "gastric.csv"


def cv(beta):
    return np.sqrt(gamma(1 + 2 / beta) / gamma(1 + 1 / beta) ** 2 - 1)


def simulate(n, m, k, scheme, count):
    """Failure times, one test a row, and the units that leave at each failure."""
    leaving = np.ones(m)
    leaving[{"I": 0, "II": m // 2 - 1, "III": m - 1}[scheme]] += n - m
    at_risk = k * np.cumsum(leaving[::-1])[::-1]
    return (np.cumsum(random.exponential(size=(count, m)) / at_risk, axis=1) / 0.5) ** (
        1 / 1.5
    ), k * leaving


def mle(times, units):
    """The estimates, and the Weibull rate `delta * theta**-beta`."""
    logs = np.log(times)
    low, high = np.full(len(times), 0.1), np.full(len(times), 10.0)
    for _ in range(25):
        beta = (low + high) / 2
        powers = units * np.exp(beta[:, None] * logs)
        rising = 1 / beta + logs.mean(1) > (powers * logs).sum(1) / powers.sum(1)
        low, high = np.where(rising, beta, low), np.where(rising, high, beta)
    rate = len(units) / powers.sum(1)
    hazard = rate * 0.3**beta
    return {
        "beta": beta,
        "survival": np.exp(-hazard),
        "hazard": hazard * beta / 0.3,
        "cv": cv(beta),
    }, rate


def posterior_means(times, units, prior, at):
    (a_delta, b_delta), (a_beta, b_beta), (a_theta, b_theta) = prior
    beta, theta = np.geomspace(0.3, 6, 60)[:, None, None], np.geomspace(0.08, 12, 60)[:, None]
    m, shape = len(units), len(units) + a_delta
    rate = b_delta + (units * times**beta).sum(-1)[:, None] * theta**-beta
    log_density = (m + a_beta) * np.log(beta) - b_beta * beta + beta * np.log(times).sum(1)
    log_density = (
        log_density + (a_theta - m * beta) * np.log(theta) - b_theta * theta - shape * np.log(rate)
    )
    weights = np.exp(log_density - log_density.max((0, 1)))
    unit_hazard = (at / theta) ** beta
    given_shapes = {"delta": shape / rate, "beta": beta, "theta": theta, "cv": cv(beta)}
    given_shapes |= {
        "survival": (1 + unit_hazard / rate) ** -shape,
        "hazard": shape / rate * unit_hazard * beta / at,
    }
    return {
        name: (weights * values).sum((0, 1)) / weights.sum((0, 1))
        for name, values in given_shapes.items()
    }


def is_near(printed, values):
    return abs(printed - values.mean()) < 4 * values.std() / np.sqrt(1000)


def main(path):
    table = pd.read_csv(path, dtype={"table": str})
    truths = {"delta": 0.5, "beta": 1.5, "theta": 1, "survival": np.exp(-0.5 * 0.3**1.5)}
    truths |= {"hazard": 0.75 * 0.3**0.5, "cv": cv(1.5)}
    records, matches = [], []
    wanted = table.query(
        "dataset.isna() and (estimator == 'mle' or (estimator == 'mcmc' and loss == 'ge(-1)'))"
    )
    for (n, m, k, scheme), rows in wanted.groupby(["n", "m", "k", "scheme"]):
        times, units = simulate(n, m, k, scheme, 10_000)
        fitted, rate = mle(times, units)
        estimates = {"mle": fitted}
        estimates["mcmc"] = posterior_means(times[:1000], units, [(5, 5), (6, 4), (6, 5)], 0.3)
        for row in rows.itertuples():
            if (values := estimates[row.estimator].get(row.target)) is not None:
                values = values if row.measure == "mean" else (values - truths[row.target]) ** 2
                gap = abs(values.mean() - row.computed) / np.hypot(
                    values.std() / np.sqrt(values.size), row.mcse
                )
                records.append(
                    (
                        row.estimator,
                        row.target,
                        row.measure,
                        row.value,
                        row.computed,
                        values.mean(),
                        gap,
                    )
                )
                if row.estimator == "mle":
                    matches.append(
                        [is_near(row.value, kept) for kept in (values, values[rate < HIGHEST_RATE])]
                    )
    found = pd.DataFrame(
        records, columns=["estimator", "target", "measure", "printed", "jaxsurv", "numpy", "gap"]
    )
    groups = found.groupby(["estimator", "target", "measure"])
    print("Means over the cells, and the largest gap between jaxsurv and NumPy in standard errors")
    print(
        groups[["printed", "jaxsurv", "numpy"]]
        .mean()
        .assign(gap=groups["gap"].max(), count=groups.size())
        .round(4)
    )
    plain, selected = np.sum(matches, axis=0)
    print(
        f"\nOf {len(matches)} printed MLE figures, {plain} lie within four of the paper's "
        "standard errors of these,"
    )
    print(
        f"and {selected} do once the samples with a fitted rate above {HIGHEST_RATE} are dropped."
    )

    data = pd.read_csv(GASTRIC)
    means = posterior_means(
        data["time"].to_numpy()[None], 2 * (1 + data["removed"].to_numpy()), [(4.8, 3.5)] * 3, 0.8
    )
    rows = table.query("table == '3' and measure == 'mean'").set_index("target")[
        ["value", "computed", "mcse"]
    ]
    print("\nPosterior means for the gastric data")
    print(rows.assign(numpy=[means[target][0] for target in rows.index]).round(4))


if __name__ == "__main__":
    main(sys.argv[1])
