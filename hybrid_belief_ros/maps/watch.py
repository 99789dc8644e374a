"""What the map does not know: recent sightings that it does not explain, and silent sensors."""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.config import Config
from ..core.errors import HybridBeliefError
from ..core.inputs import Bearing, Classification, Frame, Pair, Pose
from ..frontend import checks
from ..frontend.mounting import odom_T_sensor
from ..semantics.scores import score_vector
from .hybrid_map import HybridMap
from .regions import Region

_RECENT = 1.0  # Seconds before a sensor's newest frame.
_MOST_FRAMES = 64
_AGREEMENT = 0.5


@dataclass(frozen=True, eq=False)
class _Look:
    """A recent frame of one sensor, and the sightings that the map did not take."""

    frame: Frame
    """Its ids are those of the map."""
    dropped: list[Pair]
    time: float
    odom_T_sensor: Floats


class Watch:
    """Keeps the last second of sightings, so that the safety answer overlooks none of them."""

    def __init__(self, config: Config) -> None:
        self._config, self._stepped, self._now = config, 0.0, -math.inf
        self._looks: dict[str | None, deque[_Look]] = {}
        self._odom_T_base: Pose | None = None

    def note(self, frame: Frame, dropped: list[Pair]) -> None:
        self._stepped += frame.clock_step
        self._odom_T_base = frame.odom_T_base
        self._now = max(self._now, time := frame.stamp + self._stepped)
        name = frame.sensor.name if frame.sensor else None
        if name:  # Until it has a detection, a sensor may leave its frame id empty.
            self._looks.pop("", None)
        pose = odom_T_sensor(frame, self._config)
        looks = self._looks.setdefault(name, deque(maxlen=_MOST_FRAMES))
        looks.append(_Look(frame, dropped, time, pose))
        while looks[0].time < time - _RECENT:
            looks.popleft()

    def with_unused(self, frames: Sequence[Frame], from_robot: bool) -> "Watch":
        """A copy that has also looked at frames which the map has not had.

        The robot has driven on since. For a question about it, they are moved back by as much.
        """
        watch = copy(self)
        watch._looks = {name: looks.copy() for name, looks in self._looks.items()}
        frames = sorted(frames, key=lambda each: each.stamp)
        for frame in frames:
            if from_robot and self._odom_T_base:
                newest_T_frame = se2.between(frames[-1].odom_T_base, frame.odom_T_base)
                x, y, yaw = se2.compose(self._odom_T_base, newest_T_frame).tolist()
                frame = replace(frame, odom_T_base=(x, y, yaw))
            no_bearing = [pair for pair in frame.paired() if pair[0] is None]
            unplaced = [(None, each) for each in frame.unplaced]
            watch.note(replace(frame, clock_step=0.0), [*no_bearing, *unplaced])
        return watch

    def check_sight(self, stamp: float) -> None:
        """Refuses if a sensor is silent. `stamp` is the newest known, if it is past the frames."""
        now = max(self._now, stamp + self._stepped)
        for name, looks in self._looks.items():
            if name is None:
                continue
            silence = now - max(each.time for each in looks)
            timeout = self._config.of_sensor(name).sensor_timeout
            if 0 < timeout < silence:
                sensor = f"sensor {name!r}" if name else "the sensor"
                raise HybridBeliefError(
                    f"{sensor} has been silent for {silence:.1f} s, which is over sensor.timeout"
                )
        if list(self._looks) == [None] and self._config.sensor_timeout:
            raise HybridBeliefError("no sensor has been heard yet")

    def unexplained(
        self, world: HybridMap, classes: Sequence[str], region: Region, trusts_map: bool
    ) -> Any:
        """A bound on the probability that such an object was sighted lately, but not mapped.

        Successive frames show the same things, so each sensor counts with its worst frame.
        """
        snapshot = world.geometry.snapshot()
        wanted = np.isin(world.classes, classes)
        total = 0.0

        def risk(pose: Floats, bearing: Bearing | None, output: Classification | None) -> Any:
            """With no scores a sighting may be of any class, and with no bearing anywhere."""
            scores = _scores(output, world.classes)
            of_class = 1.0 if scores is None else float(scores @ wanted)
            if bearing is None or checks.bearing_fault(bearing):
                return of_class
            blobs = snapshot.sighting_blobs(pose, bearing, region.from_robot)
            return region.total(np.full(count := len(blobs[0]), of_class / count), blobs)

        for name, looks in self._looks.items():
            recent = [o for o in looks if name is not None or o.time >= self._now - _RECENT]
            disputed = self._disputed(world, recent) if trusts_map else world.objects.index
            worst = 0.0
            for look in recent:
                pose = se2.compose(world.geometry.map_T_odom(), look.odom_T_sensor)
                strays = [*look.dropped, *self._outliers(world, look.frame, pose, disputed)]
                worst = np.maximum(worst, sum((risk(pose, *each) for each in strays), 0.0))
            total = total + worst
        return total

    def _outliers(
        self, world: HybridMap, frame: Frame, pose: Floats, disputed: Collection[str]
    ) -> Iterator[Pair]:
        for bearing, output in frame.paired():
            if bearing is not None:
                name = world.association.resolve(bearing.object_id)
                is_mapped = name in world.objects.index and name not in disputed
                is_mapped &= not checks.bearing_fault(bearing)
                # What has never had a score may be of any class, however rare the prior has that.
                is_mapped = is_mapped and world.semantics.has_views(name)
                if not (is_mapped and world.geometry.snapshot().explains(name, pose, bearing)):
                    yield bearing, output

    def _disputed(self, world: HybridMap, looks: Sequence[_Look]) -> set[str]:
        """The objects whose class the recent scores, on the whole, speak against."""
        sums: dict[str, Floats] = defaultdict(lambda: np.zeros(len(world.classes)))
        for look in looks:
            for each in look.frame.classifications:
                name = world.association.resolve(each.object_id)
                scores = _scores(each, world.classes)
                if name in world.objects.index and scores is not None:
                    sums[name] += scores
        bounds = world.posteriors.upper_bounds(world.objects.indices(sums))
        return {
            name
            for (name, scores), believed in zip(sums.items(), bounds, strict=True)
            if believed @ scores < _AGREEMENT * scores.max()
            and believed[scores.argmax()] < _AGREEMENT
        }


def _scores(output: Classification | None, classes: Sequence[str]) -> Floats | None:
    if output is None or checks.scores_fault(output, classes):
        return None
    return score_vector(output.scores, classes)
