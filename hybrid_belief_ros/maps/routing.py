"""Which map takes each frame: the map itself, or a submap that is matched against it."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.calibration import Calibration
from ..core.drops import Drops
from ..core.errors import HybridBeliefError
from ..core.inputs import Frame, Pair, Pose
from ..core.outputs import Location, RobotBelief
from ..geometry.resumption import GIVEN_SIGMAS
from ..localisation.matching import is_near
from .hybrid_map import HybridMap
from .localiser import Localiser
from .regions import Disc, Region, ScaledRegion, TransformedRegion
from .rollback import rolled_back

LOST_MESSAGE = "the robot is lost: it has not found itself in the map"
_LARGE_POSITION_SIGMA = 1.0  # Metres. Beyond this, risk is judged relative to the robot.


class FrameRouter:
    """Sends frames to the map only while the robot knows where it is in it.

    At other times, and always in `localization`, they go to a localiser. If the robot gets lost
    while mapping, `world` is rolled back to before that. The map as it was goes on taking frames
    unseen, as a *fallback*, and takes over again if it turns out to have had the robot right.
    """

    def __init__(self, world: HybridMap) -> None:
        self.world = world
        self._fallback: HybridMap | None = None
        self._is_frozen = world.config.mode == "localization"
        self.given_pose: Floats | None = None
        """A pose that has been given, and that no frame has yet taken up."""
        self._lost_paths: list[Floats] = []  # The paths that were driven while lost.
        is_loaded = world.geometry.keyframe_count > 0
        may_resume = is_loaded and world.can_resume and not self._is_frozen
        # Until the map takes a new frame, it refuses those that it already holds.
        self._loaded = (
            world.geometry.resumption(None) if is_loaded and not self._is_frozen else None
        )
        self._resumption = self._loaded if may_resume else None
        is_placed = not is_loaded or (may_resume and world.config.association == "known")
        # While there is a localiser, it and not the map says where the robot is.
        self._localiser = Localiser(world) if self._is_frozen or not is_placed else None

    @property
    def calibration(self) -> Calibration:
        """What frames are to be corrected by."""
        return (self._fallback or self.world).geometry.calibration

    @property
    def location(self) -> Location:
        return self._localiser.location if self._localiser else Location()

    @property
    def live(self) -> HybridMap:
        """The map that has the newest sightings."""
        return self._localiser.submap.world if self._localiser else self.world

    def placed(self) -> "FrameRouter":
        """This router, for a question that needs the robot's pose. Raises while it is lost."""
        if self.location.lost:
            raise HybridBeliefError(LOST_MESSAGE)
        return self

    def relocate(self, pose: Floats) -> None:
        """Gives the robot's pose in the map, which takes effect at the next frame."""
        self.given_pose = pose

    def is_repeat(self, frame: Frame, given: Floats) -> bool:
        return self._loaded is not None and self._loaded.is_repeat(frame, given)

    def update(self, frame: Frame, drops: Drops) -> tuple[Frame, list[Pair]]:
        """Returns what `live` made of the frame."""
        if self.given_pose is not None:
            self._apply_given_pose(self.given_pose, frame)
        is_first = self._localiser and self._localiser.submap.is_blank
        if is_first and self._resumption and self._resumption.is_seamless(frame):
            self._localiser = None
        if (localiser := self._localiser) is None:
            return self._extend(frame, drops)

        used = localiser.submap.update(frame, drops)
        localiser.update(frame)
        if self._is_frozen:
            self.world.stamp = localiser.submap.world.stamp
            if self.world.config.hypotheses_scope and not localiser.location.lost:
                self.world.score_hypotheses([], localiser.robot.pose)
            return used
        self.world.stamp, robot = (
            frame.stamp,
            None if localiser.location.lost else localiser.robot.pose,
        )
        if self._resume_fallback(localiser, robot, frame.odom_T_base):
            return self._extend(frame, Drops())
        if robot is not None:
            return self._extend(self._resume_mapping(localiser, frame), Drops())
        if self._fallback:
            self._fallback.update(frame, Drops())
        return used

    def settle(self) -> None:
        if not self._localiser:
            self.world.settle()

    def robot(self) -> RobotBelief:
        return self._localiser.robot if self._localiser else self.world.geometry.snapshot().robot

    def map_T_odom(self) -> Floats:
        return self._localiser.map_T_odom if self._localiser else self.world.geometry.map_T_odom()

    def path(self, smooth: bool, most: int | None) -> Floats:
        if self._localiser and self._is_frozen:
            path = self._localiser.submap.path(smooth)
            return path[:: 1 + len(path) // most] if most else path
        path = self.world.geometry.path(smooth, most)
        for lost_path in self._lost_paths if smooth else ():
            earlier = np.flatnonzero(path[:, 0] <= lost_path[-1, 0])
            path = np.insert(path, earlier[-1] + 1 if len(earlier) else 0, lost_path, axis=0)
        return path

    def regions(self, region: Region, scale: float = 1.0) -> list[tuple[HybridMap, Region]]:
        """Each map that may have objects in a region, with that region in the map's own terms.

        `scale` is a factor on every object's distance from the robot.

        Far into a large map, all positions share an uncertainty of many metres. Taken at face
        value, it would spread each object so thin that everywhere seemed clear. So there the
        covariances relative to the robot are used, and a place means where the robot would look for
        it.
        """
        robot, geometry = self.robot(), self.world.geometry
        is_about_robot = isinstance(region, Disc) and region.from_robot
        given, region = (
            region,
            region if scale == 1 else ScaledRegion(region, robot.pose[:2], scale),
        )
        same = partial(TransformedRegion, region, np.zeros(3), robot.pose)
        if (localiser := self._localiser) is None:
            is_far = np.trace(robot.covariance[:2, :2]) > _LARGE_POSITION_SIGMA**2
            is_far &= geometry.has_dormant or not is_about_robot
            return [(self.world, same(np.zeros((3, 3)), True) if is_far else region)]
        submap = self.live.geometry.snapshot().robot
        # The robot is localised against the objects, so the error that they all share cancels.
        widest = 2 * localiser.atlas.tolerance if geometry.has_dormant else math.inf
        if isinstance(given, Disc) and is_about_robot:
            around = same(robot.covariance * np.outer([1, 1, 0], [1, 1, 0]), False, widest)
            centre = se2.transform(se2.compose(submap.pose, se2.inverse(robot.pose)), given.centre)
            own = replace(given, centre=centre, radius=given.radius / scale)
            return [(self.world, around), (self.live, own)]
        map_T_submap = se2.compose(robot.pose, se2.inverse(submap.pose))
        laid = TransformedRegion(region, map_T_submap, robot.pose, robot.covariance, True)
        return [(self.world, same(np.zeros((3, 3)), False, widest)), (self.live, laid)]

    def _extend(self, frame: Frame, drops: Drops) -> tuple[Frame, list[Pair]]:
        """Gives the frame to the map, and rolls that back if the robot proves to be lost."""
        world, self._loaded = self.world, None
        if self._resumption is not None:
            if world.kidnap_detector:
                world.kidnap_detector.suspect()
            frame = self._resumption.join(frame)
            self._resumption, world.stamp = None, -math.inf
        used = world.update(frame, drops)
        if not (
            world.kidnap_detector
            and world.kidnap_detector.is_lost
            and world.kidnap_detector.pending
        ):
            return used
        self._fallback, self.world = world, rolled_back(world, world.kidnap_detector.pending)
        self._localiser = Localiser(self.world)
        return self._localiser.submap.update(frame, Drops())

    def _resume_fallback(
        self, localiser: Localiser, robot: Floats | None, odom_T_base: Pose
    ) -> bool:
        """Returns to the fallback if it has found its landmarks again, or agrees with `robot`."""
        if (fallback := self._fallback) is None or fallback.kidnap_detector is None:
            return False
        own = se2.compose(fallback.geometry.map_T_odom(), odom_T_base)
        if (
            fallback.kidnap_detector.is_lost
            if robot is None
            else not is_near(localiser.atlas, own, robot)
        ):
            return False
        fallback.kidnap_detector.clear()
        self.world, self._fallback, self._localiser = fallback, None, None
        return True

    def _apply_given_pose(self, pose: Floats, frame: Frame) -> None:
        self.given_pose = self._loaded = None
        start = frame.via[0].pose if frame.via else frame.odom_T_base
        localiser, kidnap_detector = self._localiser, self.world.kidnap_detector
        if localiser and self._is_frozen:
            localiser.lose(min(frame.stamp, localiser.submap.world.stamp))
            localiser.tell(np.array(start), RobotBelief(pose, np.diag(GIVEN_SIGMAS**2)))
        elif not (localiser and self._resume_fallback(localiser, pose, start)):
            # The user has noticed that the robot was carried off before the map was sure of it.
            if kidnap_detector and kidnap_detector.pending and kidnap_detector.pending.missing:
                self.world = rolled_back(self.world, kidnap_detector.pending)
            self._resumption = self.world.geometry.resumption(pose)
            self._fallback = self._localiser = None

    def _resume_mapping(self, localiser: Localiser, frame: Frame) -> Frame:
        """Attaches the relocalised robot to the map. Returns the frame without earlier odometry."""
        robot, path = localiser.robot, localiser.submap.path(smooth=True)
        if len(path := path[path[:, 0] < frame.stamp]):
            self._lost_paths.append(path)
        *shift, turn = 2 * np.sqrt(robot.covariance.diagonal())
        sigmas = np.array([max(shift), max(shift), turn])
        self._resumption = self.world.geometry.resumption(robot.pose, sigmas)
        self._fallback = self._localiser = None
        return replace(frame, via=tuple(o for o in frame.via if o.stamp >= frame.stamp))
