"""The keys that the Bayesian methods share."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictStr

from jaxsurv.errors import InputError
from jaxsurv.model.losses import MEASURES, Loss, check_suited, find_loss, find_losses
from jaxsurv.model.priors import check_pair
from jaxsurv.spec.base import Several, as_table, one_of
from jaxsurv.spec.setting import Setting

POSTERIOR_INTERVALS = ("credible", "hpd")


def _pairs(table: Any) -> dict[str, tuple[float, ...]]:
    return {str(name): tuple(map(float, check_pair(str(name), pair))) for name, pair in as_table(table).items()}


def _one_line(label: str) -> str:
    if not label.isprintable():
        raise InputError(f"must be one line of text, not {label!r}")
    return label


PriorTable = Annotated[dict[str, tuple[float, float]], BeforeValidator(_pairs)]
"""Parameter name -> a gamma's shape and rate. `find_priors` checks the names against a family."""
Losses = Annotated[
    Several[Annotated[str, BeforeValidator(lambda text: find_loss(text).name)]],
    AfterValidator(lambda names: tuple(loss.name for loss in find_losses(names))),
]
PriorLabel = Annotated[StrictStr, Field(max_length=100), AfterValidator(_one_line)]
"""The text of the `prior` column, which tells two estimators of one method apart."""
PosteriorIntervals = Several[Annotated[str, one_of("interval", POSTERIOR_INTERVALS)]]


def bind_losses(names: tuple[str, ...], setting: Setting) -> tuple[Loss, ...]:
    losses = find_losses(names)
    check_suited(losses, setting.targets)
    return losses


def wanted_measures(setting: Setting) -> tuple[str, ...]:
    """All of a loss's measures in a fit; in a study, the estimate and the extras that were asked for."""
    return tuple(name for name in MEASURES if setting.truth is None or name in ("estimate", *setting.extra_measures))
