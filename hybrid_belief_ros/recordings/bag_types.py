"""Message types for bags, without ROS."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from .params import PACKAGE

# The layout of vision_msgs 4, for Humble's bags, which carry no definitions.
_VISION = {
    "Point2D": "float64 x\nfloat64 y",
    "Pose2D": "Point2D position\nfloat64 theta",
    "BoundingBox2D": "Pose2D center\nfloat64 size_x\nfloat64 size_y",
    "BoundingBox3D": "geometry_msgs/Pose center\ngeometry_msgs/Vector3 size",
    "ObjectHypothesis": "string class_id\nfloat64 score",
    "ObjectHypothesisWithPose": (
        "ObjectHypothesis hypothesis\ngeometry_msgs/PoseWithCovariance pose"
    ),
}
for _d in "2D", "3D":
    _VISION[f"Detection{_d}Array"] = f"std_msgs/Header header\nDetection{_d}[] detections"
    _VISION[f"Detection{_d}"] = (
        f"std_msgs/Header header\nObjectHypothesisWithPose[] results\n"
        f"BoundingBox{_d} bbox\nstring id"
    )


@cache
def typestore() -> Typestore:
    store = get_typestore(Stores.ROS2_JAZZY)
    here = Path(__file__).parent
    installed = here / "definitions"
    for file in (installed if installed.is_dir() else here.parents[1] / "msg").glob("*.msg"):
        store.register(get_types_from_msg(file.read_text("utf-8"), f"{PACKAGE}/msg/{file.stem}"))
    for name, text in _VISION.items():
        store.register(get_types_from_msg(text, f"vision_msgs/msg/{name}"))
    return store


def make(type_name: str, fields: Mapping[str, Any]) -> Any:
    """A message of a type such as `std_msgs/msg/Header`. Fields that are left out are zero."""
    store = typestore()
    values = {name: _value(kind, fields.get(name)) for name, kind in store.fielddefs[type_name][1]}
    return store.types[type_name](**values)


def serialise(type_name: str, fields: Mapping[str, Any]) -> bytes:
    return bytes(typestore().serialize_cdr(make(type_name, fields), type_name))


def _value(kind: Any, given: Any) -> Any:
    node, detail = kind
    if node == Nodetype.NAME:
        return make(detail, given or {})
    if node == Nodetype.BASE:
        return given if given is not None else "" if detail[0] == "string" else 0
    element, length = detail
    if given is None:
        given = [0] * length if node == Nodetype.ARRAY else []
    if element[0] == Nodetype.BASE and element[1][0] != "string":
        return np.ascontiguousarray(given, dtype=element[1][0])
    return [_value(element, each) for each in given]
