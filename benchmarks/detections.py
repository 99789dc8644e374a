"""The figures of docs/accuracy.md on real detections, which must be in HYBRID_BELIEF_DATA."""

import csv
import os
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from hybrid_belief_ros.core import se2

from .measure import heading, quietly, row

ROOT = Path(__file__).parents[1]
_STRETCH = 30.0  # Metres of path that align an object, so that drift is not counted twice.


def table(path: Path) -> dict[str, np.ndarray]:
    with path.open(newline="") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows).T, strict=True))


def numbers(columns: dict[str, np.ndarray], *names: str) -> np.ndarray:
    return np.column_stack([np.where(columns[n] == "", "nan", columns[n]) for n in names]).astype(
        float
    )


@dataclass
class Scorer:
    recording: Path
    results: Path

    def __post_init__(self) -> None:
        reference = numbers(table(self.recording / "reference_path.csv"), "stamp", "x", "y")
        self.stamps, self.true_path = reference[:, 0], reference[:, 1:]
        self.path = self.resampled(np.loadtxt(self.results / "trajectory.tum"))
        self.known = table(self.recording / "reference_objects.csv")
        self.objects = table(self.results / "objects.csv")
        self.existence, self.moving = numbers(self.objects, "existence", "moving").T

    def resampled(self, path: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(self.stamps, path[:, 0], path[:, n]) for n in (1, 2)])

    def path_error(self, path: np.ndarray) -> float:
        misses = se2.transform(se2.align(self.true_path, path), path) - self.true_path
        return float(np.sqrt((misses**2).sum(axis=1).mean()))

    def match(self, least: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of still objects this likely to exist: the matched, their matches, and the extra."""
        chosen = np.flatnonzero((self.existence >= least) & (self.moving < 0.5))
        spots = []
        for spot in numbers(self.objects, "x", "y")[chosen]:
            distances = np.hypot(*(self.path - spot).T)
            near = distances < distances.min() + _STRETCH
            spots.append(se2.transform(se2.align(self.true_path[near], self.path[near]), spot))
        gaps = cdist(spots, numbers(self.known, "x", "y"))
        gate = float(self.known["gate"][0])
        still = np.flatnonzero(self.known["kind"] == "still")
        ours, theirs = linear_sum_assignment(gaps[:, still].clip(max=gate))
        close = gaps[ours, still[theirs]] < gate
        is_extra = (self.known["kind"][gaps.argmin(axis=1)] != "unjudged") | (
            gaps.min(axis=1) >= gate
        )
        is_extra[ours[close]] = False
        return chosen[ours[close]], still[theirs[close]], chosen[is_extra]

    def figures(self) -> tuple[object, ...]:
        ours, theirs, extra = self.match(0.5)
        still = np.sum(self.known["kind"] == "still")
        given = [
            float(self.objects[f"p_{c}"][n])
            for n, c in zip(ours, self.known["class"][theirs], strict=True)
        ]
        heights = numbers(self.objects, "z")[ours] - numbers(self.known, "z")[theirs]
        odometry = self.resampled(
            numbers(table(self.recording / "odometry.csv"), "stamp", "x", "y")
        )
        return (
            2 * len(ours) / (len(ours) + still + len(extra)),
            f"{len(ours)} of {still}",
            len(extra),
            -np.log(np.clip(given, 1e-6, 1)).mean(),
            np.median(np.abs(heights)),
            self.path_error(self.path),
            self.path_error(odometry),
        )

    def verdicts(self, least: float) -> np.ndarray:
        """`[judged object, (existence, is real)]`"""
        ours, _, extra = self.match(least)
        return np.column_stack(
            [self.existence[np.r_[ours, extra]], np.arange(len(ours) + len(extra)) < len(ours)]
        )


def replay(recording: Path, out: Path, topic: str, *settings: str) -> tuple[Scorer, float]:
    """With config/tracker.yaml. Also returns the time taken over the recording's duration."""
    classes = yaml.safe_load((recording / "params.yaml").read_text())["/**"]["ros__parameters"][
        "classes"
    ]
    kind = "3d" if (recording / "calibration.csv").exists() else "2d"
    arguments = ["replay", str(recording / "bag"), "--params", str(ROOT / "config/tracker.yaml")]
    for each in f"classes={classes}", f"topics.detections_{kind}={topic}", *settings:
        arguments += ["--set", each]
    start = time.perf_counter()
    quietly(*arguments, "--out", out, "--no-report")
    seconds = time.perf_counter() - start
    scorer = Scorer(recording, out)
    return scorer, seconds / np.ptp(scorer.stamps)


def draw_reliability(verdicts: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(4.6, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color="0.7", linewidth=1)
    bins = np.digitize(verdicts[:, 0], [0.2, 0.5, 0.7, 0.9])
    groups = [verdicts[bins == b] for b in np.unique(bins)]
    axes.plot(*np.transpose([each.mean(axis=0) for each in groups]), "o-")
    for each in groups:
        axes.annotate(
            str(len(each)),
            each.mean(axis=0),
            xytext=(-8, -2),
            textcoords="offset points",
            ha="right",
        )
    axes.set(
        xlabel="Stated existence",
        ylabel="Fraction that is real",
        title="Lidar objects, counted by bin",
    )
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)


def main() -> None:
    if not (data := os.environ.get("HYBRID_BELIEF_DATA")):
        return
    judged, sure = [], []
    heading(
        "Recording",
        "F1",
        "Found",
        "Extra",
        "Class log loss",
        "Height (m)",
        "Path (m)",
        "Odometry (m)",
        "Time / duration",
    )
    with TemporaryDirectory() as folder:
        for recording in sorted(Path(data, "detections").glob("*/")):
            scorer, pace = replay(recording, Path(folder), "/tracks")
            row(recording.name, *scorer.figures(), pace)
            if (recording / "calibration.csv").exists():
                judged.append(scorer.verdicts(0.0))
                sure.append((recording.name, scorer.verdicts(0.9)[:, 1]))
            else:
                scorer, pace = replay(recording, Path(folder), "/detections", "association=none")
                row(f"{recording.name}, no ids", *scorer.figures(), pace)
    heading("Recording", "Existence over 0.9", "Of those, real")
    for name, real in sure:
        row(name, len(real), int(real.sum()))
    draw_reliability(np.vstack(judged), ROOT / "results/existence.png")
