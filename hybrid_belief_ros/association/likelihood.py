"""The likelihood that an open object is one that the map already has."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from ..core import se2, tuning
from ..core.arrays import Floats, Indices, Mask
from ..core.config import Config
from ..geometry.graph import Graph
from ..geometry.joint import JointGaussian
from ..tracking.appearance import (
    class_frequencies,
    log_class_odds,
    log_feature_odds,
    log_height_odds,
)
from ..tracking.field_of_view import FieldOfView
from .description import Description, describe
from .records import MapObject
from .search import log_density, mahalanobis


@dataclass(frozen=True, eq=False)
class Comparison:
    """Arrays over pairs of an open object and a candidate, from which the search is set up."""

    points: Floats
    """Where the open object is. A ray is taken at the depth of the candidate."""
    residual: Floats
    noise: Floats
    log_odds: Floats
    """The log odds of the match against a new object, from all evidence but the residual."""
    log_total: Floats
    """Those log odds with the residual's density, as if no other pair were matched."""
    sigmas: Floats
    """The length of the residual, in standard deviations."""
    drift: Floats
    """The variance of the path's drift between the two, scaled so that over 1 is a long drift."""
    is_far: Mask
    """Whether that drift is long, or the path would have to move as far to make the two one."""
    margin: Floats
    """The factor on the graph's covariance that allows for systematic errors in a long drift."""


class ClassEvidence(Protocol):
    """What the semantic stage knows of each object's class."""

    def has_scored(self, name: str) -> bool: ...

    def class_likelihoods(self, names: Iterable[str]) -> Floats: ...

    def class_counts(self) -> Floats: ...


class Likelihood:
    """Weighs a match on position, class, size and height, against the object being a new one."""

    def __init__(self, config: Config, graph: Graph, fields: Mapping[str, FieldOfView]) -> None:
        self._config, self._graph, self._fields = config, graph, fields
        self.classes: ClassEvidence
        self._frequencies = np.ones(1)

    def set_classes(self, classes: ClassEvidence) -> None:
        self.classes, self._frequencies = classes, class_frequencies(classes.class_counts()[None])

    def description(self, each: MapObject) -> Description:
        """The object's description, which is cached until it has a quarter more sightings."""
        if each.description is None or each.existence.sightings > 1.25 * each.described_at:
            each.description = describe(self._config, self._graph, each.name)
            each.described_at = each.existence.sightings
        return each.description

    def usual_distance(self, each: MapObject) -> float:
        """The usual distance of all objects from the sensor that saw this one last."""
        return self._fields[each.tracks[-1].sensor].usual_distance

    def log_class_odds(self, rows: Floats, columns: Floats) -> Floats:
        return log_class_odds(rows, columns, self._frequencies)

    def compare(
        self,
        joint: JointGaussian,
        rows: Sequence[MapObject],
        columns: Sequence[MapObject],
        row: Indices,
        column: Indices,
    ) -> Comparison:
        """`row` and `column` index each pair's open object and its candidate. `row` is sorted."""
        names, others = (
            [rows[n].name for n in row.tolist()],
            [columns[n].name for n in column.tolist()],
        )
        ours, theirs = ([self.description(o) for o in each] for each in (rows, columns))
        targets, points = joint.anchors(others)[:, :2], joint.anchors(names)[:, :2]
        residual, noise = targets - points, np.array([each.lasting for each in ours])[row]
        distances, scales = np.array([each.distance for each in ours])[row], np.ones(len(row))
        for n, (start, end) in enumerate(pairwise(np.searchsorted(row, range(len(rows) + 1)))):
            if start < end and not self._graph.point(rows[n].name)[1]:
                own = slice(start, end)
                points[own], residual[own], noise[own], depths = self._on_ray(
                    joint, rows[n], targets[own]
                )
                scales[own] = 1.0 if ours[n].is_ranged else depths / ours[n].distance
        gaps = np.hypot(*residual.T) + np.sqrt([o.lasting.trace() for o in ours])[row]
        densities, sensors = np.zeros(len(row)), np.array([o.tracks[-1].sensor for o in rows])
        for sensor, field in self._fields.items():
            is_own = (sensors == sensor)[row]
            usual = field.per_square_metre((distances * scales)[is_own])
            densities[is_own] = np.maximum(usual, field.per_square_metre_within(gaps[is_own]))
        visits = np.array([each.visits for each in columns])[column]
        noise += np.array([each.lasting for each in theirs])[column] / visits[:, None, None]
        shared = joint.offsets(names, points, others, apart=True)
        # A ray's uncertain depth is not drift, so drift is read from the smaller eigenvalue.
        scale = np.array(list(map(self.usual_distance, rows)))[row]
        spread = np.linalg.eigvalsh(shared)[:, 0].clip(0) / (tuning.LONG_DRIFT * scale) ** 2
        odometers = [np.array([o.odometer for o in each]) for each in (ours, theirs)]
        travel = np.abs(odometers[0][row] - odometers[1][column]) / (tuning.LONG_TRAVEL * scale)
        margin = 1 + (tuning.DRIFT_MARGIN**2 - 1) * spread / (1 + spread) * travel / (1 + travel)
        shared, spread = shared * margin[:, None, None], spread * margin

        # The noise is a mixture of a usual and an outlier ("wild") component. Each pair takes the
        # one that explains it better.
        usual, wild = (
            log_density(residual, shared + f * noise) for f in (1, tuning.OUTLIER_VARIANCE)
        )
        is_wild = wild + math.log(tuning.OUTLIER_TRACKS) > usual
        noise[is_wild] *= tuning.OUTLIER_VARIANCE
        sigmas = np.sqrt(mahalanobis(residual, shared + noise)[0])

        # If the robot is surely in a known place, a new object there would have been overlooked at
        # every earlier visit, which favours a match. Among the candidates, one that has been found
        # on more visits is a little likelier.
        most_visits, is_near = np.ones(len(rows)), sigmas < tuning.GATE_SIGMAS
        np.maximum.at(most_visits, row[is_near], visits[is_near])
        familiarity = (1 + most_visits[row] / (1 + spread)) ** 2
        familiarity *= np.sqrt(visits / most_visits[row])
        there = np.array([max(o.existence.is_there, tuning.REMOVAL_PRIOR) for o in columns])
        still = np.array([max(1 - each.moving, 1e-3) for each in rows])
        log_odds = np.log(familiarity * there[column] * still[row] / densities)
        classes = (self.classes.class_likelihoods(o.name for o in each) for each in (rows, columns))
        log_odds += self.log_class_odds(*classes)[row, column]
        log_odds += _log_shape_odds(ours, theirs, row, column, scales)
        log_odds[is_wild] += math.log(tuning.OUTLIER_TRACKS)
        log_total = log_odds + np.where(is_wild, wild, usual)
        # A join moves the path by its share of the residual. Along a row of posts, even a short
        # drift could thus match each post to the next, and nothing would then show the error. So a
        # large correction counts as a long drift.
        long = tuning.LONG_DRIFT * scale
        share = spread / (spread + np.einsum("aii->a", noise) / (2 * long**2))
        is_far = (spread > 1) | (share * np.hypot(*residual.T) > long)
        parts = log_odds, log_total, sigmas, spread, is_far, margin
        return Comparison(points, residual, noise, *parts)

    def _on_ray(self, joint: JointGaussian, each: MapObject, targets: Floats) -> tuple[Floats, ...]:
        """Compares an object that is still a ray with candidates at `targets`.

        Returns, for each candidate, the point on the ray at its depth, the residual, the residual's
        covariance and that depth. A ray is Gaussian in the log of its depth.
        """
        ray, pose = self._graph.ray(each.name), joint.anchors([each.name])[0]
        mean, sigma = ray.log_depth_moments()
        axis = se2.polar(1.0, pose[2] + ray.bearing)
        along = (targets - pose[:2]) @ axis
        depths = along.clip(*np.exp(mean + tuning.GATE_SIGMAS * sigma * np.array([-1, 1])))
        if not math.isnan(ray.measured_range):
            depths[:] = ray.measured_range
        points = pose[:2] + depths[:, None] * axis
        residual = targets - points + ((np.log(depths) - mean) * depths)[:, None] * axis
        described, lengthwise = self.description(each), np.outer(axis, axis)
        if described.is_ranged:  # Only its last sighting places it, so nothing has averaged out.
            return points, residual, 2 * described.lasting, depths
        shape = sigma**2 * lengthwise + ray.bearing_sigma**2 * (np.eye(2) - lengthwise)
        noise = depths[:, None, None] ** 2 * shape
        sizes = math.exp(np.nan_to_num(described.log_size, nan=-np.inf)) / described.distance
        noise += (tuning.BOX_SLIDE * sizes * depths)[:, None, None] ** 2 * np.eye(2)
        return points, residual, noise, depths


def _log_shape_odds(
    ours: list[Description],
    theirs: list[Description],
    row: Indices,
    column: Indices,
    scales: Floats,
) -> Floats:
    """The log odds of each match from size and height.

    Those of a ray depend on its depth, so `scales` brings them to the depth of the candidate.
    """

    def table(described: list[Description]) -> Floats:
        rows = [(o.sensor_height, o.height, o.height_variance, o.log_size) for o in described]
        return np.array(rows).T

    sensor, height, variance, log_size = table(ours)[:, row]
    _, heights, variances, log_sizes = table(theirs)
    rise = sensor + (height - sensor) * scales - heights[column]
    variance = variance * scales**2 + variances[column]
    distances = np.array([o.distance for o in ours])[row] * scales
    by_height = log_height_odds(rise, variance, distances)
    growth = log_size + np.log(scales) - log_sizes[column]
    return by_height + log_feature_odds(growth, *tuning.SIZE_SIGMAS)
