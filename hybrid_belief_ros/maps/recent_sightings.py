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
from ..core.inputs import Classification, Frame, Pair, Pose
from ..frontend import checks
from ..frontend.mounting import odom_T_sensor
from ..semantics.scores import score_vector
from .hybrid_map import HybridMap
from .regions import Region

_RECENT = 1.0  # Seconds before a sensor's newest frame for which its frames are kept.
_MOST_FRAMES = 64  # For each sensor.
# A class is disputed if recent scores agree with the belief by less than this fraction.
_AGREEMENT = 0.5


@dataclass(frozen=True, eq=False)
class _RecentFrame:
    """A recent frame of one sensor, and the sightings that the map did not take."""

    frame: Frame
    """Its ids are those of the map."""
    dropped: list[Pair]
    time: float
    odom_T_sensor: Floats


class RecentSightings:
    """Keeps the last second of sightings, so that an answer about risk overlooks none of them."""

    def __init__(self, config: Config) -> None:
        self._config, self._stepped, self._now = config, 0.0, -math.inf
        self._frames: dict[str | None, deque[_RecentFrame]] = {}
        self._odom_T_base: Pose | None = None

    def note(self, frame: Frame, dropped: list[Pair]) -> None:
        self._stepped += frame.clock_step
        self._odom_T_base = frame.odom_T_base
        self._now = max(self._now, time := frame.stamp + self._stepped)
        name = frame.sensor.name if frame.sensor else None
        if name:  # Until it has a detection, a sensor may leave its frame id empty.
            self._frames.pop("", None)
        pose = odom_T_sensor(frame, self._config)
        entries = self._frames.setdefault(name, deque(maxlen=_MOST_FRAMES))
        entries.append(_RecentFrame(frame, dropped, time, pose))
        while entries[0].time < time - _RECENT:
            entries.popleft()

    def with_unused(self, frames: Sequence[Frame], from_robot: bool) -> "RecentSightings":
        """A copy that also holds frames which the map has not had.

        The robot has driven on since the map's last frame. With `from_robot`, the frames are moved
        back by that motion, so that they lie correctly relative to the robot as the map has it.
        """
        extended = copy(self)
        extended._frames = {name: entries.copy() for name, entries in self._frames.items()}
        frames = sorted(frames, key=lambda each: each.stamp)
        for frame in frames:
            if from_robot and self._odom_T_base:
                newest_T_frame = se2.between(frames[-1].odom_T_base, frame.odom_T_base)
                x, y, yaw = se2.compose(self._odom_T_base, newest_T_frame).tolist()
                frame = replace(frame, odom_T_base=(x, y, yaw))
            no_bearing = [pair for pair in frame.paired() if pair[0] is None]
            unplaced = [(None, each) for each in frame.unplaced]
            extended.note(replace(frame, clock_step=0.0), [*no_bearing, *unplaced])
        return extended

    def check_sensors_alive(self, stamp: float) -> None:
        """Raises if a sensor has been silent for too long, or if none has been heard.

        `stamp` is that of the newest input, which may be later than any frame here.
        """
        now = max(self._now, stamp + self._stepped)
        for name, entries in self._frames.items():
            if name is None:
                continue
            silence = now - max(each.time for each in entries)
            timeout = self._config.of_sensor(name).sensor_timeout
            if 0 < timeout < silence:
                sensor = f"sensor {name!r}" if name else "the sensor"
                raise HybridBeliefError(
                    f"{sensor} has been silent for {silence:.1f} s, which is over sensor.timeout"
                )
        if list(self._frames) == [None] and self._config.sensor_timeout:
            raise HybridBeliefError("no sensor has been heard yet")

    def unexplained(
        self, world: HybridMap, classes: Sequence[str], region: Region, trusts_map: bool
    ) -> Any:
        """Bounds the probability that an unmapped object of these classes was seen in the region.

        Successive frames show the same things, so each sensor counts with its worst frame. Unless
        it `trusts_map`, every sighting counts as unmapped.
        """
        snapshot = world.geometry.snapshot()
        wanted = np.isin(world.classes, classes)
        total = 0.0

        def risk(pose: Floats, sightings: Sequence[Pair]) -> Any:
            """With no scores a sighting may be of any class, and with no bearing anywhere."""
            anywhere, parts = 0.0, []
            for bearing, output in sightings:
                scores = _scores(output, world.classes)
                of_class = 1.0 if scores is None else float(scores @ wanted)
                if bearing is None or checks.bearing_fault(bearing):
                    anywhere += of_class
                else:
                    means, spreads = snapshot.sighting_gaussians(pose, bearing, region.from_robot)
                    parts.append((np.full(len(means), of_class / len(means)), means, spreads))
            if not parts:
                return anywhere
            weights, means, spreads = map(np.concatenate, zip(*parts, strict=True))
            return anywhere + region.total(weights, (means, spreads))

        for name, entries in self._frames.items():
            recent = [o for o in entries if name is not None or o.time >= self._now - _RECENT]
            disputed = self._disputed(world, recent) if trusts_map else world.objects.index
            worst = 0.0
            for entry in recent:
                pose = se2.compose(world.geometry.map_T_odom(), entry.odom_T_sensor)
                unmapped = [*entry.dropped, *self._outliers(world, entry.frame, pose, disputed)]
                worst = np.maximum(worst, risk(pose, unmapped))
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
                # An object with no classifier output may be of any class, however rare under the
                # prior.
                is_mapped = is_mapped and world.semantics.has_views(name)
                if not (is_mapped and world.geometry.snapshot().explains(name, pose, bearing)):
                    yield bearing, output

    def _disputed(self, world: HybridMap, entries: Sequence[_RecentFrame]) -> set[str]:
        """The objects whose class the recent scores, on the whole, speak against."""
        sums: dict[str, Floats] = defaultdict(lambda: np.zeros(len(world.classes)))
        for entry in entries:
            for each in entry.frame.classifications:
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
