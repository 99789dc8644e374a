"""The package's one exception."""

from collections.abc import Iterable
from difflib import get_close_matches


class HybridBeliefError(Exception):
    """The exception that the library raises for a mistake in its input or its configuration.

    Its message is one line that names the cause, and is fit to show to a user.
    """


def require(condition: object, otherwise: str = "") -> None:
    """Raises ValueError unless the condition holds.

    It is for parsers, whose caller turns the ValueError into a message that names the source.
    """
    if not condition:
        raise ValueError(otherwise)


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, if any is near."""
    names = {each.casefold(): each for each in known}
    nearest = get_close_matches(name.casefold(), names, n=1)
    return f"; did you mean {names[nearest[0]]!r}?" if nearest else ""
