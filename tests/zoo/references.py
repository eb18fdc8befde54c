"""The stored results of `search.py`, one line for each family and sample."""

import json
from pathlib import Path

from tests.zoo.search import Reference

FILE = Path(__file__).with_name("references.json")


def key(entry, sample):
    return f"{entry.name} {sample.label}"


def read():
    return {name: Reference(*row) for name, row in json.loads(FILE.read_text()).items()}


def write(references):
    lines = [f"{json.dumps(name)}: {json.dumps(row)}" for name, row in sorted(references.items())]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
