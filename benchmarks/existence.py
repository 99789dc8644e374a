"""The figure of docs/accuracy.md on existence. It needs the recordings in HYBRID_BELIEF_DATA."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

from .map_score import MapScore
from .measure import heading, row
from .scoreboard import configure_and_replay

PICTURE = Path(__file__).parents[1] / "results" / "existence.png"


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
    judged = []
    heading("Recording", "Existence over 0.9", "Of those, real")
    with TemporaryDirectory() as folder:
        # Those with a calibration file are the ones that people have labelled.
        for file in sorted(Path(data, "detections").glob("*/calibration.csv")):
            configure_and_replay(file.parent / "bag", out := Path(folder, "results"))
            score = MapScore.of(file.parent, out)
            judged.append(score.verdicts(0.0))
            row(file.parent.name, len(sure := score.verdicts(0.9)[:, 1]), int(sure.sum()))
    draw_reliability(np.vstack(judged), PICTURE)
