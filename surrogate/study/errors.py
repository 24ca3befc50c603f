"""The one error and the one warning that users are meant to read."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake that the user can mend. The message names the cause and the mend."""


class SurrogateWarning(UserWarning):
    """A result may not mean what it seems to. Maps repeat those that concern them."""


def warn(message: str) -> None:
    warnings.warn(message, SurrogateWarning, stacklevel=3)


def suggest(word: str, known: Iterable[str]) -> str:
    """The sentence that follows "unknown <word>": the nearest known word, or all of them."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if near:
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Known: {', '.join(by_lower.values()) or 'none'}."
