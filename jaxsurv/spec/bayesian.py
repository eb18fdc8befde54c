"""The keys that the Bayesian methods share."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, StrictStr

from jaxsurv.errors import InputError
from jaxsurv.inference.posterior.conjugate.intervals import POSTERIOR_INTERVALS
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths
from jaxsurv.model.losses.base import MEASURES, Loss, check_suited
from jaxsurv.model.losses.names import find_loss, find_losses
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.priors.tables import check_pair
from jaxsurv.model.sample import MASKED
from jaxsurv.spec.base import Several, as_table, one_of
from jaxsurv.spec.setting import Setting

_LONGEST_SERIES = 8192


def _pairs(table: Any) -> dict[str, tuple[float, ...]]:
    return {
        str(name): tuple(map(float, check_pair(str(name), pair)))
        for name, pair in as_table(table).items()
    }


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
    return tuple(
        name
        for name in MEASURES
        if setting.truth is None or name in ("estimate", *setting.extra_measures)
    )


def mixture_terms(setting: Setting, prior: Gamma | None) -> MixtureLengths:
    """How long the posterior's mixtures must be for the data, or for the samples that the cell is likely to give."""
    masked = 0
    if setting.may_be_masked and setting.causes > 1:
        if setting.sample is not None:
            count = int(np.ceil(setting.sample.failures[setting.sample.cause == MASKED].sum()))
            masked = max(
                1 << (count - 1).bit_length(), 16
            )  # a round number, so that most data share a compilation
        elif setting.plan is not None:
            masked = setting.plan.rows
    if prior is None or not (spread := float(np.ptp(prior.rate))):
        return MixtureLengths(masked)
    if setting.truth is None:
        return MixtureLengths(masked, _LONGEST_SERIES)
    # The series is negative binomial. It is longest at a short exposure, taken here as that of one failure.
    rate = float(np.sum(setting.truth.values[str(setting.family.rate_name)]))
    odds = spread / (float(np.min(prior.rate)) + 1 / rate)
    terms = (
        24
        + odds * (40 + 2 * float(np.sum(prior.shape)))
        + 2 * spread * rate
        + 10 * (spread * rate) ** 0.5
    )
    return MixtureLengths(
        masked, min(1 << int(min(terms, _LONGEST_SERIES)).bit_length(), _LONGEST_SERIES)
    )
