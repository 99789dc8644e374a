"""Which map takes each frame: the map itself, a sketch that is laid on it, or both."""

import math
from dataclasses import replace

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.drops import Drops
from ..core.inputs import Frame, Pair
from ..core.outputs import Location, RobotBelief
from ..geometry.resumption import GIVEN_SIGMAS, Resumption
from ..maps.hybrid_map import HybridMap
from ..maps.regions import Disc, Elsewhere, Region
from .locator import Locator
from .matching import is_near
from .rollback import Rollback


class Course:
    """A new map takes every frame. A loaded one takes none until the robot is placed in it."""

    def __init__(self, world: HybridMap) -> None:
        self.world, self._rollback = world, Rollback()
        self._locator: Locator | None = None
        self._is_frozen = world.config.mode == "localization"
        self._is_mapping = not self._is_frozen
        self._resumption: Resumption | None = None
        self._told: Floats | None = None
        self._wakings: list[Floats] = []  # The paths that were driven while lost.
        if world.geometry.keyframe_count or self._is_frozen:
            self._resumption = world.geometry.resumption(None) if self._is_mapping else None
            if self._is_frozen or world.config.association != "known":
                self._locator, self._is_mapping = Locator(world), False

    @property
    def location(self) -> Location:
        return self._locator.location if self._locator else Location()

    @property
    def live(self) -> HybridMap:
        """The map that has the newest sightings."""
        return self._guide.sketch.world if self._guide else self.world

    @property
    def _guide(self) -> Locator | None:
        """The locator, while it and not the map says where the robot is."""
        return None if self._is_mapping else self._locator

    def relocate(self, pose: Floats) -> None:
        """It holds from the next frame."""
        self._told = pose
        if not self._is_frozen:
            self._resumption = self.world.geometry.resumption(pose)

    def is_repeat(self, frame: Frame) -> bool:
        return self._resumption is not None and self._resumption.is_repeat(frame)

    def update(self, frame: Frame, drops: Drops) -> tuple[Frame, list[Pair]]:
        """Returns what `live` made of the frame."""
        if (locator := self._locator) is None:
            return self._extend(frame, drops)
        if self._told is not None:
            start = np.array(frame.via[0].pose if frame.via else frame.odom_T_base)
            if self._is_mapping and locator.location.lost:
                self._take_back(self._told)
            locator.lose(min(frame.stamp, locator.sketch.world.stamp))
            locator.tell(start, RobotBelief(self._told, np.diag(GIVEN_SIGMAS**2)))
            self._told, self._is_mapping = None, not self._is_frozen
        elif self._resumption and self._resumption.is_seamless(frame) and locator.sketch.is_blank:
            self._is_mapping = True
            locator.tell(np.array(frame.odom_T_base), self.world.geometry.snapshot().robot)

        was_lost = locator.location.lost
        used = locator.sketch.update(frame, Drops() if self._is_mapping else drops)
        locator.update(frame)
        if self._is_frozen:
            self.world.stamp = locator.sketch.world.stamp
            if self.world.config.hypotheses_scope and not locator.location.lost:
                self.world.score_hypotheses([], locator.robot.pose)
            return used
        if was_lost and not locator.location.lost and not self._agrees(locator, frame):
            frame = self._wake(locator, frame)
        if not self._is_mapping:
            self.world.stamp = frame.stamp
            return used
        self._rollback.keep(self.world, frame.stamp, locator.trusted)
        used = self._extend(frame, drops)
        if not locator.location.lost:
            locator.tell(np.array(frame.odom_T_base), self.world.geometry.snapshot().robot)
        return used

    def robot(self) -> RobotBelief:
        return self._guide.robot if self._guide else self.world.geometry.snapshot().robot

    def map_T_odom(self) -> Floats:
        return self._guide.map_T_odom if self._guide else self.world.geometry.map_T_odom()

    def path(self, smooth: bool, most: int | None) -> Floats:
        if self._locator and self._is_frozen:
            path = self._locator.sketch.path(smooth)
            return path[:: 1 + len(path) // most] if most else path
        path = self.world.geometry.path(smooth, most)
        for waking in self._wakings if smooth else ():
            earlier = np.flatnonzero(path[:, 0] <= waking[-1, 0])
            path = np.insert(path, earlier[-1] + 1 if len(earlier) else 0, waking, axis=0)
        return path

    def regions(self, region: Region) -> list[tuple[HybridMap, Region]]:
        """Each map that has a say about a region of the map, with that region as it sees it."""
        if self.live is self.world:
            return [(self.world, region)]
        robot = self.robot()
        sketch = self.live.geometry.snapshot().robot
        if isinstance(region, Disc) and region.from_robot:
            shifted = robot.covariance * np.outer([1, 1, 0], [1, 1, 0])
            around = Elsewhere(region, np.zeros(3), robot.pose, shifted, False)
            return [(self.world, around), (self.live, replace(region, centre=sketch.pose[:2]))]
        map_T_sketch = se2.compose(robot.pose, se2.inverse(sketch.pose))
        laid = Elsewhere(region, map_T_sketch, robot.pose, robot.covariance, True)
        return [(self.world, region), (self.live, laid)]

    def _extend(self, frame: Frame, drops: Drops) -> tuple[Frame, list[Pair]]:
        if self._resumption is not None:
            frame = self._resumption.join(frame)
            self._resumption, self.world.stamp = None, -math.inf
        return self.world.update(frame, drops)

    def _agrees(self, locator: Locator, frame: Frame) -> bool:
        """Whether the map had the robot right all along."""
        pose = se2.compose(self.world.geometry.map_T_odom(), frame.odom_T_base)
        return self._is_mapping and bool(is_near(locator.atlas, pose, locator.robot.pose))

    def _wake(self, locator: Locator, frame: Frame) -> Frame:
        robot, path = locator.robot, locator.sketch.path(smooth=True)
        path = path[(locator.trusted < path[:, 0]) & (path[:, 0] < frame.stamp)]
        if len(path):
            self._wakings.append(path)
        *shift, turn = 2 * np.sqrt(robot.covariance.diagonal())
        self._take_back(robot.pose, np.array([max(shift), max(shift), turn]))
        self._is_mapping = True
        return replace(frame, via=tuple(o for o in frame.via if o.stamp >= frame.stamp))

    def _take_back(self, pose: Floats, sigmas: Floats | None = None) -> None:
        self.world = self._rollback.restored(self.world)
        self._resumption = self.world.geometry.resumption(pose, sigmas)
