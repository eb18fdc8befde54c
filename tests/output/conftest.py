"""Result tables built by formula, so that the writers are tested without running a study."""

import itertools
import math

import pandas as pd
import pytest

from jaxsurv.workflows.study.result import LEFT_OUT_COLUMNS, StudyResult


def _study_table(
    n=(30, 50),
    m=(10, 20),
    priors=("flat",),
    targets=("rate",),
    intervals=("wald",),
    removals=("first",),
):
    """Estimator k (the MLE is 0) has mean 0.5 + 1/m ± 0.002 and MSE (k + 1)/(n m) ± 0.00003."""
    estimators = [("mle", "", ""), *(("bayes", "se", prior) for prior in priors)]
    rows = []
    for cell, (units, failures, scheme) in enumerate(itertools.product(n, m, removals), start=1):
        settings = (cell, "weibull", "progressive", units, failures, scheme, math.nan, 1, 0.5, 1.5)
        for target in targets:
            for k, estimator in enumerate(estimators):
                mse = (k + 1) / (units * failures)
                measures = [
                    ("mean", 0.5 + 1 / failures, 0.002),
                    ("bias", 1 / failures, 0.002),
                    ("mse", mse, 3e-5),
                ]
                rows += [
                    (*settings, target, 0.5, *estimator, "", *measure, 1000) for measure in measures
                ]
            for interval in intervals:
                measures = [
                    ("coverage", 0.95 - 0.1 / failures, 0.007),
                    ("length", 4 / failures, 0.01),
                ]
                rows += [
                    (*settings, target, 0.5, "mle", "", "", interval, *measure, 1000)
                    for measure in measures
                ]
        rows.append(
            (*settings, "failures", math.nan, "", "", "", "", "mean", float(failures), 0.0, 1000)
        )
    names = (
        "cell family scheme n m removals time_limit group_size rate shape "
        "target truth estimator loss prior interval measure value mcse used"
    )
    return pd.DataFrame(rows, columns=names.split())


@pytest.fixture
def study_table():
    return _study_table


@pytest.fixture
def study_result():
    def build(left_out=(), **settings):
        run = {
            "format_version": 1,
            "spec": {"level": 0.9, "replications": 1000, "seed": 7},
            "seed": 7,
        }
        return StudyResult(
            _study_table(**settings), pd.DataFrame(left_out, columns=LEFT_OUT_COLUMNS), run
        )

    return build
