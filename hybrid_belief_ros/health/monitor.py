"""The health monitor: every finding, and the doubt that they cast on positions."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from statistics import median
from typing import Any, NamedTuple

from ..core import tuning
from ..core.calibration import DRIVE, RANGE, Calibration, Variable
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import Frame
from ..correction.stage import Correction
from ..maps.hybrid_map import HybridMap
from . import findings, wording
from .findings import Finding
from .fit import FitCheck, FitMeasures
from .frozen_odometry import FrozenOdometryDetector
from .handedness import Handedness

LOST, INCOMPLETE, LOCALISER = "lost", "incomplete", "localiser"
"""The subjects of three standing warnings."""
_PERIOD = 1.0  # Seconds of input between two checks.
_RANGES, _FEWEST_RANGES = 50, 5  # Ranges kept for each sensor, and needed, to check their units.
_LEAST_MARGIN = 0.5  # Metres. A floor on `QueryLimits.margin` while a finding spoils the map.
# The codes of the warnings that other parts give, by how their subjects start.
_CODES = {
    LOST: "lost",
    INCOMPLETE: "incomplete",
    LOCALISER: "localiser",
    "noise": "wrong_noise",
    "ids": "renewed_ids",
    "mount of ": "unknown_mounting",
    "axes of ": "wrong_axes",
    "clock": "clock_step",
    "restart": "restart",
    "paused": "paused",
    "risk": "no_risk_grid",
}
_SPOILING = {"lost", "localiser", "renewed_ids"}


class QueryLimits(NamedTuple):
    """How the findings limit a safety query, such as `probability_near`."""

    refusal: str = ""
    """Why the query cannot be answered, or "" if it can."""
    scale: float = 1.0
    """A factor by which all distances from the robot may be wrong."""
    margin: float = 0.0
    """Metres by which any object may be misplaced."""


class Monitor:
    """Runs the health checks, and keeps their findings.

    Each finding is also a standing warning in `Drops`, and so shows wherever those do.
    """

    def __init__(self, config: Config) -> None:
        self._config, self._looked = config, -math.inf
        self._findings: dict[str, Finding] = {}
        self._ranges: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_RANGES))
        self.frozen_odometry = FrozenOdometryDetector(config)
        self._frozen: list[str] = []
        self._fit, self._handedness = FitCheck(), Handedness()

    def note(self, given: Frame, world: HybridMap, correction: Correction, drops: Drops) -> None:
        """Call it after each update, with the uncorrected frame. It runs the checks when due."""
        if self._config.uses_any_range and given.bearings:
            ranges = self._ranges[given.sensor.name if given.sensor else ""]
            ranges.extend(r for each in given.bearings if 0 < (r := each.range or 0) < math.inf)
        self._handedness.note(given)
        frozen = correction.frozen()
        if frozen != self._frozen or abs(given.stamp - self._looked) >= _PERIOD:
            self._looked, self._frozen = given.stamp, frozen
            self.look(world, correction, drops, is_asked=False)

    @property
    def measures(self) -> FitMeasures:
        """The measures of the map's fit at the last check."""
        return self._fit.measures

    def count(self, mapped: Frame) -> None:
        """Counts the sightings of a frame that has gone into the map."""
        self._fit.note(len(mapped.bearings))

    def look(self, world: HybridMap, correction: Correction, drops: Drops, is_asked: bool) -> None:
        """Runs every check, and replaces the findings. `is_asked` is for a user's own request."""
        geometry, earlier = world.geometry, self._findings
        found = [*self._units(), *findings.passing_faults(correction)]
        # A calibration that is fitted to a mirrored world would blame sound parts of the robot.
        if not self._handedness.is_mirrored:
            found += findings.systematic_errors(geometry.suggested_calibration)
        if self.frozen_odometry.hang:
            found.append(findings.frozen_odometry(self.frozen_odometry.hang))
        if self._handedness.is_mirrored:
            found.insert(0, findings.MIRRORED)
        if signs := self._fit.signs(world, is_asked):
            found.append(findings.poor_fit(signs, self._config))
        if self.measures.depth_error > tuning.FIRM_DEPTH_ERROR:
            found.append(findings.WEAK_PARALLAX)
        self._findings = {f"{o.code} {o.details.get('sensor', '')}".strip(): o for o in found}
        for subject in earlier.keys() - self._findings.keys():
            drops.stand(subject, "")
        for subject, each in self._findings.items():
            drops.stand(subject, each.message)

    def withdraw(self, drops: Drops) -> None:
        """Withdraws the findings' warnings, when the map that they were about is gone."""
        for subject in self._findings:
            drops.stand(subject, "")

    def report(self, drops: Drops) -> dict[str, Any]:
        """What `Slam.health` gives. The findings that spoil the map come first."""
        found = list(self._findings.values())
        for subject, words in dict(drops.standing).items():
            if subject not in self._findings:
                code = next(
                    (c for start, c in _CODES.items() if subject.startswith(start)), "input"
                )
                found.append(Finding(code, words, code in _SPOILING))
        for cause, count in dict(drops.counts).items():
            found.append(Finding("dropped_input", drops.describe(cause), False, {"count": count}))
        found.sort(key=lambda each: not each.spoils_map)
        return {
            "ok": not any(each.spoils_map for each in found),
            "findings": [
                {"code": o.code, "message": o.message, "spoils_map": o.spoils_map} | o.details
                for o in found
            ],
        }

    def doubt(self, world: HybridMap) -> QueryLimits:
        for name in self._frozen:
            return QueryLimits(
                f"{wording.name_of_sensor(name)} is frozen: its output does not change"
            )
        if "mirrored" in self._findings:
            return QueryLimits(findings.MIRRORED.message)
        for each in self._units():
            if each.details["value"] > 1:  # Ranges that are too short are left out, and do no harm.
                return QueryLimits(each.message)
        spoiling = {each.code for each in self._findings.values() if each.spoils_map}
        margin = max(self._fit.margin(), _LEAST_MARGIN) if spoiling - {"range_scale"} else 0.0
        return QueryLimits("", _alternative_scale(world.geometry.suggested_calibration), margin)

    def _units(self) -> Iterator[Finding]:
        for name, ranges in self._ranges.items():
            if len(ranges) >= _FEWEST_RANGES:
                yield from findings.wrong_units(name, median(ranges), self._config)


def _alternative_scale(found: Calibration) -> float:
    """The factor on distances if a scale error is really in the other of odometry and range."""
    drive = (1 + found.of(DRIVE)) / (1 + found.configured(Variable(DRIVE)))
    if found.config.noise_learn:
        return 1 / (drive * (1 + found.of(RANGE)))
    # Nothing has been corrected, so what is near is where the ranges put it.
    return (1 + found.of(RANGE)) / (1 + found.configured(Variable(RANGE))) / drive
