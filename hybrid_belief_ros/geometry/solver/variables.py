"""The current estimate of every variable, in one vector of map coordinates."""

from collections.abc import Iterable, Sequence

import gtsam
import numpy as np

from ...core import se2
from ...core.arrays import Floats, Indices, Rows

_IS_ANGLE = np.array([[0.0], [0.0], [1.0]])


class Variables:
    """One vector, in which a pose takes three entries (*slots*) and a point two.

    A variable's GTSAM key is the index of its first slot.
    """

    def __init__(self) -> None:
        self._rows, self._is_angle = Rows(1), Rows(1)
        self.vector = self._rows.array[:, 0]
        self.sizes: dict[int, int] = {}
        self._free: dict[int, list[int]] = {2: [], 3: []}  # Keys to be used again, by size.

    def add(self, value: Floats) -> int:
        if free := self._free[size := len(value)]:
            key = free.pop()
        else:
            key = len(self._rows)
            self._rows.extend(_IS_ANGLE[:size])
            self._is_angle.extend(_IS_ANGLE[:size])
            self.vector = self._rows.array[:, 0]
        self.vector[key : key + size], self.sizes[key] = value, size
        return key

    def free(self, keys: Iterable[int]) -> None:
        for key in sorted(keys, reverse=True):
            self._free[self.sizes.pop(key)].append(key)

    def copy(self) -> "Variables":
        other = Variables()
        other._rows, other._is_angle = Rows.of(self._rows.array), Rows.of(self._is_angle.array)
        other.sizes = dict(self.sizes)
        other.vector = other._rows.array[:, 0]
        return other

    def __getitem__(self, key: int) -> Floats:
        """A writable view."""
        return self.vector[key : key + self.sizes[key]]

    def slots(self, keys: Iterable[int]) -> Indices:
        return np.array([key + i for key in keys for i in range(self.sizes[key])], dtype=np.intp)

    def key_of(self, slot: int) -> int:
        return next(key for key in range(slot, -1, -1) if key in self.sizes)

    def minus(self, slots: Indices, other: Floats) -> Floats:
        """The estimate less another vector, with angles wrapped."""
        difference = self.vector[slots] - other
        return np.where(self._is_angle.array[slots, 0], se2.wrap(difference), difference)

    def values(self, keys: Iterable[int]) -> gtsam.Values:
        values = gtsam.Values()
        for key in keys:
            value = self.vector[key : key + self.sizes[key]]
            values.insert(key, gtsam.Pose2(*value.tolist()) if len(value) == 3 else value.copy())
        return values

    def absorb(self, values: gtsam.Values, keys: Sequence[int]) -> Indices:
        """Takes over an estimate whose sorted keys are `keys`. Returns their slots."""
        points = [key + i for key in keys if self.sizes[key] == 2 for i in (0, 1)]
        poses = [key + i for key in keys if self.sizes[key] == 3 for i in (0, 1, 2)]
        slots = np.array(points + poses, dtype=np.intp)
        self.vector[slots[: len(points)]] = gtsam.utilities.extractPoint2(values).ravel()
        self.vector[slots[len(points) :]] = gtsam.utilities.extractPose2(values).ravel()
        return slots
