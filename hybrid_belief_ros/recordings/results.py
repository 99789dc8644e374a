"""The files that `replay` writes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ..core.arrays import Floats
from ..core.outputs import Belief, Change, ObjectBelief, TrackBelief
from ..files.csv_file import write_table
from ..maps.queries import object_table


def belief_line(belief: Belief) -> bytes:
    hypotheses = [
        {"classes": classes, "probability_lower": lower, "probability_upper": upper}
        for classes, lower, upper in belief.hypotheses
    ]
    options = orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY
    return orjson.dumps(vars(belief) | {"hypotheses": hypotheses}, option=options)


def write_health(path: Path, health: Mapping[str, Any]) -> None:
    path.write_bytes(orjson.dumps(health, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE))


def write_trajectory(path: Path, trajectory: Floats) -> None:
    """Writes a trajectory in the TUM format: `stamp x y z qx qy qz qw`."""
    poses = np.zeros((len(trajectory), 8))
    poses[:, :3] = trajectory[:, :3]
    poses[:, 6] = np.sin(trajectory[:, 3] / 2)
    poses[:, 7] = np.cos(trajectory[:, 3] / 2)
    np.savetxt(path, poses, fmt=["%.6f"] * 4 + ["%.9f"] * 4)


def write_objects(path: Path, objects: Sequence[ObjectBelief], classes: Sequence[str]) -> None:
    ids = [each.object_id for each in objects]
    write_object_table(path, ids, object_table(objects, len(classes)), classes)


def write_object_table(
    path: Path, ids: Sequence[str], table: Floats, classes: Sequence[str]
) -> None:
    cells = np.where(np.isnan(table), None, table).tolist()  # type: ignore[call-overload]
    rows = ((name, *row) for name, row in zip(ids, cells, strict=True))
    header = ["object_id", "x", "y", "yaw", *(f"p_{name}" for name in classes)]
    write_table(path, [*header, "z", "existence", "moving"], rows)


def write_changes(path: Path, changes: Sequence[Change]) -> None:
    rows = (
        (o.kind, o.object_id, o.class_name, *o.position, o.old_id, *(o.old_position or (None,) * 2))
        for o in changes
    )
    write_table(path, ["change", "object_id", "class", "x", "y", "old_id", "old_x", "old_y"], rows)


def write_associations(path: Path, tracks: Sequence[TrackBelief]) -> None:
    rows = (
        (t.track_id, c.object_id, c.probability, t.start, t.end)
        for t in tracks
        for c in t.candidates
    )
    write_table(path, ["track_id", "object_id", "probability", "start", "end"], rows)
