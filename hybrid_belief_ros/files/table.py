"""CSV files with a header."""

import csv
import itertools
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core import limits
from ..core.arrays import Floats
from ..core.errors import HybridBeliefError
from .text import open_text

_PREAMBLE = 10  # Lines in which the header is looked for.
_BLANK = " \t\xa0\u200b\ufeff\x1a\0"
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    rows: list[int]
    """The line of the file on which each row ends."""
    texts: dict[str, list[str]]
    names: list[str]
    """Of the columns of `numbers`."""
    numbers: Floats
    ragged: list[int]
    """Lines that were left out for having the wrong number of cells."""

    def column(self, name: str) -> Floats:
        """NaN where the cell is empty, or the column absent."""
        if name not in self.names:
            return np.full(len(self.rows), np.nan)
        return self.numbers[:, self.names.index(name)]

    def check_radians(self, name: str) -> None:
        """A few wild angles are outliers. Many are a wrong unit."""
        angles = self.column(name)
        large = np.flatnonzero(np.isfinite(angles) & (np.abs(angles) > math.tau + 0.1))
        if len(large) > 0.2 * len(angles):
            raise HybridBeliefError(
                f"{self.where(large[0])}: {name} {angles[large[0]]:g} looks like degrees; "
                "give radians"
            )

    def where(self, index: int) -> str:
        return f"{self.path}, row {self.rows[index]}"


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    texts: Sequence[str] = (),
    others: bool = False,
) -> Table:
    """Columns are numbers but for `texts`. With `others`, every other column is read as well."""
    with open_text(path, limits.CSV_BYTES) as file:
        head = list(itertools.islice(file, _PREAMBLE))
        skip, delimiter = _find_header(path, head, required)
        lines = itertools.chain(head[skip:], file)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            header = _header(path, next(reader), skip + 1, [*required, *optional], others)
            rows = ((skip + reader.line_num, cells) for cells in reader)
            return _body(path, header, rows, texts, optional, others, delimiter != ",")
        except csv.Error as error:
            raise HybridBeliefError(f"{path}, row {skip + reader.line_num}: {error}") from None


def as_text(cell: str) -> str:
    """A cell that no spreadsheet takes for a formula. `read_table` undoes it."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [as_text(cell) if isinstance(cell, str) else cell for cell in row]
            for row in itertools.chain([header], rows)
        )


def _text(cell: str) -> str:
    cell = cell.strip(_BLANK)
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def _key(cell: str) -> str:
    return re.sub(r"[\s-]", "_", cell.strip(_BLANK + '"#\n').lower())


def _find_header(path: Path, head: list[str], required: Sequence[str]) -> tuple[int, str]:
    missing, row = list(required), 0
    for (index, line), delimiter in itertools.product(enumerate(head), ",;\t|"):
        absent = [name for name in required if name not in map(_key, line.split(delimiter))]
        if not absent:
            return index, delimiter
        if len(absent) < len(missing):
            missing, row = absent, index
    cause = f"no column {', '.join(missing)}" if head else "the file is empty"
    raise HybridBeliefError(f"{path}, row {row + 1}: {cause}; expected {','.join(required)}")


def _header(path: Path, cells: list[str], row: int, known: list[str], others: bool) -> list[str]:
    """With an empty name for each column that is not read, and `:` before each of the others."""
    header: list[str] = []
    for cell in cells:
        fixed = _key(cell) in known and not (others and _key(cell) in header)
        name = _key(cell) if fixed else f":{_text(cell)}" if others and _text(cell) else ""
        if name and name in header:
            raise HybridBeliefError(f"{path}, row {row}: column {cell!r} appears twice")
        header.append(name)
    while not _text(cells[len(header) - 1]):
        header.pop()
    return header


def _body(
    path: Path,
    header: list[str],
    rows: Iterator[tuple[int, list[str]]],
    texts: Sequence[str],
    optional: Sequence[str],
    others: bool,
    decimal_comma: bool,
) -> Table:
    numeric = [i for i, name in enumerate(header) if name and name not in texts]
    words: dict[str, list[str]] = {name: [] for name in texts if name in header}
    least = 1 + max(i for i, name in enumerate(header) if name and name not in optional)
    values, kept, ragged = array("d"), [], []
    for row, cells in rows:
        if not any(cell.strip(_BLANK) for cell in cells):
            continue
        if len(cells) < least or any(cell.strip(_BLANK) for cell in cells[len(header) :]):
            if not others:
                raise HybridBeliefError(
                    f"{path}, row {row}: {len(cells)} cells for {len(header)} columns"
                )
            ragged.append(row)
            continue
        cells += [""] * (len(header) - len(cells))
        try:
            values.fromlist(list(map(float, map(cells.__getitem__, numeric))))
        except ValueError:
            for i in numeric:
                may_be_empty = header[i] in optional or header[i].startswith(":")
                try:
                    values.append(_number(cells[i], may_be_empty, decimal_comma))
                except ValueError:
                    raise HybridBeliefError(
                        f"{path}, row {row}: {header[i].lstrip(':')} is "
                        f"{cells[i][:40]!r}, not a number"
                    ) from None
        for name, column in words.items():
            column.append(_text(cells[header.index(name)]))
        kept.append(row)
    numbers = np.frombuffer(values).reshape(len(kept), len(numeric))
    return Table(path, kept, words, [header[i] for i in numeric], numbers, ragged)


def _number(cell: str, may_be_empty: bool, decimal_comma: bool) -> float:
    cell = cell.strip(_BLANK).replace("\u2212", "-")
    if not cell and may_be_empty:
        return math.nan
    return float(cell.replace(",", ".") if decimal_comma else cell)


def named_columns(table: Table, most: int) -> tuple[list[str], Floats]:
    """The names and the values `[row, column]` of the columns that `others` let in."""
    columns = [i for i, name in enumerate(table.names) if name.startswith(":")]
    if not 0 < len(columns) <= most:
        raise HybridBeliefError(
            f"{table.path}, row 1: {len(columns)} columns of values; there must be 1 to {most}"
        )
    contiguous = columns[-1] - columns[0] == len(columns) - 1
    chosen = slice(columns[0], columns[-1] + 1) if contiguous else columns
    return [table.names[i][1:] for i in columns], table.numbers[:, chosen]
