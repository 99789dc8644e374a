"""A run as a folder of CSV files."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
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
from ..files.table import Table, named_columns, read_table, write_table
from ..frontend import checks

_LATEST_STAMP = 2.0**32


class RunFolder:
    """Rows may be in any order. A malformed file is refused; an unusable measurement is dropped."""

    def __init__(self, path: Path, config: Config, drops: Drops) -> None:
        self._config, self._drops = config, drops
        self.warnings: list[str] = []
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
            self.classes, self._score_rows = score_columns(self._scores, drops)
        self._tables = [t for t in (self._odometry, self._bearings, self._scores) if t is not None]
        self._check(path)
        self.count = sum(len(np.unique(table.column("stamp"))) for table in self._tables)

    def describe(self) -> list[str]:
        lines = []
        for table in self._tables:
            stamps = table.column("stamp")
            span = f" over {np.ptp(stamps):.1f} s" if len(stamps) else ""
            lines.append(f"{table.path.name}: {len(stamps)} rows{span}")
        return lines

    def messages(self) -> Iterator[tuple[float, Recorded]]:
        """Each with its time of arrival, which in a run folder is its stamp."""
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
                finite = np.isfinite(stamps[index])
                cause = "is not in seconds; nanoseconds?" if finite else "is not finite"
                raise HybridBeliefError(f"{table.where(index)}: stamp {stamps[index]:g} {cause}")
            spans.append((stamps.min(), stamps.max()))
            if spans[-1][0] > spans[0][1] + 1 or spans[-1][1] < spans[0][0] - 1:
                raise HybridBeliefError(
                    f"{table.where(0)}: stamps start at {spans[-1][0]:.3f}, but odometry runs from "
                    f"{spans[0][0]:.3f} to {spans[0][1]:.3f}; put the files on one clock"
                )
        known = self._config.classes
        if self._scores is not None and known and self._scores.rows:
            used = np.atleast_1d((self._score_rows > 0).all(axis=0))
            for name in (n for n, always in zip(self.classes, used, strict=True) if always):
                if name not in known:
                    raise HybridBeliefError(
                        f"{self._scores.path}, row 1: class {name!r} is not in the parameter "
                        f"`classes`{suggestion(name, known)}"
                    )

    def _keep(self, fault: str | None, table: Table, index: int) -> bool:
        if fault:
            self._drops.add(fault, table.where(index))
        return not fault

    def _read_odometry(self) -> Iterator[Recorded]:
        table = self._odometry
        poses = np.column_stack([table.column(name) for name in ("x", "y", "yaw")])
        for stamp, indices in _by_stamp(table):
            for index in indices:
                x, y, yaw = poses[index].tolist()
                if self._keep(checks.pose_fault((x, y, yaw)), table, index):
                    yield Odometry(stamp, (x, y, yaw))

    def _read_bearings(self) -> Iterator[Recorded]:
        if (table := self._bearings) is None:
            return
        values = np.column_stack([table.column(name) for name in ("bearing", "range", "yaw")])
        for stamp, indices in _by_stamp(table):
            items = []
            for index, (bearing, distance, yaw) in zip(
                indices, values[indices].tolist(), strict=True
            ):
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
        # The parameter's own strings, where they are the same, make every later look-up quick.
        known = self._config.classes
        classes = known if list(known) == self.classes else self.classes
        for stamp, indices in _by_stamp(table):
            items = []
            for index, row in zip(indices, self._score_rows[indices].tolist(), strict=True):
                named = dict(zip(classes, row, strict=True))
                item = Classification(table.texts["object_id"][index], named)
                if self._keep(checks.scores_fault(item, known), table, index):
                    items.append(item)
            yield Classifications(stamp, tuple(items))


def score_columns(table: Table, drops: Drops) -> tuple[list[str], Floats]:
    for row in table.ragged:
        drops.add("scores differ in length from the classes", f"{table.path}, row {row}")
    return named_columns(table, limits.CLASSES)


def _by_stamp(table: Table) -> Iterator[tuple[float, list[int]]]:
    stamps = table.column("stamp").tolist()
    order = sorted(range(len(stamps)), key=stamps.__getitem__)
    return ((stamp, list(group)) for stamp, group in itertools.groupby(order, stamps.__getitem__))


def write_run_folder(path: Path, messages: Iterable[Message], classes: Sequence[str] = ()) -> None:
    """The classes that the messages name follow those given."""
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
