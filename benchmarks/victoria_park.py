"""Victoria Park (Guivant and Nebot), as GTSAM ships it: real geometry, with simulated classes."""

from collections.abc import Iterator
from pathlib import Path

import gtsam
import numpy as np

from hybrid_belief_ros import Bearing, Classification, Config, Frame, Slam
from hybrid_belief_ros.core import se2

from .isam2 import Geometry
from .measure import heading, isolated, row, update_times

CONFIG = Config(
    classes=("gum", "fig", "palm"),
    odometry_sigmas=(0.05, 0.03, 0.015),
    bearing_sigma=0.05,
    range_sigma=0.6,
    hypotheses_scope=30.0,
)


def frames() -> Iterator[Frame]:
    rng = np.random.default_rng(0)
    steps = [(np.zeros(3), list[Bearing]())]
    for kind, _, name, *numbers in map(
        str.split, Path(gtsam.findExampleDataFile("victoria_park.txt")).read_text().splitlines()
    ):
        x, y, yaw = map(float, numbers[:3])
        if kind == "ODOMETRY":
            steps.append((se2.compose(steps[-1][0], [x, y, yaw]), []))
        else:
            steps[-1][1].append(Bearing(name, float(np.arctan2(y, x)), float(np.hypot(x, y))))
    for step, (pose, bearings) in enumerate(steps):
        scores = (rng.dirichlet(1 + 5 * np.eye(3)[int(each.object_id) % 3]) for each in bearings)
        outputs = [
            Classification(b.object_id, dict(zip(CONFIG.classes, z, strict=True)))
            for b, z in zip(bearings, scores, strict=True)
        ]
        yield Frame(step * 0.22, tuple(pose), tuple(bearings), tuple(outputs))


def _ours() -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray, int]:
    times = update_times((slam := Slam(CONFIG)).update, frames())
    right = sum(each.probabilities.argmax() == int(each.object_id) % 3 for each in slam.objects())
    return (
        times,
        {each.object_id: each.pose[:2] for each in slam.objects()},
        slam.trajectory(),
        right,
    )


def _batch(trees: dict[str, np.ndarray], path: np.ndarray) -> dict[str, np.ndarray]:
    """A graph of its own, with a pose for every step and the same kernel, run to convergence.

    It starts from our answer: from odometry it ends in a local minimum of higher cost.
    """
    geometry = Geometry(CONFIG, robust=True)
    graph = gtsam.NonlinearFactorGraph()
    start = gtsam.Values()
    for frame, (_, *pose) in zip(frames(), path, strict=True):
        graph.push_back(geometry.factors(frame)[0])
        start.insert(geometry.poses[-1], gtsam.Pose2(*pose))
    for name, key in geometry.points.items():
        start.insert(key, trees[name])
    settings = gtsam.LevenbergMarquardtParams()
    settings.setRelativeErrorTol(1e-9)
    values = gtsam.LevenbergMarquardtOptimizer(graph, start, settings).optimize()
    return {name: values.atPoint2(key) for name, key in geometry.points.items()}


def main() -> None:
    times, trees, path, right = isolated(_ours).result
    batch = _batch(trees, path)
    ours = np.array([*trees.values()])
    theirs = np.array([batch[name] for name in trees])
    misses = np.hypot(*(se2.transform(se2.align(theirs, ours), ours) - theirs).T)
    heading(
        "Victoria Park steps",
        "Trees",
        "Classes right",
        "Total (s)",
        "p50 (ms)",
        "p99 (ms)",
        "From batch: median (m)",
        "Worst (m)",
    )
    row(
        len(times),
        len(trees),
        right,
        times.sum() / 1000,
        *np.percentile(times, [50, 99]),
        np.median(misses),
        misses.max(),
    )
