"""Array types, a few helpers, and an array that grows."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
EVERY = slice(None)


def row_keys(rows: NDArray[Any]) -> list[bytes]:
    """A hashable key for each row of a two-dimensional array. Equal rows have equal keys."""
    packed, size = rows.tobytes(), rows.shape[1] * rows.itemsize
    return [packed[i * size : (i + 1) * size] for i in range(len(rows))]


def least(values: Floats, count: int) -> Indices:
    """The indices of the `count` smallest values, smallest first. Ties keep their order."""
    if len(values) <= 4 * count:
        return values.argsort(kind="stable")[:count]
    (chosen,) = (values <= np.partition(values, count - 1)[count - 1]).nonzero()
    return chosen[values[chosen].argsort(kind="stable")[:count]]


def quantile(values: Floats, fraction: float) -> float:
    """`np.quantile` of a non-empty array with no NaN, about ten times as fast on short arrays."""
    ordered = np.sort(values)
    below, share = divmod(fraction * (len(ordered) - 1), 1.0)
    low, high = ordered[int(below)], ordered[int(below) + (share > 0)]
    return float(low + share * (high - low))


def median(values: Floats) -> float:
    return quantile(values, 0.5)


def fill_nan(values: Floats, default: float) -> Floats:
    """The values with `default` in place of NaN. `np.nan_to_num` takes five times as long."""
    return np.where(np.isnan(values), default, values)


def inverse_2x2(matrix: Floats) -> Floats:
    """The inverse of a 2 × 2 matrix in closed form, several times as fast as `np.linalg.inv`."""
    (a, b), (c, d) = matrix.tolist()
    return np.array([[d, -b], [-c, a]]) / (a * d - b * c)


def ranks(cells: Floats) -> Indices:
    """For each row `[row, column]`, how many equal rows come before it."""
    order = np.lexsort(cells.T)
    is_first = np.diff(cells[order], axis=0, prepend=np.nan).any(axis=1)
    places = np.arange(len(cells))
    result = np.empty(len(cells), dtype=np.intp)
    result[order] = places - np.maximum.accumulate(places * is_first)
    return result


class Rows:
    """A table of floats with amortised constant-time `append`."""

    def __init__(self, width: int) -> None:
        self._buffer = np.empty((4, width))
        self.array: Floats = self._buffer[:0]
        """A writable view `[row, column]`, valid until the next append."""

    @staticmethod
    def of(table: Floats) -> "Rows":
        (rows := Rows(table.shape[1])).extend(table)
        return rows

    def __len__(self) -> int:
        return len(self.array)

    def append(self, row: ArrayLike) -> None:
        self._grow(1)[0] = row

    def extend(self, rows: Floats) -> None:
        self._grow(len(rows))[:] = rows

    def delete(self, index: int) -> None:
        self.array[index:-1] = self.array[index + 1 :].copy()
        self.array = self.array[:-1]

    def _grow(self, count: int) -> Floats:
        start, end = len(self.array), len(self.array) + count
        if end > len(self._buffer):
            spare = max(count, start // 2)
            self._buffer = np.concatenate([self.array, np.empty((spare, self._buffer.shape[1]))])
        self.array = self._buffer[:end]
        return self.array[start:]


def labelled(tables: Iterable[Floats], width: int) -> Floats:
    """One table, in which each row starts with the index of the table that it came from."""
    parts = list(tables)
    labels = np.repeat(np.arange(len(parts)), np.array(list(map(len, parts)), dtype=np.intp))
    return np.column_stack([labels, np.concatenate([np.zeros((0, width)), *parts])])


def unlabelled(table: Floats, count: int) -> list[Floats]:
    """Undoes `labelled`: splits its result into the `count` tables that it was made from."""
    table = table[table[:, 0].argsort(kind="stable")]
    ends = np.searchsorted(table[:, 0], np.arange(count + 1)).tolist()
    return [table[start:end, 1:] for start, end in pairwise(ends)]
