"""Answers that draw on every stage of the map."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ..core.arrays import Floats
from ..core.outputs import Interval, ObjectBelief
from .hybrid_map import HybridMap
from .regions import Region


def object_beliefs(world: HybridMap) -> list[ObjectBelief]:
    lower, upper = world.hypotheses.marginals()
    named = slice(len(world.classes))
    result = []
    for n in np.flatnonzero(~world.hidden).tolist():
        name, snapshot = world.objects.ids[n], world.geometry.snapshot()
        standing = world.association.standing(name)
        extent = snapshot.extent(name)
        position, covariance, placed = snapshot.position(name)
        if placed and extent.centre is not None:
            position = extent.centre
        if moved := standing.displacement:
            position = position + moved.shift
            covariance = covariance + moved.covariance
        yaw, variance, sectors = world.semantics.heading(name, upper[n] / upper[n].sum())
        result.append(
            ObjectBelief(
                name,
                np.append(position, yaw),
                block_diag(covariance, variance),
                placed,
                lower[n, named],
                upper[n, named],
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


def class_bounds(world: HybridMap) -> Floats:
    """Upper bounds `[object, class]`, with hidden objects' own evidence put on their prior."""
    lower, upper = world.hypotheses.marginals()
    own = world.semantics.class_likelihoods()
    updated = upper * own / np.maximum((lower * own).sum(axis=1, keepdims=True), 1e-300)
    return np.where(world.hidden[:, None], np.minimum(updated, 1.0), upper)


def union_bound(world: HybridMap, classes: Sequence[str], region: Region) -> Floats:
    """Never below the upper bound of `probability_near`."""
    snapshot, parts = world.geometry.snapshot(), []
    of_class = np.minimum(class_bounds(world) @ world.hypotheses.mask(classes), 1.0)
    for name, n in world.objects.index.items():
        each = world.association.standing(name)
        blobs = snapshot.blobs(name, region.from_robot, each.displacement)
        parts.append((of_class[n] * max(each.real, each.lately), blobs))
    return region.total(parts)


def probability_near(world: HybridMap, classes: Sequence[str], region: Region) -> Interval:
    snapshot = world.geometry.snapshot()
    index = world.objects.index
    count = len(world.hidden)
    standings, inside, surely = [], np.zeros(count), np.zeros(count)
    for name, n in index.items():
        standings.append(each := world.association.standing(name))
        within = region.total([(1.0, snapshot.blobs(name, region.from_robot, each.displacement))])
        inside[n] = within * max(each.real, each.lately)
        surely[n] = within * each.real * each.distinct
    shown = ~world.hidden
    lower, upper = world.hypotheses.probability_of_any(classes, inside * shown, surely * shown)
    if not shown.all():
        # If a track is a mapped object, it adds only what that object does not count for already.
        risks = inside * np.minimum(class_bounds(world) @ np.isin(world.classes, classes), 1.0)
        for n in np.flatnonzero(world.hidden).tolist():
            others = standings[n].others.items()
            counted = sum(
                p * min(risks[n], risks[index[o]])
                for o, p in others
                if o in index and index[o] != n
            )
            upper += risks[n] - counted
    return Interval(lower, min(float(upper), 1.0))
