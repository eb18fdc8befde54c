"""`method = "mle"`, and the keys of any other method that maximises an objective."""

import math
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Estimator
from jaxsurv.inference.intervals.bootstrap import (
    BOOTSTRAP_INTERVALS,
    DEFAULT_RESAMPLES,
    LEFT_OUT,
    USED,
    Bootstrap,
    check_resamples,
)
from jaxsurv.inference.mle import INTERVALS, MaximumLikelihood, MEstimator
from jaxsurv.model.families.by_cause import ByCause
from jaxsurv.model.families.spikes import spike_notes
from jaxsurv.model.plans.check import check_plan
from jaxsurv.model.targets.lives import scale_targets
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.objectives.objective import Objective
from jaxsurv.spec.base import Several, Whole, one_of
from jaxsurv.spec.methods.base import METHODS, Method
from jaxsurv.spec.setting import Setting

if TYPE_CHECKING:
    import pandas as pd

_NOTABLE_SHARE = 0.99  # a fit warns if it used less than this share of the resamples


@METHODS.register
class Mle(Method):
    """Maximum likelihood. A subclass that names another objective has the same keys and intervals:

    @METHODS.register
    class Mps(Mle):
        keyword = "mps"
        objective_class = Spacings
    """

    keyword = "mle"
    objective_class: ClassVar[type[Objective]] = Likelihood

    intervals: Several[Annotated[str, one_of("interval", INTERVALS)]] = ()
    bootstrap: Annotated[Whole, Field(ge=1, le=limits.RESAMPLES)] = DEFAULT_RESAMPLES

    def bind(self, setting: Setting) -> Estimator:
        setting = setting.for_objective(self.objective_class)
        if self.objective_class is not Likelihood:
            return MEstimator(
                targets=setting.targets,
                intervals=self.intervals,
                level=setting.level,
                bootstrap=self._bootstrap(setting),
                objective_class=self.objective_class,
                name=self.keyword,
                climbed=_shapes_climbed(setting),
            )
        is_fit = setting.sample is not None
        return MaximumLikelihood(
            targets=setting.targets,
            intervals=self.intervals,
            level=setting.level,
            bootstrap=self._bootstrap(setting),
            name=self.keyword,
            climbed=_shapes_climbed(setting),
            may_have_no_failures="profile" in self.intervals and setting.may_have_no_failures,
            summarised=scale_targets(setting.family, setting.causes) if is_fit else (),
        )

    @property
    def _bootstrap_kinds(self) -> tuple[str, ...]:
        return tuple(kind for kind in BOOTSTRAP_INTERVALS if kind in self.intervals)

    def _bootstrap(self, setting: Setting) -> Bootstrap | None:
        kinds = self._bootstrap_kinds
        if not kinds:
            return None
        if setting.plan is None:
            raise InputError(
                f"{kinds[0]} replays the plan that made the data; "
                "give it in the spec's [plan] or as `plan`, "
                'such as scheme = "progressive", removals = "10 0*19"'
            )
        if setting.sample is not None:
            check_plan(setting.plan, setting.sample)
        check_resamples("bootstrap", self.bootstrap, setting.level)
        return Bootstrap(
            targets=setting.targets,
            kinds=kinds,
            level=setting.level,
            resamples=self.bootstrap,
            min_failures_per_cause=setting.min_failures_per_cause,
        )

    def cautions(self, setting: Setting) -> list[str]:
        cautions = []
        if self.bootstrap != DEFAULT_RESAMPLES and not self._bootstrap_kinds:
            cautions.append(
                f"bootstrap = {self.bootstrap} has no effect; add boot_p or boot_t to the intervals"
            )
        if setting.sample is None and self.objective_class is Likelihood:  # a fit has its notes
            cautions += spike_notes(setting.family, setting.known)
        return cautions

    def review(self, rows: "pd.DataFrame") -> list[str]:
        """Resamples that are left out tend to come from one tail, so even a few can move an end."""
        used = rows[rows["measure"] == USED]
        short = used[used["value"] < _NOTABLE_SHARE * self.bootstrap]
        if short.empty:
            return []
        lost = rows[rows["measure"].str.startswith(LEFT_OUT) & (rows["value"] > 0)]
        reasons = ", ".join(lost["measure"].str.removeprefix(LEFT_OUT).unique())
        targets = ", ".join(short["target"].unique())
        most_lost = self.bootstrap - short["value"].min()
        return [
            f"{targets}: up to {most_lost:,.0f} of {self.bootstrap:,} bootstrap resamples "
            f"were left out ({reasons}); the intervals are from the rest"
        ]


def _shapes_climbed(setting: Setting) -> int:
    family = setting.family
    free = [name for name in family.shape_names() if name not in setting.known]
    one_cause = family.cause_family if issubclass(family, ByCause) else family
    return 0 if one_cause.power_law else math.ceil(len(free) / (family.own_causes or 1))
