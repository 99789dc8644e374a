"""A moment of a run as one picture."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core import se2
from ..messages import style
from .history import History, Moment


def literal(text: str) -> str:
    """matplotlib takes what is between dollar signs for mathematics."""
    return text.replace("$", r"\$")


def legend_above(figure: Figure, axes: Axes) -> None:
    figure.suptitle(" ", fontsize=16)  # It makes room. Ubuntu's matplotlib has no outside legend.
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="upper center", ncol=len(labels), frameon=False)


def save_picture(path: Path, history: History, classes: Sequence[str]) -> None:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, gridspec_kw={"width_ratios": [1.25, 1]})
    draw_map(left, history.moments[-1], classes)
    stamp, lower, upper, naive, _, pruned = history.series.array.T
    seconds = stamp - stamp[0]
    right.plot(seconds, naive, "--", color=style.NAIVE, label="best hypothesis, by naive pruning")
    right.fill_between(seconds, lower, upper, color=style.BOUND, alpha=0.3, linewidth=0)
    right.plot(seconds, lower, color=style.BOUND, label="best hypothesis")
    right.plot(seconds, pruned, ":", color=style.PRUNED, label="pruned mass, at most")
    right.set(xlabel="time (s)", ylabel="probability", ylim=(-0.02, 1.02))
    right.legend(loc="best", frameon=False)
    figure.savefig(path, dpi=110)


def draw_map(axes: Axes, moment: Moment, classes: Sequence[str]) -> None:
    axes.plot(*moment.path[:, 1:3].T, color=style.NEUTRAL, linewidth=1.2)
    outline = np.array([[0.35, 0], [-0.2, 0.2], [-0.2, -0.2]])
    axes.fill(*se2.transform(moment.path[-1, 1:], outline).T, color="black")
    for each in moment.objects:
        if each.existence < style.REAL:
            axes.plot(*each.pose[:2], "x", color=style.NEUTRAL)
            continue
        ((top, probability),) = style.likeliest(each, 1)
        colour, centre = style.class_colour(top), each.pose[:2]
        axes.fill(*style.ellipse(centre, each.covariance).T, color=colour, alpha=0.25)
        axes.plot(*centre, "o", color=colour, markersize=8)
        if any(each.velocity):
            axes.arrow(centre[0], centre[1], *each.velocity, color=colour, head_width=0.2)
        elif style.has_heading(each):
            axes.arrow(*centre, *se2.polar(0.45, each.pose[2]), color=colour, head_width=0.12)
        below = not style.has_heading(each) or np.sin(each.pose[2]) > 0
        axes.annotate(
            literal(f"{each.object_id}: {classes[top]} {style.percent(probability)}"),
            tuple(centre),
            (0, -18 if below else 11),
            textcoords="offset points",
            ha="center",
        )
    axes.margins(0.12)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
