"""Objects in the graph, with delayed initialisation: a bearing waits for enough parallax."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..core import se2
from ..core.arrays import Floats, Rows
from ..core.config import Config
from ..core.inputs import Bearing
from ..core.objects import ObjectList
from .depth import Ray, broad_ray, ranged_ray, spread_out, triangulate
from .keyframes import SIGMAS, STATION_RANGE, STEP, KeyframeOffset, Keyframes, is_station
from .landmark import (
    BEARING,
    COLUMNS,
    KEYFRAME,
    MOVES,
    NOISE,
    POINT,
    RANGE,
    RAY,
    SOURCE,
    YAW,
    Landmark,
)
from .object_factors import ObjectFactors
from .reinitialisation import better_position, forgiving, is_miss
from .solver.marginal import VariableCopy
from .solver.smoother import Smoother
from .thinning import ThinningPlan

# An object is placed once the sigma of its log depth, which starts at 1.3, falls to this. Waiting
# longer costs accuracy: until it is placed its bearings do not correct the heading, and the drift
# hides the parallax.
_PLACING_SPREAD = 0.7
_PLACING_SIGHTINGS = 3  # The fewest bearings that place an object.
_MISSES_BEFORE_DOUBT = 4  # Net outliers before a better position is sought.
_MOST_SIGHTINGS = 256  # The most that are used to reinitialise an object, or that a mover keeps.
_MOST_SOURCES = 8  # The most tracks that are expected to see one object at once.


class Landmarks:
    """Turns each object's sightings into factors, once there are enough to place it."""

    def __init__(
        self, config: Config, objects: ObjectList, smoother: Smoother, keyframes: Keyframes
    ) -> None:
        self._config, self._objects = config, objects
        self._smoother = smoother
        self._keyframes = keyframes
        self._factors = ObjectFactors(config)
        self._is_tracked = config.association != "known"
        self.items: dict[str, Landmark] = {}
        self.owners: dict[int, str] = {}
        """The object that each key belongs to."""
        self._owned: dict[str, list[int]] = {}  # The reverse of that.
        self.keys = objects.column(-1)
        """The key of each object's position, or -1 if it is not placed."""
        self.in_view = 0.0
        """How many objects are sighted at once."""
        self.replaced: set[str] = set()
        """Objects that were placed, or began or ceased to move. `Graph` empties it at each update.
        """
        self.has_waiting_factors = False
        """Whether marginalised keyframes have gained or lost factors since the last full solve."""

    def mention(self, name: str, keyframe: int) -> Landmark:
        """Keeps the object in the window, and creates it if it is new, with an unknown bearing."""
        if name not in self.items:
            ray = broad_ray(self._config, keyframe, 0.0, math.pi)
            self.items[name] = Landmark(ray, is_held_out=self._is_tracked)
        landmark = self.items[name]
        for key in landmark.key, landmark.heading_key:
            if key is not None:
                self._smoother.require(len(self._smoother.pose_keys) - 1, key)
        return landmark

    def add(self, sighting: Bearing, place: KeyframeOffset, source: int, moves: bool) -> None:
        name, keyframe = sighting.object_id, place.keyframe
        landmark = self.mention(name, keyframe)
        row = self._row(sighting, place, source, landmark.distance)
        if moves == landmark.stays:
            self.replaced.add(name)
        if landmark.is_held_out:
            self._keep_aside(landmark, row, moves)
        elif moves:
            self._note_key(name, None)
            self.items[name] = landmark = Landmark(self._ray(row), moves=True)
            landmark.sightings.append(row)
        else:
            if landmark.moves:
                landmark.sightings, landmark.moves = Rows(COLUMNS), False
            recent = landmark.sightings.array[-_MOST_SOURCES:, [KEYFRAME, SOURCE]].tolist()
            if next((k for k, of in reversed(recent) if of == source), None) == keyframe:
                # A parked robot repeats its errors, so a source gets one sighting per keyframe.
                return
            landmark.sightings.append(row)
            self._add_yaw(name, keyframe, row[YAW])
            if landmark.key is not None:
                self._add_sighting(landmark.key, row)
            elif self._locate(landmark):
                self._place(name, self.position(landmark))
        landmark.distance = self._distance(landmark, keyframe)

    def fits(self, name: str, roughly: bool = False) -> bool:
        """Whether the object is placed, and its newest sighting is no outlier.

        With `roughly`, an error that is small for its distance passes too.
        """
        if (landmark := self.items[name]).key is None:
            return False
        row = landmark.sightings.array[-1]
        point, pose = self.position(landmark), self._pose(int(row[KEYFRAME]))
        if roughly:
            row = forgiving(self._config, row, math.dist(point, pose[:2]))
        return not is_miss(self._config, point, pose, row)

    def relocate_if_lost(self, name: str) -> bool:
        """Reinitialises an object whose sightings keep missing it. Returns whether it was moved."""
        landmark = self.items[name]
        point, rows = self.position(landmark), landmark.sightings.array
        # A tracked object with ranges was placed from sightings already checked for agreement.
        if landmark.key is None or (self._is_tracked and not math.isnan(rows[-1, RANGE])):
            return False
        landmark.misses = max(landmark.misses - 1, 0) if self.fits(name) else landmark.misses + 1
        if landmark.misses < _MISSES_BEFORE_DOUBT:
            return False
        landmark.misses = 0
        rows = rows[:: 1 + len(rows) // _MOST_SIGHTINGS]
        better = better_position(self._config, point, self.poses(rows), rows)
        if better is not None:
            point[:] = better
        return better is not None

    def restore(self, name: str, row: Floats, sightings: Floats) -> None:
        """Recreates an object from its row of a saved map's `landmarks`, and its sightings."""
        anchor, bearing, distance, bearing_sigma = row[RAY].tolist()
        ray = broad_ray(self._config, int(anchor), bearing, bearing_sigma)
        if not math.isnan(distance):
            ray = ranged_ray(self._config, int(anchor), bearing, distance)
        ray = replace(ray, bearing_sigma=bearing_sigma)
        moves, is_unplaced = bool(row[MOVES]), np.isnan(row[POINT]).any()
        is_held_out = self._is_tracked and bool(moves or is_unplaced)
        self.items[name] = Landmark(ray, moves=moves, is_held_out=is_held_out)
        self._fill(name, sightings, row[POINT])

    def rebuild(self, name: str, sightings: Floats) -> None:
        """Gives an object other sightings, and takes its old ones out of the graph."""
        old = self.items.get(name) or Landmark(self._ray(sightings[-1]))
        point = None if old.key is None else self.position(old).copy()
        self.remove(name)
        moves = old.moves and len(sightings) > 0
        self.items[name] = Landmark(old.ray, moves=moves, is_held_out=old.is_held_out)
        self._fill(name, sightings, point, may_move=True)
        self.replaced.add(name)

    def admit(self, name: str, first_keyframe: int) -> bool:
        """Makes factors of a held-out object's sightings, from a keyframe on.

        If they have all left the window, the factors wait for a full solve. Until then the ray
        stands in for them, so that the object has a covariance, and data association can compare
        it with others. Returns whether that solve can wait, which it cannot if the ray's keyframe
        was not held in the marginal prior.
        """
        landmark = self.items[name]
        rows = landmark.sightings.array
        landmark.moves = landmark.is_held_out = False
        self.rebuild(name, rows[rows[:, KEYFRAME] >= min(first_keyframe, rows[-1, KEYFRAME])])
        landmark, smoother = self.items[name], self._smoother
        if landmark.key is None or smoother.knows(landmark.key):
            return True
        ray = landmark.ray
        offset = se2.transform(se2.inverse(self._pose(ray.keyframe)), self.position(landmark))
        return smoother.attach(landmark.key, ray.keyframe, offset, ray.mean_square_error(offset))

    def reassign(self, tables: Mapping[str, Floats], donors: Mapping[str, str]) -> bool:
        """Gives objects new tables of sightings. Returns whether the full solve can wait.

        Until that solve, each new variable borrows the marginal prior of the object's old variable,
        or of its donor's, with some variance added. `donors` names the object that each one's
        sightings came from. The solve cannot wait if there is nothing to borrow.
        """
        smoother = self._smoother
        involved = {n: self.items[n] for n in (*tables, *donors.values()) if n in self.items}
        before = {n: (o.key, o.heading_key) for n, o in involved.items()}
        is_covered, copies = True, []
        for name, rows in tables.items():
            self.rebuild(name, rows)
            landmark = self.items[name]
            olds = before.get(name) or before[donors[name]]
            for key, old in zip((landmark.key, landmark.heading_key), olds, strict=True):
                if key is None or rows[0, KEYFRAME] >= smoother.window_start:
                    continue
                if old is None:
                    is_covered = False
                    continue
                gap = math.dist(smoother.variables[key][:2], smoother.variables[old][:2])
                variance = (gap / 2) ** 2 + self._config.range_sigma**2
                copies.append(VariableCopy(key, old, variance))
        return smoother.stand_in(copies) and is_covered

    def thin(self, plan: ThinningPlan, freed: set[int]) -> None:
        self.owners = {key: name for key, name in self.owners.items() if key not in freed}
        self._owned = {n: [k for k in own if k not in freed] for n, own in self._owned.items()}
        for each in self.items.values():
            rows = each.sightings.array[plan.kept[each.sightings.array[:, KEYFRAME].astype(int)]]
            rows[:, KEYFRAME] = plan.numbers[rows[:, KEYFRAME].astype(int)]
            each.sightings = Rows.of(rows)
            each.ray = replace(each.ray, keyframe=int(plan.numbers[each.ray.keyframe]))

    def set_repeats(self, repeats: Floats) -> None:
        self._factors.repeats = repeats.tolist()

    def hold_out(self, name: str) -> None:
        """Takes a mover's factors out of the graph. Its sightings stay, in case it was still."""
        sightings = self.items[name].sightings
        self.remove(name)
        ray = self._ray(sightings.array[-1])
        self.items[name] = Landmark(ray, sightings, moves=True, is_held_out=True)
        self.replaced.add(name)

    def merge(self, name: str, into: str, defer: bool) -> None:
        """Joins the object `name` into another.

        Two placed objects keep their variables and factors, and a stiff new factor ties them
        together. With `defer` that factor waits for a full solve, and meanwhile the variable that
        was seen last stands for both.
        """
        gone, kept, smoother = self.items.pop(name), self.items[into], self._smoother
        newest = len(smoother.pose_keys) - 1
        for owned in self._owned.pop(name, ()):
            self._own(into, owned)
        both = [(each.key, each.is_held_out, each.sightings.array) for each in (gone, kept)]
        if gone.key is not None and kept.key is not None:
            if defer and gone.sightings.array[-1, KEYFRAME] > kept.sightings.array[-1, KEYFRAME]:
                gone.key, kept.key = kept.key, gone.key
            keyframe = smoother.window_start - 1 if defer else newest
            smoother.add_factor(keyframe, self._factors.same_point(gone.key, kept.key))
            smoother.release(gone.key)
        if gone.heading_key is not None and kept.heading_key is not None:
            smoother.add_factor(newest, self._factors.yaw(gone.heading_key, kept.heading_key, 0.0))
            smoother.release(gone.heading_key)
        kept.key = gone.key if kept.key is None else kept.key
        self._note_key(into, kept.key)
        kept.heading_key = gone.heading_key if kept.heading_key is None else kept.heading_key
        kept.heading_count += gone.heading_count
        kept.moves = kept.is_held_out = False
        rows = np.vstack([kept.sightings.array, gone.sightings.array])
        kept.sightings = Rows.of(rows[rows[:, KEYFRAME].argsort(kind="stable")])
        for key, was_held_out, rows in both:
            if key is not None or kept.key is None:
                continue
            for row in rows:
                self._add_sighting(kept.key, row)
                self.has_waiting_factors |= row[KEYFRAME] < smoother.window_start
                if was_held_out:
                    self._add_yaw(into, int(row[KEYFRAME]), row[YAW])
        self.mention(into, newest)
        self.replaced = (self.replaced - {name}) | {into}

    def remove(self, name: str) -> None:
        if keys := self._owned.pop(name, []):
            self.has_waiting_factors |= self._smoother.remove(keys)
        for key in keys:
            del self.owners[key]
        self.items.pop(name, None)
        self._note_key(name, None)
        self.replaced.discard(name)

    def rays(self) -> list[Ray]:
        """The rays of the unplaced objects, in the order of the map."""
        names = self._objects.names(np.flatnonzero(self.keys.array < 0))
        return [self.items[name].ray for name in names]

    def position(self, landmark: Landmark) -> Floats:
        if landmark.key is not None:
            return self._smoother.variables[landmark.key]
        return se2.transform(self._pose(landmark.ray.keyframe), landmark.ray.centre)

    def likeliest_position(self, landmark: Landmark) -> Floats:
        """Like `position`, but a ray is triangulated as if the path had no drift."""
        if landmark.key is not None or not math.isnan(landmark.ray.measured_range):
            return self.position(landmark)
        ray = self._triangulate(landmark.sightings.array, np.zeros(3))
        return se2.transform(self._pose(ray.keyframe), ray.centre)

    def poses(self, sightings: Floats) -> Floats:
        """The estimated pose of each sighting's keyframe."""
        return self._smoother.poses(sightings[:, KEYFRAME].astype(int).tolist())

    def _own(self, name: str, key: int) -> None:
        self.owners[key] = name
        self._owned.setdefault(name, []).append(key)

    def _note_key(self, name: str, key: int | None) -> None:
        self.keys.array[self._objects.index[name]] = -1 if key is None else key

    def _keep_aside(self, landmark: Landmark, row: Floats, moves: bool) -> None:
        """Stores a held-out object's sighting, without a factor.

        It replaces the last one if that has the same keyframe and source, as the object may be
        moving.
        """
        rows, landmark.moves = landmark.sightings, moves
        if len(rows) and all(rows.array[-1, n] == row[n] for n in (KEYFRAME, SOURCE)):
            rows.delete(len(rows) - 1)
        elif moves and len(rows) > _MOST_SIGHTINGS:
            rows.delete(0)
        rows.append(row)
        if moves:
            landmark.ray = self._ray(row)
        else:
            self._locate(landmark)

    def _fill(
        self, name: str, sightings: Floats, point: Floats | None, may_move: bool = False
    ) -> None:
        """Gives a fresh landmark its sightings, and places it at `point`.

        It stays unplaced if `point` is NaN, or None with too little parallax. With `may_move`, a
        position that fits the sightings clearly better is preferred.
        """
        landmark = self.items[name]
        landmark.sightings.extend(sightings)
        if not landmark.stays:
            return
        if landmark.is_held_out:
            self._locate(landmark)
            return
        for keyframe, yaw in sightings[:, [KEYFRAME, YAW]].tolist():
            self._add_yaw(name, int(keyframe), yaw)
        is_short = self._locate(landmark)
        if may_move and (is_short or point is not None):
            point = self.position(landmark) if point is None else point
            rows = sightings[:: 1 + len(sightings) // _MOST_SIGHTINGS]
            better = better_position(self._config, point, self.poses(rows), rows)
            point = point if better is None else better
        if point is not None and np.isfinite(point).all():
            self._place(name, point)
        landmark.distance = self._distance(landmark, int(sightings[-1, KEYFRAME]))

    def _row(self, sighting: Bearing, place: KeyframeOffset, source: int, usual: float) -> Floats:
        """A sighting's row, as seen from the keyframe. `usual` replaces an unmeasured range."""
        seen = sighting if self._config.uses_any_range else sighting.without_range()
        offset = place.offset.tolist()
        bearing, distance = seen.bearing, seen.range or math.nan
        yaw = math.nan if seen.yaw is None else seen.yaw + offset[2]
        elevation = math.nan if seen.elevation is None else seen.elevation
        *size, box_yaw = seen.box or [math.nan] * 4
        if any(offset):
            depth = usual if math.isnan(distance) else distance
            x, y = se2.transform(offset, se2.polar(depth, bearing))
            bearing = math.atan2(y, x)
            distance = distance + math.hypot(x, y) - depth
            elevation = math.atan2(depth * math.tan(elevation), math.hypot(x, y))
        where = place.keyframe, bearing, distance, yaw, elevation, place.height, source
        return np.array([*where, *seen.noise, *size, box_yaw + offset[2]])

    def _ray(self, row: Floats) -> Ray:
        values = row.tolist()
        keyframe, noise = int(values[KEYFRAME]), values[NOISE]
        bearing, distance = values[BEARING], values[RANGE]
        if math.isnan(distance):
            return broad_ray(self._config, keyframe, bearing, self._config.bearing_sigma * noise[0])
        return ranged_ray(self._config, keyframe, bearing, distance, noise)

    def _locate(self, landmark: Landmark) -> bool:
        """Updates the ray. Returns whether its depth is now certain enough to place the object."""
        rows = landmark.sightings.array
        if not math.isnan(rows[-1, RANGE]):
            landmark.ray = self._ray(rows[-1])
            return True
        landmark.ray = self._triangulate(rows, np.array(self._keyframes.odometry_sigmas))
        spread = landmark.ray.log_depth_moments()[1]
        return len(rows) >= _PLACING_SIGHTINGS and spread <= _PLACING_SPREAD

    def _triangulate(self, rows: Floats, odometry_sigmas: Floats) -> Ray:
        chosen = rows[spread_out(len(rows))]
        keyframes = chosen[:, KEYFRAME].astype(int).tolist()
        sigmas = self._config.bearing_sigma * chosen[:, NOISE][:, 0]
        travel = np.abs((odometer := self._keyframes.odometer(keyframes))[-1] - odometer[:-1])
        drift = travel[:, None] * np.square(odometry_sigmas)
        return triangulate(
            self._config, keyframes[-1], self.poses(chosen), chosen[:, BEARING], sigmas, drift
        )

    def _place(self, name: str, point: Floats) -> None:
        landmark, smoother = self.items[name], self._smoother
        landmark.key = key = smoother.add_object(point)
        rows = landmark.sightings.array
        self._own(name, key)
        self._note_key(name, key)
        self.replaced.add(name)
        old = rows[:, KEYFRAME] < smoother.window_start
        self.has_waiting_factors |= bool(old.any())
        # Bearings from before the window wait for a full solve, so each group needs a depth prior.
        for group in rows[old], rows[~old]:
            if len(group) and math.isnan(group[0, RANGE]):
                keyframe = int(group[0, KEYFRAME])
                distance = self._distance(landmark, keyframe)
                pose = smoother.pose_keys[keyframe]
                depth = self._factors.loose_range(pose, key, distance, self.in_view)
                smoother.add_factor(keyframe, depth)
            for row in group:
                self._add_sighting(key, row)

    def _add_sighting(self, key: int, row: Floats) -> None:
        pose = self._smoother.pose_keys[keyframe := int(row[KEYFRAME])]
        if self._keyframes.has_stations and is_station(own := self._keyframes.rows.array[keyframe]):
            point = se2.transform(own[STEP], [STATION_RANGE, 0.0])
            factor = self._factors.surveyed(key, point, own[SIGMAS][0])
        else:
            factor = self._factors.sighting(pose, key, row)
        self._smoother.add_factor(keyframe, factor)

    def _add_yaw(self, name: str, keyframe: int, yaw: float) -> None:
        if math.isnan(yaw):
            return
        landmark, smoother = self.items[name], self._smoother
        if landmark.heading_key is None:
            start = se2.compose(self._pose(keyframe), [0.0, 0.0, yaw])
            landmark.heading_key = key = smoother.add_object(start)
            self._own(name, key)
            smoother.add_factor(keyframe, self._factors.heading_anchor(key, start))
        smoother.add_factor(
            keyframe, self._factors.yaw(smoother.pose_keys[keyframe], landmark.heading_key, yaw)
        )
        landmark.heading_count += 1

    def _distance(self, landmark: Landmark, keyframe: int) -> float:
        ends = self.position(landmark).tolist(), self._pose(keyframe).tolist()[:2]
        return max(math.dist(*ends), 1e-3)

    def _pose(self, keyframe: int) -> Floats:
        return self._smoother.variables[self._smoother.pose_keys[keyframe]]
