"""The cautions that a study's figure may carry, and how each is marked and explained."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxsurv.status import REMOTE_ADVICE

CAUTION_COLUMN = "caution"


class Caution(NamedTuple):
    """`text` goes in the long table, `mark` beside a figure, and `meaning` below it."""

    text: str
    mark: str
    meaning: str


CARRIED_BY_FEW = Caution(
    text="carried by a few replications",
    mark="!",
    meaning=(
        "carried by a few replications, so the Monte Carlo error misleads, and the true value may "
        "be infinite. Report the extra_measures median and median_abs_error instead, or an "
        "interval's coverage."
    ),
)
REMOTELY_INFINITE = Caution(
    text="remotely infinite",
    mark="?",
    meaning=f"in some replications {REMOTE_ADVICE}",
)
CAUTIONS = (CARRIED_BY_FEW, REMOTELY_INFINITE)


def caution_text(cautions: Iterable[Caution]) -> str:
    """A row's entry in the long table."""
    own = set(cautions)
    return "; ".join(caution.text for caution in CAUTIONS if caution in own)


def caution_marks(texts: Iterable[object]) -> str:
    """The marks of an entry that shows the rows with these cautions."""
    together = " ".join(map(str, texts))
    return "".join(caution.mark for caution in CAUTIONS if caution.text in together)


def has_caution(table: pd.DataFrame, caution: Caution) -> Bool[np.ndarray, "rows"]:
    texts = table.get(CAUTION_COLUMN, [""] * len(table))
    return np.array([caution.text in str(text) for text in texts], bool)
