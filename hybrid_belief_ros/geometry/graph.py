"""One update of the geometric belief, and the decision when to solve all of it again."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from statistics import median

import numpy as np

from ..arrays import Floats, Rows
from ..config import Config
from ..inputs import Frame
from .draw import Draw
from .keyframes import Keyframes, Place
from .landmarks import Landmarks
from .smoother import Smoother

# Shifts are in radians of viewpoint. After a small one the history is solved again once it has
# grown by a fixed fraction. After a large one it is solved at once, within a budget that each new
# keyframe adds to. Either way the mean cost of a frame does not grow with the history.
_LARGE_SHIFT, _SMALL_SHIFT = 0.15, 0.03
_GROWTH_AFTER_SMALL_SHIFT, _GROWTH_WITHOUT_SHIFT = 1.1, 3.0
_CHEAP_HISTORY = 600  # Keyframes. A longer history is solved again only after a shift.
_EARNINGS, _BURST = 20, 3
_NOTICEABLE = 0.02  # Metres or radians that a variable moves before its evidence is redone.


@dataclass(frozen=True, eq=False)
class GeometryUpdate:
    place: Place
    draw: Draw
    settled: int
    """Keyframes before this one will not be drawn again until an update is `complete`."""
    complete: bool
    """Whether the draw covers the whole history."""
    moved_keyframes: list[int]
    moved_objects: list[int]
    replaced_objects: set[int]
    """Those whose position has changed in kind, so that even their oldest views are affected."""


class Graph:
    def __init__(self, config: Config, samples: int) -> None:
        self.config, self._samples = config, samples
        self.smoother = Smoother(samples, np.random.default_rng([config.seed, 0]))
        self.keyframes = Keyframes(config, self.smoother)
        self.landmarks = Landmarks(config, self.smoother, self.keyframes)
        self._noticed = Rows(1)  # Each slot's value when its movement was last reported.
        self._folded_at: dict[int, Floats] = {}  # Each variable's value when the past last took it.
        self._settled, self._refreshed_size, self._refreshed_debt = 0, 0, 0.0

    def update(self, frame: Frame, moves: Callable[[str], bool]) -> GeometryUpdate:
        """`moves` tells the ids of objects that must not anchor the graph."""
        place, self.landmarks.in_view = self.keyframes.add(frame), len(frame.bearings)
        for sighting in frame.bearings:
            self.landmarks.add(sighting, place, moves(sighting.object_id))
        for output in frame.classifications:
            self.landmarks.mention(output.object_id, place.keyframe)
        self.smoother.solve()
        relocated = [self.landmarks.relocate_if_lost(each.object_id) for each in frame.bearings]
        return self._conclude(place, refresh=any(relocated) or self._past_is_stale())

    def start_restoring(self, keyframes: int) -> None:
        """Before that many saved keyframes are added, so that the window is as it was."""
        lag = self.config.keyframe_lag
        self._settled = self.smoother.first_live = max(keyframes // lag - 1, 0) * lag

    def finish_restoring(self) -> GeometryUpdate:
        self._note_folded(self.smoother.first_live, self.landmarks.owners)
        return self._conclude(Place(self.keyframes.head, np.zeros(3)), refresh=True)

    def _conclude(self, place: Place, refresh: bool) -> GeometryUpdate:
        smoother, owners = self.smoother, self.landmarks.owners
        lag, deviations = self.config.keyframe_lag, None
        live = range(smoother.first_live, len(smoother.pose_keys))
        if refresh:
            deviations = smoother.refresh()
            self._refreshed_debt = self._debt() + len(smoother.pose_keys)
            self._refreshed_size = len(smoother.pose_keys)
            self.landmarks.has_waiting_factors = False
            self._folded_at = {key: smoother.variables[key].copy() for key in self._folded_at}
        moved, replaced = self._moved(), self.landmarks.replaced
        self.landmarks.replaced = set()
        # Old keyframes are sampled in one update and folded in the next, to share out the work.
        if self._settled > live.start and not refresh:
            self._folded_at.pop(smoother.pose_keys[live.start], None)
            self._note_folded(self._settled, owners.keys() & smoother.live_keys())
            smoother.fold(self._settled)
        elif len(live) >= 2 * lag:
            self._settled = live.stop - lag
            if self._samples and not refresh:  # It is the last chance to sample these keyframes.
                deviations = smoother.deviations()
        return GeometryUpdate(
            place,
            Draw(self.config, smoother, self.landmarks, deviations),
            self._settled,
            refresh,
            [k for k in live if smoother.pose_keys[k] in moved] if moved else [],
            [owners[key] for key in moved & owners.keys()],
            replaced,
        )

    def positions(self) -> Floats:
        """`[object, (x, y)]`, with NaN for objects that are not yet placed."""
        keys = np.array([-1 if each.key is None else each.key for each in self.landmarks.items])
        if not len(keys):
            return np.zeros((0, 2))
        points = self.smoother.variables.vector[np.add.outer(keys, [0, 1])]
        return np.where(keys[:, None] < 0, np.nan, points)

    def path(self, smooth: bool, most: int | None = None) -> Floats:
        """`[reading, (stamp, x, y, yaw)]`. `smooth` first solves the whole graph."""
        keys = self.smoother.pose_keys
        if not keys:
            return np.zeros((0, 4))
        poses = self.smoother.variables.vector[np.add.outer(keys, np.arange(3))]
        if smooth:
            values = self.smoother.batch()
            poses = np.array([(p.x(), p.y(), p.theta()) for p in map(values.atPose2, keys)])
        return self.keyframes.path(poses, most)

    def _note_folded(self, first_live: int, object_keys: Iterable[int]) -> None:
        for key in self.smoother.pose_keys[first_live], *object_keys:
            self._folded_at.setdefault(key, self.smoother.variables[key].copy())

    def _past_is_stale(self) -> bool:
        """Whether the estimate has left the point at which old factors and views were folded."""
        smoother = self.smoother
        if not smoother.first_live:
            return False
        shift = max(self._shift(), _SMALL_SHIFT * self.landmarks.has_waiting_factors)
        growth = len(smoother.pose_keys) / max(self._refreshed_size, 2 * self.config.keyframe_lag)
        if shift < _SMALL_SHIFT:
            return growth >= _GROWTH_WITHOUT_SHIFT and len(smoother.pose_keys) <= _CHEAP_HISTORY
        return growth >= _GROWTH_AFTER_SMALL_SHIFT or (
            shift >= _LARGE_SHIFT and self._debt() <= _BURST * len(smoother.pose_keys)
        )

    def _shift(self) -> float:
        """By what angle the folded variables in the window have turned since they were folded.

        Objects that move together change no viewpoint, unless by turning about the origin. A new
        object that is still settling is no shift, so the median object counts.
        """
        smoother, landmarks, turns, moves = self.smoother, self.landmarks, [0.0], []
        origin = complex(*smoother.variables[smoother.pose_keys[0]][:2])
        for key in sorted(self._folded_at.keys() & smoother.live_keys()):
            now, then = smoother.variables[key].tolist(), self._folded_at[key].tolist()
            if len(now) == 3:
                turns.append(abs(math.remainder(now[2] - then[2], math.tau)))
            else:
                near = max(landmarks.items[landmarks.owners[key]].distance, 1.0)
                far = max(abs(complex(*now) - origin), near)
                moves.append((complex(*now) - complex(*then), near, far))
        if moves:
            common = sum(move for move, _, _ in moves) / len(moves)
            turns.append(
                median(max(abs(m - common) / near, abs(m) / far) for m, near, far in moves)
            )
        return max(turns)

    def _debt(self) -> float:
        """The keyframes that refreshes have solved, less those that new keyframes have paid for."""
        paid = _EARNINGS * (len(self.smoother.pose_keys) - self._refreshed_size)
        return max(self._refreshed_debt - paid, 0.0)

    def _moved(self) -> set[int]:
        """The keys in the window that have moved noticeably since they were last returned."""
        variables, slots = self.smoother.variables, self.smoother.live_slots()
        self._noticed.extend(variables.vector[len(self._noticed) :, None])
        far = slots[np.abs(variables.minus(slots, self._noticed.array[slots, 0])) > _NOTICEABLE]
        moved = {variables.key_of(slot) for slot in far.tolist()}
        if moved:
            slots = variables.slots(moved)
            self._noticed.array[slots, 0] = variables.vector[slots]
        return moved
