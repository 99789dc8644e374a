"""A saved map under other classes: the same in another order, or more of them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..semantics import view_rows
from .map_file import SavedMap

# The old detector could not have named a new class, so its silence is only weak evidence. In each
# of its outputs, a new class gets this fraction of a uniform score.
_NEW_SCORE = 0.2
# In a stated likelihood, the new classes together get these odds against the best class.
_NEW_ODDS = 0.01


def with_classes(saved: SavedMap, own: Sequence[str], classes: Sequence[str]) -> SavedMap:
    """The saved map under `classes`. `own` has its saved classes, spelt as they are there."""
    if list(classes) == saved.classes:
        return saved
    places, count = [classes.index(name) for name in own], len(classes)
    new = count - len(own)

    def widened(table: Floats, filling: Floats) -> Floats:
        result = np.repeat(filling, count, axis=-1)
        result[..., places] = table
        return result

    def scores(old: Floats) -> Floats:
        share = _NEW_SCORE / count
        return widened(old * (1 - new * share), share * old.sum(axis=-1, keepdims=True))

    views, stated = saved.arrays["views"], saved.arrays["stated"]
    features = 1 + view_rows.COLUMNS
    best = stated[:, 1:].max(axis=1, keepdims=True, initial=-np.inf)
    logs = widened(stated[:, 1:], best + math.log(_NEW_ODDS / max(new, 1)))
    arrays = saved.arrays | {
        "views": np.hstack([views[:, :features], scores(views[:, features:])]),
        "stated": np.hstack([stated[:, :1], logs]),
        "retained": np.array(places or [0], float)[saved.arrays["retained"].astype(np.intp)],
    }
    arrays.pop("beliefs", None)
    if record := saved.tracks:
        tracks = [
            each | {"scores": scores(np.array(each["scores"])).tolist() if own else []}
            if each["scores"]
            else each
            for each in record["tracks"]
        ]
        names = dict(zip(saved.classes, own, strict=True))
        motion = {names.get(name, name): each for name, each in record.get("motion", {}).items()}
        record = record | {"tracks": tracks, "motion": motion}
    if not own:  # Its hypotheses were over one nameless class.
        arrays["retained"] = arrays["retained"][:0]
    return replace(saved, classes=list(classes), arrays=arrays, tracks=record)
