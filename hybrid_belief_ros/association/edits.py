"""The changes that data association asks of the map. Each can be undone by another."""

from typing import NamedTuple

from ..core.objects import Move


class Join(NamedTuple):
    """Two objects are one."""

    name: str
    into: str
    closes_loop: bool


class Relabel(NamedTuple):
    """Some tracks leave their objects, and become new ones."""

    moves: list[Move]


class Forget(NamedTuple):
    """Nothing is there, or no longer."""

    name: str


class Admit(NamedTuple):
    """An object has stood still since a stamp, and so becomes a landmark of the graph."""

    name: str
    since: float


class HoldOut(NamedTuple):
    """An object moves, and so leaves the graph."""

    name: str


class Discard(NamedTuple):
    """These sources' sightings were placed by a wrong mounting."""

    sources: list[int]


Edit = Join | Relabel | Forget | Admit | HoldOut | Discard
