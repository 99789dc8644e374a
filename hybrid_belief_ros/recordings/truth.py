"""A run folder's truth files. They are for scoring and for fitting, never for estimation."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.arrays import Floats
from ..files.csv_file import read_table, respellings, write_table

_POSE = ("x", "y", "yaw")


@dataclass(frozen=True, eq=False)
class Truth:
    """The ground truth of a run: the robot's path, and each object's class and pose by id."""

    trajectory: Floats
    """`[reading, (stamp, x, y, yaw)]`, which may have no rows."""
    classes: dict[str, str]
    poses: dict[str, Floats]

    @staticmethod
    def empty() -> "Truth":
        return Truth(np.zeros((0, 4)), {}, {})

    @staticmethod
    def read(folder: Path) -> "Truth":
        """Reads a run folder's truth files. A part whose file is absent is left empty."""
        trajectory, classes, poses = np.zeros((0, 4)), {}, {}
        if (path := folder / "truth_trajectory.csv").is_file():
            table = read_table(path, ["stamp", *_POSE])
            trajectory = table.columns(["stamp", *_POSE]).whole()
            trajectory = trajectory[np.isfinite(trajectory).all(axis=1)]
        if (path := folder / "truth_objects.csv").is_file():
            table = read_table(path, ["object_id", "class"], _POSE, ["object_id", "class"])
            ids = table.texts["object_id"]
            rows = table.columns(_POSE).whole()
            classes = dict(zip(ids, table.texts["class"], strict=True))
            poses = dict(zip(ids, rows, strict=True))
        return Truth(trajectory[np.argsort(trajectory[:, 0])], classes, poses)

    def spelt_like(self, ids: Iterable[str]) -> "Truth":
        names = respellings(self.classes, ids)
        classes = {names.get(name, name): each for name, each in self.classes.items()}
        poses = {names.get(name, name): each for name, each in self.poses.items()}
        return Truth(self.trajectory, classes, poses)

    def write(self, folder: Path) -> None:
        write_table(folder / "truth_trajectory.csv", ["stamp", *_POSE], self.trajectory.tolist())
        rows = ((name, self.classes[name], *pose.tolist()) for name, pose in self.poses.items())
        write_table(folder / "truth_objects.csv", ["object_id", "class", *_POSE], rows)
