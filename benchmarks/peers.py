"""GTSAM's own hybrid solvers, on the closest problem that they can express.

That is the paper's model with each object's heading as a continuous variable, and one hybrid
factor for each sighting. They need a starting heading, and have none to go on. Their cost grows
with the number of class combinations, so the scenes are small: 5 objects, 3 classes, with range.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gtsam
import numpy as np
from scipy.special import softmax

from hybrid_belief_ros import Config, Frame, Slam
from hybrid_belief_ros.report.scoring import ClassScore
from hybrid_belief_ros.semantics.paper_model import gain
from hybrid_belief_ros.sim import scenarios

from .isam2 import Geometry
from .measure import heading, isolated, row, update_times

_SCENES = 40


class _Peer:
    def __init__(self, config: Config) -> None:
        self._config, self._geometry = config, Geometry(config)
        self._noise = gtsam.noiseModel.Isotropic.Sigma(
            len(config.classes) - 1, config.semantic_sigma
        )
        self.labels: dict[str, tuple[int, int]] = {}
        self.modes: dict[str, list[list[gtsam.CustomFactor]]] = {}

    def factors(self, frame: Frame) -> tuple[gtsam.HybridNonlinearFactorGraph, gtsam.Values]:
        geometry = self._geometry
        graph = gtsam.HybridNonlinearFactorGraph()
        continuous, values = geometry.factors(frame)
        for index in range(continuous.size()):
            graph.push_back(continuous.at(index))
        for each in frame.classifications:
            n = list(geometry.points).index(each.object_id)
            if each.object_id not in self.labels:
                self.labels[each.object_id] = gtsam.symbol("c", n), len(each.scores)
                values.insert(
                    gtsam.symbol("h", n), start := gtsam.Rot2(frame.odom_T_base[2] + np.pi / 2)
                )
                graph.push_back(
                    gtsam.PriorFactorRot2(
                        gtsam.symbol("h", n), start, gtsam.noiseModel.Isotropic.Sigma(1, np.pi)
                    )
                )
            keys = [geometry.poses[-1], geometry.points[each.object_id], gtsam.symbol("h", n)]
            logits = np.log([*each.scores.values()])
            modes = [
                gtsam.CustomFactor(
                    self._noise, keys, _residual(logits[:-1] - logits[-1], unit[:-1])
                )
                for unit in np.eye(len(logits))
            ]
            self.modes.setdefault(each.object_id, []).append(modes)
            graph.push_back(gtsam.HybridNonlinearFactor(self.labels[each.object_id], modes))
        return graph, values


def _residual(logits: np.ndarray, unit: np.ndarray) -> Callable[..., np.ndarray]:
    def evaluate(factor: gtsam.CustomFactor, values: gtsam.Values, jacobians: Any) -> np.ndarray:
        pose, point, turn = factor.keys()
        pose = values.atPose2(pose)
        offset = values.atPoint2(point) - pose.translation()
        angle = pose.theta() - values.atRot2(turn).theta()
        g = gain(distance := np.hypot(*offset))
        facing = 1 - np.cos(angle)
        if jacobians is not None:
            outward = -facing * offset / distance**3 * (distance > 2)
            jacobians[0] = np.outer(
                unit, [*(-outward @ pose.rotation().matrix()), g * np.sin(angle)]
            )
            jacobians[1] = np.outer(unit, outward)
            jacobians[2] = np.outer(unit, [-g * np.sin(angle)])
        return unit * g * facing - logits

    return evaluate


class _Smoother(_Peer):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._solver = gtsam.HybridSmoother()
        self._values = gtsam.Values()

    def update(self, frame: Frame) -> None:
        graph, values = self.factors(frame)
        self._values.insert(values)
        self._solver.update(graph, self._values, self._config.hypotheses_max)
        self._solver.relinearize()
        self._values = self._solver.linearizationPoint()

    def marginals(self) -> np.ndarray:
        posterior = self._solver.hybridBayesNet().discreteMarginal()
        shape = [size for _, size in self.labels.values()]
        table = np.zeros(shape)
        for classes in np.ndindex(*shape):
            assignment = gtsam.DiscreteValues()
            for (key, _), c in zip(self.labels.values(), classes, strict=True):
                assignment[key] = c
            table[classes] = posterior.evaluate(assignment)
        return (
            np.array(
                [
                    np.moveaxis(table, n, 0).reshape(size, -1).sum(axis=1)
                    for n, size in enumerate(shape)
                ]
            )
            / table.sum()
        )


class _Dcsam(_Peer):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._solver = gtsam.DCSAM()
        self._guess = gtsam.DiscreteValues()

    def update(self, frame: Frame) -> None:
        known = set(self.labels)
        graph, values = self.factors(frame)
        guess = gtsam.DiscreteValues()
        for each in (each for each in frame.classifications if each.object_id not in known):
            guess[self.labels[each.object_id][0]] = int(np.argmax([*each.scores.values()]))
        self._solver.update(graph, gtsam.HybridValues(gtsam.VectorValues(), guess, values))

    def marginals(self) -> np.ndarray:
        """It keeps one geometry, so its class probabilities are those given that geometry."""
        values = self._solver.calculateEstimate().nonlinear()
        costs = [
            np.sum([[f.error(values) for f in row] for row in each], axis=0)
            for each in self.modes.values()
        ]
        return softmax(-np.array(costs), axis=1)


class _Ours(Slam):
    def marginals(self) -> np.ndarray:
        return np.array([each.probabilities for each in self.objects()])


def _run(kind: Any) -> tuple[np.ndarray, ClassScore]:
    times, stated, labels = [], [], []
    for seed in range(_SCENES):
        world = scenarios.paper(sigma=0.15, seed=seed)
        config = replace(
            world.config, range_use=True, bearing_sigma=0.03, odometry_sigmas=(0.05, 0.05, 0.02)
        )
        times.append(
            update_times((solver := kind(config)).update, replace(world, config=config).frames())
        )
        stated.append(solver.marginals())
        labels += [config.classes.index(name) for name in world.truth.classes.values()]
    return np.concatenate(times), ClassScore.of(np.vstack(stated), labels)


def main() -> None:
    heading(
        "Solver",
        "p50 (ms)",
        "p99 (ms)",
        "Peak memory (MB)",
        "Right",
        "Log loss",
        "Over 0.99",
        "Of those, wrong",
    )
    for name, kind in ("Ours", _Ours), ("HybridSmoother", _Smoother), ("DCSAM", _Dcsam):
        times, score = (run := isolated(_run, kind)).result
        figures = (
            f"{score.right} of {score.objects}",
            score.log_loss,
            score.sure,
            score.sure_and_wrong,
        )
        row(name, *np.percentile(times, [50, 99]), round(run.megabytes), *figures)
