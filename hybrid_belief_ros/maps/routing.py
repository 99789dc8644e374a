"""Which map takes each frame: the map itself, a submap that is laid on it, or both."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.calibration import Calibration
from ..core.drops import Drops
from ..core.inputs import Frame, Pair, Pose
from ..core.outputs import Location, RobotBelief
from ..geometry.resumption import GIVEN_SIGMAS, Resumption
from ..localisation.matching import is_near
from .hybrid_map import HybridMap
from .localiser import Localiser
from .regions import Disc, Elsewhere, Region, Scaled
from .rollback import Rollback

_VAGUE = 1.0  # Metres.


class Router:
    """A map takes frames only while the robot knows where it is in it.

    A loaded map is watched by a localiser throughout, and a new one after a break in the view.
    Once the robot is lost, `world` goes back to before that. The map as it was goes on unseen, as
    a *trial*, and takes over again if it turns out to have had the robot right.
    """

    def __init__(self, world: HybridMap) -> None:
        self.world = world
        self._trial: HybridMap | None = None
        self._localiser: Localiser | None = None
        self._rollback: Rollback | None = None
        self._is_frozen = world.config.mode == "localization"
        self._is_mapping, self._is_loaded = not self._is_frozen, world.geometry.keyframe_count > 0
        self._resumption: Resumption | None = None
        self.told: Floats | None = None
        """A pose that has been given, and that no frame has yet taken up."""
        self._wakings: list[Floats] = []  # The paths that were driven while lost.
        if self._is_loaded and self._is_mapping and world.can_resume:
            self._resumption = world.geometry.resumption(None)
        resumes_at_once = self._resumption and world.config.association == "known"
        if self._is_frozen or (self._is_loaded and not resumes_at_once):
            self._localiser, self._is_mapping = Localiser(world), False
            self._rollback = None if self._is_frozen else Rollback(world)

    @property
    def calibration(self) -> Calibration:
        """What frames are to be corrected by."""
        return (self._trial or self.world).geometry.calibration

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
        self.told = pose

    def is_repeat(self, frame: Frame, given: Floats) -> bool:
        resumption = self._resumption if self.told is None else None
        return resumption is not None and resumption.is_repeat(frame, given)

    def update(self, frame: Frame, drops: Drops) -> tuple[Frame, list[Pair]]:
        """Returns what `live` made of the frame."""
        if self.told is not None:
            self._obey(self.told, frame)
        if (localiser := self._localiser) is None:
            return self._extend(frame, drops)
        is_first = localiser.submap.is_blank and localiser.location.lost
        if is_first and self._resumption and self._resumption.is_seamless(frame):
            self._is_mapping = True
            localiser.tell(np.array(frame.odom_T_base), self.world.geometry.snapshot().robot)

        used = localiser.submap.update(frame, Drops() if self._is_mapping else drops)
        localiser.update(frame)
        if self._is_frozen:
            self.world.stamp = localiser.submap.world.stamp
            if self.world.config.hypotheses_scope and not localiser.location.lost:
                self.world.score_hypotheses([], localiser.robot.pose)
            return used
        if localiser.location.lost:
            self._stop_mapping(localiser)
            if self._trial:
                self._trial.update(frame, Drops())
            self.world.stamp = frame.stamp
            return used
        if not self._is_mapping and not self._resume_trial(localiser.robot.pose, frame.odom_T_base):
            frame = self._wake(localiser, frame)
        self._is_mapping = True
        return self._extend(frame, drops)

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
        world, localiser = self.world, self._localiser
        if self._resumption is not None:
            frame = self._resumption.join(frame)
            self._resumption, world.stamp = None, -math.inf
        if localiser and self._rollback:
            self._rollback.keep(world, frame.stamp, localiser.trusted)
        used = world.update(frame, drops)
        if world.continuity.has_just_broken and not (localiser and localiser.is_suspicious):
            localiser = self._suspect(frame.stamp)
        if localiser:
            localiser.tell(np.array(frame.odom_T_base), world.geometry.snapshot().robot)
            localiser.is_suspicious &= world.continuity.is_broken
            if not (localiser.is_suspicious or self._is_loaded):
                self._localiser = self._rollback = None
        return used

    def _suspect(self, stamp: float) -> Localiser:
        """The map has had one frame that may be of another place."""
        self._rollback = Rollback(self.world, self.world.continuity.newcomers)
        if self._localiser:
            self._localiser.use(self.world)
        self._localiser = self._localiser or Localiser(self.world)
        self._localiser.suspect(stamp)
        return self._localiser

    def _stop_mapping(self, localiser: Localiser) -> None:
        if self._is_mapping and self._rollback:
            self._trial, self.world = self.world, self._rollback.restored(self.world)
            localiser.use(self.world)
        self._is_mapping = False

    def _resume_trial(self, robot: Floats, odom_T_base: Pose) -> bool:
        """Goes on with the trial if it has the robot at this pose, and otherwise drops it."""
        trial, self._trial = self._trial, None
        if trial is None or self._localiser is None:
            return False
        own = se2.compose(trial.geometry.map_T_odom(), odom_T_base)
        if is_near(self._localiser.atlas, own, robot):
            self.world = trial
        return self.world is trial

    def _obey(self, pose: Floats, frame: Frame) -> None:
        self.told, start = None, frame.via[0].pose if frame.via else frame.odom_T_base
        if localiser := self._localiser:
            if localiser.is_suspicious:
                self._stop_mapping(localiser)
            localiser.lose(min(frame.stamp, localiser.submap.world.stamp))
            localiser.tell(np.array(start), RobotBelief(pose, np.diag(GIVEN_SIGMAS**2)))
        self._is_mapping = not self._is_frozen
        if self._is_mapping and not self._resume_trial(pose, start):
            self._resumption = self.world.geometry.resumption(pose)

    def _wake(self, localiser: Localiser, frame: Frame) -> Frame:
        robot, path = localiser.robot, localiser.submap.path(smooth=True)
        path = path[(localiser.trusted < path[:, 0]) & (path[:, 0] < frame.stamp)]
        if len(path):
            self._wakings.append(path)
        *shift, turn = 2 * np.sqrt(robot.covariance.diagonal())
        sigmas = np.array([max(shift), max(shift), turn])
        self._resumption = self.world.geometry.resumption(robot.pose, sigmas)
        return replace(frame, via=tuple(o for o in frame.via if o.stamp >= frame.stamp))
