"""Reading a spec from a TOML file, a dict or a `Study`."""

import json
import os
import tomllib
from collections.abc import Mapping
from typing import Any

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.reading.text import display_name, read_text
from jaxsurv.spec.base import Spec


def read_spec(source: Any) -> tuple[dict[str, Any], str]:
    """The spec's keys, unchecked, and the name that messages should give it ("" if it is no file).

    A stored `run.json` stands for the spec inside it.
    """
    if isinstance(source, Spec):
        return dict(source), ""
    if isinstance(source, Mapping):
        return {str(key): value for key, value in source.items()}, ""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a spec is a path, a dict or a Study, not a {type(source).__name__}")
    name = display_name(source)
    text = read_text(source, limit_bytes=limits.SPEC_BYTES)
    is_json = text.lstrip().startswith("{")
    try:
        keys = json.loads(text) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    return keys["spec"] if is_json and isinstance(keys.get("spec"), dict) else keys, name
