"""Rows and named columns of text cells: what every file becomes before its values are read."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from inma._base.typing import Booleans, Integers
from inma._reading.names import find
from inma._reading.options import Options, listing, quoted

MAX_BYTES = 100_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000

SAMPLED = 500  # so many cells show what a column holds, and keep the cost of looking fixed
COUNT = "count"  # the column that gathers the cells of a table whose times ran across the page

Columns = dict[str, list[str]]
Roles = dict[str, str]  # for columns that mark time: "dates", "year", "week", "row" and so on
Mask = Booleans

_T = TypeVar("_T")


class Row(NamedTuple):
    """The cells of one row, and its number in the file, from 1."""

    number: int
    cells: list[str]

    def at(self, j: int) -> str:
        """Return a cell, which is empty beyond the end of a short row."""
        return self.cells[j] if j < len(self.cells) else ""


def check_size(rows: int = 0, cells: int = 0, size: int = 0) -> None:
    """Refuse a table beyond the limits, before it is held in memory. ``size`` is in bytes."""
    limits = (rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells"), (size, MAX_BYTES, "bytes")
    for found, most, unit in limits:
        if found > most:
            raise ValueError(f"The file holds more than {most:,} {unit}, which is the limit.")


@dataclass(frozen=True)
class Table:
    """The cells, what the user has said about them, and what the user is to be told."""

    columns: Columns
    numbers: list[int]  # where each row stands in the file
    options: Options
    notes: list[str]
    # "tall"; "line" for numbers along a line; "wide" or "calendar" where times ran across the page
    layout: str = "tall"
    time: Roles = field(default_factory=dict)  # the columns that date the rows, once they are known
    labels: Sequence[str] = ()  # and those that tell the series apart

    @property
    def is_melted(self) -> bool:
        return self.layout in ("wide", "calendar")

    def row(self, position: int) -> str:
        return f"{'Entry' if self.layout == 'line' else 'Row'} {self.numbers[position]}"

    def when(self, position: int) -> str:
        """Return the time of a row, as the file writes it."""
        return " ".join(self.columns[name][position] for name in self.time).strip()

    def cell(self, position: int, name: str) -> str:
        """Begin a message about one cell."""
        text = self.columns[name][position]
        name = (self.is_melted and name == COUNT and self.when(position)) or name
        return f"{self.row(position)} of {quoted(name)} is {quoted(text) if text else 'empty'}"

    def find(self, names: Sequence[str]) -> list[str]:
        """Return the columns that the user means by these names."""
        return find(names, list(self.columns))

    def codes(self, names: Iterable[str]) -> Integers:
        """Number the distinct combinations of cells in these columns."""
        return combined([coded(self.columns[name])[0] for name in names], len(self.numbers))

    def where(self, name: str, test: Callable[[str], object]) -> Mask:
        """Mark the rows whose cell in this column passes a test."""
        codes, distinct = coded(self.columns[name])
        return np.array([bool(test(cell)) for cell in distinct])[codes]

    def take(self, rows: Mask) -> "Table":
        if all(kept := rows.tolist()):
            return self
        columns = {name: list(compress(column, kept)) for name, column in self.columns.items()}
        return replace(self, columns=columns, numbers=list(compress(self.numbers, kept)))

    def without(self, rows: Mask, why: str) -> "Table":
        """Leave out rows that hold counts, and say which and why; unless they are all there is."""
        if rows.all() or not rows.any():
            return self
        self.notes.append(f"{why} (row {listing(sorted(set(compress(self.numbers, rows))))}).")
        return self.take(~rows)


def coded(column: Sequence[str]) -> tuple[Integers, list[str]]:
    """Return for each cell its number among the distinct ones, and those in their order."""
    codes, distinct = pd.factorize(np.array(column, dtype=object))
    return codes.astype(np.int64), distinct.tolist()


def combined(columns: Iterable[Integers], length: int) -> Integers:
    """Number the distinct rows of several columns of codes, in their order."""
    codes = np.zeros(length, dtype=np.int64)
    for column in columns:
        codes = pd.factorize(codes * (int(column.max()) + 1) + column)[0].astype(np.int64)
    return codes


def variety(columns: Columns, names: Iterable[str]) -> int:
    """Count the distinct combinations of cells in these columns."""
    return len(set(zip(*(columns[name] for name in names), strict=True)))


def filled_down(column: Sequence[str]) -> list[str]:
    """Repeat a cell over the empty ones after it, which were merged with it."""
    last = ""
    return [last := cell or last for cell in column]


def sample(items: Sequence[_T]) -> Sequence[_T]:
    """Return at most `SAMPLED` items, evenly spread."""
    return items[:: len(items) // SAMPLED + 1]
