"""An estimate against the truth."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core import se2
from ..core.arrays import Floats
from ..core.outputs import ObjectBelief, TrackBelief
from ..core.spelling import spelt_as
from ..recordings.truth import Truth

SURE = 0.99


@dataclass(frozen=True)
class ClassScore:
    """How many objects have the right class, and how many of the sure ones do not."""

    objects: int
    right: int
    sure: int
    sure_and_wrong: int
    log_loss: float

    @staticmethod
    def of(probabilities: Floats, true_classes: Sequence[int]) -> "ClassScore":
        """From `[object, class]`."""
        right = probabilities.argmax(axis=1) == true_classes
        sure = probabilities.max(axis=1) > SURE
        given = probabilities[np.arange(len(probabilities)), true_classes]
        loss = abs(np.log(np.clip(given, 1e-300, 1.0)).mean())
        return ClassScore(
            len(right), int(right.sum()), int(sure.sum()), int((sure & ~right).sum()), float(loss)
        )


@dataclass(frozen=True, eq=False)
class Errors:
    """A run's errors against the truth. An error in metres is NaN if it cannot be measured."""

    map_T_truth: Floats | None
    """The rigid alignment of the two paths. None without a true path."""
    path_rmse: float
    object_rmse: float
    classes: ClassScore | None

    def lines(self) -> list[str]:
        pairs = ("path", self.path_rmse), ("object", self.object_rmse)
        lines = [f"{name} error {rmse:.3f} m (RMS, aligned)" for name, rmse in pairs if rmse >= 0]
        if score := self.classes:
            lines.append(
                f"classes: {score.right} of {score.objects} right, log loss {score.log_loss:.3f}; "
                f"{score.sure} over {SURE}, of which {score.sure_and_wrong} wrong"
            )
        return lines


def score(
    truth: Truth, trajectory: Floats, objects: Sequence[ObjectBelief], classes: Sequence[str]
) -> Errors:
    alignment = None
    path_rmse = math.nan
    object_rmse = math.nan
    stamps = truth.trajectory[:, 0]
    shared = trajectory[
        (trajectory[:, 0] >= stamps.min(initial=np.inf))
        & (trajectory[:, 0] <= stamps.max(initial=-np.inf))
    ]
    if len(shared) > 1:
        true = np.column_stack(
            [np.interp(shared[:, 0], stamps, truth.trajectory[:, i]) for i in (1, 2)]
        )
        alignment = se2.align(shared[:, 1:3], true)
        path_rmse = _rms(se2.transform(alignment, true) - shared[:, 1:3])
        placed = [each for each in objects if each.placed and each.object_id in truth.poses]
        misses = [
            se2.transform(alignment, truth.poses[o.object_id][:2]) - o.pose[:2] for o in placed
        ]
        object_rmse = _rms(np.array(misses)) if misses else math.nan
    true_classes = {name: spelt_as(each, classes) for name, each in truth.classes.items()}
    known = [each for each in objects if true_classes.get(each.object_id) in classes]
    labels = [classes.index(true_classes[each.object_id]) for each in known]
    class_score = (
        ClassScore.of(np.array([o.probabilities for o in known]), labels) if known else None
    )
    return Errors(alignment, path_rmse, object_rmse, class_score)


@dataclass(frozen=True)
class TrackScore:
    """How well data association has matched a tracker's tracks to the true objects."""

    idf1: float
    """The F1 of the sightings, once true and mapped objects are matched one to one."""
    tracks: int
    sure: int
    sure_and_wrong: int

    @staticmethod
    def of(tracks: Sequence[TrackBelief], truth: Mapping[tuple[float, str], str]) -> "TrackScore":
        """`truth` has the real object behind each stamp and id, or "" for a ghost."""
        spans = defaultdict(list)
        for each in tracks:
            spans[each.track_id].append(each)
        counts: Counter[tuple[str, str]] = Counter()
        behind: dict[TrackBelief, Counter[str]] = defaultdict(Counter)
        for (stamp, name), real in truth.items():
            covering = [each for each in spans[name] if each.start <= stamp <= each.end]
            track = min(covering, key=lambda each: each.end - each.start, default=None)
            counts[real, track.candidates[0].object_id if track else ""] += 1
            if track:
                behind[track][real] += 1
        reals, mapped = (sorted({key[side] for key in counts} - {""}) for side in (0, 1))
        table = np.reshape([counts[a, b] for a in reals for b in mapped], (len(reals), len(mapped)))
        rows, columns = linear_sum_assignment(table, maximize=True)
        right = {reals[a]: mapped[b] for a, b in zip(rows, columns, strict=True)} | {"": ""}
        sightings = sum(n * (bool(a) + bool(b)) for (a, b), n in counts.items())
        sure = [
            right.get(reals.most_common(1)[0][0]) == track.candidates[0].object_id
            for track, reals in behind.items()
            if track.candidates[0].probability > SURE
        ]
        idf1 = 2 * table[rows, columns].sum() / sightings
        return TrackScore(float(idf1), len(behind), len(sure), len(sure) - sum(sure))


def _rms(offsets: Floats) -> float:
    return float(np.sqrt((offsets**2).sum(axis=1).mean()))
