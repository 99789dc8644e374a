"""The geometry stage: one update of the graph, and what other stages may ask of it."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..core import se2, tuning
from ..core.arrays import EVERY, Floats, Indices, Mask
from ..core.calibration import RANGE as RANGE_GAIN
from ..core.calibration import Calibration
from ..core.config import Config
from ..core.deferred import finish
from ..core.errors import HybridBeliefError
from ..core.objects import Assigned, Move, ObjectList, relabelled
from . import saving
from .depth import Ray
from .draw import JointSamples
from .extent import Extent, landmark_extent
from .joint import JointGaussian
from .keyframes import (
    BASE_T_SENSOR,
    ODOM_T_SENSOR,
    SIGMAS,
    STAMP,
    KeyframeOffset,
    Keyframes,
    is_station,
)
from .landmark import COLUMNS, KEYFRAME, SOURCE
from .landmarks import Landmarks
from .learning import ErrorModelLearner, ErrorModelUpdate
from .noise import Noise
from .relinearisation import CHEAP_HISTORY
from .resumption import Resumption
from .scheduler import SolveScheduler
from .snapshot import Snapshot
from .solver.smoother import Deviations, Smoother
from .thinning import ThinningPlan
from .thinning_plan import plan_thinning

# A long history is reweighted at once, which stalls the update, only if a learned sigma has changed
# by this factor.
_REWEIGH_RATIO = 4.0


@dataclass(frozen=True, eq=False)
class GeometryUpdate:
    """What the semantic stage needs to know of one update of the graph."""

    place: KeyframeOffset
    draw: JointSamples
    settled: int
    """Keyframes before this one will not be sampled again until an update has a `history`."""
    history: JointSamples | None
    """Samples that cover all the settled keyframes, if the whole graph has just been solved."""
    may_wait: bool
    """Whether that solve was spread over updates. If so, rescoring the views may be spread too."""
    moved_keyframes: list[int]
    moved_objects: list[str]
    replaced_objects: set[str]
    """Objects that were just placed, or began or ceased to move. All their views need rescoring."""


class Graph:
    """The poses and the objects' positions, as a factor graph over keyframes and sightings.

    An object is *placed* once it has a position variable. Until then it is a `Ray`. A *source* is
    the number of the track that a sighting came from. A *full solve* optimises the whole history,
    and not only the fixed-lag window.
    """

    def __init__(self, config: Config, objects: ObjectList, samples: int) -> None:
        self._config, self._objects = config, objects
        rng = np.random.default_rng([config.seed, 0])
        # Under known ids the answers of earlier releases are pinned, and an invariant marginal
        # prior would change them.
        is_invariant = config.association != "known"
        self._smoother = Smoother(samples, rng, tuning.LOCAL_OBJECTS, is_invariant)
        self._keyframes = Keyframes(config, self._smoother)
        self._landmarks = Landmarks(config, objects, self._smoother, self._keyframes)
        self._scheduler = SolveScheduler(config, self._smoother, self._landmarks)
        self._learning = ErrorModelLearner(config, self._smoother, self._keyframes, self._landmarks)
        self.with_learned_noise = self._learning.scaled
        self._must_solve = self._cannot_wait = self._closes_loop = self._has_jumped = False
        self.has_old_weights = False
        """Whether some factors are still weighted by an earlier estimate of the noise."""
        self._snapshot: Snapshot | None = None
        self._since_solve = math.inf  # Updates since the whole graph was last solved.
        self.smooth_T_odom = np.zeros(3)
        """A correction like `map_T_odom`, but it does not jump when objects are joined."""

    def update(self, seen: Assigned) -> GeometryUpdate:
        """Adds a frame whose sightings have been assigned to objects, and solves the window."""
        frame = seen.frame
        self._objects.add(seen.sources)
        self._scheduler.note_frame(frame.stamp)
        if self._has_jumped:
            self._solve_window()
        # In a long history, a frame that shows nothing new gets no keyframe of its own. That needs
        # ranges, as a bearing alone cannot be transferred to another keyframe.
        count, is_ranged = self.keyframe_count, all(each.range for each in frame.bearings)
        may_reuse_head = count > CHEAP_HISTORY and seen.is_repeat and is_ranged
        place = self._keyframes.add(frame, may_reuse_head)
        is_skipped = may_reuse_head and self.keyframe_count == count
        self._landmarks.in_view = len(frame.bearings)
        for sighting in frame.bearings:
            name = sighting.object_id
            if not is_skipped or name in seen.moving or name not in self._landmarks.items:
                self._landmarks.add(sighting, place, seen.sources[name], name in seen.moving)
        for output in frame.classifications:
            self._landmarks.mention(output.object_id, place.keyframe)
        self._solve_window()
        # A full solve that is under way would overwrite an object's new position.
        if not self._scheduler.is_solving:
            for each in frame.bearings:
                self._must_solve |= self._landmarks.relocate_if_lost(each.object_id)
        # In a large map a full solve uses up each update's work budget, so learning waits.
        if not (self.has_dormant and self.is_solving):
            self._adopt(self._learning.update(self.is_consistent, self.has_old_weights))
        return self._conclude(place)

    def add_fix(self, map_T_odom: Floats) -> None:
        """Adds a pose measurement of the newest keyframe, from another localiser's transform."""
        pose = se2.compose(map_T_odom, self._keyframes.rows.array[self.head, ODOM_T_SENSOR])
        self._keyframes.fixes.add(np.r_[self.head, pose])

    def discard(self, sources: Collection[int]) -> set[str]:
        """Removes the sightings of these sources, which were made with a guessed sensor mounting.

        Returns the objects that had no other sightings.
        """
        emptied = set()
        self._learning.forget_mountings()
        for name, landmark in list(self._landmarks.items.items()):
            rows = landmark.sightings.array
            if (gone := np.isin(rows[:, SOURCE], list(sources))).any():
                self._landmarks.rebuild(name, rows[~gone])
                self._must_solve = self._cannot_wait = True
                if gone.all():
                    emptied.add(name)
        return emptied

    def hold_out(self, name: str) -> None:
        """Removes a moving object's factors, so that it no longer distorts the path."""
        self._landmarks.hold_out(name)

    def admit(self, name: str, since: float) -> None:
        """Makes factors of a held-out object's sightings, from the stamp `since` on."""
        keyframes = self.sightings(name)[:, KEYFRAME].astype(int)
        recent = keyframes[self._keyframes.rows.array[keyframes, STAMP] >= since]
        if not self._landmarks.admit(name, recent.min(initial=keyframes[-1])):
            self._must_solve = self._cannot_wait = True

    def is_held_out(self, name: str) -> bool:
        return name not in self._landmarks.items or self._landmarks.items[name].is_held_out

    def moves(self, name: str) -> bool:
        return self._landmarks.items[name].moves

    @property
    def odometry_sigmas(self) -> tuple[float, ...]:
        return self._keyframes.odometry_sigmas

    def merge(self, name: str, into: str, closes_loop: bool) -> None:
        """Joins two objects into one.

        The window's linearised marginal prior cannot close a long loop, so such a join is deferred
        to a full solve.
        """
        keys = [self._landmarks.items[each].key for each in (name, into)]
        is_far = closes_loop or any(key in self._smoother.dormant for key in keys)
        defer = is_far and self._smoother.window_start > 0
        self._landmarks.merge(name, into, defer)
        self._must_solve |= defer
        self._closes_loop |= defer
        self._has_jumped = True

    def move(self, moves: Sequence[Move]) -> None:
        """Reassigns the sightings of some sources to other objects, which may be new."""
        tables = relabelled(moves, self._sightings_if_any, SOURCE, KEYFRAME)
        donors: dict[str, str] = {}
        for each in moves:
            donors.setdefault(each.new_owner, each.old_owner)
        self._cannot_wait |= not self._landmarks.reassign(tables, donors)
        self._must_solve = self._has_jumped = True

    def thinning(self) -> ThinningPlan | None:
        """The plan of which old keyframes to drop, or None if no thinning is due."""
        if self._scheduler.thinning_basis is None:
            return None
        parts = self._config, self._smoother, self._keyframes, self._landmarks
        return plan_thinning(*parts, self._objects.ids, *self._scheduler.thinning_basis)

    def thin(self, plan: ThinningPlan) -> None:
        freed, self._snapshot = self._smoother.thin(plan.kept), None
        self._keyframes.thin(plan)
        self._landmarks.thin(plan, freed)
        self._scheduler.thin(plan, freed)

    def _sightings_if_any(self, name: str) -> Floats:
        return self.sightings(name) if name in self._landmarks.items else np.zeros((0, COLUMNS))

    @property
    def keyframe_count(self) -> int:
        """How many keyframes have ever been added, including those that were thinned out."""
        return self._keyframes.added

    def odometer(self, keyframes: list[int]) -> Floats:
        """The travel up to each of these keyframes, in metres driven plus radians turned."""
        return self._keyframes.odometer(keyframes)

    def stamps(self, keyframes: list[int]) -> Floats:
        return self._keyframes.rows.array[keyframes, STAMP]

    @property
    def head(self) -> int:
        """The newest keyframe of the main chain."""
        return self._keyframes.head

    @property
    def base_T_sensor(self) -> Floats:
        return self._keyframes.rows.array[-1, BASE_T_SENSOR]

    def sightings(self, name: str) -> Floats:
        return self._landmarks.items[name].sightings.array

    def poses(self, keyframes: list[int]) -> Floats:
        return self._smoother.poses(keyframes)

    def point(self, name: str) -> tuple[Floats, bool]:
        """The running estimate of an object's position, and whether it is placed."""
        landmark = self._landmarks.items[name]
        return self._landmarks.position(landmark), landmark.key is not None

    def depth_of(self, name: str) -> float:
        """An object's distance in metres when it was last seen, or NaN if it is not placed."""
        each = self._landmarks.items.get(name)
        return each.distance if each and each.key is not None else math.nan

    def is_inlier(self, name: str) -> bool:
        """Whether the object is placed, and its newest sighting is about where the map has it."""
        return self._landmarks.fits(name, roughly=True)

    def is_surveyed(self, name: str) -> bool:
        return bool(self.surveyed_sigmas(self.sightings(name)).any())

    def surveyed_sigmas(self, sightings: Floats) -> Floats:
        """For each of some sightings, its survey's sigma in metres, or zero if a sensor made it."""
        rows = self._keyframes.rows.array[sightings[:, KEYFRAME].astype(np.intp)]
        return rows[:, SIGMAS.start] * is_station(rows)

    def ray(self, name: str) -> Ray:
        """The distribution of an unplaced object's position."""
        return self._landmarks.items[name].ray

    def hold(self, names: Iterable[str]) -> None:
        """Keeps the keyframes that these objects' rays start from in the marginal prior.

        Keyframes that were held by an earlier call are released.
        """
        items = map(self._landmarks.items.__getitem__, names)
        self._smoother.held = {each.ray.keyframe for each in items if each.key is None}

    def is_local(self, name: str) -> bool:
        """Whether `joint` can include the object, which it cannot if far off and long unseen."""
        return self._smoother.knows(self._key_of(name))

    def joint(self, names: Sequence[str]) -> JointGaussian:
        """The Gaussian of the newest keyframe and of those of these objects that are local."""
        self._solve_window()
        keys = {name: key for name in names if self._smoother.knows(key := self._key_of(name))}
        return JointGaussian(self._smoother, self._smoother.pose_keys[self.head], keys)

    def extent(self, name: str, depth_sigma: float) -> Extent:
        """An object's height and box, given how well its distance is known."""
        return landmark_extent(self._config, self._landmarks, name, depth_sigma**2 * np.eye(2))

    def remove(self, name: str) -> None:
        self._landmarks.remove(name)

    @property
    def noise(self) -> Noise:
        return self._learning.noise

    @property
    def calibration(self) -> Calibration:
        return self._learning.calibration

    @calibration.setter
    def calibration(self, saved: Calibration) -> None:
        self._learning.calibration = self._learning.suggested = saved

    @property
    def suggested_calibration(self) -> Calibration:
        """The latest estimate. Without `noise.learn` it is not in use."""
        return self._learning.suggested

    @property
    def is_noise_known(self) -> bool:
        """False while the noise is to be learned, and there is no estimate of it yet."""
        return self._learning.has_estimate or not self._config.noise_learn

    @property
    def noise_warning(self) -> str:
        return self._learning.warning

    def snapshot(self) -> Snapshot:
        if self._keyframes.head < 0:
            raise HybridBeliefError("no frame has been received yet")
        if self._snapshot is None:
            parts = self._config, self._smoother, self._keyframes, self._landmarks
            self._snapshot = Snapshot(*parts, self._scheduler.unsolved_error())
        return self._snapshot

    def estimate(self) -> JointSamples:
        """A draw with no samples."""
        return self._draw(None)

    def map_T_odom(self) -> Floats:
        return self._keyframes.map_T_odom()

    def positions(self, objects: Indices | slice = EVERY) -> Floats:
        """`[object, (x, y)]`, with NaN for objects that are not yet placed."""
        keys = self._landmarks.keys.array[objects]
        vector = self._smoother.variables.vector
        points = np.column_stack([vector[keys], vector[keys + 1]])
        points[keys < 0] = np.nan
        return points

    def local(self) -> Indices:
        """The placed objects that `joint` can give."""
        return np.flatnonzero(self._smoother.known()[self._landmarks.keys.array])

    def within(self, radius: float, among: Mask, robot: Floats | None = None) -> Indices:
        """The objects in the mask `among` that are near the robot. A ray counts at its centre."""
        if robot is None:
            robot = se2.transform(self.map_T_odom(), self._keyframes.odom_T_base[:2])
        keys = self._landmarks.keys.array
        may_be_near = np.abs(self._smoother.variables.vector[keys] - robot[0]) <= radius
        points = self.positions(found := np.flatnonzero(among & (may_be_near | (keys < 0))))
        if (is_ray := keys[found] < 0).any():
            rays = list(map(self.ray, self._objects.names(found[is_ray])))
            poses = self.poses([ray.keyframe for ray in rays])
            points[is_ray] = se2.transform(poses, [ray.centre for ray in rays])
        return found[np.hypot(*(points - robot[:2]).T) <= radius]

    def covariances(self, objects: Indices) -> Floats:
        """In a large map: the covariances of some placed objects as seen from the robot."""
        keys = self._landmarks.keys.array[objects]
        return self._smoother.covariances(keys, self._smoother.pose_keys[self.head])

    @property
    def has_dormant(self) -> bool:
        """Whether the map is so large that some objects are out of the marginal prior."""
        return bool(self._smoother.dormant)

    def path(self, smooth: bool, most: int | None = None) -> Floats:
        """`[reading, (stamp, x, y, yaw)]`. `smooth` first solves the whole graph."""
        keys = self._smoother.pose_keys
        if not keys:
            return np.zeros((0, 4))
        variables = finish(self._smoother.optimum()) if smooth else self._smoother.variables
        poses = variables.vector[np.add.outer(keys, np.arange(3))]
        return self._keyframes.path.poses(self._keyframes.knots(), poses, most)

    def export(self) -> dict[str, Floats]:
        """The geometric arrays of a saved map."""
        if self._keyframes.head < 0:
            raise HybridBeliefError("there is no map to save yet")
        parts = self._config, self._keyframes, self._landmarks, self._learning
        return saving.export(*parts, self._objects.ids, self._smoother.estimate())

    def restore(self, arrays: Mapping[str, Floats]) -> GeometryUpdate:
        """Fills a new graph from a saved map's measurements, and solves it."""
        lag = self._config.keyframe_lag
        self._smoother.window_start = settled = max(len(arrays["keyframes"]) // lag - 1, 0) * lag
        parts = self._config, self._keyframes, self._landmarks, self._learning
        saving.restore(*parts, self._objects.ids, arrays)
        self._scheduler.note_loaded(settled)
        self._scheduler.relinearisation.note_marginalised(settled, self._landmarks.owners)
        return self.solve_all()

    def solve_all(self) -> GeometryUpdate:
        """Solves the whole graph now, under the latest estimate of the noise."""
        if self.has_old_weights:
            self._reweigh()
        self._must_solve = True
        return self.settle()

    @property
    def is_solving(self) -> bool:
        return self._scheduler.is_solving or self._must_solve or self._smoother.has_woken

    @property
    def is_consistent(self) -> bool:
        """Whether the marginalised poses agree with the objects' present positions.

        In a large map the objects near the robot shift with the window, and leave those poses
        behind. So there they agree only from a full solve until about the next review of data
        association.
        """
        return self._since_solve < max(tuning.REVIEW_FRAMES) or not self._smoother.dormant

    @property
    def was_routine(self) -> bool:
        """Whether the estimate was already good without the latest full solve."""
        return self._scheduler.was_routine and not self._smoother.has_woken

    def settle(self) -> GeometryUpdate:
        """Finishes any full solve that is under way or due, within this call."""
        self._cannot_wait = True
        if self._smoother.pose_keys and not self._must_solve:
            self._solve_window()
        return self._conclude(KeyframeOffset(self._keyframes.head, np.zeros(3)))

    def resumption(self, map_T_base: Floats | None, sigmas: Floats | None = None) -> Resumption:
        return Resumption(self._keyframes, map_T_base, sigmas)

    def keep_noise(self, noise: Noise) -> None:
        """Makes a new graph use this noise as if it had learned it, and stops further learning."""
        self._learning.adopt(noise)
        self._learning.stop()

    def _adopt(self, learned: ErrorModelUpdate | None) -> None:
        """Takes over newly learned noise and calibration.

        Rebuilding every factor of a long history would stall the update. So its factors keep their
        old weights, unless those are far off or the range gain has changed.
        """
        if learned is None:
            return
        is_near = True
        if learned.noise:
            is_near = learned.noise.factor_from(self.noise) < _REWEIGH_RATIO
            self._learning.adopt(learned.noise)
        if new := learned.calibration:
            is_near &= new.of(RANGE_GAIN) == self.calibration.of(RANGE_GAIN)
            self._learning.recalibrate(new)
        self.has_old_weights = True
        if not is_near or len(self._smoother.pose_keys) <= CHEAP_HISTORY:
            self._reweigh()

    def _reweigh(self) -> None:
        """Makes every factor anew, with the noise as it is now."""
        self.has_old_weights = False
        self._smoother.variables.vector[:] = self._smoother.estimate()
        self._smoother.clear()
        self._keyframes.add_factors()
        for name, landmark in list(self._landmarks.items.items()):
            if landmark.stays and not landmark.is_held_out:
                self._landmarks.rebuild(name, landmark.sightings.array)
        self._must_solve = self._cannot_wait = True

    def _key_of(self, name: str) -> int:
        """The object's own variable, or else the keyframe that its ray starts from."""
        each = self._landmarks.items[name]
        return self._smoother.pose_keys[each.ray.keyframe] if each.key is None else each.key

    def _solve_window(self) -> None:
        before = self._window_T_odom()
        self._smoother.solve()
        if not self._has_jumped:
            correction = se2.between(before, self._window_T_odom())
            self.smooth_T_odom = se2.compose(self.smooth_T_odom, correction)
        self._has_jumped = False

    def _window_T_odom(self) -> Floats:
        """The odometry frame as seen from the window's oldest keyframe.

        In a large map the window often shifts as a whole. If that counted as a correction of the
        robot's pose, all the tracks in view would seem to move.
        """
        smoother = self._smoother
        oldest = smoother.variables[smoother.pose_keys[smoother.window_start]]
        return se2.between(oldest, self.map_T_odom())

    def _conclude(self, place: KeyframeOffset) -> GeometryUpdate:
        """Does this update's share of the deferred work, and reports what has changed."""
        smoother = self._smoother
        owners = self._landmarks.owners
        scheduler = self._scheduler
        window = range(smoother.window_start, len(smoother.pose_keys))
        moved = scheduler.relinearisation.moved()
        progress = scheduler.advance(self._must_solve, self._cannot_wait, self._closes_loop)
        self._must_solve = self._cannot_wait = False
        self._closes_loop &= scheduler.is_solving
        self._snapshot, self._since_solve = None, 0 if progress.solution else self._since_solve + 1
        if progress.solution:
            moved |= scheduler.relinearisation.moved()
        replaced = self._landmarks.replaced
        self._landmarks.replaced = set()
        return GeometryUpdate(
            place,
            self._draw(progress.window),
            scheduler.settled,
            progress.solution and self._draw(progress.solution.deviations),
            progress.was_spread,
            [k for k in window if smoother.pose_keys[k] in moved] if moved else [],
            [owners[key] for key in moved & owners.keys()],
            replaced,
        )

    def _draw(self, deviations: Deviations | None) -> JointSamples:
        return JointSamples(
            self._config, self._smoother, self._landmarks, self._objects, deviations
        )
