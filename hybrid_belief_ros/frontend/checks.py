"""What makes a measurement unusable. Each `_fault` function gives the cause, or None."""

import math
from collections.abc import Sequence

import numpy as np

from ..core import limits
from ..core.arrays import Floats
from ..core.errors import HybridBeliefError
from ..core.inputs import Bearing, Classification, Frame, Pose


def pose_fault(pose: Pose) -> str | None:
    if not all(map(math.isfinite, pose)):
        return "odometry is not finite, or its quaternion is zero"
    return "odometry is absurdly far away" if max(map(abs, pose)) > limits.COORDINATE else None


def id_fault(object_id: str) -> str | None:
    if not object_id:
        return "empty object id; for a detector with no tracker, set association to none"
    return f"object id over {limits.NAME} characters" if len(object_id) > limits.NAME else None


def count_fault(sightings: int) -> str | None:
    if sightings <= limits.SIGHTINGS:
        return None
    return f"frame has over {limits.SIGHTINGS} sightings; does the detector suppress overlaps?"


def room_fault(objects: int, most: int) -> str | None:
    """Why a map with this many objects has no room for another, or None if it has."""
    return None if objects < most else f"the map is full at {most} objects"


def bearing_fault(sighting: Bearing) -> str | None:
    if not all(math.isfinite(each or 0.0) for each in (sighting.bearing, sighting.yaw)):
        return "bearing or yaw is not finite"
    if abs(sighting.bearing) > math.tau + 0.1:
        return "bearing is beyond a full turn; is it in degrees, not radians?"
    if sighting.range is not None and not 0 < sighting.range < limits.RANGE:
        return f"range is not between 0 and {limits.RANGE:g} m"
    if not abs(sighting.elevation or 0.0) <= math.pi / 2:
        return "elevation is not between -pi/2 and pi/2"
    if not all(0 < each < math.inf for each in sighting.noise):
        return "noise is not above zero"
    return None


def scores_fault(output: Classification, classes: Sequence[str] = ()) -> str | None:
    scores = output.scores.values()
    if not math.isfinite(total := sum(scores)):
        return "a score is not finite"
    if min(scores, default=0.0) < 0:
        return "a score is negative; scores are probabilities, not logits"
    if total == 0:
        return "no score is above zero"
    others = output.scores.keys() - classes if classes and tuple(output.scores) != classes else ()
    if any(output.scores[name] for name in others):
        return "unknown class; list every class in the parameter `classes`"
    return None


def check_frame(frame: Frame) -> None:
    """Raises if a frame's stamps or odometry are invalid.

    The frontend never lets such a frame through, so it is a mistake by the library's caller.
    """
    for stamp, pose in (frame.stamp, frame.odom_T_base), *((o.stamp, o.pose) for o in frame.via):
        if fault := pose_fault(pose) if math.isfinite(stamp) else "stamp is not finite":
            raise HybridBeliefError(f"frame at {frame.stamp}: {fault}")


def finite_vector(values: Sequence[float], size: int, what: str) -> Floats:
    try:
        vector = np.array(values, dtype=float)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (size,) or not (np.abs(vector) <= limits.COORDINATE).all():
        raise HybridBeliefError(f"{what} must be {size} finite numbers")
    return vector
