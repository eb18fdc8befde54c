"""A running study on disk.

The file is an SQLite database, so a save is atomic and writes only the cells that have moved. Its
table `study` has one JSON record, with the format version. Its table `cells` has each cell's tally
as JSON under zlib, whose checksum shows damage.
"""

import base64
import json
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

import numpy as np

from jaxsurv.errors import InputError
from jaxsurv.inference.figures import REMOTE, Label
from jaxsurv.status import Status
from jaxsurv.workflows.study.sketch import EstimateSketches, Sketch
from jaxsurv.workflows.study.tally import Entry, Ledger, Tally

FORMAT_VERSION = 1
CHECKPOINT_FILE = "checkpoint.sqlite"
SAVE_SECONDS = 2.0

_BUCKET = np.dtype([("least", "<f8"), ("greatest", "<f8"), ("count", "<i8")])
_TABLES = (
    "study (record TEXT NOT NULL)",
    "cells (place INTEGER PRIMARY KEY, entry BLOB NOT NULL)",
)


class Checkpoint(Ledger):
    """A ledger that saves itself every few seconds. The caller holds the folder's lock.

    Attributes:
        record: what the file says of its study.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.path = folder / CHECKPOINT_FILE
        self.record: dict[str, Any] = {}
        self._unsaved: set[int] = set()
        self._saved_at = time.monotonic()
        if self.path.exists():
            self._read()

    def begin(self, record: dict[str, Any]) -> None:
        """Claim the file for a study, unless it holds some of one already."""
        if self.entries:
            return
        self.record = {"format_version": FORMAT_VERSION, **record}
        with self._transaction() as database:
            for table in _TABLES:
                database.execute(f"CREATE TABLE IF NOT EXISTS {table}")
            database.execute(
                "INSERT OR REPLACE INTO study (rowid, record) VALUES (1, ?)",
                [json.dumps(self.record)],
            )

    def add(self, cell: int, count: int, tally: Tally) -> None:
        if cell in self.entries and _reported(self.entries[cell].tally) != _reported(tally):
            raise InputError(
                f"{self.path}: the stored figures of cell {cell + 1} are not those that this "
                "release computes; continue with the release that began the run, "
                "or choose another folder"
            )
        self._unsaved.add(cell)
        super().add(cell, count, tally)
        if time.monotonic() - self._saved_at >= SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        # Ctrl-C inside `add` can leave a cell marked that has no entry yet.
        cells = sorted(self._unsaved & self.entries.keys())
        rows = [(cell, _encode(self.entries[cell])) for cell in cells]
        if rows:
            with self._transaction() as database:
                database.executemany("INSERT OR REPLACE INTO cells VALUES (?, ?)", rows)
        self._unsaved.clear()
        self._saved_at = time.monotonic()

    def _connect(self) -> "closing[sqlite3.Connection]":
        uri = database_uri(self.path.resolve())
        return closing(sqlite3.connect(uri, uri=True, isolation_level=None))

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._connect() as database:
                database.execute("BEGIN")
                yield database
                database.execute("COMMIT")
        except sqlite3.Error as error:
            raise InputError(
                f"{self.path}: cannot save progress ({error}); what was saved before is intact, "
                "so free some space or allow writing there, and run the same command to resume"
            ) from error

    def _read(self) -> None:
        try:
            with self._connect() as database:
                has_tables = database.execute("SELECT name FROM sqlite_master").fetchall()
                if not has_tables:
                    return  # stopped before its first transaction ended
                (text,) = database.execute("SELECT record FROM study").fetchone()
                record = json.loads(text)
                version = record["format_version"]
                if version <= FORMAT_VERSION:
                    self.record = {**record, "spec": dict(record["spec"])}
                    rows = database.execute("SELECT place, entry FROM cells")
                    self.entries = {place: _decode(entry) for place, entry in rows}
                    return
        except (sqlite3.Error, zlib.error, ValueError, LookupError, TypeError) as error:
            raise InputError(
                f"{self.path}: cannot be read ({error}); "
                "restore it, or move it away to run the study from the start"
            ) from error
        raise InputError(
            f"{self.path}: format version {version} is newer than {FORMAT_VERSION}; upgrade jaxsurv"
        )


def _reported(tally: Tally) -> list[Label]:
    """Flags only bring a caution, so a run may go on with others than it began with."""
    return [label for label in tally.labels if not label.measure.startswith(REMOTE)]


def database_uri(path: PurePath) -> str:
    """The URI that opens this file without SQLite's locks, which fail on some network file systems.

    `Path.as_uri` makes the server of a Windows network path the URI's host, and SQLite refuses a
    host. With the separators escaped too there is none, and SQLite decodes the name to just what
    the system calls the file.
    """
    return f"file:{quote(os.fsencode(path), safe='')}?nolock=1"


def _encode(entry: Entry) -> bytes:
    """Python writes each float with the digits that give it back exactly."""
    tally = entry.tally
    figures, codes = np.nonzero(tally.left_out)
    counts = tally.left_out[figures, codes]
    fields = {
        "done": entry.done,
        "labels": tally.labels,
        "truths": tally.truths,
        "used": tally.used.tolist(),
        "mean": tally.mean.tolist(),
        "central": tally.central.tolist(),
        "left_out": np.column_stack([figures, codes, counts]).tolist(),
    }
    if tally.sketches:
        fields["sketches"] = [
            [label, *map(_encode_sketch, both)] for label, both in tally.sketches.items()
        ]
    return zlib.compress(json.dumps(fields).encode(), level=zlib.Z_BEST_SPEED)


def _decode(blob: bytes) -> Entry:
    fields = json.loads(zlib.decompress(blob))
    labels = tuple(Label(*label) for label in fields["labels"])
    left_out = np.zeros((len(labels), len(Status)), np.int64)
    for figure, code, count in fields["left_out"]:
        left_out[figure, code] = count
    tally = Tally(
        labels=labels,
        truths=fields["truths"],
        used=np.array(fields["used"], np.int64),
        mean=np.array(fields["mean"], float),
        central=np.array(fields["central"], float),
        left_out=left_out,
        sketches={
            Label(*label): EstimateSketches(*map(_decode_sketch, both))
            for label, *both in fields.get("sketches", [])
        },
    )
    return Entry(fields["done"], tally)


def _encode_sketch(sketch: Sketch) -> tuple[int, str]:
    """As bytes, since spelling out thousands of floats would hold up every save."""
    buckets = np.rec.fromarrays([sketch.least, sketch.greatest, sketch.counts], dtype=_BUCKET)
    return sketch.dropped, base64.b64encode(buckets.tobytes()).decode()


def _decode_sketch(fields: tuple[int, str]) -> Sketch:
    dropped, text = fields
    buckets = np.frombuffer(base64.b64decode(text), _BUCKET)
    return Sketch(dropped, buckets["least"], buckets["greatest"], buckets["count"])
