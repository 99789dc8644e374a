"""What a fitted model has learned: each class's score by side and distance."""

import math
import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..core.arrays import Indices
from ..files.staging import staged_file
from ..messages import style
from ..semantics.fitted_model import FittedModel
from .picture import literal

_MOST_PANELS = 100
_LONGEST_NAME = 24  # Characters that fit above a panel.


def save_model_picture(path: Path, model: FittedModel, classes: Indices) -> list[str]:
    """Draws those classes, and returns what the user should be warned of."""
    notes = []
    if len(classes) > _MOST_PANELS:
        notes.append(f"{path} shows the first {_MOST_PANELS} of {len(classes)} classes")
    figure = model_figure(model, classes[:_MOST_PANELS])
    with staged_file(path) as staged, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(staged, dpi=110)
    if any("Glyph" in str(each.message) for each in caught):
        notes.append(f"{path}: the font lacks some letters of the class names")
    return notes


def model_figure(model: FittedModel, classes: Indices) -> Figure:
    """One panel for each of those true classes."""
    columns = max(3, math.ceil(math.sqrt(len(classes))))
    rows = math.ceil(len(classes) / columns)
    width, height = 3.6 * columns, 2.8 * rows + 1.0
    figure = Figure(figsize=(width, height))
    # The margins are in inches. An automatic layout would take many seconds for 80 panels.
    margins = {"left": 0.7 / width, "right": 1 - 0.2 / width, "bottom": 0.6 / height}
    grid = figure.add_gridspec(rows, columns, top=1 - 0.95 / height, hspace=0.5, **margins)
    for place, true in enumerate(classes):
        axes = figure.add_subplot(grid[place])
        _draw_class(axes, model, true)
        if place % columns == 0:
            axes.set_ylabel("mean score")
        if place + columns >= len(classes):
            axes.set_xlabel("aspect (degrees)")
    handles = [
        Line2D([], [], color=style.class_colour(k), label=f"{metres:.3g} m (trust {trust:.0%})")
        for k, (metres, trust) in enumerate(zip(model.distances, model.trust, strict=True))
    ]
    handles += [
        Line2D([], [], color=style.NEUTRAL, label="the true class"),
        Line2D([], [], color=style.NEUTRAL, linestyle="--", label="the class it is most taken for"),
    ]
    figure.legend(handles=handles, loc="upper center", ncol=len(handles), frameon=False)
    return figure


def _draw_class(axes: Axes, model: FittedModel, true: int) -> None:
    table = model.expected[true]
    rival = max((c for c in range(table.shape[-1]) if c != true), key=lambda c: table[..., c].sum())
    closed = np.concatenate([table, table[:1]])
    degrees = np.linspace(0, 360, len(closed))
    for k in range(len(model.distances)):
        colour = style.class_colour(k)
        axes.plot(degrees, closed[:, k, true], color=colour, linewidth=2)
        axes.plot(degrees, closed[:, k, rival], "--", color=colour, linewidth=1.2)
    axes.set(xlim=(0, 360), ylim=(0, 1.02), xticks=range(0, 361, 90))
    axes.set_title(f"{_name(model, true)}\ndashed: {_name(model, rival)}", fontsize=11)
    axes.grid(alpha=0.3)


def _name(model: FittedModel, index: int) -> str:
    name = " ".join(model.classes[index].split())
    return literal(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…")
