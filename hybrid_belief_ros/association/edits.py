"""The changes that data association asks of the map. Each can be undone by another."""

from typing import NamedTuple

from ..core.objects import Move


class Join(NamedTuple):
    """Merges two objects that have been found to be the same."""

    name: str
    into: str
    closes_loop: bool


class Relabel(NamedTuple):
    """Some tracks leave their objects, and become new ones."""

    moves: list[Move]


class Forget(NamedTuple):
    """Removes an object that was a false detection, or that has gone."""

    name: str


class Admit(NamedTuple):
    """Makes an object a landmark of the graph, as it has stood still from the stamp `since`."""

    name: str
    since: float


class HoldOut(NamedTuple):
    """An object moves, and so leaves the graph."""

    name: str


class Discard(NamedTuple):
    """Drops these sources' sightings, which were placed by a guess at the sensor's mounting."""

    sources: list[int]


Edit = Join | Relabel | Forget | Admit | HoldOut | Discard
