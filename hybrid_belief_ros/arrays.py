"""Array types, and an array that grows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def row_keys(rows: NDArray[Any]) -> list[bytes]:
    """Something hashable for each row."""
    packed, size = rows.tobytes(), rows.shape[1] * rows.itemsize
    return [packed[i * size : (i + 1) * size] for i in range(len(rows))]


class Rows:
    """A table of floats with amortised constant-time `append`."""

    def __init__(self, width: int) -> None:
        self._buffer = np.empty((4, width))
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def array(self) -> Floats:
        """A writable view `[row, column]`, valid until the next append."""
        return self._buffer[: self._count]

    def append(self, row: ArrayLike) -> None:
        self.extend(np.asarray(row)[None])

    def extend(self, rows: Floats) -> None:
        end = self._count + len(rows)
        if end > len(self._buffer):
            self._buffer = np.concatenate([self.array, np.empty((end, self._buffer.shape[1]))])
        self._buffer[self._count : end] = rows
        self._count = end
