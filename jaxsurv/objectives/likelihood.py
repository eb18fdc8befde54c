"""The one likelihood, `sum(failures * log h) - sum(leaving * group_size * H)`.

With `H = rate * G`, exposure `T = sum(leaving * group_size * G)` and `D` failures, it falls into three parts:

    D log(rate T) - rate T                          the failures expected
    + sum(failures * log dG/dt) - D log T           the shapes alone: the profile
    + sum(D_k log share_k)                          the causes

So the rate profiles out, and a masked failure counts in the first two parts only.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family, Model, Parameters, Spread, split_rates
from jaxsurv.model.sample import Sample, check_sample, count_by_cause
from jaxsurv.numerics.elementary import exp, keep, log, log_or_minus_inf, sqrt_or_zero
from jaxsurv.numerics.rows import row_sum, tilted_sum
from jaxsurv.numerics.trees import align, float_type, pytree, static
from jaxsurv.runtime.settings import kernel_settings


@pytree
class Known:
    """A family, and the values of the parameters that are held fixed. A free one is None."""

    family: Family = static()
    log_rate: Array | None
    shares: Array | None
    shapes: tuple[Array | None, ...]

    @classmethod
    def of(cls, family: Family, values: Mapping[str, Any], dtype: Any) -> "Known":
        arrays = {name: jnp.asarray(value, dtype) for name, value in values.items()}
        rates = arrays.get(family.rate_name) if family.rate_name else jnp.ones((), dtype)
        log_rate, shares = (None, None) if rates is None else split_rates(rates)
        return cls(family, log_rate, shares, tuple(arrays.get(name) for name in family.shape_names()))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name in self.family.parameters if name not in self.free)

    @property
    def free(self) -> tuple[str, ...]:
        free = self.free_shapes + (self.family.rate_name,) * (self.log_rate is None)
        return tuple(name for name in self.family.parameters if name in free)

    @property
    def free_shapes(self) -> tuple[str, ...]:
        return tuple(name for name, value in zip(self.family.shape_names(), self.shapes, strict=True) if value is None)

    def fill(self, free: Mapping[str, Array]) -> tuple[Array, ...]:
        """All the shapes, given the free ones."""
        pairs = zip(self.family.shape_names(), self.shapes, strict=True)
        return tuple(free[name] if value is None else value for name, value in pairs)


def check_known(family: Family, known: Any, causes: int) -> dict[str, Any]:
    """A caller's `known`, checked against the family and the sample's causes."""
    checks.instance("known", {} if known is None else known, Mapping, "a dict such as {'shape': 1.5}")
    family.check_names(given := family.flattened(known or {}))
    values = {name: family.checked(name, value) for name, value in given.items()}
    if len(values) == len(family.parameters):
        raise InputError(f"every parameter of {family.name} is known, so there is nothing to estimate")
    if family.rate_name in values and jnp.size(values[family.rate_name]) != causes:
        raise InputError(f"the sample has {causes} cause(s), so a known {family.rate_name} needs {causes} value(s)")
    return values


class Terms(NamedTuple):
    """The parts of the likelihood that depend on the shapes."""

    log_exposure: Array
    profile: Array


@pytree
class Rows:
    """A sample's times, measured from the last one so that no power of them overflows."""

    last: Array  # the largest log time
    offset: Array  # (rows, *batch): log time - last; 0 on unused rows
    weight: Array  # (rows, *batch): leaving * group_size
    failures: Array  # (rows, *batch)
    mean_offset: Array  # over the failures
    cause: Array  # (rows, *batch)

    @classmethod
    def of(cls, sample: Sample, failures: Array, ordered: bool) -> "Rows":
        """`ordered` promises positive times in increasing order, as the simulator makes them."""
        log_time, leaving = sample.log_time, sample.leaving
        if ordered:
            last = log_time[-1]
            offset = keep(log_time - last)
        else:
            used = (leaving != 0) & (log_time != -jnp.inf)
            last = jnp.where(used, log_time, -jnp.inf).max(0)
            last = keep(jnp.where(last == -jnp.inf, 0, last))
            offset, leaving = keep(jnp.where(used, log_time - last, 0)), jnp.where(used, leaving, 0)
        weight = leaving * sample.group_size
        mean_offset = row_sum(offset, sample.failures) / jnp.where(failures > 0, failures, 1)
        return cls(last, offset, weight, sample.failures, keep(mean_offset), sample.cause)


@pytree
class Likelihood:
    """A batch of samples under a family. With all shapes known the exposure is sufficient, and `rows` may be None.

    Methods take values of the batch's shape, or with further axes in front (quadrature nodes, chains).
    """

    known: Known
    failures: Array  # masked ones included
    by_cause: Array  # (causes, *batch): masked ones left out
    rows: Rows | None = None
    known_log_exposure: Array | None = None  # set when no shape is free
    may_be_masked: bool = static(default=True)

    @classmethod
    def of(cls, sample: Sample, known: Known, may_be_masked: bool = True, ordered: bool = False) -> "Likelihood":
        batch = sample.log_time.shape[1:]
        failures = jnp.broadcast_to(row_sum(sample.failures), batch)
        by_cause = jnp.broadcast_to(
            count_by_cause(sample.failures, sample.cause, sample.causes), (sample.causes, *batch)
        )
        rows, masked = Rows.of(sample, failures, ordered), may_be_masked and sample.causes > 1
        if known.family.own_causes:  # they are part of the shapes' term, so to an estimator there is one cause
            by_cause = by_cause.sum(0, keepdims=True)
        whole = cls(known, failures, by_cause, rows, None, masked)
        if known.free_shapes:
            return whole
        return cls(known, failures, by_cause, rows, whole.terms(known.fill({})).log_exposure, masked)

    @property
    def family(self) -> Family:
        return self.known.family

    @property
    def causes(self) -> int:
        return len(self.by_cause)

    @property
    def fewest(self) -> Array:
        """The failures of the cause that has fewest."""
        if self.family.own_causes and self.rows is not None:
            return count_by_cause(self.rows.failures, self.rows.cause, self.family.own_causes).min(0)
        return self.by_cause.min(0)

    @property
    def masked(self) -> Array:
        return self.failures - self.by_cause.sum(0)

    def spread(self) -> Spread:
        rows = self.rows
        assert rows is not None
        squares = row_sum((rows.offset - rows.mean_offset) ** 2, rows.failures)
        deviation = sqrt_or_zero(squares / jnp.where(self.failures > 0, self.failures, 1))
        # A Weibull's log times have deviation 1.28 / shape. The distance to the last time guards tied failures.
        width = jnp.maximum(deviation / 1.28, -rows.mean_offset / 3)
        power = 1 / jnp.where(width > 0, width, 1)
        per_failure = tilted_sum(power, rows.offset, rows.weight) / jnp.maximum(self.failures, 1e-30)
        log_scale = rows.last + log(jnp.where((self.failures > 0) & (per_failure > 0), per_failure, 1)) / power
        return Spread(rows.last + rows.mean_offset, deviation, rows.last, power, log_scale)

    def terms(self, shapes: tuple[Array, ...]) -> Terms:
        """The log exposure and the profile. Without rows the profile is a constant, given as 0."""
        rows, family = self.rows, self.family
        if rows is None:
            assert self.known_log_exposure is not None
            return Terms(self.known_log_exposure, jnp.zeros_like(self.known_log_exposure))
        rank = max([rows.last.ndim, *(jnp.ndim(shape) for shape in shapes)])
        offset, weight = align(rows.offset, rank), align(rows.weight, rank)
        at_last, power = family.baseline_and_power(rows.last, shapes)
        if family.power_law:
            total = tilted_sum(power, offset, weight)
            log_slopes = self.failures * (log(power) + (power - 1) * rows.mean_offset - rows.last)
        else:
            log_baseline, powers = family.baseline_and_power(rows.last + offset, shapes)
            relative, failures = log_baseline - keep(at_last), align(rows.failures, rank)
            each = relative + log(jnp.where(failures > 0, powers, 1)) - offset
            for cause, share in enumerate(family.log_shares(rows.last + offset, *shapes) if family.own_causes else ()):
                each += jnp.where(align(rows.cause, rank) == cause, share, 0)
            log_slopes = row_sum(jnp.where(failures > 0, each, 0), failures) - self.failures * rows.last
            total = row_sum(exp(relative), weight)
        log_sum = log_or_minus_inf(total)
        return Terms(at_last + log_sum, log_slopes - self.failures * jnp.where(self.failures > 0, log_sum, 0))

    def given(self, terms: Terms, log_rate: Array) -> Array:
        """The log-likelihood without the causes' part."""
        log_expected = log_rate + terms.log_exposure
        return self.failures * jnp.where(self.failures > 0, log_expected, 0) - jnp.exp(log_expected) + terms.profile

    def causes_part(self, shares: Array) -> Array:
        rank = max(shares.ndim, self.by_cause.ndim) - 1
        counts = align(self.by_cause, rank)
        return (counts * log(jnp.where(counts > 0, align(shares, rank), 1))).sum(0)

    def at(self, point: Parameters) -> Array:
        """The log-likelihood."""
        value = self.given(self.terms(point.shapes), point.log_rate)
        return value + self.causes_part(point.shares) if self.causes > 1 else value


@kernel_settings()
def log_likelihood(model: Model, sample: Sample) -> Array:
    """`sum(failures * log h) - sum(leaving * group_size * H)`, without the plan's combinatorial constant.

    A failure of a known cause has that cause's hazard, and a masked one the total. A kernel.
    """
    checks.instance("model", model, Model, "a model such as Weibull(rate=0.5, shape=1.5)")
    check_sample(sample)
    if model.causes != sample.causes:
        raise InputError(f"the model has {model.causes} cause(s) and the sample {sample.causes}; give a rate for each")
    dtype = float_type(model, sample.log_time)
    return Likelihood.of(sample, Known.of(type(model), {}, dtype)).at(Parameters.of(model, dtype))
