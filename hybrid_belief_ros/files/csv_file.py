"""CSV files with a header."""

import csv
import itertools
import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ..core import limits
from ..core.errors import HybridBeliefError
from .table import Table
from .text import open_text

_PREAMBLE = 10  # Lines in which the header is looked for.
_BLANK = " \t\xa0\u200b\ufeff\x1a\0"
_MISSING = ("", "n/a", "na", "#n/a", "<na>", "null", "none", "-")
_TRAILING_ZERO = re.compile(r"^(-?\d+)[.,]0+$")
# Thousands that are set apart, in the ways that cannot be taken for a decimal mark.
_GROUPED = re.compile(
    r"-?\d{1,3}(?:(?:(,)\d{3})+\.\d+|(?:(\.)\d{3})+,\d+|(?:([ \xa0\u202f'])\d{3})+(?:[.,]\d+)?)"
)
# A separator here may mark thousands, or three decimals.
_ONE_GROUP = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}")
_METRES = re.compile(r"\s*[(\[]m[)\]]$")
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    texts: Sequence[str] = (),
    others: bool = False,
) -> Table:
    """Reads a CSV file whose header has the `required` columns, and perhaps the `optional` ones.

    Columns hold numbers, except those named in `texts`. With `others`, every remaining column is
    read too, as numbers.
    """
    with open_text(path, limits.CSV_BYTES) as file:
        head = list(itertools.islice(file, _PREAMBLE))
        skip, delimiter = _find_header(path, head, required)
        lines = itertools.chain(head[skip:], file)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            titles = next(reader)
            header = _header(path, titles, skip + 1, [*required, *optional], others)
            rows = ((skip + reader.line_num, cells) for cells in reader)
            table = _body(path, header, rows, texts, optional, others, delimiter != ",")
        except csv.Error as error:
            raise HybridBeliefError(f"{path}, row {skip + reader.line_num}: {error}") from None
    table.unread = [_text(o) for o, name in zip(titles, header, strict=False) if o and not name]
    return table


def as_text(cell: str) -> str:
    """Escapes a cell so that no spreadsheet takes it for a formula. `read_table` undoes this."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [as_text(cell) if isinstance(cell, str) else cell for cell in row]
            for row in itertools.chain([header], rows)
        )


def respellings(ids: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """pandas writes the id 15 as `15.0` in some files. This maps such ids to the known ones."""
    own, known = set(ids), set(known)
    whole = {_TRAILING_ZERO.sub(r"\1", name): name for name in sorted(known - own)}
    return {
        name: whole[key]
        for name in own - known
        if (key := _TRAILING_ZERO.sub(r"\1", name)) in whole
    }


def _text(cell: str) -> str:
    cell = cell.strip(_BLANK)
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def _key(cell: str) -> str:
    name = _METRES.sub("", cell.strip(_BLANK + '"#\n').lower())
    return re.sub(r"[\s-]", "_", name)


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
    """The name of each column: empty if it is not read, and prefixed with `:` if among `others`."""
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
    textual = [i for i, name in enumerate(header) if name in texts]
    table = Table(path, [header[i] for i in numeric], [header[i] for i in textual])
    least = 1 + max(i for i, name in enumerate(header) if name and name not in optional)
    odd, count = _NonNumericCells(path, decimal_comma), 0
    for row, cells in rows:
        if not any(cell.strip(_BLANK) for cell in cells):
            continue
        if len(cells) < least or any(cell.strip(_BLANK) for cell in cells[len(header) :]):
            if not others:
                raise HybridBeliefError(
                    f"{path}, row {row}: {len(cells)} cells for {len(header)} columns"
                )
            table.left_out.append(("scores differ in length from the classes", row))
            continue
        cells += [""] * (len(header) - len(cells))
        count += 1
        for i in numeric if decimal_comma else ():
            odd.note_marks(header[i], cells[i].strip(_BLANK), row)
        try:
            numbers = list(map(float, map(cells.__getitem__, numeric)))
        except ValueError:
            numbers = [odd.number(header[i], cells[i], row) for i in numeric]
            lacking = (n for n in odd.empty_in(row) if n not in optional and n[0] != ":")
            if name := next(lacking, ""):
                table.left_out.append((f"{name} is missing", row))
                continue
        table.append(row, numbers, (_text(cells[i]) for i in textual))
    for name in odd.text_columns(count, optional):
        table.others.remove(name)
        table.warnings.append(f"{path}: column {name!r} holds text, and is ignored")
    return table


class _NonNumericCells:
    """Parses the cells that `float` rejects, and keeps a record of them by column.

    Whether such a cell is a typing error, a missing value or part of a text column can only be told
    from the whole column.
    """

    def __init__(self, path: Path, decimal_comma: bool) -> None:
        self._path, self._decimal_comma = path, decimal_comma
        self._empty: dict[str, array[int]] = defaultdict(lambda: array("I"))
        self._words: Counter[str] = Counter()
        self._first_word: dict[str, tuple[int, str]] = {}
        self._grouped: dict[tuple[str, str], str] = {}
        self._doubtful: dict[tuple[str, str], tuple[int, str]] = {}

    def note_marks(self, name: str, cell: str, row: int) -> None:
        """Raises if a column mixes cells like 1.240 and 1.234,5, as 1.240 may then mean 1240."""
        if found := _ONE_GROUP.fullmatch(cell):
            self._doubtful.setdefault((name, found[1]), (row, cell))
        elif found := _GROUPED.fullmatch(cell):
            self._grouped.setdefault((name, found[1] or found[2]), cell)
        for key in self._doubtful.keys() & self._grouped.keys() if found else ():
            row, cell = self._doubtful[key]
            raise HybridBeliefError(
                f"{self._path}, row {row}: {key[0].removeprefix(':')} is {cell}, which is unclear "
                f"beside {self._grouped[key]}; save the file without thousands separators"
            )

    def number(self, name: str, cell: str, row: int) -> float:
        """The cell as a number, or NaN if it is empty or holds text."""
        plain = cell.strip(_BLANK).replace("\u2212", "-")
        if plain.lower() in _MISSING:
            self._empty[name].append(row)
            return math.nan
        if grouped := _GROUPED.fullmatch(plain):
            plain = plain.replace(grouped[1] or grouped[2] or grouped[3], "").replace(",", ".")
        try:
            return float(plain.replace(",", ".") if self._decimal_comma else plain)
        except ValueError:
            self._words[name] += 1
            self._first_word.setdefault(name, (row, cell))
            return math.nan

    def empty_in(self, row: int) -> list[str]:
        return [name for name, rows in self._empty.items() if rows[-1] == row]

    def text_columns(self, count: int, optional: Sequence[str]) -> list[str]:
        """The names of the `others` columns that are mostly text, and so are to be ignored.

        Raises if any other column holds text, or if a column that is needed is empty in every row.
        """
        found = []
        for name, (row, cell) in self._first_word.items():
            filled = count - len(self._empty.get(name, ()))
            if not name.startswith(":") or 2 * self._words[name] <= filled:
                raise HybridBeliefError(
                    f"{self._path}, row {row}: {name.removeprefix(':')} is {cell[:40]!r}, "
                    "not a number"
                )
            found.append(name[1:])
        for name, rows in self._empty.items():
            if len(rows) == count and name not in optional:
                raise HybridBeliefError(
                    f"{self._path}, row {rows[0]}: column {name.removeprefix(':')!r} is empty "
                    "in every row; fill it in or delete it"
                )
        return found
