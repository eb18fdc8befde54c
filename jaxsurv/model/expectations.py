"""What a posterior is asked, whichever way it answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from jaxtyping import Array, Float, Int

from jaxsurv.numerics.trees import failed, first_status


class Value(NamedTuple):
    """A number for each sample. It means nothing where the status is not 0."""

    value: Float[Array, "*batch"]
    status: Int[Array, "*batch"]


def derived(value: Float[Array, "*batch"], *sources: Value) -> Value:
    """A value that exists where all its sources do."""
    return Value(value, first_status(*(failed(source.status) for source in sources)))


class Posterior:
    """The posterior of one target `x`, as far as a loss looks at it.

    `c` and `p` are Python numbers.
    """

    def mean(self) -> Value:
        """`E[x]`."""
        raise NotImplementedError

    def variance(self) -> Value:
        """`E[(x - E[x])**2]`."""
        raise NotImplementedError

    def mean_log(self) -> Value:
        """`E[log x]`."""
        raise NotImplementedError

    def log_mean_exp(self, c: float) -> Value:
        """`log E[exp(c x)]`."""
        raise NotImplementedError

    def log_mean_power(self, p: float) -> Value:
        """`log E[x**p]`."""
        raise NotImplementedError

    def median(self) -> Value:
        """The value with half of the posterior below it. It needs no moment."""
        raise NotImplementedError

    def mean_deviation(self) -> Value:
        """`E[|x - median|]`, which exists when the mean does."""
        raise NotImplementedError

    def exp_gap(self, c: float) -> Value:
        """`log E[exp(c x)] - c E[x]`.

        It cancels in a narrow posterior, so a subclass that can do better should.
        """
        log_moment = self.log_mean_exp(c)
        mean = self.mean()
        return derived(log_moment.value - c * mean.value, log_moment, mean)

    def power_gap(self, p: float) -> Value:
        """`log E[x**p] - p E[log x]`, which cancels likewise."""
        log_moment = self.log_mean_power(p)
        mean_log = self.mean_log()
        return derived(log_moment.value - p * mean_log.value, log_moment, mean_log)


class Expectation(NamedTuple):
    """One question to a posterior.

    Attributes:
        kind: the name of one of the first seven methods of `Posterior`.
        parameter: that method's argument, which is never 0; or 0 if it takes none.
    """

    kind: str
    parameter: float = 0.0

    def under(self, posterior: Posterior) -> Value:
        method = getattr(posterior, self.kind)
        return method(self.parameter) if self.parameter else method()


MEAN = Expectation("mean")
VARIANCE = Expectation("variance")
MEAN_LOG = Expectation("mean_log")
MEDIAN = Expectation("median")
MEAN_DEVIATION = Expectation("mean_deviation")


@dataclass(frozen=True)
class Tabulated(Posterior):
    """A posterior whose expectations were computed beforehand: those that the losses need."""

    values: Mapping[Expectation, Value]

    def mean(self) -> Value:
        return self.values[MEAN]

    def variance(self) -> Value:
        return self.values[VARIANCE]

    def mean_log(self) -> Value:
        return self.values[MEAN_LOG]

    def log_mean_exp(self, c: float) -> Value:
        return self.values[Expectation("log_mean_exp", c)]

    def log_mean_power(self, p: float) -> Value:
        return self.values[Expectation("log_mean_power", p)]

    def median(self) -> Value:
        return self.values[MEDIAN]

    def mean_deviation(self) -> Value:
        return self.values[MEAN_DEVIATION]
