"""Checks survival under LINEX in plain NumPy, and tries the paper's equation 13 in its place.

python -m experiments.shojaee2024.second_route DIR/shojaee2024.csv
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import gamma

DATASETS = Path(__file__).parents[2] / "jaxsurv" / "datasets"
LINEX, UPPER = 0.25, 1.4
MIDPOINTS = (np.arange(40) + 0.5) / 40


def estimates(m, exposure, shape):
    """E-Bayes survival at 0.5 under the uniform hyperprior: by the true series, and by four terms
    of the paper's.
    """
    a, b, term = (
        MIDPOINTS[:, None, None],
        UPPER * MIDPOINTS[:, None],
        np.arange(1, 12)[:, None, None, None],
    )
    powers = (-LINEX) ** term * (1 + term * 0.5**shape / (exposure + b)) ** -(m + a)
    series = powers / gamma(term + 1), (powers / gamma(term))[:3]
    return [-np.log1p(terms.sum(0)).mean() / LINEX for terms in series]


def main(path):
    rows = pd.read_csv(path).query(
        "target == 'survival' and loss == 'linex(0.25)' and prior == 'uniform'"
    )
    records = []
    for row in rows.query("measure != 'mse' and computed.notna()").itertuples():
        if row.table == 3:
            shape, exposure = 1.9, stats.gamma.ppf((np.arange(200) + 0.5) / 200, row.m) / 1.247675
        else:
            shape = {"fibre20mm": 3.8428, "fibre10mm": 3.909}[row.dataset]
            exposure = (pd.read_csv(DATASETS / f"{row.dataset}.csv")["time"] ** shape).sum()
        records.append(
            (row.table, row.n, row.m, row.value, row.computed, *estimates(row.m, exposure, shape))
        )
    print(
        pd.DataFrame(
            records, columns=["table", "n", "m", "printed", "jaxsurv", "numpy", "equation 13"]
        ).round(5)
    )


if __name__ == "__main__":
    main(sys.argv[1])
