"""The README's picture of tracks beside objects: python scripts/desk.py BAG PARAMS OUT.png"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from hybrid_belief_ros import Config, ObjectBelief, Slam, read_frames
from hybrid_belief_ros.messages import style
from hybrid_belief_ros.recordings.params import load_config
from hybrid_belief_ros.report.picture import literal

_CREDIT = (
    "Data: fr2/desk of the TUM RGB-D benchmark (Sturm et al., 2012, CC BY 4.0). "
    "Boxes: YOLOv5, from OA-SLAM."
)
_REACH = np.array([2.1, 1.45])  # Metres from the middle of the desk to the picture's edges.


def mapped(bag: Path, config: Config) -> list[ObjectBelief]:
    slam = Slam(config)
    for frame in read_frames(bag, config):
        slam.update(frame)
    return [each for each in slam.objects() if each.existence >= style.REAL]


def label(
    axes: Axes, objects: list[ObjectBelief], classes: tuple[str, ...], middle: np.ndarray
) -> None:
    """In a column on each side, as a desk has no room for words."""
    ordered = sorted(objects, key=lambda each: each.pose[0])
    for side, group in (-1, ordered[: len(ordered) // 2]), (1, ordered[len(ordered) // 2 :]):
        x = middle[0] + side * 0.62 * _REACH[0]
        group.sort(key=lambda each: (each.pose[1] - middle[1]) / max(abs(each.pose[0] - x), 0.3))
        rows = middle[1] + np.linspace(-0.9, 0.9, len(group)) * _REACH[1]
        for each, y in zip(group, rows, strict=True):
            ((top, probability),) = style.likeliest(each, 1)
            words = literal(f" {classes[top].replace('_', ' ')} {style.percent(probability)} ")
            axes.plot([each.pose[0], x], [each.pose[1], y], color="0.8", linewidth=0.7, zorder=0)
            axes.text(x, y, words, ha="left" if side > 0 else "right", va="center", fontsize=9)


def main(bag: Path, params: Path, out: Path) -> None:
    config = load_config(params)
    tracks, objects = (mapped(bag, replace(config, association=a)) for a in ("known", "tracks"))
    middle = np.median([each.pose[:2] for each in objects], axis=0)
    tops = [style.likeliest(each, 1)[0][0] for each in objects]
    ranks = {c: n for n, c in enumerate(sorted(set(tops), key=tops.count, reverse=True))}
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    titles = f"The tracker's {len(tracks)} ids", f"The {len(objects)} objects found among them"
    for axes, drawn, title in zip(figure.subplots(1, 2), (tracks, objects), titles, strict=True):
        for each in drawn:
            rank = ranks.get(style.likeliest(each, 1)[0][0])
            colour = style.NEUTRAL if rank is None else style.class_colour(rank)
            is_track = drawn is tracks
            axes.plot(
                *each.pose[:2], "x" if is_track else "o", color=colour, ms=5 if is_track else 8
            )
        low, high = middle - _REACH, middle + _REACH
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", title=title)
        axes.set_axis_off()
    label(axes, objects, config.classes, middle)
    figure.axes[0].plot(low[0] + np.array([0.2, 1.2]), [low[1] + 0.1] * 2, color="black")
    figure.axes[0].text(low[0] + 0.7, low[1] + 0.15, "1 m", ha="center")
    figure.supxlabel(_CREDIT, fontsize=8, color="0.4")
    figure.savefig(out, dpi=100)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(Path, sys.argv[1:]))
