"""A paper's folder: `printed.csv` holds its numbers, and `paper.toml` says which spec gives each
and why it may differ.

Every list of tables in `paper.toml` picks printed rows with `where`, which gives a column's value
or values.
"""

import csv
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parent.parent
PAPERS = ("okasha2020", "shojaee2024", "ashour2014", "okasha2021", "eliwa2022")

Row = dict[str, str]


class Run(NamedTuple):
    """A spec, with a data set if it is an analysis."""

    spec: Path
    data: str | None

    @property
    def name(self) -> str:
        return "-".join(dict.fromkeys(filter(None, (self.spec.stem, self.data))))

    def keys(self) -> dict[str, Any]:
        return tomllib.loads(self.spec.read_text(encoding="utf-8"))


def _picks(entry: dict[str, Any], row: Row) -> bool:
    return all(
        row[column] in (wanted if isinstance(wanted, list) else [wanted])
        for column, wanted in entry["where"].items()
    )


@dataclass(frozen=True)
class Paper:
    name: str
    notes: dict[str, Any]
    printed: list[Row]

    @classmethod
    def load(cls, name: str) -> "Paper":
        with (ROOT / name / "printed.csv").open(encoding="utf-8", newline="") as file:
            printed = list(csv.DictReader(file))
        return cls(
            name, tomllib.loads((ROOT / name / "paper.toml").read_text(encoding="utf-8")), printed
        )

    @property
    def replications(self) -> int:
        return self.notes["replications"]

    @property
    def decimals(self) -> int:
        """The fewest decimals that the paper means: it prints 0.06 for 0.0600."""
        return self.notes["decimals"]

    def _first(self, kind: str, row: Row) -> dict[str, Any]:
        return next((entry for entry in self.notes.get(kind, ()) if _picks(entry, row)), {})

    def run_of(self, row: Row) -> Run | None:
        entry = self._first("runs", row)
        return Run(ROOT / self.name / entry["spec"], row["dataset"] or None) if entry else None

    def read(self, row: Row) -> Row:
        """The row with the paper's labels put in jaxsurv's terms."""
        own = row | {"scheme": self.notes.get("schemes", {}).get(row["scheme"], row["scheme"])}
        for entry in self.notes.get("read_as", ()):
            if _picks(entry, row):
                own |= entry["set"]
        return own

    def obstacle(self, row: Row) -> str:
        """Why the number cannot be compared, if it cannot."""
        return self._first("not_comparable", row).get("reason", "")

    def cause(self, row: Row) -> str:
        """Why the number differs, should it."""
        return self._first("causes", row).get("reason", "Cause not found.")
