"""Which map takes each frame: the map itself, a submap that is laid on it, or both."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.drops import Drops
from ..core.inputs import Frame, Pair
from ..core.outputs import Location, RobotBelief
from ..geometry.resumption import GIVEN_SIGMAS, Resumption
from ..localisation.matching import is_near
from .hybrid_map import HybridMap
from .localiser import Localiser
from .regions import Disc, Elsewhere, Region, Scaled
from .rollback import Rollback

_VAGUE = 1.0  # Metres.


class Router:
    """A new map takes every frame. A loaded one takes none until the robot is placed in it."""

    def __init__(self, world: HybridMap) -> None:
        self.world, self._rollback = world, Rollback()
        self._localiser: Localiser | None = None
        self._is_frozen = world.config.mode == "localization"
        self._is_mapping = not self._is_frozen
        self._resumption: Resumption | None = None
        self._told: Floats | None = None
        self._wakings: list[Floats] = []  # The paths that were driven while lost.
        if world.geometry.keyframe_count or self._is_frozen:
            self._resumption = world.geometry.resumption(None) if self._is_mapping else None
            if self._is_frozen or world.config.association != "known":
                self._localiser, self._is_mapping = Localiser(world), False

    @property
    def location(self) -> Location:
        return self._localiser.location if self._localiser else Location()

    @property
    def live(self) -> HybridMap:
        """The map that has the newest sightings."""
        return self._guide.submap.world if self._guide else self.world

    @property
    def _guide(self) -> Localiser | None:
        """The localiser, while it and not the map says where the robot is."""
        return None if self._is_mapping else self._localiser

    def relocate(self, pose: Floats) -> None:
        """It holds from the next frame."""
        self._told = pose
        if not self._is_frozen:
            self._resumption = self.world.geometry.resumption(pose)

    def is_repeat(self, frame: Frame, given: Floats) -> bool:
        return self._resumption is not None and self._resumption.is_repeat(frame, given)

    def update(self, frame: Frame, drops: Drops) -> tuple[Frame, list[Pair]]:
        """Returns what `live` made of the frame."""
        if (localiser := self._localiser) is None:
            return self._extend(frame, drops)
        if self._told is not None:
            start = np.array(frame.via[0].pose if frame.via else frame.odom_T_base)
            if self._is_mapping and localiser.location.lost:
                self._take_back(self._told)
            localiser.lose(min(frame.stamp, localiser.submap.world.stamp))
            localiser.tell(start, RobotBelief(self._told, np.diag(GIVEN_SIGMAS**2)))
            self._told, self._is_mapping = None, not self._is_frozen
        elif self._resumption and self._resumption.is_seamless(frame) and localiser.submap.is_blank:
            self._is_mapping = True
            localiser.tell(np.array(frame.odom_T_base), self.world.geometry.snapshot().robot)

        was_lost = localiser.location.lost
        used = localiser.submap.update(frame, Drops() if self._is_mapping else drops)
        localiser.update(frame)
        if self._is_frozen:
            self.world.stamp = localiser.submap.world.stamp
            if self.world.config.hypotheses_scope and not localiser.location.lost:
                self.world.score_hypotheses([], localiser.robot.pose)
            return used
        if was_lost and not localiser.location.lost and not self._agrees(localiser, frame):
            frame = self._wake(localiser, frame)
        if not self._is_mapping:
            self.world.stamp = frame.stamp
            return used
        self._rollback.keep(self.world, frame.stamp, localiser.trusted)
        used = self._extend(frame, drops)
        if not localiser.location.lost:
            localiser.tell(np.array(frame.odom_T_base), self.world.geometry.snapshot().robot)
        return used

    def settle(self) -> None:
        if self._is_mapping:
            self.world.settle()

    def robot(self) -> RobotBelief:
        return self._guide.robot if self._guide else self.world.geometry.snapshot().robot

    def map_T_odom(self) -> Floats:
        return self._guide.map_T_odom if self._guide else self.world.geometry.map_T_odom()

    def path(self, smooth: bool, most: int | None) -> Floats:
        if self._localiser and self._is_frozen:
            path = self._localiser.submap.path(smooth)
            return path[:: 1 + len(path) // most] if most else path
        path = self.world.geometry.path(smooth, most)
        for waking in self._wakings if smooth else ():
            earlier = np.flatnonzero(path[:, 0] <= waking[-1, 0])
            path = np.insert(path, earlier[-1] + 1 if len(earlier) else 0, waking, axis=0)
        return path

    def regions(self, region: Region, scale: float = 1.0) -> list[tuple[HybridMap, Region]]:
        """Each map that has a say about a region of the map, with that region as it sees it.

        `scale` is a factor on every object's distance from the robot.

        Far into a large map, every position is in doubt by many metres, and all in the same way.
        Taken at that, each object would be spread so thin that everywhere seemed clear. So there
        a place is taken to be where the robot would look for it.
        """
        robot, geometry = self.robot(), self.world.geometry
        is_about_robot = isinstance(region, Disc) and region.from_robot
        given, region = region, region if scale == 1 else Scaled(region, robot.pose[:2], scale)
        same = partial(Elsewhere, region, np.zeros(3), robot.pose)
        if (guide := self._guide) is None:
            is_far = np.trace(robot.covariance[:2, :2]) > _VAGUE**2
            is_far &= geometry.has_dormant or not is_about_robot
            return [(self.world, same(np.zeros((3, 3)), True) if is_far else region)]
        submap = self.live.geometry.snapshot().robot
        # The robot is placed among the objects, so only the error that they do not share counts.
        widest = 2 * guide.atlas.tolerance if geometry.has_dormant else math.inf
        if isinstance(given, Disc) and is_about_robot:
            around = same(robot.covariance * np.outer([1, 1, 0], [1, 1, 0]), False, widest)
            centre = se2.transform(se2.compose(submap.pose, se2.inverse(robot.pose)), given.centre)
            own = replace(given, centre=centre, radius=given.radius / scale)
            return [(self.world, around), (self.live, own)]
        map_T_submap = se2.compose(robot.pose, se2.inverse(submap.pose))
        laid = Elsewhere(region, map_T_submap, robot.pose, robot.covariance, True)
        return [(self.world, same(np.zeros((3, 3)), False, widest)), (self.live, laid)]

    def _extend(self, frame: Frame, drops: Drops) -> tuple[Frame, list[Pair]]:
        if self._resumption is not None:
            frame = self._resumption.join(frame)
            self._resumption, self.world.stamp = None, -math.inf
        return self.world.update(frame, drops)

    def _agrees(self, localiser: Localiser, frame: Frame) -> bool:
        """Whether the map had the robot right all along."""
        pose = se2.compose(self.world.geometry.map_T_odom(), frame.odom_T_base)
        return self._is_mapping and bool(is_near(localiser.atlas, pose, localiser.robot.pose))

    def _wake(self, localiser: Localiser, frame: Frame) -> Frame:
        robot, path = localiser.robot, localiser.submap.path(smooth=True)
        path = path[(localiser.trusted < path[:, 0]) & (path[:, 0] < frame.stamp)]
        if len(path):
            self._wakings.append(path)
        *shift, turn = 2 * np.sqrt(robot.covariance.diagonal())
        self._take_back(robot.pose, np.array([max(shift), max(shift), turn]))
        self._is_mapping = True
        return replace(frame, via=tuple(o for o in frame.via if o.stamp >= frame.stamp))

    def _take_back(self, pose: Floats, sigmas: Floats | None = None) -> None:
        self.world = self._rollback.restored(self.world)
        self._resumption = self.world.geometry.resumption(pose, sigmas)
