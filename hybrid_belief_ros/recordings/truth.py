"""A run folder's truth files. They are for scoring and for fitting, never for estimation."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.arrays import Floats
from ..files.table import read_table, write_table

_POSE = ("x", "y", "yaw")


@dataclass(frozen=True, eq=False)
class Truth:
    trajectory: Floats
    """`[reading, (stamp, x, y, yaw)]`, which may have no rows."""
    classes: dict[str, str]
    poses: dict[str, Floats]

    @staticmethod
    def empty() -> "Truth":
        return Truth(np.zeros((0, 4)), {}, {})

    @staticmethod
    def read(folder: Path) -> "Truth":
        """Empty where a file is absent."""
        trajectory, classes, poses = np.zeros((0, 4)), {}, {}
        if (path := folder / "truth_trajectory.csv").is_file():
            table = read_table(path, ["stamp", *_POSE])
            trajectory = np.column_stack([table.column(name) for name in ("stamp", *_POSE)])
            trajectory = trajectory[np.isfinite(trajectory).all(axis=1)]
        if (path := folder / "truth_objects.csv").is_file():
            table = read_table(path, ["object_id", "class"], _POSE, ["object_id", "class"])
            ids, rows = table.texts["object_id"], np.column_stack([table.column(n) for n in _POSE])
            classes = dict(zip(ids, table.texts["class"], strict=True))
            poses = dict(zip(ids, rows, strict=True))
        return Truth(trajectory[np.argsort(trajectory[:, 0])], classes, poses)

    def write(self, folder: Path) -> None:
        write_table(folder / "truth_trajectory.csv", ["stamp", *_POSE], self.trajectory.tolist())
        rows = ((name, self.classes[name], *pose.tolist()) for name, pose in self.poses.items())
        write_table(folder / "truth_objects.csv", ["object_id", "class", *_POSE], rows)
