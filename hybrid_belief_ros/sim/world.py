"""A robot among objects, and what it would measure."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import softmax

from ..core import se2
from ..core.arrays import Floats
from ..core.config import Config
from ..core.inputs import (
    Bearing,
    Bearings,
    Classification,
    Classifications,
    Frame,
    Odometry,
    Recorded,
)
from ..recordings.truth import Truth
from ..semantics.paper_model import signal
from .faults import Faults
from .tracker import Tracker

Classifier = Callable[[int, Floats, np.random.Generator], Floats]
"""Draws a classifier's scores, given the true class, object_T_sensor and a random generator."""


def paper_classifier(classes: int, sigma: float) -> Classifier:
    def classify(true_class: int, object_T_sensor: Floats, rng: np.random.Generator) -> Floats:
        logits = rng.normal(0.0, sigma, classes)
        logits[true_class] += signal(object_T_sensor[2], np.hypot(*object_T_sensor[:2]))
        logits[-1] = 0.0
        return softmax(logits)

    return classify


def usual_classifier(classes: int, skill: float = 3.0) -> Classifier:
    """A classifier that does not depend on the viewpoint, by default right about 9 times in 10."""
    return lambda true, _, rng: rng.dirichlet(2 / classes + skill * np.eye(classes)[true])


@dataclass(frozen=True, eq=False)
class World:
    """A true path and true objects, and the sensors that turn them into frames."""

    config: Config
    """The sensors' true noise. These are also the right parameters for the estimator."""
    truth: Truth
    seed: int
    nearest: int | None = None
    """How many objects are sighted in a frame. None is all that are within `range.max`."""
    classifier: Classifier | None = None
    """The paper's classifier is used if this is None."""
    tracker: Tracker | None = None
    """If this is None, the frames have the true ids."""
    change: Callable[[float, Floats], Floats] | None = None
    """Gives the objects' poses at a stamp, from their first poses. An absent object's pose is
    NaN."""
    faults: Faults | None = None

    def frames(self) -> Iterator[Frame]:
        frames = self.tracker.track(self._sensed()) if self.tracker else self._sensed()
        return self.faults.applied(frames) if self.faults else frames

    def _sensed(self) -> Iterator[Frame]:
        config = self.config
        truth = self.truth
        rng = np.random.default_rng([self.seed, 7])
        classify = self.classifier or paper_classifier(len(config.classes), config.semantic_sigma)
        names = list(truth.poses)
        objects = np.array(list(truth.poses.values()))
        tree = KDTree(objects[:, :2]) if len(objects) and not self.change else None
        odometry = previous = truth.trajectory[0, 1:]
        for stamp, pose in zip(
            truth.trajectory[:, 0].tolist(), truth.trajectory[:, 1:], strict=True
        ):
            error = rng.normal(
                0.0, np.array(config.odometry_sigmas) * np.sqrt(se2.travel(previous, pose))
            )
            odometry = se2.compose(odometry, se2.compose(se2.between(previous, pose), error))
            previous, sensor = pose, se2.compose(pose, config.sensor_pose)
            near: Any = range(len(objects))
            if tree:
                near = tree.query_ball_point(sensor[:2], 2 * config.range_max, return_sorted=True)
            with np.errstate(invalid="ignore"):  # An absent object is NaN.
                now = self.change(stamp, objects.copy()) if self.change else objects[near]
                seen = se2.between(sensor, now)
            distances = np.hypot(seen[:, 0], seen[:, 1])
            bearings = []
            outputs = []
            if config.sensor_field_of_view:
                aside = np.abs(np.arctan2(seen[:, 1], seen[:, 0])) > config.sensor_field_of_view / 2
                distances[aside] = np.inf
            nearest = np.argsort(distances)[: self.nearest]
            for n in sorted(nearest[distances[nearest] <= config.range_max]):
                angle = se2.wrap(
                    rng.normal(np.arctan2(seen[n, 1], seen[n, 0]), config.bearing_sigma)
                )
                distance = abs(rng.normal(distances[n], config.range_sigma))
                name = names[near[n]]
                bearings.append(Bearing(name, float(angle), distance if config.range_use else None))
                true_class = config.classes.index(truth.classes[name])
                scores = classify(true_class, se2.inverse(seen[n]), rng).tolist()
                outputs.append(Classification(name, dict(zip(config.classes, scores, strict=True))))
            x, y, yaw = odometry.tolist()
            yield Frame(stamp, (x, y, yaw), tuple(bearings), tuple(outputs))

    def messages(self) -> Iterator[Recorded]:
        return messages_of(self.frames(), bool(self.faults and self.faults.delay))


def messages_of(frames: Iterable[Frame], via: bool = False) -> Iterator[Recorded]:
    """The messages that make up some frames. With `via`, the odometry is their `via` readings."""
    for frame in frames:
        yield from frame.via if via else [Odometry(frame.stamp, frame.odom_T_base)]
        yield Bearings(frame.stamp, frame.bearings)
        yield Classifications(frame.stamp, frame.classifications)
