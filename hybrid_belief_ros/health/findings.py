"""The findings in words: what is amiss, the likely cause, and the cure."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ..core.calibration import RANGE, STANDING, Calibration, Variable
from ..core.config import Config
from ..correction.stage import LEAST_FREEZE, Correction
from . import wording

_LEAST_RANGE = 0.03  # Metres. A median range below this and below its sigma is in the wrong units.
# So is one that exceeds both these multiples, of `range.max` and of `range.sigma`.
_BEYOND_REACH, _MOST_SIGMAS = 3.0, 300.0
_LEAST_SPIN = 0.5  # Metres plus radians of wheel spin before it is reported.


@dataclass(frozen=True)
class Finding:
    """One problem that the health monitor reports. docs/health.md lists the codes."""

    code: str
    message: str
    spoils_map: bool = False
    details: dict[str, Any] = field(default_factory=dict)


MIRRORED = Finding(
    "mirrored",
    "objects swing the same way as the robot turns, so left and right are swapped. Bearings and "
    "the odometry's yaw must both be counter-clockwise. Check their signs, and for a flipped image",
    spoils_map=True,
)
WEAK_PARALLAX = Finding(
    "weak_parallax",
    "most objects are seen from nearly one direction, so bearings alone leave their distances in "
    "doubt. Give the sensor a range or a wider view, or turn it to the side",
    spoils_map=True,
)


def frozen_odometry(seconds: float) -> Finding:
    words = (
        f"the odometry stood still while for {seconds:.0f} s the view was of other things, and "
        "landmarks from before have not been found since. Check that the odometry has not hung, "
        "and that the robot has not been carried"
    )
    return Finding("frozen_odometry", words, spoils_map=True)


def poor_fit(signs: list[str], config: Config) -> Finding:
    cure = "Check the sensor's mounting and stamps, and the odometry"
    if not config.noise_learn:
        cure = "Run `hybrid-belief configure` on a recording, or set noise.learn"
    elif not config.uses_any_range:
        cure += ". Bearings alone need many sightings of each object, so a range would help too"
    words = f"the map does not fit the sightings: {'; '.join(signs)}. {cure}"
    return Finding("poor_fit", words, spoils_map=True)


def wrong_units(sensor: str, usual: float, config: Config) -> Iterator[Finding]:
    """A finding if `usual`, the median range that a sensor reports, cannot be in metres."""
    usual /= config.range_gain
    if usual < min(_LEAST_RANGE, config.range_sigma):
        cause = "metres that have been divided by 1,000 as if they were millimetres"
        other, factor = "set range.use to false", 1e-3
    elif usual > max(_BEYOND_REACH * config.range_max, _MOST_SIGMAS * config.range_sigma):
        cause, other, factor = (
            "millimetres or centimetres",
            "raise range.max if it sees so far",
            1e3,
        )
    else:
        return
    words = (
        f"the usual range of {wording.name_of_sensor(sensor)} is {usual:.2g} m, so its depth is in "
        f"the wrong units. It is probably in {cause}. Have it publish metres, or {other}"
    )
    yield Finding("range_scale", words, True, {"sensor": sensor, "value": factor})


def passing_faults(correction: Correction) -> Iterator[Finding]:
    """The findings for frozen sensors, odometry jumps and wheel spin."""
    for name, state in correction.sensors.items():
        if (seconds := state.frozen_seconds) >= LEAST_FREEZE:
            is_frozen = name in correction.frozen()
            words = (
                f"{wording.name_of_sensor(name)} {'has given' if is_frozen else 'gave'} the same "
                f"output for {seconds:.1f} s while the robot moved, and those frames were left "
                "out. Check the camera's driver and its cable"
            )
            yield Finding("frozen_sensor", words, is_frozen, {"sensor": name, "seconds": seconds})
    if jumps := correction.odometer.jumps:
        stamp, size = max(jumps, key=lambda each: each[1])
        count = f" It jumped {len(jumps)} times in all." if len(jumps) > 1 else ""
        words = (
            f"the odometry jumped by {size:.2g} m at {stamp:.3f}, which was not taken for "
            f"motion.{count} If it closes loops of its own, use its continuous output"
        )
        yield Finding("odometry_jump", words, False, {"count": len(jumps)})
    if correction.spun >= _LEAST_SPIN:
        words = (
            "the odometry reported motion while the landmarks showed the robot standing, so the "
            f"wheels may have spun. {correction.spun:.2g} m of it was left out, with a radian "
            "counting as a metre"
        )
        yield Finding("wheel_spin", words)


def systematic_errors(found: Calibration) -> Iterator[Finding]:
    """The findings for calibration errors.

    With `noise.learn`, they are all the errors being corrected. Without it, they are those that the
    parameters leave uncorrected.
    """
    config = found.config
    if found.is_level:
        words = "objects seem to rise and fall with the odometry's height, so that creeps"
        cure = "It is being ignored" if config.noise_learn else "Set odometry.level to true"
        yield Finding("height_drift", f"{words}. {cure}, which suits a level floor")
    elif config.odometry_level and config.noise_learn:
        words = "odometry.level is set, so the odometry's height is taken to creep, and is ignored"
        yield Finding("height_drift", words)
    for variable in dict.fromkeys([*found.sigmas, Variable(RANGE)]):
        kind, (value, sigma) = variable.kind, found.whole(variable)
        change = abs(found.of(*variable) - found.configured(variable))
        is_wrong = abs(value - kind.is_gain) > (2 * sigma if sigma > 0 else 0)
        if not (is_wrong if config.noise_learn else change):
            continue
        parts = wording.account_of(found, variable), wording.cause_of(variable)
        # An error that is known but left in the input bends the map, unless it is slight.
        is_left = change > kind.spread and not config.noise_learn
        spoils = found.is_at_limit(variable) or kind == RANGE or is_left
        details = {"parameter": variable.name, "value": value}
        details |= {"sigma": sigma} if sigma > 0 else {}
        details |= {"sensor": variable.sensor} if variable.sensor else {}
        words = ". ".join([*parts, _workaround(found, variable)])
        yield Finding(wording.code_of(variable), words, spoils, details)


def _workaround(found: Calibration, variable: Variable) -> str:
    """What is done, or can be, until the cause is mended."""
    config, value = found.config, found.reported(variable)[0]
    if found.is_at_limit(variable):
        return "No more than that can be learned"
    if found.is_saved and variable in found.learned:
        return (
            "It was saved with the map, and is being corrected. If this robot is another, or has "
            "been mended, set map.calibration to false"
        )
    if variable.kind == RANGE:
        return (
            f"{'Meanwhile the ranges are scaled to fit the odometry. ' * config.noise_learn}"
            f"If the ranges are known to be at fault, set range.gain to {value:.3g} with "
            "noise.learn off. If the odometry is, set range.gain to 1 and odometry.drive_gain to "
            f"{config.odometry_drive_gain / value:.3g}"
        )
    if config.noise_learn:
        return "Meanwhile it is being corrected"
    if variable.kind == STANDING:
        return "Until then set noise.learn"
    return f"Until then set {variable.name} to {value:.3g}, or set noise.learn"
