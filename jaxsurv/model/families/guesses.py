"""Starting values for any family, from where the data lie.

A candidate is a set of pure numbers, which each parameter's dimension turns into the data's unit of
time. It is judged by how near its `log H` comes to that of a rough Weibull fit. Attempt 0 takes the
nearest of a few usual candidates. Each later attempt takes the first that is near enough from its
own fixed, scattered list, so that the attempts differ.
"""

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.model.families.base import Batch, Family, Spread
from jaxsurv.model.families.dimensions import Dimension, dimensions, is_narrow
from jaxsurv.model.families.domains import POSITIVE, Domain
from jaxsurv.numerics.elementary import exp, log
from jaxsurv.numerics.trees import choose
from jaxsurv.runtime.fusion import barrier, stack

_CANDIDATES = 48  # at most, in one attempt
_NEAR_ENOUGH = 1.0  # a misfit
_ANY_MISFIT = 1e30  # a line is covered evenly, however ill some of it fits
_SIDE = 0.7  # the curves are compared at so many widths on either side of the mean failure
_USUAL_POWER = 1.5  # stands in for the rough Weibull's shape on the real line, where it has a unit
_OFF_ZERO = 0.013  # many formulas are 0 / 0 where a signed parameter is exactly 0
_SCATTER = (1, 1.7, 2.5)  # of the later attempts' shifts, in turn
_EXTREME = 7  # a shift
_SHORT = 2  # a short scale is `exp(-_SHORT)` of the data's width

ALONG_A_LINE = (-1.5, 1.5, -3.2, 3.2, -5.2, 5.2, -7.5, 7.5)
"""The shifts of the later attempts for a single parameter."""

Values = dict[str, Batch]


class _Recipe(NamedTuple):
    """One parameter of one candidate, in the data's unit.

    Its log is `shift + by_power * log(power) - by_unit * log(1 + |log size|)`. The last term suits
    an exponent of time in a family that has no scale.

    Attributes:
        by_width: 1 if its unit is the width of the data, 0 if their size, and -1 if it has none.
        sign: of a signed parameter.
    """

    shift: float = 0
    by_power: float = 0
    by_unit: float = 0
    by_width: float = 0
    sign: float = 1


class _Sifting(NamedTuple):
    tried: Int[Array, ""]
    best: Values
    misfit: Batch


class Scales(NamedTuple):
    """The logs of the data's size and width in time, and of the rough Weibull's shape."""

    size: Batch
    width: Batch
    power: Batch

    @classmethod
    def of(cls, family: Family, spread: Spread) -> "Scales":
        log_power = log(spread.power)
        if not family.time_support.is_real_line:
            return cls(spread.log_scale, spread.log_scale - log_power, log_power)
        size = log(jnp.abs(spread.log_scale) + _OFF_ZERO / spread.power)
        return cls(size, -log_power, jnp.full_like(size, np.log(_USUAL_POWER)))


class Guesser(NamedTuple):
    """Guesses at the shapes in `names`.

    Attributes:
        fixed: the other shapes.
        placed: for a shape that the data bound, its value as a function of a number near 0.
        log_rate: None if it is free, and so makes up for any level.
        first: the log time of the first failure, if the lifetimes may start after 0.
    """

    family: Family
    spread: Spread
    names: tuple[str, ...]
    fixed: Mapping[str, Batch]
    placed: Mapping[str, Callable[[Batch], Batch]]
    log_rate: Batch | float | None
    first: Batch | None = None

    def first_guess(self, declared: Mapping[str, Batch]) -> Values:
        """The likeliest start, which keeps the `declared` values."""
        return self.guesses(1, declared)(0)

    def guesses(
        self, attempts: int, declared: Mapping[str, Batch]
    ) -> Callable[[Int[Array, ""] | int], Values]:
        """The start of each of so many `attempts`, by number. Only 0 keeps the `declared`."""
        recipes, usual = _recipes(self.family, self.names, attempts)  # type: ignore[arg-type]
        table = jnp.asarray(recipes, self.spread.mean.dtype)
        has_no_choice = all(name in declared for name in self.names)
        tolerance = _NEAR_ENOUGH if len(self.names) > 1 else _ANY_MISFIT
        scales = barrier(Scales.of(self.family, self.spread))
        log_times = self._log_times()
        none = jnp.full_like(self.spread.mean, jnp.inf)

        def guess(attempt: Int[Array, ""] | int) -> Values:
            is_first = jnp.asarray(attempt == 0)
            count = jnp.where(is_first, 1 if has_no_choice else usual, _CANDIDATES)
            near_enough = jnp.where(is_first, 0, tolerance)

            def unfinished(so_far: _Sifting) -> Bool[Array, ""]:
                return (so_far.tried < count) & ~jnp.all(so_far.misfit <= near_enough)

            def consider(old: _Sifting) -> _Sifting:
                values = self._candidate(table[attempt, old.tried], scales, declared, is_first)
                misfit = self._misfit(values, log_times)
                is_better = (old.tried == 0) | ((misfit < old.misfit) & (old.misfit > near_enough))
                kept = choose(barrier(is_better), (values, misfit), (old.best, old.misfit))
                return _Sifting(old.tried + 1, *kept)

            start = _Sifting(jnp.zeros((), jnp.int32), dict.fromkeys(self.names, none), none)
            return lax.while_loop(unfinished, consider, start).best

        return guess

    def _candidate(
        self,
        recipes: Float[Array, "names fields"],
        scales: Scales,
        declared: Mapping[str, Batch],
        keeps_declared: Bool[Array, ""],
    ) -> Values:
        """The pure numbers come first, since the others' exponents may depend on them."""
        found = dimensions(self.family)  # type: ignore[arg-type]  # a class is hashable
        values = dict(self.fixed)
        for name in sorted(self.names, key=lambda name: not found[name].is_pure):
            recipe = _Recipe(*recipes[self.names.index(name)])
            if name in self.placed:
                value = self.placed[name](recipe.shift + jnp.zeros_like(scales.size))
            else:
                value = _value(self.family.domain(name), found[name], recipe, scales, values)
            if name in declared:
                value = jnp.where(keeps_declared, declared[name], value)
            values[name] = barrier(value)
        return {name: values[name] for name in self.names}

    def _log_times(self) -> Float[Array, "points *batch"]:
        """Two times among the data; and then their extremes, if the support may not reach them."""
        spread = self.spread
        early = spread.mean - _SIDE * spread.deviation
        late = jnp.minimum(spread.mean + _SIDE / spread.power, spread.last)
        if self.first is not None:
            early = jnp.maximum(early, self.first)
        if not self.family.time_support.has_implied_end:
            return stack([early, late])
        return stack([early, late, spread.last, early if self.first is None else self.first])

    def _misfit(self, values: Values, log_times: Float[Array, "points *batch"]) -> Batch:
        """How far `log H` is from the rough Weibull's, in level and in slope; inf for no number."""
        spread = self.spread
        shapes = [{**self.fixed, **values}[name] for name in self.family.shape_names()]
        early, late, *extremes = barrier(self.family.log_baseline(log_times, *shapes))
        wanted_rise = spread.power * (log_times[1] - log_times[0])
        ratio = jnp.where(wanted_rise > 0, (late - early) / wanted_rise, 1)
        misfit = jnp.where(ratio > 0, (ratio - 1) ** 2 / (4 * ratio), jnp.inf)
        if self.log_rate is not None:
            wanted_late = spread.power * (log_times[1] - spread.log_scale)
            misfit += (self.log_rate + (early + late + wanted_rise) / 2 - wanted_late) ** 2
        is_finite = jnp.isfinite(sum(extremes, early + late + misfit))
        return jnp.where(is_finite, misfit, jnp.inf)


def _value(
    domain: Domain, dimension: Dimension, recipe: _Recipe, scales: Scales, others: Values
) -> Batch:
    """A parameter's value in one candidate."""
    zero = jnp.zeros_like(scales.size)
    inside = domain.constrain(recipe.shift + zero + _OFF_ZERO)
    if is_narrow(domain):
        return inside
    if dimension.is_pure:
        log_size = recipe.shift + recipe.by_power * scales.power
        log_size -= recipe.by_unit * log(1 + jnp.abs(scales.size))
    else:
        log_unit = jnp.where(recipe.by_width > 0, scales.width, scales.size)
        log_unit = jnp.where(recipe.by_width < 0, 0, log_unit)
        # A location moves by the data's width, which may be a small part of their size.
        narrowing = exp(jnp.minimum(scales.width - scales.size, 0))
        if dimension.partner is None:
            shift = jnp.where(recipe.by_width == 0, narrowing, 1) * recipe.shift
        else:
            shift = recipe.shift + zero
        log_size = shift + dimension.exponent(others) * log_unit

    if dimension.is_logarithm:
        value = log_size + _OFF_ZERO * narrowing
    elif domain.signed:
        value = recipe.sign * exp(log_size)
    else:
        value = domain.low + exp(log_size)
    if domain == POSITIVE:
        return value
    return jnp.where((value > domain.low) & (value < domain.high), value, inside)


@functools.cache
def _recipes(
    family: Family, names: tuple[str, ...], attempts: int
) -> tuple[Float[np.ndarray, "attempts candidates names fields"], int]:
    """Every attempt's candidates, and how many attempt 0 has."""
    found = dimensions(family)  # type: ignore[arg-type]  # a class is hashable
    choices = [_usual(family.domain(name), found[name]) for name in names]
    random = np.random.default_rng(0)
    if np.prod([len(own) for own in choices], dtype=float) <= _CANDIDATES:
        usual = list(itertools.product(*choices))
    else:
        picks = ([own[random.integers(len(own))] for own in choices] for _ in range(_CANDIDATES))
        usual = [tuple(pick) for pick in picks]
    table = np.array([_scattered(attempt, len(names)) for attempt in range(attempts)])
    if len(names) > 1:
        for candidates, (place, recipe) in zip(table[1::2], _extremes(found, names), strict=False):
            for field, value in recipe.items():
                candidates[:, place, _Recipe._fields.index(field)] = value
    table[0, : len(usual)] = usual
    return table, len(usual)


def _extremes(
    found: Mapping[str, Dimension], names: tuple[str, ...]
) -> list[tuple[int, dict[str, float]]]:
    """Other peaks, and limits, mostly lie where a pure number is extreme or a scale is short.

    Each is a parameter's place, and what to change in its recipe.
    """
    pure: list[tuple[int, dict[str, float]]] = []
    short = []
    for place, name in enumerate(names):
        dimension = found[name]
        if dimension.is_pure:
            pure += [(place, {"shift": -_EXTREME}), (place, {"shift": _EXTREME})]
        elif dimension.partner is None and not dimension.is_logarithm:
            short.append((place, {"shift": -_SHORT * dimension.constant, "by_width": 1}))
    return pure + short


def _usual(domain: Domain, dimension: Dimension) -> list[_Recipe]:
    """What a parameter usually is."""
    if is_narrow(domain):
        return [_Recipe(0), _Recipe(1.2), _Recipe(-1.2)]
    if dimension.is_pure and domain.signed:
        return [_Recipe(-1.5), _Recipe(-1.5, sign=-1), _Recipe(0.05, 1), _Recipe(0.05, 1, sign=-1)]
    if dimension.is_pure:
        # Just off 1, where a formula may be 0 / 0 or two parameters may act alike.
        return [_Recipe(0.03, by_power) for by_power in (1, 0, -1, 1.7)]
    recipes = [_Recipe(shift, by_width=by_width) for shift in (0, -0.6, 0.6) for by_width in (0, 1)]
    if domain.signed and not dimension.is_logarithm:
        return [*recipes[:4], _Recipe(sign=-1), _Recipe(-1.5, by_width=1, sign=-1)]
    return recipes


def _scattered(attempt: int, count: int) -> Float[np.ndarray, "candidates names fields"]:
    """Candidates for `count` parameters. The later ones suit families with no scale."""
    random = np.random.default_rng(attempt)
    shape = (_CANDIDATES, count)
    is_late = np.arange(_CANDIDATES)[:, None] >= _CANDIDATES / 2
    shift = random.normal(size=shape) * _SCATTER[attempt % len(_SCATTER)]
    by_power = random.choice([-1, 0, 0, 1, 1], shape)
    by_unit = is_late * random.choice([-1, 0, 0, 1, 1], shape)
    by_width = np.where(is_late & (random.random(shape) < 0.25), -1, random.choice([0, 1], shape))
    sign = random.choice([-1, 1], shape)
    recipes = np.stack([shift, by_power, by_unit, by_width, sign], axis=-1)
    if count == 1 and attempt > len(ALONG_A_LINE):
        recipes[0] = _Recipe(_OFF_ZERO, by_unit=1)  # however tight the data, and so large the power
    elif count == 1:
        turn = (attempt - 1) % len(ALONG_A_LINE)
        recipes[0] = _Recipe(ALONG_A_LINE[turn], by_power=1, by_width=1, sign=(-1) ** (turn // 2))
    return recipes
