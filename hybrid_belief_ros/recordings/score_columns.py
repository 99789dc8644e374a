"""The columns of class scores in a CSV file."""

from collections.abc import Collection

import numpy as np

from ..core import limits
from ..core.errors import HybridBeliefError
from ..files.table import Columns, Table

_SCORE_HEADINGS = {"score", "scores", "confidence", "conf", "probability", "prob"}
_ROUNDING = 0.02  # How far from their total the rounded scores of a row may sum.


def score_columns(table: Table, classes: Collection[str] = ()) -> Columns:
    """The columns that were not asked for by name, each of which is taken for a class.

    Raises if one clearly holds something else, for it would become a class and win. A column that
    is named in `classes` is never doubted.
    """
    columns, names = table.other_columns(limits.CLASSES), table.others
    if len(names) == 1 and names[0].lower() in _SCORE_HEADINGS and names[0] not in classes:
        raise HybridBeliefError(
            f"{table.path}, row 1: {names[0]!r} is no class. Give one column for each class, "
            "headed by its name, and write 0 where a class has no score"
        )
    rows = next(columns.blocks())
    rows = rows[np.isfinite(rows).all(axis=1)]
    is_large = (rows > 1 + _ROUNDING).any(axis=0)
    are_probabilities = np.abs(rows[:, ~is_large].sum(axis=1) - 1) < _ROUNDING
    are_percentages = np.abs(rows.sum(axis=1) / 100 - 1) < _ROUNDING
    if (are_probabilities & ~are_percentages).sum() > len(rows) / 2:
        for n in np.flatnonzero(is_large):
            if names[n] not in classes:
                raise HybridBeliefError(
                    f"{table.path}, row 1: column {names[n]!r} reaches {rows[:, n].max():g} beside "
                    "scores that sum to 1. Delete it, or list it in `classes` if it is a class"
                )
    return columns
