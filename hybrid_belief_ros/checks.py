"""What makes a measurement unusable. Each function gives the cause, or None."""

import math
from collections.abc import Collection

from . import limits
from .inputs import Bearing, Classification, Pose


def pose_fault(pose: Pose) -> str | None:
    if not all(map(math.isfinite, pose)):
        return "odometry is not finite, or its quaternion is zero"
    return "odometry is absurdly far away" if max(map(abs, pose)) > limits.COORDINATE else None


def id_fault(object_id: str) -> str | None:
    if not object_id:
        return "empty object id"
    return f"object id over {limits.NAME} characters" if len(object_id) > limits.NAME else None


def bearing_fault(sighting: Bearing) -> str | None:
    if not all(math.isfinite(each or 0.0) for each in (sighting.bearing, sighting.yaw)):
        return "bearing or yaw is not finite"
    if abs(sighting.bearing) > math.tau + 0.1:
        return "bearing is beyond a full turn; is it in degrees, not radians?"
    if sighting.range is not None and not 0 < sighting.range < limits.RANGE:
        return f"range is not between 0 and {limits.RANGE:g} m"
    return id_fault(sighting.object_id)


def scores_fault(output: Classification, classes: Collection[str] = ()) -> str | None:
    scores = output.scores.values()
    if not math.isfinite(total := sum(scores)):
        return "a score is not finite"
    if min(scores, default=0.0) < 0:
        return "a score is negative; scores are probabilities, not logits"
    if total == 0:
        return "no score is above zero"
    if classes and any(output.scores[name] for name in output.scores.keys() - classes):
        return "unknown class; list every class in the parameter `classes`"
    return id_fault(output.object_id)
