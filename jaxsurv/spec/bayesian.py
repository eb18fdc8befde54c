"""The keys that the Bayesian methods share."""

from typing import Annotated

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

_LONGEST_SERIES = 8192  # bounds the terms for priors of unequal rate; a fit always has this many
_FEWEST_MASKED_TERMS = 16


def _pairs(table: object) -> dict[str, tuple[float, ...]]:
    pairs = {}
    for name, given in as_table(table).items():
        pairs[str(name)] = tuple(float(number) for number in check_pair(str(name), given))
    return pairs


def _spelled_loss(text: str) -> str:
    return find_loss(text).name


def _checked_losses(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(loss.name for loss in find_losses(names))


def _one_line(label: str) -> str:
    if not label.isprintable():
        raise InputError(f"must be one line of text, not {label!r}")
    return label


PriorTable = Annotated[dict[str, tuple[float, float]], BeforeValidator(_pairs)]
"""Parameter name -> a gamma's shape and rate. `find_priors` checks the names against a family."""

Losses = Annotated[
    Several[Annotated[str, BeforeValidator(_spelled_loss)]], AfterValidator(_checked_losses)
]
"""Each loss in its one spelling."""

PriorLabel = Annotated[StrictStr, Field(max_length=100), AfterValidator(_one_line)]
"""The text of the `prior` column, which tells two estimators of one method apart."""

PosteriorIntervals = Several[Annotated[str, one_of("interval", POSTERIOR_INTERVALS)]]


def bind_losses(names: tuple[str, ...], setting: Setting) -> tuple[Loss, ...]:
    losses = find_losses(names)
    check_suited(losses, setting.targets)
    return losses


def wanted_measures(setting: Setting) -> tuple[str, ...]:
    """All of a loss's measures in a fit; in a study, the estimate and the extras asked for."""
    is_fit = setting.truth is None
    if is_fit:
        return MEASURES
    return tuple(name for name in MEASURES if name in ("estimate", *setting.extra_measures))


def must_be_precise(setting: Setting) -> bool:
    """True of a fit and of an exact study, in which no Monte Carlo error hides a quadrature's."""
    return setting.replications is None


def mixture_terms(setting: Setting, prior: Gamma | None) -> MixtureLengths:
    """How long the posterior's mixtures must be: for the data, or for a cell's likely samples."""
    masked = _masked_terms(setting)
    if prior is None or np.ptp(prior.rate) == 0:  # only priors of unequal rate need a series
        return MixtureLengths(masked)
    return MixtureLengths(masked, series=_series_terms(setting, prior))


def _masked_terms(setting: Setting) -> int:
    """At least the number of masked failures."""
    if not setting.may_be_masked or setting.causes == 1:
        return 0
    if setting.sample is None:
        return setting.plan.rows if setting.plan else 0
    masked = int(np.ceil(setting.sample.failures[setting.sample.cause == MASKED].sum()))
    # A round number, so that most data share a compilation.
    return max(_power_of_two_above(masked - 1), _FEWEST_MASKED_TERMS)


def _series_terms(setting: Setting, prior: Gamma) -> int:
    """The length of the negative binomial series that priors of unequal rate need.

    It is longest at a short exposure, taken here as that of one failure. The sum below is a rule
    of thumb for where its tail ends. A sample that needs more gets a status, not a wrong value.
    """
    if setting.truth is None:
        return _LONGEST_SERIES
    total_rate = float(np.sum(setting.truth.values[str(setting.family.rate_name)]))
    short_exposure = 1 / total_rate
    spread = float(np.ptp(prior.rate))
    odds = spread / (float(np.min(prior.rate)) + short_exposure)
    for_prior = odds * (40 + 2 * float(np.sum(prior.shape)))
    mean_from_data = spread * total_rate  # the limit of `odds * failures` in a long test
    for_data = 2 * mean_from_data + 10 * mean_from_data**0.5
    terms = int(min(24 + for_prior + for_data, _LONGEST_SERIES))
    return min(_power_of_two_above(terms), _LONGEST_SERIES)


def _power_of_two_above(number: int) -> int:
    return 1 << number.bit_length()
