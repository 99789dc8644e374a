"""What each systematic error means to the robot's owner."""

import math

from ..core.calibration import DELAY, DRIVE, RANGE, STANDING, TURN, VEER, YAW, Calibration, Variable

# For each kind: the code of its finding, what is wrong, and the likely cause.
_WORDS = {
    DRIVE: (
        "drive_gain",
        "the odometry reports {} times the distance that the ranges show",
        "Check the wheel radius, or else the scale of the ranges",
    ),
    TURN: (
        "turn_gain",
        "the odometry reports {} times the true turn",
        "Check the wheel separation, which for a skid steer is wider than it measures. If the "
        "odometry is sound, check the camera's focal length and where on the robot it is mounted",
    ),
    VEER: (
        "veer",
        "the odometry turns {} rad to the {side} for each metre of straight driving",
        "Check for wheels of unequal size, or a biased gyro",
    ),
    STANDING: (
        "standing_drift",
        "the odometry turns {} rad to the {side} each second while the robot stands",
        "Calibrate the gyro's bias, or hold the heading while the wheels are still",
    ),
    RANGE: (
        "range_scale",
        "ranges are {} times the distances that parallax and the odometry give",
        "Check the tag size, the stereo baseline and the depth's units",
    ),
    DELAY: (
        "sensor_delay",
        "{sensor} stamps its sightings {} s {when} they were taken",
        "Have the detector copy the image's stamp, and put both computers on one clock",
    ),
    YAW: (
        "sensor_yaw",
        "{sensor} looks {} rad further to the {other_side} than its mounting says",
        "Correct its yaw in tf or in sensor.pose",
    ),
}
CALIBRATION_CODES = {"height_drift", *(code for code, *_ in _WORDS.values())}


def code_of(variable: Variable) -> str:
    return _WORDS[variable.kind][0]


def cause_of(variable: Variable) -> str:
    return _WORDS[variable.kind][2]


def name_of_sensor(frame: str) -> str:
    return f"sensor {frame!r}" if frame else "the sensor"


def account_of(calibration: Calibration, variable: Variable) -> str:
    """A clause that states the error and its size, with its sigma if that is known."""
    signed, sigma = calibration.whole(variable)
    value, sides = abs(signed), ("left", "right")[:: 1 if signed > 0 else -1]
    amount = f"{value:.3g}"
    if calibration.is_at_limit(variable):
        amount += " or fewer" if variable.kind.is_gain and value < 1 else " or more"
    elif sigma > 0:
        digits = max(-math.floor(math.log10(min(sigma, abs(value) / 10 or sigma))), 0)
        amount = f"{value:.{digits}f} ± {max(sigma, 10**-digits):.{digits}f}"
    return _WORDS[variable.kind][1].format(
        amount,
        sensor=name_of_sensor(variable.sensor),
        side=sides[0],
        other_side=sides[1],
        when="after" if signed > 0 else "before",
    )
