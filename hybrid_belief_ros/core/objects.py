"""The one list of objects. Stages keep their own data by id, and lay arrays out in this order."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Indices
from .inputs import Frame, Pair


class Assigned(NamedTuple):
    """A frame after data association: its ids are now those of the map's objects."""

    frame: Frame
    sources: Mapping[str, int]
    """The source, such as a track, of each object's measurements. The stages label each measurement
    with it, so that a source's measurements can later be removed or moved to another object."""
    moving: Container[str] = ()
    """The objects that may be moving, and so must not be used as landmarks for the robot's pose."""
    unused: Sequence[Pair] = ()
    """The frame's sightings that were assigned to no object."""
    is_repeat: bool = False
    """Whether the frame is crowded, and from much the same viewpoint as the last."""


class Move(NamedTuple):
    """A re-association: one track, with its sightings, passes from one object to another."""

    source: int
    old_owner: str
    new_owner: str


def relabelled(
    moves: Iterable[Move], rows_of: Callable[[str], Floats], source: int, order: int
) -> dict[str, Floats]:
    """Applies moves to tables of measurements, and returns the new table of each object changed.

    `rows_of` gives an object's present table. `source` is the column that holds each row's source,
    and `order` the column by which the rows are sorted.
    """
    tables: dict[str, Floats] = {}
    for each in moves:
        old, new = (tables.get(name, rows_of(name)) for name in (each.old_owner, each.new_owner))
        moved = old[:, source] == each.source
        tables[each.old_owner] = old[~moved]
        tables[each.new_owner] = np.vstack([new, old[moved]])
    return {name: rows[rows[:, order].argsort(kind="stable")] for name, rows in tables.items()}


class Column:
    """An array with one value for each object, which `ObjectList` grows and shrinks with itself."""

    def __init__(self, blank: Any, count: int) -> None:
        self._blank, self._buffer = blank, np.array([blank] * (count + 16))
        self.array: NDArray[Any] = self._buffer[:count]
        """A writable view, valid until the list next changes."""

    def append(self) -> None:
        if (count := len(self.array)) == len(self._buffer):
            self._buffer = np.concatenate([self._buffer] * 2)
        self._buffer[count], self.array = self._blank, self._buffer[: count + 1]

    def delete(self, index: int) -> None:
        self.array[index:-1] = self.array[index + 1 :]
        self.array = self.array[:-1]


class ObjectList:
    """The ids of the map's objects, in the order that every stage's arrays share."""

    def __init__(self) -> None:
        self.ids: list[str] = []
        self.index: dict[str, int] = {}
        self._columns: list[Column] = []

    def column(self, blank: Any) -> Column:
        self._columns.append(Column(blank, len(self.ids)))
        return self._columns[-1]

    def add(self, ids: Iterable[str]) -> None:
        for name in ids:
            if name not in self.index:
                self.index[name] = len(self.ids)
                self.ids.append(name)
                for each in self._columns:
                    each.append()

    def remove(self, name: str) -> None:
        """Removes an object.

        That is cheap, as it is nearly always one of the last, with few after it.
        """
        del self.ids[place := self.index.pop(name)]
        self.index.update(zip(self.ids[place:], range(place, len(self.ids)), strict=True))
        for each in self._columns:
            each.delete(place)

    def indices(self, names: Iterable[str]) -> Indices:
        return np.fromiter(map(self.index.__getitem__, names), np.intp)

    def names(self, indices: Indices) -> list[str]:
        return list(map(self.ids.__getitem__, indices.tolist()))
