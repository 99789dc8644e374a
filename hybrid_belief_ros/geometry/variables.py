"""The current estimate of every variable, in one vector of map coordinates."""

from collections.abc import Iterable, Sequence

import gtsam
import numpy as np
from numpy.typing import ArrayLike

from .. import se2
from ..arrays import Floats, Indices, Rows


class Variables:
    """Poses take three *slots* of the vector and points two. A GTSAM key is the first slot."""

    def __init__(self) -> None:
        self._rows = Rows(2)  # The value, and whether it is an angle.
        self.sizes: dict[int, int] = {}

    @property
    def vector(self) -> Floats:
        return self._rows.array[:, 0]

    def add(self, value: ArrayLike) -> int:
        key, vector = len(self._rows), np.asarray(value, dtype=float)
        self._rows.extend(np.column_stack([vector, np.arange(len(vector)) == 2]))
        self.sizes[key] = len(vector)
        return key

    def __getitem__(self, key: int) -> Floats:
        """A writable view."""
        return self.vector[key : key + self.sizes[key]]

    def slots(self, keys: Iterable[int]) -> Indices:
        return np.array([key + i for key in keys for i in range(self.sizes[key])], dtype=np.intp)

    def minus(self, slots: Indices, other: Floats) -> Floats:
        """The estimate less another vector, with angles wrapped."""
        value, is_angle = self._rows.array[slots].T
        return np.where(is_angle, se2.wrap(value - other), value - other)

    def values(self, keys: Iterable[int]) -> gtsam.Values:
        values = gtsam.Values()
        for key in keys:
            value = self[key]
            values.insert(key, gtsam.Pose2(*value) if len(value) == 3 else value.copy())
        return values

    def absorb(self, values: gtsam.Values, keys: Sequence[int]) -> None:
        """Takes over an estimate whose sorted keys are `keys`."""
        starts, sizes = np.array(keys), np.array([self.sizes[key] for key in keys])
        for size, extract in (2, gtsam.utilities.extractPoint2), (3, gtsam.utilities.extractPose2):
            self.vector[starts[sizes == size, None] + np.arange(size)] = extract(values)
