"""Answers that draw on every stage of the map."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..association.standing import ObjectStatus
from ..belief.hazard import probability_of_any
from ..core.arrays import Floats, Indices
from ..core.outputs import Interval, ObjectBelief
from ..geometry.snapshot import Gaussians
from .hybrid_map import HybridMap
from .regions import NEGLIGIBLE, Region


def named_beliefs(world: HybridMap, names: Iterable[str]) -> list[ObjectBelief]:
    """The beliefs about those of these objects that are still in the map."""
    objects = world.objects
    return object_beliefs(world, objects.indices(filter(objects.index.__contains__, names)))


def object_beliefs(world: HybridMap, objects: Indices | None = None) -> list[ObjectBelief]:
    """The beliefs about some objects, or by default all. Hidden objects are left out."""
    objects = np.flatnonzero(~world.hidden) if objects is None else objects[~world.hidden[objects]]
    if not len(objects):
        return []
    snapshot, named, result = world.geometry.snapshot(), slice(len(world.classes)), []
    for n, lower, upper in zip(objects.tolist(), *world.posteriors.marginals(objects), strict=True):
        name = world.objects.ids[n]
        standing = world.association.standing(name)
        extent = snapshot.extent(name)
        position, spread, placed = snapshot.position(name)
        if placed and extent.centre is not None:
            position = extent.centre
        if moved := standing.displacement:
            position, spread = position + moved.shift, spread + moved.covariance
        yaw, variance, sectors = world.semantics.heading(name, upper / upper.sum())
        covariance = np.zeros((3, 3))
        covariance[:2, :2], covariance[2, 2] = spread, variance
        result.append(
            ObjectBelief(
                name,
                np.array([*position.tolist(), yaw]),
                covariance,
                placed,
                lower[named],
                upper[named],
                sectors,
                world.semantics.effective_samples(n),
                z=extent.z,
                z_variance=extent.z_variance,
                box=extent.box,
                existence=standing.real * standing.distinct,
                moving=standing.moving,
                velocity=standing.velocity,
            )
        )
    return result


def object_table(objects: Sequence[ObjectBelief], classes: int) -> Floats:
    """The numbers of `objects.csv`. A height that is not known is NaN."""
    rows = [
        [*o.pose, *o.probabilities, math.nan if o.z is None else o.z, o.existence, o.moving]
        for o in objects
    ]
    return np.reshape(rows, (len(rows), 6 + classes))


def union_bound(world: HybridMap, classes: Sequence[str], region: Region) -> Floats:
    """The sum of each object's probability of being of these classes and in the region.

    It is never below the upper bound of `probability_near`.
    """
    wanted, objects = world.hypotheses.mask(classes), _within_reach(world, region)
    standings, shares, gaussians = _position_mixtures(world, objects, region)
    of_class = np.minimum(world.posteriors.upper_bounds(objects) @ wanted, 1.0)
    weights = of_class * [max(each.real, each.lately) for each in standings]
    return region.total(shares.T @ weights, gaussians)


def probability_near(world: HybridMap, classes: Sequence[str], region: Region) -> Interval:
    """Bounds on the probability that any mapped object of these classes is in the region."""
    wanted, objects = world.hypotheses.mask(classes), _within_reach(world, region)
    names = world.objects.names(objects)
    standings, shares, gaussians = _position_mixtures(world, objects, region)
    within = region.total(shares, gaussians)
    inside = within * [max(each.real, each.lately) for each in standings]
    surely = within * [each.real * each.distinct for each in standings]
    hidden = world.hidden[objects]
    posterior, places = world.posteriors.posterior(objects)
    chances = np.zeros((2, posterior.log_psi.shape[1]))
    chances[:, places] = inside * ~hidden, surely * ~hidden
    lower, upper = probability_of_any(posterior, wanted, *chances)
    if hidden.any():
        # A hidden track may be a mapped object, and then adds only the risk beyond that object's.
        of_class = np.minimum(world.posteriors.upper_bounds(objects) @ wanted, 1.0)
        risks = dict(zip(names, (inside * of_class).tolist(), strict=True))
        for n in np.flatnonzero(hidden).tolist():
            risk, others = risks[names[n]], standings[n].others.items()
            upper += risk - sum(
                p * min(risk, risks.get(o, 0.0)) for o, p in others if o != names[n]
            )
    upper += NEGLIGIBLE * (len(world.hidden) - len(objects))
    return Interval(lower, min(float(upper), 1.0))


def _position_mixtures(
    world: HybridMap, objects: Indices, region: Region
) -> tuple[list[ObjectStatus], Any, Gaussians]:
    """The objects' standings, their mixture weights `[object, gaussian]`, and the Gaussians."""
    standings = list(map(world.association.standing, names := world.objects.names(objects)))
    moves = [each.displacement for each in standings]
    return standings, *world.geometry.snapshot().gaussians(names, region.from_robot, moves)


def _within_reach(world: HybridMap, region: Region) -> Indices:
    """The objects whose chance of being in the region may be more than negligible."""
    is_near = region.reaches(*world.geometry.snapshot().envelopes(region.from_robot))
    is_near[world.objects.indices(world.association.movers())] = True
    return np.flatnonzero(is_near)
