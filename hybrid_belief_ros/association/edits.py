"""The changes to the list of objects that association asks of the map."""

from typing import NamedTuple

from ..core.objects import Move


class Join(NamedTuple):
    name: str
    into: str


class Relabel(NamedTuple):
    moves: list[Move]
    emptied: list[str]


class Forget(NamedTuple):
    name: str


class Release(NamedTuple):
    """It moves, and so leaves the graph."""

    name: str


class Discard(NamedTuple):
    sources: list[int]


Edit = Join | Relabel | Forget | Release | Discard
