"""From a text to a loss."""

import math
import re
from collections.abc import Iterable
from typing import Any

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.losses.base import Loss
from jaxsurv.model.losses.standard import BalancedLinex, GeneralEntropy, Linex, SquaredError

_FORMS: dict[str, tuple[type[Loss], tuple[str, ...], str]] = {
    "se": (SquaredError, (), "se"),
    "linex": (Linex, ("c",), "linex(1.5)"),
    "ge": (GeneralEntropy, ("q",), "ge(1.2)"),
    "blinex": (BalancedLinex, ("c", "w"), "blinex(c=1 w=0.3)"),
}


_CALL = re.compile(r"([A-Za-z_]\w*)\s*(?:\((.*)\))?", re.ASCII)


def find_loss(text: Any) -> Loss:
    """The loss that a text names. Its numbers may be named or in order, with commas or spaces between."""
    call = _CALL.fullmatch(text.strip()) if isinstance(text, str) else None
    if not call:
        raise InputError(f"cannot read the loss {text!r}; write one such as 'se' or 'linex(1.5)'")
    if call[1] not in _FORMS:
        raise InputError(unknown_name("loss", call[1], _FORMS))
    kind, letters, example = _FORMS[call[1]]
    pairs = [
        word.rpartition("=")
        for word in re.sub(r"\s*=\s*", "=", call[2] or "").replace(",", " ").split()
    ]
    try:
        values = {
            name or letter: float(number) + 0.0
            for (name, _, number), letter in zip(pairs, letters, strict=True)
        }
        numbers = [values[letter] for letter in letters]
    except (ValueError, KeyError):
        raise InputError(f"cannot read the loss {text!r}; write it as in {example!r}") from None
    if numbers and not (math.isfinite(numbers[0]) and numbers[0]):
        limit = "" if kind is GeneralEntropy else "; its limit at 0 is 'se'"
        raise InputError(f"in the loss {text!r}, {letters[0]} must be finite and not 0{limit}")
    if not 0 <= values.get("w", 0) < 1:
        raise InputError(f"in the loss {text!r}, w must be at least 0 and below 1")
    return kind(*numbers)


def find_losses(texts: Iterable[Any]) -> tuple[Loss, ...]:
    """At least one loss, without repeats."""
    if not (losses := tuple(dict.fromkeys(find_loss(text) for text in texts))):
        raise InputError("losses is empty; name one, such as 'se'")
    return losses
