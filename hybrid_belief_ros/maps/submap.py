"""A scratch map of the robot's recent surroundings, and the path through them."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..core import se2
from ..core.arrays import Floats
from ..core.drops import Drops
from ..core.inputs import Frame, Pair
from .hybrid_map import HybridMap

_MOST_KEYFRAMES = 600  # A submap is replaced after this many keyframes, or `_MOST_FRAMES` frames.
_MOST_FRAMES = 3000
# It may grow this many times larger while the robot is lost, as it then has nothing else.
_LOST_FACTOR = 4
_OVERLAP = 5.0  # Seconds for which two submaps run side by side. A mover is remembered for as long.
_MOST_ROWS = 100_000  # Poses of the stored path. Beyond this it is subsampled.
_SMOOTHING = 10.0  # The sigma of the Gaussian filter over the fixes, counted in fixes.


class _Successor(NamedTuple):
    """The next submap, with the stamp and the present submap's count of frames when it began."""

    world: HybridMap
    stamp: float
    frames: int

    def is_ready(self, stamp: float, frames: int) -> bool:
        return abs(stamp - self.stamp) > _OVERLAP or frames - self.frames > _MOST_FRAMES // 4


class Submap:
    """A small map of recent sightings, which is replaced now and then to bound its memory.

    Its successor first runs beside it for a while, and so takes over knowing what is in view. A
    *fix* here is the robot's pose in the loaded map, as the localiser has found it.
    """

    def __init__(self, like: HybridMap) -> None:
        self._noise = like.geometry.noise
        self.world = self._blank(like)
        self._successor: _Successor | None = None
        self._frames, self._path = 0, np.zeros((0, 4))
        self._fixes: list[list[float]] = []  # Stamps and poses in the loaded map.
        self._start = -np.inf  # Of the stretch of path that the fixes are for.

    def update(self, frame: Frame, drops: Drops) -> tuple[Frame, list[Pair]]:
        size = max(
            self.world.geometry.keyframe_count / _MOST_KEYFRAMES, self._frames / _MOST_FRAMES
        )
        if size <= (1 if self._fixes else _LOST_FACTOR):
            self._successor = None
        elif self._successor is None:
            self._successor = _Successor(self._blank(self.world), frame.stamp, self._frames)
        elif self._successor.is_ready(frame.stamp, self._frames):
            self.cut(self.world.stamp)
            self.world, self._successor, self._frames = self._successor.world, None, 0
        if self._successor is not None:
            self._successor.world.update(frame, Drops())
        self._frames += 1
        return self.world.update(frame, drops)

    @property
    def is_blank(self) -> bool:
        return not self._frames

    def add_fix(self, stamp: float, pose: Floats) -> None:
        self._fixes.append([stamp, *pose])

    def cut(self, stamp: float) -> None:
        """Ends a stretch of the path. What follows is not placed by the fixes so far."""
        self._fixes = [each for each in self._fixes if each[0] <= stamp]
        path = self.path(smooth=True)
        path = path[(np.arange(len(path)) < len(self._path)) | (path[:, 0] <= stamp)]
        self._path = path[:: 1 + len(path) // _MOST_ROWS]
        self._fixes = []
        self._start = stamp

    def path(self, smooth: bool) -> Floats:
        """The path in the loaded map. The submap gives its shape, and the fixes its place."""
        own = self.world.geometry.path(smooth) if self._fixes else self._path[:0]
        if not len(own := own[own[:, 0] > self._start]):
            return self._path
        fixes = np.array(self._fixes)
        order = np.argsort(own[:, 0], kind="stable")
        nearest = order[np.searchsorted(own[order, 0], fixes[:, 0]).clip(max=len(own) - 1)]
        turn = np.angle(np.exp(1j * (fixes[:, 3] - own[nearest, 3])).sum())
        poses = se2.compose([0.0, 0.0, turn], own[:, 1:])
        gaps = fixes[:, 1:] - poses[nearest]
        gaps[:, 2] = se2.wrap(gaps[:, 2])
        gaps = gaussian_filter1d(gaps, _SMOOTHING, axis=0)
        poses += np.column_stack([np.interp(own[:, 0], fixes[:, 0], each) for each in gaps.T])
        poses[:, 2] = se2.wrap(poses[:, 2])
        return np.vstack([self._path, np.column_stack([own[:, 0], poses])])

    def _blank(self, like: HybridMap) -> HybridMap:
        world = like.emptied()
        world.geometry.keep_noise(self._noise)
        return world
