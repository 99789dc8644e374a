"""The files that `replay` writes."""

import json
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..outputs import Belief, ObjectBelief
from .table import write_table

_names = lru_cache(maxsize=1024)(json.dumps)


def belief_line(belief: Belief) -> str:
    """A hypothesis outlasts many updates, so its list of names is encoded only once."""
    hypotheses = ", ".join(
        f'{{"classes": {_names(each.classes)}, "probability_lower": {each.probability_lower!r}, '
        f'"probability_upper": {each.probability_upper!r}}}'
        for each in belief.hypotheses
    )
    others = json.dumps(
        {name: value for name, value in vars(belief).items() if name != "hypotheses"}
    )
    return f'{others[:-1]}, "hypotheses": [{hypotheses}]}}\n'


def write_trajectory(path: Path, trajectory: Floats) -> None:
    """TUM: `stamp x y z qx qy qz qw`."""
    poses = np.zeros((len(trajectory), 8))
    poses[:, :3] = trajectory[:, :3]
    poses[:, 6], poses[:, 7] = np.sin(trajectory[:, 3] / 2), np.cos(trajectory[:, 3] / 2)
    np.savetxt(path, poses, fmt=["%.6f"] * 4 + ["%.9f"] * 4)


def write_objects(path: Path, objects: Sequence[ObjectBelief], classes: Sequence[str]) -> None:
    rows = ((o.object_id, *o.pose.tolist(), *o.probabilities.tolist()) for o in objects)
    write_table(path, ["object_id", "x", "y", "yaw", *(f"p_{name}" for name in classes)], rows)
