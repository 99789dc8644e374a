"""The variables that are too far from the robot to be kept in the dense marginal prior."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...core import se2
from ...core.arrays import Floats, Indices, Mask, Rows

_KEY, _OWN, _RELATIVE, _ANCHOR = 0, slice(1, 5), slice(5, 9), 9


def with_anchor(keys: ArrayLike, anchor: int) -> Indices:
    """`[key, 5]`: the slots of each key's position, and then those of a pose."""
    return np.add(np.where([1, 1, 0, 0, 0], np.asarray(keys)[:, None], anchor), [0, 1, 0, 1, 2])


@dataclass(frozen=True, eq=False)
class Sleepers:
    """Some variables that go dormant together, and the pose that they are tied to: their anchor."""

    keys: Sequence[int]
    points: Floats
    own: Floats
    """The covariance of each position, `[key, 2, 2]`."""
    relative: Floats
    """The same, as seen from the anchor."""
    anchor: Floats
    anchor_covariance: Floats

    @staticmethod
    def of(keys: Sequence[int], points: Floats, anchor: Floats, joint: Floats) -> "Sleepers":
        """`joint[key, 5, 5]` is the covariance of each position together with the anchor."""
        jacobian = np.dstack(
            [np.tile(np.eye(2), (len(keys), 1, 1)), -se2.lever(points - anchor[:2])]
        )
        relative = jacobian @ joint @ jacobian.swapaxes(1, 2)
        return Sleepers(keys, points, joint[:, :2, :2], relative, anchor, joint[0, 2:, 2:])


class Dormant:
    """Each keeps its estimate and two small covariances, until the whole graph is solved again.

    They are held in arrays, so that even thousands are screened in microseconds.
    """

    def __init__(self, first: Sleepers | None = None) -> None:
        self.rows: dict[int, int] = {}
        """By key."""
        self._table = Rows(10)
        self._x, self._y = Rows(1), Rows(1)  # NaN for one that has woken.
        self._anchors = Rows(11)  # A position and the covariance of the pose.
        if first:
            self.add(first)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, key: object) -> bool:
        return key in self.rows

    def holds(self, keys: Indices) -> Mask:
        return np.fromiter(map(self.rows.__contains__, keys.tolist()), bool, len(keys))

    def add(self, batch: Sleepers) -> None:
        count, start = len(batch.keys), len(self._table)
        self.rows.update(zip(batch.keys, range(start, start + count), strict=True))
        blocks = batch.own.reshape(count, 4), batch.relative.reshape(count, 4)
        self._table.extend(np.column_stack([batch.keys, *blocks, [len(self._anchors)] * count]))
        self._anchors.append([*batch.anchor[:2], *batch.anchor_covariance.ravel()])
        self._x.extend(batch.points[:, :1])
        self._y.extend(batch.points[:, 1:])

    def discard(self, key: int) -> bool:
        """Returns whether it was dormant."""
        if (row := self.rows.pop(key, None)) is not None:
            self._x.array[row] = np.nan
        return row is not None

    def near(self, centre: Floats, radius: float) -> list[int]:
        x, y = self._x.array[:, 0], self._y.array[:, 0]
        rows = np.flatnonzero(np.abs(x - centre[0]) <= radius)
        rows = rows[np.hypot(x[rows] - centre[0], y[rows] - centre[1]) <= radius]
        return self._table.array[rows, _KEY].astype(int).tolist()

    def covariance(self, key: int, from_anchor: bool = False) -> Floats:
        return self._table.array[self.rows[key], _RELATIVE if from_anchor else _OWN].reshape(2, 2)

    def spreads(
        self, keys: Sequence[int] | None, robot: tuple[Floats, Floats] | None = None
    ) -> tuple[Indices, Floats]:
        """Some keys or all, and their covariances in the map or from a robot.

        `robot` is a pose and its covariance. What that has gained over an anchor's covariance is
        the drift since then, and the rest of its error is shared by the variables on that anchor.
        """
        x, y = self._x.array[:, 0], self._y.array[:, 0]
        rows = (
            np.flatnonzero(~np.isnan(x)) if keys is None else np.array([*map(self.rows.get, keys)])
        )
        table, points = self._table.array[rows], np.column_stack([x[rows], y[rows]])
        found = table[:, _KEY].astype(np.intp)
        if robot is None:
            return found, table[:, _OWN].reshape(-1, 2, 2)
        pose, covariance = robot
        used, anchor = np.unique(table[:, _ANCHOR].astype(np.intp), return_inverse=True)
        anchors = self._anchors.array[used]
        carried = np.tile(np.eye(3), (len(anchors), 1, 1))
        carried[:, :2] = se2.lever(pose[:2] - anchors[:, :2])
        shared = carried @ anchors[:, 2:].reshape(-1, 3, 3) @ carried.swapaxes(1, 2)
        variances, axes = np.linalg.eigh(covariance - shared)
        drift = (axes * variances.clip(0)[:, None]) @ axes.swapaxes(1, 2)
        relative = table[:, _RELATIVE].reshape(-1, 2, 2)
        return found, relative + se2.swept(points - pose[:2], drift[anchor])
