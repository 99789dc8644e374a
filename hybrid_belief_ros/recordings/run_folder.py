"""A run as a folder of CSV files."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path

import numpy as np

from ..core import limits
from ..core.arrays import Floats
from ..core.config import Config
from ..core.drops import Drops
from ..core.errors import HybridBeliefError, suggestion
from ..core.inputs import (
    Bearing,
    Bearings,
    Classification,
    Classifications,
    Message,
    Odometry,
    Recorded,
)
from ..core.spelling import respelt
from ..files.csv_file import read_table, respellings, write_table
from ..files.table import BLOCK, Columns, Table
from ..frontend import checks
from .score_columns import score_columns

_LATEST_STAMP = 2.0**32  # Seconds. A larger stamp is taken to be in another unit.
_Row = tuple[float, int, list[float]]
"""A row's stamp, its index in the table, and some of its numbers."""


class RunFolder:
    """A folder of CSV files as a source of the estimator's input.

    Rows may be in any order. A malformed file is refused; an unusable measurement is dropped.
    """

    def __init__(self, path: Path, config: Config, drops: Drops) -> None:
        self._config, self._drops = config, drops
        self._odometry = read_table(path / "odometry.csv", ["stamp", "x", "y", "yaw"])
        self._bearings = self._scores = None
        self.classes: list[str] = []
        if (path / "bearings.csv").exists():
            self._bearings = read_table(
                path / "bearings.csv",
                ["stamp", "object_id", "bearing"],
                ["range", "yaw"],
                ["object_id"],
            )
            self._bearings.check_radians("bearing")
        if (path / "classifications.csv").exists():
            self._scores = read_table(
                path / "classifications.csv", ["stamp", "object_id"], [], ["object_id"], others=True
            )
            self.classes = list(respelt(tuple(self._scores.others), config.classes))
            self._score_columns = score_columns(self._scores, config.classes, drops)
        self._tables = [t for t in (self._odometry, self._bearings, self._scores) if t is not None]
        for table in self._tables:
            table.report(drops)
        self._check(path)
        self._warn_of_likely_mistakes()
        self.count = sum(len(np.unique(table.column("stamp"))) for table in self._tables)

    def describe(self) -> list[str]:
        lines = []
        for table in self._tables:
            stamps = table.column("stamp")
            span = f" over {np.ptp(stamps):.1f} s" if len(stamps) else ""
            lines.append(f"{table.path.name}: {len(stamps)} rows{span}")
        return lines

    def settle_classes(self, known: tuple[str, ...]) -> tuple[str, ...]:
        """Returns `known` as it is. Unlike in a bag, every row names all the classes."""
        return known

    def messages(self) -> Iterator[tuple[float, Recorded]]:
        """The inputs in order, each with its arrival time, which in a run folder is its stamp."""
        streams = self._read_odometry(), self._read_bearings(), self._read_scores()
        return ((m.stamp, m) for m in heapq.merge(*streams, key=lambda message: message.stamp))

    def _check(self, path: Path) -> None:
        if not self._odometry.rows:
            raise HybridBeliefError(f"{self._odometry.path}: no rows")
        if len(self._tables) == 1:
            raise HybridBeliefError(
                f"{path}: neither bearings.csv nor classifications.csv is there"
            )
        spans = []
        for table in filter(lambda each: each.rows, self._tables):
            stamps = table.column("stamp")
            for index in np.flatnonzero(~(np.abs(stamps) < _LATEST_STAMP))[:1]:
                raise HybridBeliefError(f"{table.where(index)}: {_stamp_fault(stamps[index])}")
            spans.append((stamps.min(), stamps.max()))
            if spans[-1][0] > spans[0][1] + 1 or spans[-1][1] < spans[0][0] - 1:
                raise HybridBeliefError(
                    f"{table.where(0)}: stamps start at {spans[-1][0]:.3f}, but odometry runs from "
                    f"{spans[0][0]:.3f} to {spans[0][1]:.3f}; put the files on one clock"
                )
        known = self._config.classes
        if self._scores is not None and known and self._scores.rows:
            used = np.all([(each > 0).all(axis=0) for each in self._score_columns.blocks()], axis=0)
            for name in (n for n, always in zip(self.classes, used, strict=True) if always):
                if name not in known:
                    raise HybridBeliefError(
                        f"{self._scores.path}, row 1: class {name!r} is not in the parameter "
                        f"`classes`{suggestion(name, known)}"
                    )

    def _warn_of_likely_mistakes(self) -> None:
        if _has_yaw_in_degrees(self._odometry.columns(["x", "y", "yaw"]).whole()):
            self._drops.warn(f"{self._odometry.path}: yaw looks like degrees; give radians")
        if (table := self._bearings) and table.unread and np.isnan(table.column("range")).all():
            self._drops.warn(
                f"{table.path}: there is no `range`, and these columns are not read: "
                f"{', '.join(table.unread)}"
            )

    def _keep(self, fault: str | None, table: Table, index: int) -> bool:
        if fault:
            self._drops.add(fault, table.where(index))
        return not fault

    def _read_odometry(self) -> Iterator[Recorded]:
        table = self._odometry
        for stamp, rows in _by_stamp(table, table.columns(["x", "y", "yaw"])):
            for _, index, (x, y, yaw) in rows:
                if self._keep(checks.pose_fault((x, y, yaw)), table, index):
                    yield Odometry(stamp, (x, y, yaw))

    def _read_bearings(self) -> Iterator[Recorded]:
        if (table := self._bearings) is None:
            return
        for stamp, rows in _by_stamp(table, table.columns(["bearing", "range", "yaw"])):
            items = []
            for _, index, (bearing, distance, yaw) in rows:
                unranged = math.isnan(distance) or distance in (0, math.inf)
                item = Bearing(
                    table.texts["object_id"][index],
                    bearing,
                    None if unranged else distance,
                    None if math.isnan(yaw) else yaw,
                )
                if self._keep(checks.bearing_fault(item), table, index):
                    items.append(item)
            yield Bearings(stamp, tuple(items))

    def _read_scores(self) -> Iterator[Recorded]:
        if (table := self._scores) is None:
            return
        # Reuse the parameter's own string objects where they are equal, as that speeds up look-ups.
        known, ids = self._config.classes, table.texts["object_id"]
        classes = known if list(known) == self.classes else self.classes
        names = respellings(ids, self._bearings.texts["object_id"]) if self._bearings else {}
        for stamp, rows in _by_stamp(table, self._score_columns):
            items = []
            for _, index, row in rows:
                name = names.get(ids[index], ids[index])
                item = Classification(name, dict(zip(classes, row, strict=True)))
                if self._keep(checks.scores_fault(item, known), table, index):
                    items.append(item)
            yield Classifications(stamp, tuple(items))


def _has_yaw_in_degrees(poses: Floats) -> bool:
    """Whether the robot drives the way it faces only if its yaw is read as degrees.

    The size of a yaw cannot tell, since one in radians need not be wrapped.
    """
    poses = poses[(np.abs(poses) < limits.COORDINATE).all(axis=1)]
    steps, yaws = np.diff(poses[:, 0] + 1j * poses[:, 1]), poses[1:, 2]
    # The angle is doubled, so that driving backwards agrees too.
    in_radians, in_degrees = (
        np.abs(steps) @ np.cos(2 * (np.angle(steps) - each)) for each in (yaws, np.radians(yaws))
    )
    is_clear = in_degrees - in_radians > np.abs(steps).sum() / 2
    return bool(is_clear and np.abs(yaws).max() > math.tau)


def _stamp_fault(stamp: float) -> str:
    """The message for a stamp that is not in seconds.

    It suggests the unit that would make the stamp a Unix date, or all units if none does, as with a
    clock that starts near zero.
    """
    if not math.isfinite(stamp):
        return f"stamp {stamp:g} is not finite"
    units = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
    dated = [unit for unit, size in units.items() if 1e9 < stamp / size < _LATEST_STAMP]
    return f"stamp {stamp:g} is not in seconds; {' or '.join(dated or units)}?"


def _by_stamp(table: Table, columns: Columns) -> Iterator[tuple[float, Iterator[_Row]]]:
    def rows() -> Iterator[_Row]:
        order = table.column("stamp").argsort(kind="stable")
        stamps = table.columns(["stamp"])
        for start in range(0, len(order), BLOCK):
            own = order[start : start + BLOCK]
            values = map(np.ndarray.tolist, columns.take(own))
            yield from zip(stamps.take(own)[:, 0].tolist(), own.tolist(), values, strict=True)

    return itertools.groupby(rows(), itemgetter(0))


def write_run_folder(path: Path, messages: Iterable[Message], classes: Sequence[str] = ()) -> None:
    """Writes messages as CSV files. The columns are `classes`, then any others that are named."""
    odometry, bearings, outputs = [], [], []
    for message in messages:
        if isinstance(message, Odometry):
            odometry.append((message.stamp, *message.pose))
        elif isinstance(message, Bearings):
            bearings += [
                (message.stamp, b.object_id, b.bearing, b.range, b.yaw) for b in message.items
            ]
        elif isinstance(message, Classifications):
            outputs += [(message.stamp, each) for each in message.items]
    names = list(dict.fromkeys([*classes, *(name for _, each in outputs for name in each.scores)]))
    write_table(path / "odometry.csv", ["stamp", "x", "y", "yaw"], odometry)
    write_table(path / "bearings.csv", ["stamp", "object_id", "bearing", "range", "yaw"], bearings)
    if names:
        rows = ((t, c.object_id, *(c.scores.get(name, 0.0) for name in names)) for t, c in outputs)
        write_table(path / "classifications.csv", ["stamp", "object_id", *names], rows)
