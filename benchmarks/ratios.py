"""Measurements as the tables show them, and against their targets."""

from statistics import median
from typing import Any, NamedTuple

Measured = dict[str, Any]


class Ratio(NamedTuple):
    """Of two measurements that took turns: the median over the rounds, and the range."""

    typical: float
    least: float
    most: float

    @classmethod
    def of(cls, numerators: list[float], denominators: list[float]) -> "Ratio":
        ratios = [a / b for a, b in zip(numerators, denominators, strict=True)]
        return cls(median(ratios), min(ratios), max(ratios))

    def __str__(self) -> str:
        digits = 0 if self.typical >= 100 else 2
        return (
            f"{self.typical:,.{digits}f}x ({self.least:,.{digits // 2}f} to "
            f"{self.most:,.{digits // 2}f})"
        )

    def at_least(self, floor: float, aim: float | None = None) -> list[str]:
        verdict = f"≥ {floor:,g}x: {'met' if self.typical >= floor else '**missed**'}"
        if aim is not None:
            verdict += f"; aim {aim:g}x: {'met' if self.typical >= aim else 'not met'}"
        return [str(self), verdict]

    def at_most(self, ceiling: float) -> list[str]:
        return [str(self), f"≤ {ceiling:g}x: {'met' if self.typical <= ceiling else '**missed**'}"]


def over(slower: Measured, faster: Measured) -> Ratio:
    return Ratio.of(slower["ns"], faster["ns"])


def nanoseconds(measured: Measured) -> str:
    return f"{median(measured['ns']):,.0f}"
