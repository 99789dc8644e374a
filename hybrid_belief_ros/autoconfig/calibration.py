"""The systematic errors that a trial has found, as parameters."""

import math

from ..core.calibration import DELAY, DRIVE, STANDING, Calibration, Variable
from ..health.wording import account_of
from ..slam import Slam
from .draft import Draft

# The trial is repeated if a correction is over this many times the least that is applied.
_WORTH_A_REPEAT = 2.0


def calibrate(slam: Slam, draft: Draft) -> bool:
    """Writes the systematic errors that a trial found into the draft.

    Returns whether any is so large that the trial should be run again with it corrected.
    """
    found, is_large = slam._map.geometry.calibration, False
    if found.is_level and not found.config.odometry_level:
        reason = "Objects seem to rise and fall with the odometry's height, so that is ignored."
        draft.set(reason, {"odometry.level": True})
    for variable in found.sigmas:
        change = found.of(*variable) - found.configured(variable)
        if change and variable.kind != STANDING and _set(found, variable, draft):
            is_large |= abs(change) > _WORTH_A_REPEAT * (variable.kind.least or DRIVE.least)
    return is_large


def _set(found: Calibration, variable: Variable, draft: Draft) -> bool:
    """Sets one error's parameter, and returns whether it could. What the user gave is kept."""
    name, value, values = variable.name, found.reported(variable)[0], {}
    if sum(each.kind == variable.kind for each in found.sigmas) == 1:
        name = variable.kind.name
        # A delay is best set as `input.delay`, because the frontend can wait for the odometry that
        # an early stamp needs.
        if variable.kind == DELAY and not draft.is_given(name):
            name, value = "input.delay", value + found.config.input_delay
            window = draft.config().input_window
            if draft.is_given("input.window") and window <= abs(value):
                draft.doubts.append(f"{name}, for it is more than input.window allows")
                return False
            if not (draft.is_given("input.window") or found.config.input_delay):
                values["input.window"] = float(math.ceil(window + abs(value)))
    if draft.is_given(name):
        return False
    reason = account_of(found, variable)
    draft.set(f"{reason[0].upper()}{reason[1:]}.", {name: float(f"{value:.4g}")} | values)
    return True
