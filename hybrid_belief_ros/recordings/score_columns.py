"""The columns of class scores in a CSV file."""

from collections.abc import Collection

import numpy as np

from ..core import limits
from ..core.drops import Drops
from ..core.spelling import respelt
from ..files.table import Columns, Table

_SCORE_HEADINGS = {"score", "scores", "confidence", "conf", "probability", "prob"}
_ROUNDING = 0.02  # How far from their total the rounded scores of a row may sum.


def score_columns(table: Table, classes: Collection[str], drops: Drops) -> Columns:
    """The columns that were not asked for by name, each of which is taken for a class.

    Warns of one that seems to hold something else, such as a frame number, unless it is named in
    `classes`. It cannot be refused, because a class may have any name and scores any scale.
    """
    columns = table.other_columns(limits.CLASSES)
    names = respelt(tuple(table.others), tuple(classes))
    rows = next(columns.blocks())
    rows = rows[np.isfinite(rows).all(axis=1)]
    is_large = (rows > 1 + _ROUNDING).sum(axis=0) > len(rows) / 2
    are_probabilities = np.abs(rows[:, ~is_large].sum(axis=1) - 1) < _ROUNDING
    are_percentages = np.abs(rows.sum(axis=1) / 100 - 1) < _ROUNDING
    rest_sum_to_one = (are_probabilities & ~are_percentages).sum() > len(rows) / 2
    for n, name in enumerate(names):
        if name in classes:
            continue
        if len(names) == 1 and name.lower() in _SCORE_HEADINGS:
            drops.warn(
                f"{table.path}: column {name!r} is taken for the only class. To tell classes "
                "apart, give one column for each, headed by its name"
            )
        elif is_large[n] and rest_sum_to_one:
            drops.warn(
                f"{table.path}: column {name!r} is taken for a class, but reaches "
                f"{rows[:, n].max():g} beside scores that sum to 1. Delete it if it is no class"
            )
    return columns
