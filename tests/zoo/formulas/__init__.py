"""The families. No formula is rearranged for accuracy or guarded outside its support."""

from tests.zoo.entry import ZOO
from tests.zoo.formulas import other_supports, positive_times

__all__ = ["ZOO", "other_supports", "positive_times"]
