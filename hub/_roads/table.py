"""Tables with a header, as programs and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ..._common.errors import WaypostError
from ..._common.files import decode
from .files import FILE_LIMIT, read_unpacked

POSITION = {
    "lat": ("latitude",),
    "lon": ("longitude", "lng", "long"),
    "alt": ("altitude", "height", "ele", "elevation"),
}

_HEADER_WITHIN = 30
"""Rows that are searched for the header, since a title or notes may come before it."""
_EMPTY = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_HEADING = re.compile(r"#?\s*([a-z]+)[\s_]*[(\[]?([^)\]]*)[)\]]?")


class Row:
    """One row of a table, whose cells are read by the name of their column."""

    def __init__(self, table: Table, line: int, cells: list[str]) -> None:
        self._table, self._cells = table, cells
        self.where = f"{table.path}, line {line}"

    def text(self, name: str) -> str:
        index = self._table.columns.get(name, len(self._cells))
        return self._cells[index].strip() if index < len(self._cells) else ""

    def optional(self, name: str) -> float | None:
        if (text := self.text(name)).lower() in _EMPTY:
            return None
        plain = text.lstrip("'").replace("\N{MINUS SIGN}", "-")
        if "," in plain and "." in plain:
            # Whichever comes first groups the thousands.
            plain = plain.replace(min(",.", key=plain.index), "")
        try:
            value = float(plain.replace(",", ".").replace("\xa0", "").replace("\u202f", ""))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise WaypostError(f"{self.where}: `{name}` is {text[:40]!r}, which is not a number.")
        return value

    def number(self, name: str) -> float:
        if (value := self.optional(name)) is None:
            raise WaypostError(f"{self.where}: `{name}` is empty.")
        return value


class Table:
    """A CSV file whose delimiter and header are detected. Iterating gives its rows."""

    def __init__(
        self, path: Path, names: Mapping[str, Sequence[str]], required: Sequence[str]
    ) -> None:
        """``names`` gives each column's other spellings. The header may follow a title."""
        self.path = path
        self._text = decode(read_unpacked(path, FILE_LIMIT))
        spellings = {other: name for name, others in names.items() for other in (name, *others)}
        self.columns: dict[str, int] = {}
        self.units: dict[str, str] = {}
        """What follows a column's name, as in ``yaw (deg)``."""
        best: set[str] = set()
        for delimiter in ",;\t|":
            for line, cells in itertools.islice(self._records(delimiter), _HEADER_WITHIN):
                self._read_header(cells, spellings)
                if self.columns.keys() >= set(required):
                    self._delimiter, self._header, self._width = delimiter, line, len(cells)
                    return
                best = max(best, set(self.columns), key=len)
        missing = ", ".join(f"`{name}`" for name in required if name not in best)
        raise WaypostError(f"{path} needs a header row that names its columns; it lacks {missing}.")

    def __iter__(self) -> Iterator[Row]:
        for line, cells in self._records(self._delimiter):
            if line > self._header and "".join(cells).strip() and not cells[0].startswith("#"):
                row = Row(self, line, cells)
                if "".join(cells[self._width :]).strip():
                    raise WaypostError(
                        f"{row.where} has more cells than the header. With decimal commas,"
                        " separate the cells by semicolons."
                    )
                yield row

    def _records(self, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(self._text), delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                yield reader.line_num, cells
        except csv.Error as error:
            raise WaypostError(f"{self.path} is not a table: {error}.") from error

    def _read_header(self, cells: list[str], spellings: Mapping[str, str]) -> None:
        self.columns, self.units = {}, {}
        headings = [_HEADING.fullmatch(cell.strip().lower()[:80]) for cell in cells]
        # A bare name comes first, so that `yaw_rate` never stands in for `yaw`, and our own
        # spelling before any other, so that a column `v` of volts never stands in for `speed`.
        named = sorted(
            (bool(found[2]), spellings.get(found[1]) != found[1], found[2], at, found[1])
            for at, found in enumerate(headings)
            if found
        )
        for *_, unit, index, word in named:
            if (name := spellings.get(word)) and name not in self.columns:
                self.columns[name], self.units[name] = index, unit.strip()
