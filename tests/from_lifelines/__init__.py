"""Values computed by lifelines, each file with the inputs that gave them.

`regenerate.py` says why they are stored.
"""

import json
from pathlib import Path
from typing import NamedTuple


class Stored(NamedTuple):
    inputs: dict
    values: dict


def from_lifelines(name):
    stored = json.loads((Path(__file__).parent / f"{name}.json").read_text())
    return Stored(stored["inputs"], stored["values"])
