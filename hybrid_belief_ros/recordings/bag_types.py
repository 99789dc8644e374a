"""Message types for bags, without ROS."""

import os
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import MessageDefinition, MessageDefinitionFormat, Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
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


def foreign_store(type_name: str, recorded: MessageDefinition) -> Typestore:
    """A type store for a detector's own type, as the bag defines it or else as it is installed.

    Raises LookupError if neither has it. Humble's sqlite3 bags carry no definitions.
    """
    store = get_typestore(Stores.EMPTY)
    if recorded.format == MessageDefinitionFormat.MSG and recorded.data:
        store.register(get_types_from_msg(recorded.data, type_name))
    elif recorded.data:
        for part in filter(str.strip, re.split(r"(?m)^=+\nIDL: .*\n", recorded.data)):
            store.register(get_types_from_idl(part))
    else:
        store.register(_installed(type_name))
    return store


def _installed(type_name: str) -> dict[str, Any]:
    """The definitions of a type and every type in it, from ROS or else from the standard ones."""
    package, _, name = type_name.split("/")
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    files = (Path(each, "share", package, "msg", f"{name}.msg") for each in prefixes)
    if file := next(filter(Path.is_file, files), None):
        found = dict(get_types_from_msg(file.read_text("utf-8"), type_name))
    else:
        found = {type_name: typestore().fielddefs[type_name]}
    for _, field in found[type_name][1]:
        kind: Any = field if field[0] in (Nodetype.BASE, Nodetype.NAME) else field[1][0]
        if kind[0] == Nodetype.NAME:
            found = _installed(kind[1]) | found
    return found


def make(type_name: str, fields: Mapping[str, Any], store: Typestore | None = None) -> Any:
    """A message of a type such as `std_msgs/msg/Header`. Fields that are left out are zero."""
    store = store or typestore()
    layout = store.fielddefs[type_name][1]
    values = {name: _value(kind, fields.get(name), store) for name, kind in layout}
    return store.types[type_name](**values)


def serialise(type_name: str, fields: Mapping[str, Any], store: Typestore | None = None) -> bytes:
    return bytes((store or typestore()).serialize_cdr(make(type_name, fields, store), type_name))


def _value(kind: Any, given: Any, store: Typestore | None) -> Any:
    node, detail = kind
    if node == Nodetype.NAME:
        return make(detail, given or {}, store)
    if node == Nodetype.BASE:
        return given if given is not None else "" if detail[0] == "string" else 0
    element, length = detail
    if given is None:
        blank = 0 if element[0] == Nodetype.BASE else None
        given = [blank] * length if node == Nodetype.ARRAY else []
    if element[0] == Nodetype.BASE and element[1][0] != "string":
        return np.ascontiguousarray(given, dtype=element[1][0])
    return [_value(element, each, store) for each in given]
