"""The tf tree over time, with tf2's semantics. Bags are read without ROS, and so without tf2."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import itemgetter
from typing import Any

import gtsam
import numpy as np

NEWEST = math.inf
"""In place of a stamp, it asks for the newest transform of each link."""
_HISTORY_SECONDS = 10.0  # Seconds of history, as in tf2.
_MOST_FRAMES = 10_000
_JUMPED = 3  # This many old stamps in a row mean that time has jumped back.
_STEADY_SECONDS = 1.0  # Seconds for which a link has had one value before it is taken as fixed.


class NotYetKnown(Exception):
    """Raised when something that a message needs has not arrived, so that waiting may help.

    Usually a moving link of tf has no transforms on both sides of the stamp. It is also raised for
    missing odometry or CameraInfo.
    """

    def __init__(self, words: str, lag: float = math.inf) -> None:
        super().__init__(words)
        self.lag = lag
        """Seconds by which that link's newest transform is older than the stamp."""


def pose_of(position: Any, orientation: Any) -> gtsam.Pose3 | None:
    """`pose_from` for the position and orientation fields of a message."""
    xyzw = orientation.x, orientation.y, orientation.z, orientation.w
    return pose_from((position.x, position.y, position.z), xyzw)


def pose_from(xyz: Sequence[float], xyzw: Sequence[float]) -> gtsam.Pose3 | None:
    """A pose, or None unless it is finite and its quaternion can be normalised."""
    wxyz = xyzw[3], *xyzw[:3]
    length = math.hypot(*wxyz)
    if not (1e-6 < length < 1e6 and math.isfinite(sum(xyz))):
        return None
    return gtsam.Pose3(gtsam.Rot3.Quaternion(*(each / length for each in wxyz)), np.array(xyz))


@dataclass
class Link:
    """A frame's pose in its parent over time."""

    static: bool = False
    stamps: list[float] = field(default_factory=list)
    entries: list[tuple[str, gtsam.Pose3]] = field(default_factory=list)
    has_moved: bool = False
    late: list[tuple[float, str, gtsam.Pose3]] = field(default_factory=list)

    def add(self, stamp: float, parent: str, pose: gtsam.Pose3, window: float) -> None:
        """Inserts a transform into the history.

        Several stamps in a row far behind the newest mean that time has jumped back, and the
        history starts again. One such stamp alone was merely delayed, and is ignored.
        """
        if self.stamps and not self.static and stamp < self.stamps[-1] - 2 * window:
            self.late.append((stamp, parent, pose))
            if len(self.late) >= _JUMPED:
                late, self.stamps, self.entries = self.late, [], []
                for each in sorted(late, key=itemgetter(0)):
                    self.add(*each, window)
            return
        self.late = []
        if self.entries and not self.has_moved:
            self.has_moved = not pose.equals(self.entries[-1][1], 1e-9)
        if self.static:
            self.stamps, self.entries = [], []
        index = bisect_right(self.stamps, stamp)
        self.stamps.insert(index, stamp)
        self.entries.insert(index, (parent, pose))
        old = bisect_left(self.stamps, self.stamps[-1] - max(_HISTORY_SECONDS, 3 * window))
        del self.stamps[:old], self.entries[:old]

    def parent(self, stamp: float) -> str:
        return self.entries[max(bisect_right(self.stamps, stamp) - 1, 0)][0]

    def at(self, stamp: float, waited: bool) -> gtsam.Pose3:
        """Translation is interpolated along a line, and rotation by slerp. Nothing is extrapolated.

        Unlike in tf2, a link that has never moved holds at any time, for many drivers send a fixed
        mounting on the topic of moving transforms, and seldom.
        """
        stamps, index = self.stamps, bisect_right(self.stamps, stamp)
        parent, before = self.entries[max(index - 1, 0)]
        if self.static or stamp == NEWEST or (index and stamps[index - 1] == stamp):
            return before
        if not 0 < index < len(stamps):
            if self.has_moved or not (waited or stamps[-1] - stamps[0] >= _STEADY_SECONDS):
                raise NotYetKnown(f"from {stamps[0]:.3f} to {stamps[-1]:.3f}", stamp - stamps[-1])
            return before
        next_parent, after = self.entries[index]
        if next_parent != parent:
            return before
        fraction = (stamp - stamps[index - 1]) / (stamps[index] - stamps[index - 1])
        shift = before.translation() + fraction * (after.translation() - before.translation())
        return gtsam.Pose3(before.rotation().slerp(fraction, after.rotation()), shift)


class Transforms:
    """A buffer of the tf tree, like `tf2_ros.Buffer`."""

    def __init__(self, window: float) -> None:
        self._window = window
        self.links: dict[str, Link] = {}
        """Each frame's link to its parent, keyed by the child frame."""
        self.frames: dict[str, None] = {}

    def add(self, stamp: float, parent: str, child: str, pose: gtsam.Pose3, static: bool) -> None:
        if len(self.frames) >= _MOST_FRAMES and not (
            child in self.frames and parent in self.frames
        ):
            return
        self.frames.update({parent: None, child: None})
        if child not in self.links or self.links[child].static != static:
            self.links[child] = Link(static)
        self.links[child].add(stamp, parent, pose, self._window)

    def route(self, target: str, source: str, stamp: float) -> list[str] | None:
        """The frames from `source` to `target` through their nearest common ancestor, if any."""
        up = self._ancestors(source, stamp)
        down = self._ancestors(target, stamp)
        for height, name in enumerate(up):
            if name in down:
                return up[:height] + down[down.index(name) :: -1]
        return None

    def along(self, route: list[str], stamp: float, waited: bool) -> gtsam.Pose3:
        """The pose of a route's first frame in its last."""
        pose = gtsam.Pose3()
        for here, there in pairwise(route):
            upward = here in self.links and self.links[here].parent(stamp) == there
            try:
                step = self.links[here if upward else there].at(stamp, waited)
            except NotYetKnown as span:
                raise NotYetKnown(f"tf has {here!r} to {there!r} only {span}", span.lag) from None
            pose = (step if upward else step.inverse()).compose(pose)
        return pose

    def _ancestors(self, frame: str, stamp: float) -> list[str]:
        chain = {frame: None}
        while frame in self.links and (frame := self.links[frame].parent(stamp)) not in chain:
            chain[frame] = None
        return list(chain)
