"""Make a pairwise prior for neighbouring objects from a table of co-occurrence counts."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np
import yaml

from ..belief.prior_file import PriorFile
from ..core import limits
from ..core.arrays import Floats
from ..core.errors import HybridBeliefError, suggestion
from ..core.spelling import respelt, spelt_as
from ..files.csv_file import read_table
from ..files.staging import staged_file
from .common import say, warn

_PSEUDO_COUNT = 5.0  # So that a pair which was never seen is unlikely, and not impossible.


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, help="a CSV with a `class` column, then one column per class"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="PRIOR.yaml", help="the prior")
    parser.add_argument(
        "--radius", type=float, default=1.5, help="metres within which objects are neighbours"
    )
    parser.add_argument(
        "--strength", type=float, default=0.5, help="exponent on each weight, from 0 to 1"
    )
    parser.add_argument("--classes", nargs="+", metavar="NAME", help="keep only these classes")


def run(options: Namespace) -> None:
    if not 0 <= options.strength <= 1:
        raise HybridBeliefError(f"--strength must be from 0 to 1, not {options.strength}")
    classes, counts = _read_counts(options.input)
    kept = respelt(tuple(options.classes or classes), tuple(classes))
    for name in set(kept) - set(classes):
        raise HybridBeliefError(f"{options.input} has no class {name!r}{suggestion(name, classes)}")
    weights = lift(counts) ** options.strength
    index = sorted({classes.index(name) for name in kept})
    table = {
        classes[a]: {classes[b]: float(f"{weights[a, b]:.3g}") for b in index if b >= a}
        for a in index
    }
    document = {"kind": "pairwise", "neighbours": {"radius": options.radius, "weights": table}}
    text = yaml.safe_dump(
        document, default_flow_style=None, sort_keys=False, allow_unicode=True, width=100
    )
    PriorFile(text, str(options.out))
    with staged_file(options.out) as staged:
        staged.write_text(text, encoding="utf-8")
    say(f"wrote {options.out}, for {len(index)} classes")


def lift(counts: Floats) -> Floats:
    """How much more often two classes meet than their frequencies among all pairs would have it.

    The diagonal counts images, and says nothing about two objects of one class. A class is given
    the weight beside itself that it has beside its closest companion, and at least one.
    """
    pairs = counts * (1 - np.eye(len(counts)))
    by_chance = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / max(pairs.sum(), 1.0)
    result = (pairs + _PSEUDO_COUNT) / (by_chance + _PSEUDO_COUNT)
    np.fill_diagonal(result, 1.0)
    np.fill_diagonal(result, result.max(axis=1))
    return result


def _read_counts(path: Path) -> tuple[list[str], Floats]:
    table = read_table(path, ["class"], [], ["class"], others=True)
    counts = table.other_columns(limits.CLASSES).whole()
    classes = table.others
    rows = [spelt_as(name, classes) for name in table.texts["class"]]
    for each in table.warnings:
        warn(each)
    for name in [*rows, *classes]:
        if (rows.count(name), classes.count(name)) != (1, 1):
            raise HybridBeliefError(
                f"{path}: class {name!r} needs one whole row and one column, "
                f"and has {rows.count(name)} and {classes.count(name)}"
            )
    for index in np.flatnonzero(~(np.isfinite(counts) & (counts >= 0)).all(axis=1))[:1]:
        raise HybridBeliefError(f"{table.where(index)}: a count is missing or negative")
    counts = counts[[rows.index(name) for name in classes]]
    return classes, (counts + counts.T) / 2
