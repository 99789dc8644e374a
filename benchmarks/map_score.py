"""The results of a replay, scored against a reference path and reference objects."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from hybrid_belief_ros.core import se2

Table = dict[str, np.ndarray]
_STRETCH = 30.0  # Metres of path that align an object, so that drift is not counted twice.


def table(path: Path) -> Table:
    with path.open(newline="") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows, dtype=str).reshape(-1, len(names)).T, strict=True))


def numbers(columns: Table, *names: str) -> np.ndarray:
    cells = [np.where(columns[name] == "", "nan", columns[name]) for name in names]
    return np.column_stack(cells).astype(float)


@dataclass
class MapScore:
    """Paths are `[reading, (stamp, x, y)]`. The tables have the columns of their CSV files."""

    true_path: np.ndarray
    odometry: np.ndarray
    path: np.ndarray
    objects: Table
    known: Table | None

    @staticmethod
    def of(recording: Path, results: Path) -> "MapScore":
        is_run = (recording / "truth_trajectory.csv").exists()
        reference = recording / ("truth_trajectory.csv" if is_run else "reference_path.csv")
        known = recording / "reference_objects.csv"
        return MapScore(
            numbers(table(reference), "stamp", "x", "y"),
            numbers(table(recording / "odometry.csv"), "stamp", "x", "y"),
            np.loadtxt(results / "trajectory.tum")[:, :3],
            table(results / "objects.csv"),
            table(known) if known.exists() else None,
        )

    def figures(self) -> dict[str, float]:
        figures = {
            "path": self._path_error(self.path),
            "odometry": self._path_error(self.odometry),
            "objects": len(self._mapped(0.5)),
        }
        if self.known is not None:
            ours, extra = self.match(0.5)
            still = np.sum(self.known["kind"] == "still")
            figures["f1"] = float(2 * len(ours) / (len(ours) + still + len(extra)))
            if "z" in self.known and "z" in self.objects and len(ours):
                misses = numbers(self.objects, "z")[ours] - numbers(self.known, "z")[self._partners]
                figures["height"] = float(np.median(np.abs(misses)))
        return figures

    def match(self, least: float) -> tuple[np.ndarray, np.ndarray]:
        """Of the still objects that are this likely to exist: the real ones, and the false ones."""
        assert self.known is not None
        chosen, path = self._mapped(least), self._resampled(self.path)
        spots = np.zeros((len(chosen), 2))
        for n, spot in enumerate(numbers(self.objects, "x", "y")[chosen]):
            distances = np.hypot(*(path - spot).T)
            near = distances < distances.min() + _STRETCH
            spots[n] = se2.transform(se2.align(self.true_path[near, 1:], path[near]), spot)
        gaps = cdist(spots, numbers(self.known, "x", "y"))
        gate = float(self.known["gate"][0])
        still = np.flatnonzero(self.known["kind"] == "still")
        ours, theirs = linear_sum_assignment(gaps[:, still].clip(max=gate))
        is_found = gaps[ours, still[theirs]] < gate
        ours, self._partners = ours[is_found], still[theirs][is_found]
        self.misses = gaps[ours, self._partners]  # In metres, of the real ones.
        is_extra = self.known["kind"][gaps.argmin(axis=1)] != "unjudged"
        is_extra |= gaps.min(axis=1) >= gate
        is_extra[ours] = False
        return chosen[ours], chosen[is_extra]

    def verdicts(self, least: float) -> np.ndarray:
        """`[judged object, (existence, whether it is real)]`"""
        ours, extra = self.match(least)
        existence = numbers(self.objects, "existence")[np.r_[ours, extra], 0]
        return np.column_stack([existence, np.arange(len(existence)) < len(ours)])

    def _mapped(self, least: float) -> np.ndarray:
        existence, moving = numbers(self.objects, "existence", "moving").T
        return np.flatnonzero((existence >= least) & (moving < 0.5))

    def _resampled(self, path: np.ndarray) -> np.ndarray:
        stamps = self.true_path[:, 0]
        return np.column_stack([np.interp(stamps, path[:, 0], path[:, n]) for n in (1, 2)])

    def _path_error(self, path: np.ndarray) -> float:
        """The root mean square, after a rigid alignment."""
        found, true = self._resampled(path), self.true_path[:, 1:]
        misses = se2.transform(se2.align(true, found), found) - true
        return float(np.sqrt((misses**2).sum(axis=1).mean()))
