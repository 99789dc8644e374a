"""Whether the stated probabilities come true, over scenes run through the online estimator."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..report.history import naive_probabilities
from ..sim.world import World
from ..slam import Slam

METHODS = ("robust", "literal", "naive pruning")


def final_probabilities(worlds: Iterable[World]) -> tuple[dict[str, Floats], list[int]]:
    """Each method's `[object, class]` at the end of each scene, and the true classes.

    Naive pruning renormalises the best hypotheses of the robust estimator.
    """
    rows = {name: list[Floats]() for name in METHODS}
    labels = list[int]()
    for world in worlds:
        robust = Slam(world.config)
        literal = Slam(replace(world.config, estimator="paper"), choose_hypotheses=False)
        for frame in world.frames():
            belief = robust.update(frame)
            literal.update(frame)
        for name, slam in ("robust", robust), ("literal", literal):
            rows[name] += [each.probabilities for each in slam.objects()]
        chosen = np.array([each.classes for each in belief.hypotheses])[..., None] == np.array(
            robust.classes
        )
        rows["naive pruning"] += list(np.tensordot(naive_probabilities(belief), chosen, 1))
        labels += [robust.classes.index(world.truth.classes[name]) for name in belief.objects]
    return {name: np.array(each) for name, each in rows.items()}, labels


def reliability_curve(probabilities: Floats, labels: list[int]) -> Floats:
    """`[bin, (mean stated probability, fraction true, count)]`, over every object and class."""
    stated = probabilities.ravel()
    true = np.eye(probabilities.shape[1])[labels].ravel()
    bins = np.digitize(stated, [0.01, 0.2, 0.4, 0.6, 0.8, 0.99])
    return np.array(
        [
            (stated[bins == b].mean(), true[bins == b].mean(), (bins == b).sum())
            for b in np.unique(bins)
        ]
    )
