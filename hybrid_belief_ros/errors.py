"""The package's one exception."""

from collections.abc import Iterable
from difflib import get_close_matches


class HybridBeliefError(Exception):
    """A mistake in the input or the configuration. Its message is one line that names the cause."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, if any is near."""
    nearest = get_close_matches(name, list(known), n=1)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""
