"""The variables that are too far from the robot to be kept in the dense marginal prior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core import se2
from ...core.arrays import Floats, Indices, Mask, Rows

_OWN, _RELATIVE, _ANCHOR = slice(0, 4), slice(4, 8), 8


def with_anchor(keys: ArrayLike, anchor: int) -> Indices:
    """`[key, 5]`: the slots of each key's position, and then those of a pose."""
    return np.add(np.where([1, 1, 0, 0, 0], np.asarray(keys)[:, None], anchor), [0, 1, 0, 1, 2])


@dataclass(frozen=True, eq=False)
class DormantBatch:
    """Variables that go dormant together. Their *anchor* is the last marginalised pose by then."""

    keys: Sequence[int]
    points: Floats
    own: Floats
    """The covariance of each position, `[key, 2, 2]`."""
    relative: Floats
    """The covariance of each position relative to the anchor."""

    @staticmethod
    def of(keys: Sequence[int], points: Floats, anchor: Floats, joint: Floats) -> "DormantBatch":
        """`joint[key, 5, 5]` is the covariance of each position together with the anchor."""
        unit = np.tile(np.eye(2), (len(points), 1, 1))
        jacobian = np.dstack([unit, -se2.point_jacobians(points - anchor[:2])])
        return DormantBatch(
            keys, points, joint[:, :2, :2], jacobian @ joint @ jacobian.swapaxes(1, 2)
        )


class PoseStep(NamedTuple):
    """Two poses of the path, and the uncertainty of the motion between them."""

    start: Floats
    end: Floats
    covariance: Floats
    """Of the end pose, given the start pose."""


class DormantVariables:
    """Keeps a position and two 2 by 2 covariances for each, until the next full solve.

    A variable's error relative to the robot is its error relative to its anchor, plus the drift of
    the path since that anchor. The steps between anchors are taken as independent, which makes that
    drift somewhat too wide. Everything is held in arrays, so that even thousands of variables are
    screened in microseconds.
    """

    def __init__(self, first: DormantBatch | None = None) -> None:
        self.rows: dict[int, int] = {}
        """Each key's row in the tables."""
        # `rows` as an array, with -1 for other keys. Keys past its end are clipped to its last
        # entry.
        self._row_by_key = np.full(1, -1)
        self._table = Rows(9)
        self._x, self._y = Rows(1), Rows(1)  # NaN for one that has woken.
        # For each anchor, the covariance of the newest anchor given that one.
        self._drifts = Rows(9)
        if first:
            self.add(first)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, key: object) -> bool:
        return key in self.rows

    def holds(self, keys: Indices) -> Mask:
        return self._row_by_key.take(keys, mode="clip") >= 0

    def advance(self, step: PoseStep) -> None:
        """Adds the drift of a step from the newest anchor to the next."""
        self._drifts.array[:] = self._drifted(step).reshape(-1, 9)

    def add(self, batch: DormantBatch) -> None:
        """Adds variables that are anchored at the newest anchor."""
        count, start = len(batch.keys), len(self._table)
        self.rows.update(zip(batch.keys, range(start, start + count), strict=True))
        if (needed := max(batch.keys) + 2) > len(self._row_by_key):
            self._row_by_key = np.pad(self._row_by_key, (0, needed), constant_values=-1)
        self._row_by_key[batch.keys] = range(start, start + count)
        blocks = batch.own.reshape(count, 4), batch.relative.reshape(count, 4)
        self._table.extend(np.column_stack([*blocks, [len(self._drifts)] * count]))
        self._drifts.append(np.zeros(9))
        self._x.extend(batch.points[:, :1])
        self._y.extend(batch.points[:, 1:])

    def discard(self, key: int) -> bool:
        """Returns whether it was dormant."""
        if (row := self.rows.pop(key, None)) is not None:
            self._x.array[row], self._row_by_key[key] = np.nan, -1
        return row is not None

    def distance(self, centre: Floats) -> float:
        """Metres to the nearest dormant variable, or infinity if there is none."""
        x, y = self._x.array - centre[0], self._y.array - centre[1]
        return math.sqrt(np.fmin.reduce(x * x + y * y, axis=None, initial=math.inf))

    def covariance(self, key: int, from_anchor: bool = False) -> Floats:
        return self._table.array[self.rows[key], _RELATIVE if from_anchor else _OWN].reshape(2, 2)

    def covariances(self, keys: Indices, step: PoseStep | None = None) -> Floats:
        """Their covariances in the map, or as seen after a step from the newest anchor."""
        rows = self._row_by_key[keys]
        table = self._table.array.take(rows, axis=0)
        if step is None:
            return table[:, _OWN].reshape(-1, 2, 2)
        arms = np.hstack([self._x.array[rows], self._y.array[rows]]) - step.end[:2]
        drifts = self._drifted(step)[table[:, _ANCHOR].astype(np.intp)]
        return table[:, _RELATIVE].reshape(-1, 2, 2) + se2.point_covariances(arms, drifts)

    def _drifted(self, step: PoseStep) -> Floats:
        carried = se2.pose_jacobian(step.end[:2] - step.start[:2])
        return carried @ self._drifts.array.reshape(-1, 3, 3) @ carried.T + step.covariance
