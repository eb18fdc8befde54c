"""Checks the MLE's simulated figures, and the Bayes posterior MSEs of Tables 1 and 2, in plain
NumPy.

python -m experiments.okasha2020.second_route DIR/okasha2020.csv
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.ashour2014.second_route import samples

DATASETS = Path(__file__).parents[2] / "jaxsurv" / "datasets"
TRUTH = np.array([[0.4], [0.6]])


def main(path):
    table = pd.read_csv(path, dtype={"scheme": str})
    gaps = []
    for (n, m, scheme, limit), rows in table.query("estimator == 'mle'").groupby(
        ["n", "m", "scheme", "time_limit"]
    ):
        # A Weibull test is an exponential one on the scale t**shape.
        failures, exposure = samples(TRUTH, (n, m, scheme, limit**1.5), 20_000)
        mle = failures / exposure
        for row in rows.itertuples():
            values = (mle if row.measure == "mean" else (mle - TRUTH) ** 2)[int(row.target[-1]) - 1]
            gaps.append(
                abs(values.mean() - row.computed)
                / np.hypot(values.std() / np.sqrt(values.size), row.mcse)
            )
    print(
        f"The MLE's {len(gaps)} simulated figures: jaxsurv and NumPy are at most {max(gaps):.1f} "
        "standard errors apart"
    )

    errors = []
    for row in table.query(
        "dataset.notna() and estimator == 'bayes' and measure == 'posterior_mse'"
    ).itertuples():
        data = pd.read_csv(DATASETS / f"{row.dataset}.csv")
        a, b = (0, 0) if row.prior == "prior0" else (0.5, 1.2)
        shape = a + (data["cause"] == int(row.target[-1])).sum()
        rate = b + ((data["count"] + data["removed"]) * data["time"] ** 0.018).sum()
        estimate = shape / rate if row.loss == "se" else shape / 1.5 * np.log1p(1.5 / rate)
        errors.append(
            np.array([row.computed, row.value]) / (shape / rate**2 + (estimate - shape / rate) ** 2)
            - 1
        )
    ours, printed = np.abs(errors).max(axis=0)
    print(
        f"The {len(errors)} posterior MSEs: jaxsurv is at most {ours:.1e} from NumPy, and the "
        f"paper {printed:.1%}"
    )


if __name__ == "__main__":
    main(sys.argv[1])
