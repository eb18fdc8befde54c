"""What every estimator takes and gives, in a study and in a fit alike."""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, TypeVar, cast

import jax.numpy as jnp
from jax.extend.core import get_opaque_trace_state
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, Shaped

from jaxsurv.errors import InputError
from jaxsurv.inference.point.maximise import maximise_objective
from jaxsurv.inference.point.maximum import Maximum
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.sample import Sample
from jaxsurv.model.simulation import Run
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.objectives.objective import Objective
from jaxsurv.status import Status

AnyObjective = TypeVar("AnyObjective", bound=Objective)
Shared = TypeVar("Shared")

REMOTE = "remotely_infinite"
"""The measure of a flag beside an estimate: the expectation behind that estimate is infinite, but
only through a region that no sampler could reach."""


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
    """One number for each sample of the batch. It means nothing where the status is not 0."""

    label: Label = static()
    value: Shaped[Array, "*batch"]
    status: Int[Array, "*batch"]

    @classmethod
    def checked(
        cls, label: Label, value: Float[Array, "*batch"], status: Int[Array, "*batch"]
    ) -> Self:
        """A figure that cannot pass off an overflow as a number."""
        overflowed = ~jnp.isfinite(value)
        return cls(label, value, first_status(failed(status), (overflowed, Status.OUT_OF_RANGE)))


class BeyondExposure(InputError):
    """An estimator asked for more than the failures and exposure, all that an exact study has."""


@pytree
class Task:
    """A batch of samples, and what else is known of how they arose.

    Attributes:
        stream: one for each sample. An estimator draws from `stream.named(its own name)`.
        rule: the plan, where there is one.
        truth: in a study, for `e_mse` alone.
        source: a fit's sample or a study's tests. An exact study has neither.
    """

    likelihood: Likelihood
    stream: Stream
    rule: Rule | None = None
    truth: Parameters | None = None
    source: Sample | Run | None = None

    def sample(self) -> Sample:
        """The rows of the batch. A study forms them only for the estimators that ask."""
        if self.source is None:
            raise BeyondExposure("an estimator needs each sample's times, not only its exposure")
        return self.source.sample() if isinstance(self.source, Run) else self.source

    def objective(self, kind: type[AnyObjective]) -> AnyObjective:
        """That objective of these samples. Its targets come from `Setting.for_objective(kind)`."""
        if kind is Likelihood:
            return cast(AnyObjective, self.likelihood)
        return self.once((Objective, kind), lambda: self._built(kind))

    def maximum(self, kind: type[Objective] = Likelihood) -> Maximum:
        """That objective's maximum: the MLE by default."""
        return self.once((Maximum, kind), lambda: maximise_objective(self.objective(kind)))

    def once(self, key: tuple[object, ...], compute: Callable[[], Shared]) -> Shared:
        """`compute()`, or what it gave the first estimator that asked with this key.

        A value is shared only within one trace, so none escapes from a loop or a branch.
        """
        trace = get_opaque_trace_state()
        for earlier_trace, value in self._computed.setdefault(key, []):
            if earlier_trace == trace:
                return value
        value = compute()
        self._computed[key].append((trace, value))
        return value

    @functools.cached_property
    def _computed(self) -> dict[tuple[object, ...], list[tuple[object, Any]]]:
        """It is no field, so a task that is copied, or passed into a kernel, starts afresh."""
        return {}

    def _built(self, kind: type[AnyObjective]) -> AnyObjective:
        known = kind.known_for(self.likelihood.known, self.likelihood.failures.dtype)
        if isinstance(self.source, Run):
            return kind.of_run(self.source, known)
        return kind.of(self.sample(), known, self.likelihood.may_be_masked)


@pytree
class Outcome:
    """What an estimator makes of a task.

    Attributes:
        figures: a study reads the measures `estimate`, `lower`, `upper` and its `extra_measures`.
            A fit reads them all.
        arrays: what a fit keeps besides, by kind (such as "draws" or "replicates") and by name.
        maximum: of the likelihood, from `mle`. A fit keeps it for its curves, criteria and tests.
    """

    figures: list[Figure]
    arrays: dict[str, dict[str, Array]] | None = None
    maximum: Maximum | None = None


class Estimator:
    """Turns a task into figures. A subclass is a pytree, and calling it is a kernel."""

    @property
    def cost(self) -> float:
        """Roughly its time per sample, in Weibull fits. It sets the size of a study's blocks."""
        return 1.0

    @property
    def largest_tile(self) -> int:
        """The most samples that it should be given at once on a CPU: a power of two."""
        return 256

    @property
    def largest_cpu_tile(self) -> int:
        """Fewer still, if some samples take far longer than others."""
        return self.largest_tile

    def __call__(self, task: Task) -> Outcome:
        raise NotImplementedError


def check_distinct(figures: list[Figure]) -> None:
    check_distinct_labels([figure.label for figure in figures])


def check_distinct_labels(labels: Sequence[Label]) -> None:
    """Refuse estimators whose rows could not be told apart."""
    for label, count in Counter(labels).items():
        if count > 1:
            raise InputError(
                f"two {label.estimator} estimators give the same rows; "
                "merge them, or give each its own label"
            )


def or_nan(value: ArrayLike, status: Int[Array, "*batch"]) -> Float[Array, "*batch"]:
    """The value where the status is 0, and NaN elsewhere."""
    return jnp.where(status == 0, value, jnp.nan)
