"""Sharing a job's estimators among several programs.

One program is compiled by one core, and has one size of tile. An estimator that takes far longer
than simulating a test loses nothing by simulating it again, so it gets a program of its own. That
is compiled beside the others, and has the tile that suits it.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxsurv.inference.figures import Estimator, check_distinct_labels
from jaxsurv.workflows.study.cells import OF_THE_TEST
from jaxsurv.workflows.study.replication import Job
from jaxsurv.workflows.study.tally import Tally

_OWN_PROGRAM_COST = 256  # in Weibull fits, of which simulating a test costs about one


def split(job: Job) -> list[Job]:
    """Jobs with the same tests, and the estimators in the same order."""
    groups: list[list[Estimator]] = []
    for estimator in job.estimators:
        joins_last = groups and max(estimator.cost, groups[-1][-1].cost) < _OWN_PROGRAM_COST
        if joins_last:
            groups[-1].append(estimator)
        else:
            groups.append([estimator])
    return [dataclasses.replace(job, estimators=tuple(group)) for group in groups]


def joined(tallies: Sequence[Tally]) -> Tally:
    """The whole job's tally, from those of its parts. Each part has the tests' own figures."""
    *earlier, last = tallies
    if not earlier:
        return last
    parts = [*map(_without_the_tests_own, earlier), last]
    labels = tuple(label for part in parts for label in part.labels)
    check_distinct_labels(labels)
    return Tally(
        labels=labels,
        truths=last.truths,
        used=np.concatenate([part.used for part in parts]),
        mean=np.concatenate([part.mean for part in parts]),
        central=np.concatenate([part.central for part in parts], axis=1),
        left_out=np.concatenate([part.left_out for part in parts]),
        sketches={label: own for part in parts for label, own in part.sketches.items()},
    )


def _without_the_tests_own(tally: Tally) -> Tally:
    return tally.relabelled(tuple(own for own in tally.labels if own.target not in OF_THE_TEST))
