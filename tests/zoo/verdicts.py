"""Fitting a family of the zoo with jaxsurv, and judging the fit without it."""

import functools
import inspect
import math
import warnings
from types import SimpleNamespace
from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy import special

import jaxsurv as js
from tests.zoo import likelihoods, references
from tests.zoo.formulas import ZOO
from tests.zoo.samples import draw

TOLERANCE = 1e-6  # of a log-likelihood
_RIGHT_STATUS = {"limit": "no finite maximum", "spike": "unbounded likelihood"}

_ELEMENTARY = ("exp", "log", "sqrt", "sin", "arctan")
_SPECIAL = ("gamma", "erf", "erfc", "ndtr", "gammainc", "gammaincc", "betainc")
JAX = SimpleNamespace(
    **{name: getattr(jnp, name) for name in _ELEMENTARY},
    **{name: getattr(special, name) for name in _SPECIAL},
)


class Fit(NamedTuple):
    """What jaxsurv said: each parameter's status and estimate, and its own log-likelihood."""

    statuses: list[str]
    values: list[float]
    log_likelihood: float


class Verdict(NamedTuple):
    is_right: bool
    reason: str


@functools.cache
def family(name):
    """As a user defines it, with nothing declared but its form and the paper's bounds."""
    entry = ZOO[name]

    def formula(*arguments, **named):
        return entry.formula(JAX, *arguments, **named)

    _, *arguments = inspect.signature(entry.formula).parameters.values()
    formula.__signature__ = inspect.Signature(arguments)
    formula.__name__ = f"zoo_{name}"  # some are also built in
    declarations = {} if entry.form == "hazard" else {entry.form: True}
    if entry.bounds:
        declarations["bounds"] = entry.bounds
    return js.family(formula, **declarations)


def fit(entry, sample):
    with warnings.catch_warnings(action="ignore", category=js.ResultWarning):
        result = js.fit((sample.time, sample.failed.astype(int)), family(entry.name))
    rows = result.table.query("measure == 'estimate'").set_index("target").loc[entry.parameters]
    return Fit(rows["status"].tolist(), rows["value"].tolist(), result.log_likelihood)


def _is_on_a_bound(entry, values):
    named = zip(entry.parameters, values, strict=True)
    return any(value in entry.range_of(name) for name, value in named)


def _judge_estimate(entry, sample, reference, found):
    reached = likelihoods.exact(entry, sample, found.values)
    if not abs(reached - found.log_likelihood) <= TOLERANCE:
        return Verdict(False, f"reports {found.log_likelihood:.7f} where mpmath has {reached:.7f}")
    if not entry.peaks_at_edge and likelihoods.touches_an_end(entry, sample, found.values):
        return Verdict(False, "on the unbounded spike")
    lead = reached - (-math.inf if reference.kind == "spike" else reference.log_likelihood)
    reason = f"{lead:+.1e} against the reference"
    if reference.kind == "limit" and not _is_on_a_bound(entry, found.values):
        return Verdict(False, f"{reason}, which has no maximum")
    return Verdict(lead >= -TOLERANCE, reason)


def judge(entry, sample, reference, found):
    """An estimate must be as likely as the reference. It is withheld just where none exists."""
    reasons = sorted(set(found.statuses) - {"ok"})
    if not reasons:
        return _judge_estimate(entry, sample, reference, found)
    return Verdict(reasons == [_RIGHT_STATUS.get(reference.kind)], ", ".join(reasons))


def _listed(values):
    return "(" + ", ".join(f"{value:.5g}" for value in values or ()) + ")"


def examine(name, index):
    """The verdict on one sample, with both sides' estimates in its reason."""
    entry = ZOO[name]
    sample = draw(entry, index)
    key = references.key(entry, sample)
    reference = references.read()[key]
    found = fit(entry, sample)
    is_right, reason = judge(entry, sample, reference, found)
    return Verdict(
        is_right,
        f"{key}: {reason}; jaxsurv {found.log_likelihood:.4f} at {_listed(found.values)}; "
        f"reference {reference.kind} {reference.log_likelihood or math.nan:.4f} "
        f"at {_listed(reference.values)}",
    )
