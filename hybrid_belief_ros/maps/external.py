"""Mapping in the frame of another localiser, such as AMCL or slam_toolbox."""

import math
from dataclasses import replace

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.config import Config
from ..core.inputs import Frame
from ..geometry import keyframes, landmark
from ..geometry.resumption import GIVEN_SIGMAS
from .map_file import SavedMap

_FIX_SPACING = (
    0.5  # Travel between fixes, as a localiser's errors are correlated over short distances.
)
# In `GIVEN_SIGMAS`. A larger difference puts the robot where the localiser says, and a smaller one
# is left to the graph.
_DISPUTE_SIGMAS = 3.0
# How long a dispute must last, as a jump of the odometry and of its correction need not arrive
# together.
_DISPUTE_SECONDS = 1.0
_SETTLED_FIXES = 10  # After this many fixes that agree, the localiser is taken to have converged.
# In `localiser.sigmas`. A larger difference widens the answers, and is warned of if it lasts.
_WARNING_SIGMAS = 3.0


class ExternalLocaliser:
    """Follows another node's `map -> odom`, and decides how the map should use it.

    Where it roughly agrees with the map, its pose is a *fix*: a measurement of the newest keyframe.
    The odometry and the objects still give the short-term motion, so its jumps move no object.
    Where it differs by far more, the robot is put where it says.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self.map_T_odom: Floats | None = None
        self.start(is_loaded=False)

    def start(self, is_loaded: bool) -> None:
        """Starts afresh for another map. A loaded map is taken to be in the localiser's frame."""
        self._fixes = _SETTLED_FIXES if is_loaded else 0
        self._must_place = self._is_fresh = True
        self._disputed_since = self._apart_since = math.inf
        self._travel, self._odom_T_base = math.inf, np.zeros(3)
        self._gap, self._is_apart = np.zeros(3), False

    @property
    def warning(self) -> str:
        if self.map_T_odom is None:
            return (
                "localiser.external is set, but tf does not join the odometry to "
                f"{self._config.frames_map!r}; until it does, positions are not in that frame"
            )
        if not self._is_apart:
            return ""
        return (
            "the other localiser and the objects disagree about where the robot is, so the "
            "objects may be misplaced in its frame. Check that it still runs and has the robot "
            "right. If it has corrected its own frame, reset the map"
        )

    def margin(self, distance: float) -> float:
        """Metres by which an object this far from the robot may be off in the localiser's frame."""
        x, y, turn = self._gap.tolist()
        return math.hypot(x, y) + abs(turn) * distance

    @property
    def may_move_map(self) -> bool:
        """Whether the localiser may have been wrong so far, as AMCL is until it is given a pose.

        If so, a jump moves the whole map along with the robot.
        """
        return self._fixes < _SETTLED_FIXES

    def placing(self, frame: Frame, is_lost: bool) -> Floats | None:
        """The pose to put the robot at, as of the frame's first reading, or None to leave it.

        Call it before the map's update.
        """
        for each in frame.via:
            if each.map_T_odom is not None:
                self.map_T_odom, self._is_fresh = np.array(each.map_T_odom), True
        if self.map_T_odom is None or not (self._must_place or (is_lost and self._is_fresh)):
            return None
        self._must_place = self._is_fresh = False
        self._disputed_since = self._travel = math.inf
        return se2.compose(self.map_T_odom, frame.via[0].pose if frame.via else frame.odom_T_base)

    def gives_fix(self, frame: Frame, own_map_T_odom: Floats) -> bool:
        """Whether to add the localiser's pose as a fix. Call it after the map's update.

        Only a new transform measures the pose, as an old one has drifted with the odometry.
        """
        if self.map_T_odom is None or frame.odometry_age:
            return False
        here = np.array(frame.odom_T_base)
        self._travel += float(se2.travel(self._odom_T_base, here))
        self._odom_T_base, is_fresh, self._is_fresh = here, self._is_fresh, False
        gap = se2.between(*(se2.compose(o, here) for o in (own_map_T_odom, self.map_T_odom)))
        self._note_gap(gap, frame.stamp)
        if np.linalg.norm(gap / GIVEN_SIGMAS) > _DISPUTE_SIGMAS:
            if is_fresh:
                self._disputed_since = min(self._disputed_since, frame.stamp)
            self._must_place = frame.stamp - self._disputed_since >= _DISPUTE_SECONDS
            return False
        self._disputed_since = math.inf
        if not is_fresh or self._travel < _FIX_SPACING:
            return False
        self._travel, self._fixes = 0.0, self._fixes + 1
        return True

    def _note_gap(self, gap: Floats, stamp: float) -> None:
        """Records how far the localiser's pose is from the map's own.

        That matters because other nodes place the robot by the newest transform, however old or
        wrong.
        """
        if np.linalg.norm(gap / self._config.localiser_sigmas) > _WARNING_SIGMAS:
            self._gap, self._apart_since = gap, min(self._apart_since, stamp)
        else:
            self._gap, self._apart_since = np.zeros(3), math.inf
        self._is_apart = stamp - self._apart_since > 2 * _DISPUTE_SECONDS


def moved(saved: SavedMap, new_T_old: Floats) -> SavedMap:
    """The map transformed to another frame. Its fixes go, and its start gets `GIVEN_SIGMAS`."""
    rows, objects = saved.arrays["keyframes"].copy(), saved.arrays["landmarks"].copy()
    roots = rows[:, keyframes.PARENT] < 0
    rows[roots, keyframes.STEP] = se2.compose(new_T_old, rows[roots, keyframes.STEP])
    rows[roots, keyframes.SIGMAS] = GIVEN_SIGMAS
    objects[:, landmark.POINT] = se2.transform(new_T_old, objects[:, landmark.POINT])
    arrays = {
        "keyframes": rows,
        "landmarks": objects,
        "poses": se2.compose(new_T_old, saved.arrays["poses"]),
        "fixes": saved.arrays["fixes"][:0],
    }
    return replace(saved, arrays=saved.arrays | arrays)
