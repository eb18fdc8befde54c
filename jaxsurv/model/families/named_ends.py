"""The parameters that are ends of a family's support, or of one cause's."""

from typing import NamedTuple

from jaxsurv.model.families.base import Family
from jaxsurv.model.families.by_cause import ByCause, numbered_names


class NamedEnd(NamedTuple):
    """`side` is -1 for a start, and 1 for an end. `cause` is None if the causes share it."""

    side: int
    cause: int | None = None


def named_ends(family: Family) -> dict[str, NamedEnd]:
    if issubclass(family, ByCause):
        numbered = numbered_names(family.cause_family, family.own_causes)
        return {
            own_name: end._replace(cause=cause)
            for name, end in named_ends(family.cause_family).items()
            for cause, own_name in enumerate(numbered[name])
        }
    support = family.time_support
    ends = [(support.low, NamedEnd(-1)), (support.high, NamedEnd(1))]
    return {name: end for name, end in ends if isinstance(name, str)}
