"""Names that are nearly those of a role."""

import difflib

from jaxsurv.reading.doubts.reading import Doubt, Reading
from jaxsurv.reading.evidence import Evidence
from jaxsurv.reading.table import column_flag
from jaxsurv.reading.vocabulary import NAMES

_LIKENESS = 0.84  # one slip in a word of six or seven letters


def warn_of_misspelt_names(reading: Reading) -> None:
    open_roles = [role for role in NAMES if reading.is_open(role)]
    reading.settle([_misspelt(column, open_roles) for column in reading.spare])


def _misspelt(column: Evidence, open_roles: list[str]) -> Doubt | None:
    for role in difflib.get_close_matches(column.name, open_roles, n=1, cutoff=_LIKENESS):
        flags = (
            f"if it is the {role} column give {column_flag(role, column.header)}, and if not, "
            f"--column {role}="
        )
        return Doubt(column, "was not used", flags, likelier=False)
    return None
