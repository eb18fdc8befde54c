"""Runs the Bayesian estimators on batches of sufficient statistics: one compilation, many cases."""

import numpy as np

from jaxsurv.inference.figures import Task
from jaxsurv.model.known import Known
from jaxsurv.model.targets.names import find_target
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.runtime import compiling


def targets(family, causes, *names):
    return tuple(find_target(name, family, causes) for name in names)


def _figures(estimator, known, by_cause, masked, log_exposure, family):
    known = Known.of(family, known, float)
    likelihood = Likelihood(
        known, by_cause.sum(0) + masked, by_cause, None, len(by_cause) > 1, log_exposure
    )
    return estimator(Task(likelihood, None)).figures


def run(estimator, family, known, by_cause, exposure, masked=0):
    """Values (NaN where there is none) and statuses, keyed by the label less its estimator."""
    exposure = np.atleast_1d(exposure).astype(float)
    by_cause = np.atleast_2d(by_cause) + np.zeros_like(exposure)
    arguments = (estimator, known, by_cause, masked + np.zeros_like(exposure), np.log(exposure))
    rows = compiling.call(_figures, *arguments, family=family, quick=True)
    keys = [tuple(part for part in row.label._replace(estimator="") if part) for row in rows]
    statuses = {
        key: np.broadcast_to(row.status, exposure.shape)
        for key, row in zip(keys, rows, strict=True)
    }
    return {
        key: np.where(statuses[key], np.nan, row.value) for key, row in zip(keys, rows, strict=True)
    }, statuses
