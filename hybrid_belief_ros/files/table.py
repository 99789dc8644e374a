"""The rows of a CSV file that has been read."""

import math
import sys
import weakref
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np

from ..core.arrays import Floats, Indices
from ..core.drops import Drops
from ..core.errors import HybridBeliefError

BLOCK = 1024  # Rows.
_IN_MEMORY = 2**20  # Bytes.


class Table:
    """The parsed rows of a CSV file.

    The numbers spill to a temporary file once they are many, so a long run takes little memory.
    """

    def __init__(self, path: Path, numeric: list[str], texts: list[str]) -> None:
        self.path, self._names = path, numeric
        self.rows = array("I")
        """The line of the file on which each row ends."""
        self.texts: dict[str, list[str]] = {name: [] for name in texts}
        self.others = [name[1:] for name in numeric if name.startswith(":")]
        """The columns of numbers that were not asked for by name."""
        self.unread: list[str] = []
        """The headings of the columns that nobody asked for."""
        self.left_out: list[tuple[str, int]] = []
        """The cause and the line number, for each row that was left out as incomplete."""
        self.warnings: list[str] = []
        self._numbers = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._numbers.close)

    def append(self, line: int, numbers: list[float], texts: Iterable[str]) -> None:
        self.rows.append(line)
        self._numbers.write(array("d", numbers))
        for column, text in zip(self.texts.values(), texts, strict=True):
            column.append(sys.intern(text))

    def columns(self, names: Sequence[str], others: bool = False) -> "Columns":
        """A reader of the named columns.

        It gives NaN where a cell is empty or a column is absent.
        """
        keys = [f":{name}" if others else name for name in names]
        places = [self._names.index(key) if key in self._names else -1 for key in keys]
        return Columns(self._numbers, len(self._names), len(self.rows), np.array(places))

    def column(self, name: str) -> Floats:
        return self.columns([name]).whole()[:, 0]

    def other_columns(self, most: int) -> "Columns":
        if not 0 < len(self.others) <= most:
            raise HybridBeliefError(
                f"{self.path}, row 1: {len(self.others)} columns of values; "
                f"there must be 1 to {most}"
            )
        return self.columns(self.others, others=True)

    def check_radians(self, name: str) -> None:
        """Raises if many of a column's angles exceed a full turn. A few are taken as outliers."""
        angles = self.column(name)
        large = np.flatnonzero(np.isfinite(angles) & (np.abs(angles) > math.tau + 0.1))
        if len(large) > 0.2 * len(angles):
            raise HybridBeliefError(
                f"{self.where(large[0])}: {name} {angles[large[0]]:g} looks like degrees; "
                "give radians"
            )

    def report(self, drops: Drops) -> None:
        for cause, line in self.left_out:
            drops.add(cause, f"{self.path}, row {line}")
        for each in self.warnings:
            drops.warn(each)

    def where(self, index: int) -> str:
        return f"{self.path}, row {self.rows[index]}"


@dataclass(frozen=True, eq=False)
class Columns:
    """Reads some columns of a `Table` from its file. Each method gives `[row, column]`."""

    file: IO[bytes]
    width: int
    length: int
    places: Indices

    def take(self, rows: Indices) -> Floats:
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
        return np.vstack([self._read(each[0], len(each)) for each in runs])

    def blocks(self) -> Iterator[Floats]:
        for start in range(0, max(self.length, 1), BLOCK):
            yield self._read(start, min(BLOCK, self.length - start))

    def whole(self) -> Floats:
        return np.vstack(list(self.blocks()))

    def _read(self, start: int, count: int) -> Floats:
        self.file.seek(8 * self.width * start)
        rows = np.frombuffer(self.file.read(8 * self.width * count)).reshape(count, self.width)
        return np.where(self.places < 0, np.nan, rows[:, self.places] if self.width else np.nan)
