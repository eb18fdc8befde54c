"""What a posterior is asked, whichever way it answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from jaxsurv.numerics.trees import failed, first_status


class Value(NamedTuple):
    """A number for each sample. It means nothing where the status is not 0."""

    value: Array
    status: Array


def derived(value: Array, *sources: Value) -> Value:
    """A value that exists where all its sources do."""
    return Value(value, first_status(*(failed(source.status) for source in sources)))


class Posterior:
    """The posterior of one target `x`, as far as a loss looks at it. `c` and `p` are Python numbers."""

    def mean(self) -> Value:
        raise NotImplementedError

    def variance(self) -> Value:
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

    def exp_gap(self, c: float) -> Value:
        """`log E[exp(c x)] - c E[x]`. It cancels in a narrow posterior, so a subclass that can do better should."""
        whole, mean = self.log_mean_exp(c), self.mean()
        return derived(whole.value - c * mean.value, whole, mean)

    def power_gap(self, p: float) -> Value:
        """`log E[x**p] - p E[log x]`, likewise."""
        whole, mean = self.log_mean_power(p), self.mean_log()
        return derived(whole.value - p * mean.value, whole, mean)


class Expectation(NamedTuple):
    """One of the first five methods of `Posterior`, by name, with its argument if it has one."""

    kind: str
    parameter: float = 0.0

    def under(self, posterior: Posterior) -> Value:
        return getattr(posterior, self.kind)(*([self.parameter] if self.parameter else []))


MEAN, VARIANCE, MEAN_LOG = Expectation("mean"), Expectation("variance"), Expectation("mean_log")


@dataclass(frozen=True)
class Tabulated(Posterior):
    """A posterior whose expectations were computed beforehand: those that `needs` listed."""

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
