"""What every estimator takes and gives, in a study and in a fit alike."""

from collections import Counter
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsurv.errors import InputError
from jaxsurv.inference.point.maximum import Maximum
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.plans.rule import Rule
from jaxsurv.numerics.newton import Search
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.status import Status


class Label(NamedTuple):
    """The text columns of a result row."""

    target: str
    estimator: str = ""
    loss: str = ""
    prior: str = ""
    interval: str = ""
    measure: str = "estimate"


@pytree
class Figure:
    """One number for each sample of the batch. The value means nothing where the status is not 0."""

    label: Label = static()
    value: Array
    status: Array

    @classmethod
    def checked(cls, label: Label, value: Array, status: Array) -> "Figure":
        """A figure that cannot pass off an overflow as a number."""
        return cls(
            label, value, first_status(failed(status), (~jnp.isfinite(value), Status.OUT_OF_RANGE))
        )


@pytree
class Task:
    """A batch of samples, and what else is known of how they arose."""

    likelihood: Likelihood
    stream: Stream  # one for each sample; an estimator draws from `stream.named(its own name)`
    rule: Rule | None = None  # the plan, where there is one
    truth: Parameters | None = None  # in a study, for `e_mse` alone
    search: Search | None = static(
        default=None
    )  # for the MLE of one sample, in place of Newton-Raphson


@pytree
class Outcome:
    """A study reads the measures `estimate`, `lower`, `upper` and its `extra_measures`; a fit reads them all."""

    figures: list[Figure]
    arrays: dict[str, dict[str, Array]] | None = (
        None  # kind ("draws", "replicates") -> name -> values; kept by a fit
    )
    maximum: Maximum | None = None  # of the likelihood; a fit keeps it for its curves and tests


class Estimator:
    """Turns a task into figures. A subclass is a pytree, and calling it is a kernel."""

    @property
    def cost(self) -> float:
        """Roughly its time per sample, in units of one Weibull fit. It sets the size of a study's blocks."""
        return 1.0

    @property
    def largest_tile(self) -> int:
        """The most samples that it should be given at once on a CPU: a power of two."""
        return 256

    def __call__(self, task: Task) -> Outcome:
        raise NotImplementedError


def check_distinct(figures: list[Figure]) -> None:
    """Refuse estimators whose rows could not be told apart."""
    for label, count in Counter(figure.label for figure in figures).items():
        if count > 1:
            raise InputError(
                f"two {label.estimator} estimators give the same rows; merge them, or give each its own label"
            )


def or_nan(value: Any, status: Array) -> Array:
    return jnp.where(status == 0, value, jnp.nan)
