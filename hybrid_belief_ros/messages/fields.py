"""The estimator's inputs and outputs as message fields. A field left out keeps its default."""

import math
from collections.abc import Sequence
from typing import Any

import gtsam
import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.inputs import Bearings, Odometry, Recorded
from ..core.outputs import Associations, Belief, Location, ObjectBelief, RobotBelief
from .masks import Occupancy

Fields = dict[str, Any]
ODOM_FRAME, BASE_FRAME = "odom", "base_link"
PLANAR_AXES = np.ix_([0, 1, 5], [0, 1, 5])


def nanoseconds(stamp: float) -> int:
    if not stamp > 0:
        return 0
    whole = math.floor(stamp)
    return whole * 10**9 + round((stamp - whole) * 1e9)


def seconds(stamp: Any) -> float:
    return (stamp.sec * 10**9 + stamp.nanosec) / 10**9


def planar(pose: Any) -> tuple[float, float, float]:
    q = pose.orientation
    return pose.position.x, pose.position.y, se2.yaw_of_quaternion(q.x, q.y, q.z, q.w)


def time(stamp: float) -> Fields:
    sec, nanosec = divmod(nanoseconds(stamp), 10**9)
    return {"sec": sec, "nanosec": nanosec}


def header(stamp: float, frame: str) -> Fields:
    return {"stamp": time(stamp), "frame_id": frame}


def pose(planar: Sequence[float] | Floats) -> Fields:
    x, y, yaw = planar
    turn = {"z": math.sin(yaw / 2), "w": math.cos(yaw / 2)}
    return {"position": {"x": x, "y": y}, "orientation": turn}


def uncertain_pose(estimate: ObjectBelief | RobotBelief) -> Fields:
    covariance = np.zeros((6, 6))
    covariance[PLANAR_AXES] = estimate.covariance
    where = pose(estimate.pose)
    if isinstance(estimate, ObjectBelief) and estimate.z is not None:
        where["position"]["z"] = estimate.z
        covariance[2, 2] = estimate.z_variance
    return {"pose": where, "covariance": covariance.ravel()}


def sensed(message: Recorded) -> tuple[str, Fields]:
    """The kind of input, and its fields."""
    if isinstance(message, Odometry):
        stamped = header(message.stamp, ODOM_FRAME)
        return "odometry", {
            "header": stamped,
            "child_frame_id": BASE_FRAME,
            "pose": {"pose": pose(message.pose)},
        }
    stamped = header(message.stamp, BASE_FRAME)
    if isinstance(message, Bearings):
        bearings = [
            {
                "object_id": b.object_id,
                "bearing": b.bearing,
                "range": b.range or 0.0,
                "yaw": b.yaw or 0.0,
                "has_yaw": b.yaw is not None,
            }
            for b in message.items
        ]
        return "bearings", {"header": stamped, "bearings": bearings}
    classes = list(dict.fromkeys(name for each in message.items for name in each.scores))
    outputs = [
        {"object_id": each.object_id, "scores": [each.scores.get(name, 0.0) for name in classes]}
        for each in message.items
    ]
    return "classifications", {"header": stamped, "classes": classes, "classifications": outputs}


def belief(value: Belief, frame: str) -> Fields:
    fields: Fields = vars(value) | {"hypotheses": [each._asdict() for each in value.hypotheses]}
    return {"header": header(fields.pop("stamp"), frame)} | fields


def objects(stamped: Fields, values: Sequence[ObjectBelief], classes: Sequence[str]) -> Fields:
    items = [
        {
            "object_id": o.object_id,
            "pose": uncertain_pose(o),
            "placed": o.placed,
            "probability_lower": o.probability_lower,
            "probability_upper": o.probability_upper,
            "heading_probabilities": o.heading_probabilities,
            "effective_samples": o.effective_samples,
        }
        for o in values
    ]
    return {"header": stamped, "classes": classes, "objects": items}


def object_states(stamped: Fields, values: Sequence[ObjectBelief]) -> Fields:
    items = [
        {
            "object_id": o.object_id,
            "existence": o.existence,
            "moving": o.moving,
            "velocity": dict(zip("xy", o.velocity, strict=True)),
            "size": dict(zip("xyz", o.box or (), strict=False)),
            "box_yaw": o.box[3] if o.box else 0.0,
        }
        for o in values
    ]
    return {"header": stamped, "objects": items}


def associations(stamped: Fields, value: Associations) -> Fields:
    tracks = [
        {
            "track_id": each.track_id,
            "sensor": each.sensor,
            "start": time(each.start),
            "end": time(each.end),
            "candidates": list(map(vars, each.candidates)),
        }
        for each in value.tracks
    ]
    merges = [vars(each) | {"stamp": time(each.stamp)} for each in value.merges]
    return vars(value) | {"header": stamped, "tracks": tracks, "merges": merges}


def rival_poses(stamped: Fields, value: Location) -> Fields:
    return {"header": stamped, "poses": [pose(each) for each, _ in value.rivals]}


def location(stamped: Fields, value: Location) -> Fields:
    rivals = {
        "rivals": [pose(each) for each, _ in value.rivals],
        "rival_probabilities": [probability for _, probability in value.rivals],
    }
    return vars(value) | {"header": stamped} | rivals


def occupancy_grid(stamped: Fields, grid: Occupancy) -> Fields:
    height, width = grid.percent.shape
    origin = pose([*grid.origin, 0.0])
    info = {"resolution": grid.resolution, "width": width, "height": height, "origin": origin}
    return {"header": stamped, "info": info, "data": grid.percent.ravel()}


def path(stamped: Fields, trajectory: Floats) -> Fields:
    frame = stamped["frame_id"]
    poses = [{"header": header(t, frame), "pose": pose(p)} for t, *p in trajectory.tolist()]
    return {"header": stamped, "poses": poses}


def transform(stamped: Fields, child: str, parent_T_child: Any) -> Fields:
    """A tf2_msgs/TFMessage, from a planar pose or a `gtsam.Pose3`."""
    if not isinstance(parent_T_child, gtsam.Pose3):
        parent_T_child = gtsam.Pose3(gtsam.Pose2(*parent_T_child))
    turn = parent_T_child.rotation().toQuaternion()
    change = {
        "translation": dict(zip("xyz", parent_T_child.translation().tolist(), strict=True)),
        "rotation": {"x": turn.x(), "y": turn.y(), "z": turn.z(), "w": turn.w()},
    }
    return {"transforms": [{"header": stamped, "child_frame_id": child, "transform": change}]}
