"""Checks the MLE's figures against their closed forms, and finds how Table 6 was computed.

python -m experiments.okasha2021.second_route DIR/okasha2021.csv
"""

import sys

import numpy as np
import pandas as pd


def main(path):
    table = pd.read_csv(path).query("estimator == 'mle'")
    rows = table.query("dataset.isna() and target == 'rate'")
    rate, m = rows["truth"], rows["m"]
    # The exposure is Gamma(m, rate), so the MLE is an inverse gamma variable.
    closed = np.where(
        rows["measure"] == "mse", rate**2 * (m + 2) / ((m - 1) * (m - 2)), rate / (m - 1)
    )
    print("The rate's MLE, averaged over n, the removals and the time limit")
    print(
        rows.assign(closed=closed)
        .groupby(["measure", "truth", "m"])[["value", "computed", "closed"]]
        .mean()
        .round(4)
    )

    rates = table.query("table == 5 and measure == 'estimate'").set_index("dataset")["value"]
    rows = table.query("table == 6")
    by_shape = {
        f"shape {shape}": (1 + rows["at"] ** shape) ** -rows["dataset"].map(rates)
        for shape in (1.737, 1.7379)
    }
    print("\nSurvival, from Table 5's rate")
    print(rows[["dataset", "at", "value", "computed"]].assign(**by_shape).round(5))


if __name__ == "__main__":
    main(sys.argv[1])
