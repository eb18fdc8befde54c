"""What an optimiser, an interval or a posterior sees of a sample: a function to be made large.

A new objective subclasses `Objective` and writes `at`. One that `factorises` in the rate is also a
`RateForm`, and the fast paths ask for that. One that does not is built on the family that
`with_rate_searched` gives, in which the rate is one more shape. So wherever a rate is free there is
a rate form, and no other code has a second path.

An estimator gets an objective from `Task.objective`, and its targets from `Setting.for_objective`.
"""

from collections.abc import Container
from typing import ClassVar, NamedTuple, Protocol, Self, cast

import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from jaxsurv.model.families.base import Family, Parameters, Shapes, Spread
from jaxsurv.model.families.searched_rate import with_rate_searched
from jaxsurv.model.known import Known
from jaxsurv.model.sample import Sample, count_by_cause
from jaxsurv.model.simulation import Run
from jaxsurv.numerics.derivatives import Point, UpToSecond, up_to_second
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import align, pytree, static
from jaxsurv.objectives.rows import Rows


class Terms(NamedTuple):
    """The parts of an objective that depend on the shapes."""

    log_exposure: Float[Array, "*batch"]
    profile: Float[Array, "*batch"]


class RateForm(Protocol):
    """An objective of the form `D log(rate T) - rate T + profile`, for `D` failures.

    The exposure `T` and the `profile` depend on the shapes alone. The rate then profiles out, and a
    gamma prior on it is conjugate.
    """

    @property
    def known_log_exposure(self) -> Float[Array, "*batch"] | None:
        """`log T`, if no shape is free."""

    @property
    def has_exposure(self) -> bool:
        """If not, there is no rate, and the terms are 0 and the whole objective."""

    def terms(self, shapes: Shapes) -> Terms:
        """`log T` and the profile."""

    def given(self, terms: Terms, log_rate: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """The objective from its terms, without the causes' part."""


@pytree
class Objective:
    """A batch of samples under a family.

    Methods take values of the batch's shape, or with further axes in front.

    Attributes:
        failures: masked ones included.
        by_cause: masked ones left out.
        rows: None only where a rate form has no need of them.
        may_be_masked: whether a failure's cause can be hidden.
    """

    factorises: ClassVar[bool] = False
    """Whether it has the methods of a `RateForm`."""

    known: Known
    failures: Float[Array, "*batch"]
    by_cause: Float[Array, "causes *batch"]
    rows: Rows | None = None
    may_be_masked: bool = static(default=True)

    @classmethod
    def family_for(cls, family: Family, held: Container[str]) -> Family:
        """The family to build it on, when the parameters named in `held` are known."""
        if cls.factorises or family.rate_name in held:
            return family
        return with_rate_searched(family)  # type: ignore[arg-type]  # a class is hashable

    @classmethod
    def known_for(cls, known: Known, dtype: DTypeLike) -> Known:
        """The same known values, in the family to build it on."""
        family = cls.family_for(known.family, held=known.names)
        if family is known.family:
            return known
        shapes = zip(known.family.shape_names(), known.shapes, strict=True)
        values = {name: value for name, value in shapes if value is not None}
        return Known.of(family, values, dtype)

    @classmethod
    def of(
        cls, sample: Sample, known: Known, may_be_masked: bool = True, ordered: bool = False
    ) -> Self:
        """`ordered` promises positive times in increasing order, as the simulator makes them."""
        batch = sample.log_time.shape[1:]
        failures = jnp.broadcast_to(row_sum(sample.failures), batch)
        by_cause = count_by_cause(sample.failures, sample.cause, sample.causes)
        by_cause = jnp.broadcast_to(by_cause, (sample.causes, *batch))
        if known.family.own_causes:
            # They are part of the shapes' term, so to an estimator there is one cause.
            by_cause = by_cause.sum(0, keepdims=True)
        return cls(
            known=known,
            failures=failures,
            by_cause=by_cause,
            rows=Rows.of(sample, failures, ordered),
            may_be_masked=may_be_masked and sample.causes > 1,
        )

    @classmethod
    def of_run(cls, run: Run, known: Known) -> Self:
        """For simulated tests."""
        return cls.of(run.sample(), known, may_be_masked=run.masking is not None, ordered=True)

    def at(self, point: Parameters) -> Float[Array, "*batch"]:
        """Its value, on the scale of a log-likelihood."""
        raise NotImplementedError

    @property
    def rate_form(self) -> RateForm | None:
        return cast(RateForm, self) if self.factorises else None

    def at_known_rate(self, shapes: Shapes) -> Terms:
        """Its value as the `profile`, where only shapes are free.

        Without a rate form the log exposure is 0.
        """
        log_rate, shares = self.known.log_rate, self.known.shares
        assert log_rate is not None and shares is not None
        if form := self.rate_form:
            terms = form.terms(shapes)
            return Terms(terms.log_exposure, form.given(terms, log_rate))
        rank = max([self.failures.ndim, *(jnp.ndim(shape) for shape in shapes)])
        value = self.at(Parameters(self.family, log_rate, align(shares, rank), shapes))
        return Terms(jnp.zeros_like(value), value)

    def log_exposure(self, shapes: Shapes) -> Float[Array, "*batch"]:
        """`log T` where the rate is known, even if `terms` leaves it out; 0 without a rate form."""
        return self.at_known_rate(shapes).log_exposure

    def to_second(
        self, shapes: Shapes, varied: tuple[str, ...], profiled: bool
    ) -> UpToSecond[Terms]:
        """Its terms, with their derivatives in the coordinates of the shapes named in `varied`.

        A coordinate is that of the shape's `Domain`. The terms are the rate form's if `profiled`,
        and otherwise those of `at_known_rate`.
        """
        named = dict(zip(self.family.shape_names(), shapes, strict=True))
        domains = {name: self.family.domain(name) for name in varied}

        def terms(point: Point) -> Terms:
            moved = zip(varied, point, strict=True)
            values = named | {name: domains[name].constrain(x) for name, x in moved}
            if profiled:
                return cast(RateForm, self).terms(tuple(values.values()))
            return self.at_known_rate(tuple(values.values()))

        point = tuple(domains[name].unconstrain(named[name]) for name in varied)
        return up_to_second(terms, point)

    @property
    def family(self) -> Family:
        return self.known.family

    @property
    def causes(self) -> int:
        return len(self.by_cause)

    @property
    def fewest(self) -> Float[Array, "*batch"]:
        """The failures of the cause that has fewest."""
        if self.family.own_causes and self.rows is not None:
            counts = count_by_cause(self.rows.failures, self.rows.cause, self.family.own_causes)
            return counts.min(0)
        return self.by_cause.min(0)

    @property
    def masked(self) -> Float[Array, "*batch"]:
        """The failures of unknown cause."""
        return self.failures - self.by_cause.sum(0)

    def spread(self) -> Spread:
        """What starting values are made from."""
        assert self.rows is not None
        return self.rows.spread(self.failures)
