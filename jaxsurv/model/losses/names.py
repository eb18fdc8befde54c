"""From a text to a loss."""

import re
from collections.abc import Iterable

from jaxsurv.errors import InputError
from jaxsurv.model.checks import split_call
from jaxsurv.model.losses.base import LOSSES, Loss


def find_loss(text: object) -> Loss:
    """The loss that a text names. Its numbers are named or in order, between commas or spaces."""
    call = split_call(text)
    if call is None:
        raise InputError(f"cannot read the loss {text!r}; write one such as 'se' or 'linex(1.5)'")
    definition = LOSSES.find(call.keyword)
    try:
        numbers = _read_numbers(call.inside or "", definition.letters())
    except (ValueError, KeyError):
        raise InputError(
            f"cannot read the loss {text!r}; write it as in {definition.example!r}"
        ) from None
    loss = definition(*numbers)
    if problem := loss.problem():
        raise InputError(f"in the loss {text!r}, {problem}")
    return loss


def find_losses(texts: Iterable[object]) -> tuple[Loss, ...]:
    """At least one loss, without repeats."""
    losses = tuple(dict.fromkeys(find_loss(text) for text in texts))
    if not losses:
        raise InputError("losses is empty; name one, such as 'se'")
    return losses


def _read_numbers(text: str, letters: tuple[str, ...]) -> list[float]:
    """The numbers in `1 0.3` or `w = 0.3, c = 1`, in the order of `letters`.

    Raises a ValueError or a KeyError unless there is exactly one for each letter.
    """
    words = re.sub(r"\s*=\s*", "=", text).replace(",", " ").split()
    numbers = {}
    for word, letter_in_place in zip(words, letters, strict=True):
        letter, _, number = word.rpartition("=")
        numbers[letter or letter_in_place] = float(number) + 0.0  # so that -0 is spelt 0
    return [numbers[letter] for letter in letters]
