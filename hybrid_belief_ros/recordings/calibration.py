"""Labelled sightings, from calibration files and from recorded runs."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core import se2
from ..core.config import Config
from ..core.drops import Drops
from ..core.errors import HybridBeliefError, suggestion
from ..core.inputs import Classification
from ..core.spelling import respelt, spelt_as, united
from ..files.csv_file import read_table
from ..frontend import checks
from ..semantics.confidence_fit import Detections
from ..semantics.passes import LabelledSightings
from ..semantics.scores import given_existence, score_vector
from ..slam import Slam
from .recording import read_frames
from .score_columns import score_columns
from .truth import Truth

_NOTHING = "nothing"  # The class of a false detection, unless the scores have a column so named.


class _Row(NamedTuple):
    """One labelled sighting. `where` names its origin, for error messages."""

    where: str
    label: str
    aspect: float
    distance: float
    output: Classification
    """The classifier's output, whose id names the physical object."""


def read_calibration(paths: Iterable[Path], config: Config, drops: Drops) -> LabelledSightings:
    """Reads the labelled sightings of some calibration files and run folders.

    Sources that give an object the same name and class are taken to mean the same object.
    """
    rows, sources, classes = [], [], config.classes
    for path in paths:
        sources.append(str(path))
        for row in _from_run(path, config, drops) if path.is_dir() else _from_file(path, drops):
            names = respelt(tuple(row.output.scores), classes)
            scores = dict(zip(names, row.output.scores.values(), strict=True))
            row = row._replace(output=Classification(row.output.object_id, scores))
            is_placed = math.isfinite(row.aspect) and 0 < row.distance < math.inf
            if not is_placed and (row.label != _NOTHING or _NOTHING in row.output.scores):
                drops.add("aspect is not finite, or distance not above zero", row.where)
            elif fault := checks.scores_fault(row.output, config.classes) or checks.id_fault(
                row.output.object_id
            ):
                drops.add(fault, row.where)
            else:
                rows.append(row)
                classes = config.classes or united(classes, names)
    if not rows:
        cause = f"{', '.join(sources)}: no usable sighting"
        raise HybridBeliefError("; ".join([cause, *drops.lines()]))
    rows = [row._replace(label=spelt_as(row.label, united(classes, [_NOTHING]))) for row in rows]
    instances: dict[tuple[str, str], int] = {}
    for row in rows:
        if row.label not in (*classes, _NOTHING):
            raise HybridBeliefError(
                f"{row.where}: class {row.label!r} has no scores{suggestion(row.label, classes)}"
            )
        instances.setdefault((row.output.object_id, row.label), len(instances))
    instance = np.array([instances[row.output.object_id, row.label] for row in rows])
    is_real = np.array([row.label in classes for row in rows])
    detections = None
    vector = score_vector
    if not is_real.any():
        raise HybridBeliefError(f"{', '.join(sources)}: every sighting is of {_NOTHING}")
    if not is_real.all():
        confidence = np.array([sum(row.output.scores.values()) for row in rows])
        detections = Detections(instance, confidence, is_real)
        vector = given_existence
    rows = [row for row in rows if row.label in classes]
    return LabelledSightings(
        classes,
        instance[is_real],
        np.array([classes.index(row.label) for row in rows]),
        np.array([row.aspect for row in rows]),
        np.array([row.distance for row in rows]),
        np.array([vector(row.output.scores, classes) for row in rows]),
        detections,
    )


def _from_file(path: Path, drops: Drops) -> Iterator[_Row]:
    names = ["instance", "class", "aspect", "distance"]
    table = read_table(path, names, texts=names[:2], others=True)
    table.check_radians("aspect")
    table.report(drops)
    classes = table.others
    scores = score_columns(table, set(table.texts["class"]), drops).whole()
    columns = *map(table.texts.__getitem__, names[:2]), *map(table.column, names[2:])
    for index, (instance, label, aspect, distance) in enumerate(zip(*columns, strict=True)):
        output = Classification(instance, dict(zip(classes, scores[index].tolist(), strict=True)))
        yield _Row(table.where(index), label, aspect, distance, output)


def _from_run(folder: Path, config: Config, drops: Drops) -> Iterator[_Row]:
    """Viewpoints come from the run's own SLAM solution, turned to match the true positions."""
    truth = Truth.read(folder)
    slam = Slam(config, choose_hypotheses=False)
    if not truth.classes:
        raise HybridBeliefError(f"{folder}: fitting to a run needs its truth_objects.csv")
    frames = list(read_frames(folder, config, drops))
    for frame in frames:
        slam.update(frame)
    truth = truth.spelt_like(each.object_id for each in slam.objects())
    known = [
        o
        for o in slam.objects()
        if o.placed and np.isfinite(truth.poses.get(o.object_id, np.nan)).all()
    ]
    if len(known) < 2:
        raise HybridBeliefError(
            f"{folder}: truth_objects.csv must give x, y and yaw of two mapped objects or more, "
            "under the ids that they have in bearings.csv"
        )
    true = np.array([truth.poses[each.object_id] for each in known])
    turn = se2.align(np.array([each.pose[:2] for each in known]), true[:, :2])[2]
    poses = {
        each.object_id: [*each.pose[:2], yaw + turn]
        for each, yaw in zip(known, true[:, 2], strict=True)
    }
    stamps, *path = slam.trajectory().T
    path[2] = np.unwrap(path[2])
    for frame in frames:
        base = [np.interp(frame.stamp, stamps, each) for each in path]
        sensor = se2.compose(base, frame.base_T_sensor or config.sensor_pose)
        for output in (each for each in frame.classifications if each.object_id in poses):
            x, y, _ = se2.between(poses[output.object_id], sensor)
            where = f"{folder}, object {output.object_id!r} at {frame.stamp:.3f}"
            yield _Row(
                where, truth.classes[output.object_id], math.atan2(y, x), math.hypot(x, y), output
            )
