"""Small matters of wording that every format shares."""

import re
import unicodedata

_UNPRINTABLE = ("Cc", "Cs", "Cn")  # Unicode's controls, surrogates and unassigned codes


def printable(text: str) -> str:
    """One line with no control characters, which a terminal would obey and XML forbids."""
    if text.isprintable():
        return text
    return "".join(map(_spelled_out, re.sub(r"\s", " ", text)))


def _spelled_out(character: str) -> str:
    if unicodedata.category(character) in _UNPRINTABLE:
        return ascii(character).strip("'")
    return character


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves "MSE" as it is."""
    return text[:1].upper() + text[1:]
