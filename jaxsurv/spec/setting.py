"""What is known of a study's cell or of an analysis before any kernel runs."""

from dataclasses import dataclass, replace
from typing import Any, Self

from jaxsurv.errors import InputError
from jaxsurv.model.families.base import Family, Model
from jaxsurv.model.families.named_ends import named_ends
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.sample import Sample
from jaxsurv.model.targets.base import Target
from jaxsurv.model.targets.names import find_target
from jaxsurv.objectives.objective import Objective


@dataclass(frozen=True, eq=False)
class Setting:
    """A method reads this to check its keys and to size its kernel.

    All values are concrete, and none is on a device.

    Attributes:
        known: the values of the parameters that are held fixed, by name.
        may_be_masked: whether a failure's cause can be hidden.
        level: of the intervals.
        plan: a fit may have none.
        truth: in a study, the model that makes the samples.
        replications: in a study that is not exact.
        extra_measures: in a study.
        sample: in a fit.
    """

    family: Family
    causes: int
    known: dict[str, Any]
    may_be_masked: bool
    targets: tuple[Target, ...]
    level: float
    min_failures_per_cause: int
    plan: Plan | None
    truth: Model | None = None
    replications: int | None = None
    extra_measures: tuple[str, ...] = ()
    sample: Sample | None = None

    def __post_init__(self) -> None:
        for name, end in named_ends(self.family).items():
            if self.may_be_masked and end.cause is not None and name not in self.known:
                raise InputError(
                    f"the likelihood jumps wherever {name} passes a masked failure, which no "
                    "method can follow; hold each cause's end known, or let the causes share it"
                )

    @property
    def may_have_no_failures(self) -> bool:
        """Whether the fit's data have no failure, or a cell's test can end before its first."""
        if self.sample is not None:
            return not self.sample.failures.any()
        assert self.plan is not None
        return self.plan.rule().may_see_no_failure

    def for_objective(self, kind: type[Objective]) -> Self:
        """The setting as that objective sees it: its family, and the same targets of that family.

        Raises:
            InputError: for several causes, if the objective has no rate for them to share.
        """
        if self.causes > 1 and not kind.factorises:
            raise InputError(
                f"the {kind.__name__} objective is defined for one cause of failure, "
                f"and there are {self.causes}; use the likelihood"
            )
        family = kind.family_for(self.family, held=self.known)
        if family is self.family:
            return self
        targets = tuple(find_target(target.name, family, self.causes) for target in self.targets)
        return replace(self, family=family, targets=targets)
