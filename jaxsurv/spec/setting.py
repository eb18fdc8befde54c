"""What is known of a study's cell or of an analysis before any kernel runs."""

from dataclasses import dataclass
from typing import Any

from jaxsurv.model.families.base import Family, Model
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.sample import Sample
from jaxsurv.model.targets.base import Target


@dataclass(frozen=True, eq=False)
class Setting:
    """A method reads this to check its keys and to size its kernel. All values are concrete, none on a device."""

    family: Family
    causes: int
    known: dict[str, Any]
    may_be_masked: bool
    targets: tuple[Target, ...]
    level: float
    min_failures_per_cause: int
    plan: Plan | None
    # In a study:
    truth: Model | None = None
    replications: int | None = None  # None when exact
    extra_measures: tuple[str, ...] = ()
    # In a fit:
    sample: Sample | None = None

    @property
    def may_have_no_failures(self) -> bool:
        """Whether the fit's data have no failure, or a test of the cell can end before its first."""
        if self.sample is not None:
            return not self.sample.failures.any()
        assert self.plan is not None
        return self.plan.rule().may_see_no_failure
