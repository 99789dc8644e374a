"""The health monitor: every finding, and the doubt that they cast on positions."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median
from typing import Any, NamedTuple

from ..core.calibration import DRIVE, RANGE, STANDING, Calibration, Variable
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import Frame
from ..correction.stage import Correction
from ..maps.hybrid_map import HybridMap
from . import wording
from .fit import Fit
from .handedness import Handedness

LOST = "lost"
"""The subject of the standing warning."""
_PERIOD = 1.0  # Seconds of input between two looks.
_PLAUSIBLE_RANGES = 0.03, 300.0  # Metres, for the median.
_RANGES, _FEWEST_RANGES = 50, 5
_LEAST_FREEZE = 1.0  # Seconds. A detector may well run twice on one image.
_LEAST_MARGIN = 0.5  # Metres.
_LEAST_SPIN = 0.5  # In travel.
# The codes of the warnings that other parts give, by how their subjects start.
_CODES = {
    LOST: "lost",
    "noise": "wrong_noise",
    "ids": "renewed_ids",
    "mount of ": "unknown_mounting",
    "axes of ": "wrong_axes",
    "clock": "clock_step",
    "restart": "restart",
    "paused": "paused",
    "risk": "no_risk_grid",
}
_MIRRORED = (
    "objects swing the same way as the robot turns, so left and right are swapped. Bearings and "
    "the odometry's yaw must both be counter-clockwise. Check their signs, and for a flipped image"
)
_SPOILING = {"lost", "renewed_ids", "wrong_axes"}


@dataclass(frozen=True)
class Finding:
    """Something that is amiss, with its likely cause and its cure."""

    code: str
    message: str
    spoils_map: bool = False
    details: dict[str, Any] = field(default_factory=dict)


class Doubt(NamedTuple):
    """What the findings mean for a question about who is near."""

    refusal: str = ""
    scale: float = 1.0
    """A factor by which all distances from the robot may be wrong."""
    margin: float = 0.0
    """Metres by which any object may be misplaced."""


class Monitor:
    """Each of its findings also stands as a warning in `Drops`, and so shows wherever those do."""

    def __init__(self, config: Config) -> None:
        self._config, self._looked = config, -math.inf
        self._findings: dict[str, Finding] = {}
        self._ranges: deque[float] = deque(maxlen=_RANGES)
        self._frozen: list[str] = []
        self._fit, self._handedness = Fit(), Handedness()

    def note(self, given: Frame, world: HybridMap, correction: Correction, drops: Drops) -> None:
        """After each update, with the frame as it was given."""
        if self._config.range_use:
            self._ranges.extend(
                r for each in given.bearings if 0 < (r := each.range or 0) < math.inf
            )
        self._handedness.note(given)
        frozen = correction.frozen()
        if frozen != self._frozen or abs(given.stamp - self._looked) >= _PERIOD:
            self._looked, self._frozen = given.stamp, frozen
            self.look(world, correction, drops, is_asked=False)

    def count(self, mapped: Frame) -> None:
        """For a frame that has gone into the map."""
        self._fit.note(len(mapped.bearings))

    def look(self, world: HybridMap, correction: Correction, drops: Drops, is_asked: bool) -> None:
        geometry, earlier = world.geometry, self._findings
        found = [
            *self._units(),
            *_passing_faults(correction),
            *_systematic_errors(geometry.suggested_calibration),
        ]
        if self._handedness.is_mirrored:
            found.insert(0, Finding("mirrored", _MIRRORED, True))
        if signs := self._fit.signs(world, is_asked):
            found.append(Finding("poor_fit", _poor_fit(signs, self._config), True))
        self._findings = {f"{o.code} {o.details.get('sensor', '')}".strip(): o for o in found}
        for subject in earlier.keys() - self._findings.keys():
            drops.stand(subject, "")
        for subject, each in self._findings.items():
            drops.stand(subject, each.message)

    def withdraw(self, drops: Drops) -> None:
        """When the map that they were about is gone."""
        for subject in self._findings:
            drops.stand(subject, "")

    def report(self, drops: Drops) -> dict[str, Any]:
        """What `Slam.health` gives. Those that spoil the map come first."""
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

    def doubt(self, world: HybridMap) -> Doubt:
        for name in self._frozen:
            return Doubt(f"{wording.name_of_sensor(name)} is frozen: its output does not change")
        if "mirrored" in self._findings:
            return Doubt(_MIRRORED)
        for each in self._units():
            if each.details["value"] > 1:  # Ranges that are too short are left out, and do no harm.
                return Doubt(each.message)
        spoiling = {each.code for each in self._findings.values() if each.spoils_map}
        margin = max(self._fit.margin(), _LEAST_MARGIN) if spoiling - {"range_scale"} else 0.0
        return Doubt("", _other_scale(world.geometry.suggested_calibration), margin)

    def _units(self) -> Iterator[Finding]:
        if len(self._ranges) < _FEWEST_RANGES:
            return
        usual = median(self._ranges) / self._config.range_gain
        least, most = _PLAUSIBLE_RANGES
        if usual < least and usual < self._config.range_sigma:
            cause, factor = (
                "metres that have been divided by 1,000 as if they were millimetres",
                1e-3,
            )
        elif usual > max(most, self._config.range_max, 1000 * self._config.range_sigma):
            cause, factor = "millimetres, or else centimetres", 1e3
        else:
            return
        words = f"the usual range is {usual:.2g} m, so the depth is in the wrong units. It is "
        words += f"probably in {cause}. Have the sensor publish metres, or set range.use to false"
        yield Finding("range_scale", words, True, {"value": factor})


def _passing_faults(correction: Correction) -> Iterator[Finding]:
    for name, state in correction.sensors.items():
        is_frozen = name in correction.frozen()
        if state.frozen_seconds >= _LEAST_FREEZE:
            words = f"{wording.name_of_sensor(name)} {'has given' if is_frozen else 'gave'} the "
            words += (
                f"same output for {state.frozen_seconds:.0f} s while the robot moved, and those "
            )
            words += "frames were left out. Check the camera's driver and its cable"
            details = {"sensor": name, "seconds": state.frozen_seconds}
            yield Finding("frozen_sensor", words, is_frozen, details)
    if jumps := correction.odometer.jumps:
        stamp, size = max(jumps, key=lambda each: each[1])
        count = f" It did so {len(jumps)} times." if len(jumps) > 1 else ""
        words = f"the odometry jumped by {size:.2g} m at {stamp:.3f}, which was not taken for "
        words += f"motion.{count} If it closes loops of its own, use its continuous output"
        yield Finding("odometry_jump", words, False, {"count": len(jumps)})
    if correction.spun >= _LEAST_SPIN:
        words = (
            f"the odometry reported {correction.spun:.2g} m or rad of motion while the landmarks "
        )
        words += "showed the robot standing, and that was left out. The wheels may have spun"
        yield Finding("wheel_spin", words)


def _systematic_errors(found: Calibration) -> Iterator[Finding]:
    config = found.config
    if found.is_level or (config.odometry_level and config.noise_learn):
        words = "objects seem to rise and fall with the odometry's height, so that creeps"
        cure = "It is being ignored" if config.noise_learn else "Set odometry.level to true"
        yield Finding("height_drift", f"{words}. {cure}, which suits a level floor")
    for variable in dict.fromkeys([*found.sigmas, Variable(RANGE)]):
        kind, (value, sigma) = variable.kind, found.whole(variable)
        is_new = found.of(*variable) != found.configured(variable)
        is_wrong = abs(value - kind.is_gain) > (2 * sigma if sigma > 0 else 0)
        if not (is_wrong if config.noise_learn else is_new):
            continue
        words = f"{wording.account_of(found, variable)}. {wording.cause_of(variable)}. "
        is_at_limit = found.is_at_limit(variable)
        if is_at_limit:
            words += "That is the most that can be learned, so the truth may be worse"
        elif kind == RANGE:
            words += _scale_cure(found)
        elif config.noise_learn:
            words += "Meanwhile it is being corrected"
        else:
            own = f"{variable.name} to {found.reported(variable)[0]:.3g}, or set "
            words += f"Until then set {own * (kind != STANDING)}noise.learn"
        # An error that is known but left in the input bends the map, unless it is slight.
        is_large = abs(found.of(*variable) - found.configured(variable)) > kind.spread
        spoils = is_at_limit or kind == RANGE or (is_large and not config.noise_learn)
        details = {"parameter": variable.name, "value": value}
        details |= {"sigma": sigma} if sigma > 0 else {}
        details |= {"sensor": variable.sensor} if variable.sensor else {}
        yield Finding(wording.code_of(variable), words, spoils, details)


def _scale_cure(found: Calibration) -> str:
    gain = found.reported(Variable(RANGE))[0]
    other = f"odometry.drive_gain to {found.config.odometry_drive_gain / gain:.3g}"
    first = f"Until then set range.gain to {gain:.3g}"
    if found.config.noise_learn:
        first = "Meanwhile the ranges are scaled to fit the odometry"
    return f"{first}. If it is the odometry that is wrong, set range.gain to 1 and {other}"


def _other_scale(found: Calibration) -> float:
    """The factor on distances, had the other one of odometry and range been at fault."""
    drive = (1 + found.of(DRIVE)) / (1 + found.configured(Variable(DRIVE)))
    if found.config.noise_learn:
        return 1 / (drive * (1 + found.of(RANGE)))
    # Nothing has been corrected, so what is near is where the ranges put it.
    return (1 + found.of(RANGE)) / (1 + found.configured(Variable(RANGE))) / drive


def _poor_fit(signs: list[str], config: Config) -> str:
    cure = "Check the sensor's mounting and stamps, and the odometry"
    if not config.noise_learn:
        cure = "Run `hybrid-belief configure` on a recording, or set noise.learn"
    elif not config.range_use:
        cure += ". Bearings alone need many sightings of each object, so a range would help too"
    return f"the map does not fit the sightings: {'; '.join(signs)}. {cure}"
