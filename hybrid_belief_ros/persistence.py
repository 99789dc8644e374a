"""From the running map to a saved one, and back."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .arrays import Floats
from .belief.hypotheses import distinct
from .errors import HybridBeliefError
from .io.map_file import SavedMap
from .state import State


def freeze(state: State) -> SavedMap:
    graph = state.graph
    if graph.keyframes.head < 0:
        raise HybridBeliefError("there is no map to save yet")
    vector, rows = graph.smoother.estimate(), []
    for name, each in zip(graph.landmarks.index, graph.landmarks.items, strict=True):
        point = [math.nan] * 2 if each.key is None else vector[each.key : each.key + 2]
        ray, vote = each.ray, state.mobility.votes.get(name, 0.0)
        rows.append(
            [*point, ray.keyframe, ray.bearing, ray.measured_range, ray.bearing_sigma, vote]
        )
    views = _labelled(
        (each.views.array for each in state.semantics.evidence.tracks),
        6 + len(state.hypotheses.classes),
    )
    return SavedMap(
        list(graph.landmarks.index),
        list(state.classes),
        state.model.feature_kind,
        graph.keyframes.rows.array,
        vector[np.add.outer(graph.smoother.pose_keys, np.arange(3))],
        graph.keyframes.odometry.array,
        graph.keyframes.latest(),
        np.reshape(rows, (-1, 7)),
        _labelled((each.sightings.array for each in graph.landmarks.items), 4),
        views[:, : 7 + len(state.classes)],
        state.hypotheses.posterior.scope.astype(float),
        state.hypotheses.retained.astype(float),
    )


def thaw(saved: SavedMap, like: State) -> State:
    """A new state with the configuration of `like`. The saved measurements are solved afresh."""
    classes = like.classes or tuple(saved.classes)
    if saved.classes and sorted(saved.classes) != sorted(classes):
        raise HybridBeliefError(f"the map has the classes {saved.classes}, not {list(classes)}")
    if len(saved.views) and saved.features != like.model.feature_kind:
        raise HybridBeliefError(
            "a map made with semantic.model `paper` loads only with it, and the reverse"
        )
    if saved.features == "logits" and saved.classes and tuple(saved.classes) != classes:
        raise HybridBeliefError(f"the map has its classes in the order {saved.classes}")
    state = State(like.config, like.model, like.prior, classes)
    graph, evidence = state.graph, state.semantics.evidence
    graph.start_restoring(len(saved.keyframes))
    graph.keyframes.restore(saved.keyframes, saved.poses, saved.odometry, saved.latest)
    graph.landmarks.in_view = len(saved.sightings) / max(len(set(saved.sightings[:, 1])), 1)
    evidence.grow(len(saved.objects))
    order = [saved.classes.index(name) for name in classes if saved.classes]
    views = saved.views[:, [*range(7), *(7 + c for c in order)]]
    for index, name in enumerate(saved.objects):
        *point, keyframe, bearing, distance, bearing_sigma, vote = saved.landmarks[index].tolist()
        graph.landmarks.mention(name, int(keyframe))
        ray = graph.landmarks.ray(int(keyframe), bearing, distance)
        graph.landmarks.items[index].ray = replace(ray, bearing_sigma=bearing_sigma)
        graph.landmarks.restore(
            index, saved.sightings[saved.sightings[:, 0] == index, 1:], np.array(point)
        )
        evidence.restore(index, views[views[:, 0] == index, 1:])
        state.mobility.votes[name] = vote
    state.semantics.rescore(graph.finish_restoring())
    state.rescore(None)
    state.stamp = graph.keyframes.stamp
    if saved.classes:
        names = [saved.objects[int(n)] for n in saved.scope]
        kept = [
            dict(zip(names, (saved.classes[int(c)] for c in row), strict=True))
            for row in saved.retained
        ]
        state.hypotheses.retained = distinct(state.hypotheses.completed(kept))
    return state


def _labelled(tables: Iterable[Floats], width: int) -> Floats:
    """One table, in which each row starts with the index of the table that it came from."""
    parts = [
        np.column_stack([np.full(len(rows), index), rows]) for index, rows in enumerate(tables)
    ]
    return np.vstack([np.zeros((0, 1 + width)), *parts])
