"""The one list of objects. Stages keep their own data by id, and lay arrays out in this order."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Floats
from .inputs import Frame, Pair


class Assigned(NamedTuple):
    """A frame whose ids are those of the map's objects."""

    frame: Frame
    sources: Mapping[str, int]
    """By object. The stages label each measurement so, and can then take a source back."""
    moving: Container[str] = ()
    """The objects that must not anchor the path."""
    unused: Sequence[Pair] = ()
    is_repeat: bool = False
    """Whether the frame is crowded, and from much the same viewpoint as the last."""


class Move(NamedTuple):
    """The passing of one track, with its sightings, from one object to another."""

    source: int
    old_owner: str
    new_owner: str


def relabelled(
    moves: Iterable[Move], rows_of: Callable[[str], Floats], source: int, order: int
) -> dict[str, Floats]:
    """The rows of each object that the moves change. `source` and `order` are columns."""
    tables: dict[str, Floats] = {}
    for each in moves:
        old, new = (tables.get(name, rows_of(name)) for name in (each.old_owner, each.new_owner))
        moved = old[:, source] == each.source
        tables[each.old_owner] = old[~moved]
        tables[each.new_owner] = np.vstack([new, old[moved]])
    return {name: rows[rows[:, order].argsort(kind="stable")] for name, rows in tables.items()}


class ObjectList:
    """The ids of the map's objects, in the order that every stage's arrays share."""

    def __init__(self) -> None:
        self.ids: tuple[str, ...] = ()
        self.index: dict[str, int] = {}

    def add(self, ids: Iterable[str]) -> None:
        for name in ids:
            self.index.setdefault(name, len(self.index))
        if len(self.index) > len(self.ids):
            self.ids = tuple(self.index)

    def remove(self, name: str) -> None:
        self.ids = tuple(each for each in self.ids if each != name)
        self.index = {each: n for n, each in enumerate(self.ids)}
