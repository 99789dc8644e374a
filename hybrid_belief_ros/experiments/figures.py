"""The experiments' figures. Each function runs one, draws it, and returns its numbers as rows."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core import se2
from ..messages import style
from ..report.picture import legend_above
from ..report.scoring import SURE, ClassScore
from ..sim import scenarios
from . import pruning, reliability, run_time

Row = tuple[object, ...]
Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]
_LINES: dict[str, dict[str, Any]] = {
    "naive pruning": {"color": style.NAIVE, "linestyle": "--", "marker": "^"},
    "exact": {"color": style.BOUND, "marker": "o"},
    "robust": {"color": style.BOUND, "marker": "o"},
    "Hölder bound": {"color": style.PALETTE[2], "linestyle": ":", "marker": "x"},
    "brute force": {"color": style.PRUNED, "linestyle": "-.", "marker": "s"},
    "literal": {"color": style.PRUNED, "linestyle": "-.", "marker": "s"},
}
# Objects, classes, steps, σ and laps.
_SETTINGS = {
    "the paper's noise": (5, 3, 10, 0.015, 1.0),
    "the same, over a fifth of a lap": (5, 3, 10, 0.015, 0.2),
    "30 objects, 10 classes, σ 0.5": (30, 10, 40, 0.5, 1.0),
}


def _panels(rows: int, columns: int, height: float = 3.1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(4.6 * columns, height * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def scene(path: Path, seed: int) -> None:
    truth = scenarios.paper(seed=seed).truth
    figure, (axes,) = _panels(1, 1, 4.2)
    for poses, colour, label in (
        (truth.trajectory[:, 1:], style.BOUND, "robot"),
        (np.array(list(truth.poses.values())), style.NAIVE, "object"),
    ):
        for index, pose in enumerate(poses):
            outline = se2.transform(pose, [[0.55, 0], [-0.3, 0.25], [-0.3, -0.25]])
            axes.fill(*outline.T, color=colour, label=None if index else label)
    axes.plot(*truth.trajectory[:, 1:3].T, color=style.BOUND, linewidth=0.8)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    legend_above(figure, axes)
    figure.savefig(path, dpi=100)


def best_hypothesis(path: Path, dependent: bool, seed: int) -> list[Row]:
    classes = 3 if dependent else 100
    rng = np.random.default_rng(seed)
    rows = list[Row]()
    world = scenarios.paper(classes=classes, seed=seed)
    prior = pruning.random_prior(5, classes, dependent, rng)
    sets = {
        name: pruning.fixed_set(pruning.true_classes(world), classes, name == "retained", rng)
        for name in ("retained", "pruned")
    }
    figure, panels = _panels(2, 2)
    remaining = iter(panels)
    for estimator in "robust", "paper":
        evidence = pruning.evidence_by_step(world, estimator)
        for (truth, retained), axes in zip(sets.items(), remaining, strict=False):
            for method, values in pruning.best_probabilities(prior, evidence, retained).items():
                axes.plot(range(1, len(values) + 1), values, label=method, **_LINES[method])
                rows += [
                    (estimator, truth, method, step + 1, float(p)) for step, p in enumerate(values)
                ]
            axes.set(
                title=f"truth {truth}, {estimator} estimator", xlabel="step", ylim=(-0.05, 1.05)
            )
    figure.supylabel("probability of the best retained hypothesis", fontsize="medium")
    legend_above(figure, panels[0])
    figure.savefig(path, dpi=100)
    return rows


def run_times(path: Path, trials: int, seed: int, progress: Progress) -> list[Row]:
    figure, panels = _panels(1, 2, 3.5)
    rng = np.random.default_rng(seed)
    rows = list[Row]()
    sweeps = {
        "objects, with 2 classes": {n: (n, 2) for n in (2, 4, 6, 8, 10, 12, 16, 20)},
        "classes, with 3 objects": {m: (3, m) for m in (2, 5, 10, 15, 20, 40, 70, 100)},
    }
    for (label, sizes), axes in zip(sweeps.items(), panels, strict=True):
        # Each round times every size, so that a drift in the machine's speed touches all alike.
        rounds = [
            [run_time.seconds(n, m, rng) for n, m in sizes.values()]
            for _ in progress(range(trials), trials, "trials")
        ]
        for method in rounds[0][0]:
            times = np.median([[each[method] for each in one] for one in rounds], axis=0)
            axes.semilogy(list(sizes), 1000 * times, label=method, **_LINES[method])
            rows += [
                (*size, method, t) for size, t in zip(sizes.values(), times.tolist(), strict=True)
            ]
        axes.set(xlabel=label, ylabel="time to score (ms)")
        axes.locator_params("x", integer=True)
    legend_above(figure, panels[0])
    figure.savefig(path, dpi=100)
    return rows


def reliability_diagram(path: Path, objects: int, seed: int, progress: Progress) -> list[Row]:
    (figure, panels), rows = _panels(1, 3, 4.4), list[Row]()
    for (title, (count, classes, steps, sigma, laps)), axes in zip(
        _SETTINGS.items(), panels, strict=True
    ):
        scenes = math.ceil(objects / count)
        worlds = (
            scenarios.paper(count, classes, steps, sigma, seed + k, laps) for k in range(scenes)
        )
        probabilities, labels = reliability.final_probabilities(progress(worlds, scenes, "scenes"))
        axes.plot([0, 1], [0, 1], color="#bbbbbb")
        for method, stated in probabilities.items():
            score = ClassScore.of(stated, labels)
            curve = reliability.reliability_curve(stated, labels)
            label = f"{method}: {score.sure_and_wrong} of {score.sure} wrong"
            axes.plot(*curve[curve[:, 2] >= 10, :2].T, label=label, **_LINES[method])
            rows.append((title, method, *vars(score).values()))
        axes.set(
            title=title,
            xlabel="stated probability of a class",
            ylabel="fraction that were that class",
        )
        axes.legend(title=f"when over {SURE}", frameon=False, fontsize="small", loc="upper left")
    figure.savefig(path, dpi=100)
    return rows
