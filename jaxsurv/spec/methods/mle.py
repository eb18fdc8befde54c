"""`method = "mle"`."""

from typing import TYPE_CHECKING, Annotated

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
from jaxsurv.inference.mle import INTERVALS, MaximumLikelihood
from jaxsurv.model.plans.check import check_plan
from jaxsurv.model.targets.lives import scale_targets
from jaxsurv.spec.base import Several, Whole, one_of
from jaxsurv.spec.methods.base import METHODS, Method
from jaxsurv.spec.setting import Setting

if TYPE_CHECKING:
    import pandas as pd

_NOTABLE_SHARE = 0.99  # of the resamples used


@METHODS.register
class Mle(Method):
    keyword = "mle"

    intervals: Several[Annotated[str, one_of("interval", INTERVALS)]] = ()
    bootstrap: Annotated[Whole, Field(ge=1, le=limits.RESAMPLES)] = DEFAULT_RESAMPLES

    def bind(self, setting: Setting) -> Estimator:
        is_fit = setting.sample is not None
        return MaximumLikelihood(
            setting.targets,
            self.intervals,
            setting.level,
            self._bootstrap(setting),
            may_have_no_failures="profile" in self.intervals and setting.may_have_no_failures,
            summarised=scale_targets(setting.family, setting.causes) if is_fit else (),
        )

    def _bootstrap(self, setting: Setting) -> Bootstrap | None:
        kinds = tuple(kind for kind in BOOTSTRAP_INTERVALS if kind in self.intervals)
        if not kinds:
            return None
        if setting.plan is None:
            raise InputError(
                f"{kinds[0]} replays the plan that made the data; give it in the spec's [plan] or as `plan`, "
                'such as scheme = "progressive", removals = "10 0*19"'
            )
        if setting.sample is not None:
            check_plan(setting.plan, setting.sample)
        check_resamples("bootstrap", self.bootstrap, setting.level)
        return Bootstrap(
            setting.targets, kinds, setting.level, self.bootstrap, setting.min_failures_per_cause
        )

    def cautions(self, setting: Setting) -> list[str]:
        if self.bootstrap == DEFAULT_RESAMPLES or set(self.intervals) & set(BOOTSTRAP_INTERVALS):
            return []
        return [
            f"bootstrap = {self.bootstrap} has no effect; add boot_p or boot_t to the intervals"
        ]

    def review(self, rows: "pd.DataFrame") -> list[str]:
        """Resamples that are left out tend to come from one tail, so even a few can move an end."""
        used = rows[(rows["measure"] == USED) & (rows["value"] < _NOTABLE_SHARE * self.bootstrap)]
        if used.empty:
            return []
        lost = rows[rows["measure"].str.startswith(LEFT_OUT) & (rows["value"] > 0)]
        reasons = ", ".join(dict.fromkeys(lost["measure"].str.removeprefix(LEFT_OUT)))
        return [
            f"{', '.join(dict.fromkeys(used['target']))}: up to {self.bootstrap - used['value'].min():,.0f} of "
            f"{self.bootstrap:,} bootstrap resamples were left out ({reasons}); the intervals are from the rest"
        ]
