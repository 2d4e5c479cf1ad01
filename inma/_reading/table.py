"""Find the table among the rows of a file: its header, its body, and what to leave out."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from inma._base.spellings import spelling
from inma._base.typing import Integers
from inma._reading import cells
from inma._reading.cells import Row, cell_at
from inma._reading.layouts import is_value, is_year, upright
from inma._reading.options import Options, listing, quoted
from inma._reading.values import is_missing, is_number, is_withheld, key, number

TOP_ROWS = 50  # titles and export details end within so many rows
SAMPLED = 500  # so many cells show what a column holds, and keep the cost of looking fixed

_T = TypeVar("_T")
_TOTAL = re.compile(
    r"((grand|sub|annual|year|\d{4}) ?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt"
    r"|insgesamt|all(?! other)|overall|mean|average|median|合計|итого)( .*|:)?"
)
_INEXACT = re.compile(r"(?i)[-+]?inf(inity)?|(about|approx|around|ca?|over|under)\.? ?\d+")
_NOTE = re.compile(r"(?i)[#*\N{COPYRIGHT SIGN}]|(sources?|notes?|quelle)\b|[^\d:]+:")
_UNIT = re.compile(r"[\[(].*[])]|[ymd/ .-]+|units?:?|n|no\.?|#|%")


@dataclass(frozen=True)
class Table:
    """Named columns of text cells, and where each row stands in the file."""

    columns: dict[str, list[str]]
    numbers: list[int]
    unit: str = "row"  # "entry" where the series ran across the page
    # Of a table whose times ran across the page: the columns of time, and those of labels.
    times: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()

    def place(self, position: int, name: str) -> str:
        return f"{self.unit.capitalize()} {self.numbers[position]} of {quoted(name)}"

    def find(self, names: Sequence[str]) -> list[str]:
        """Return the columns that the user means by these names."""
        return find(names, list(self.columns))

    def take(self, positions: Sequence[int] | Integers) -> "Table":
        if len(positions) == len(self.numbers):
            return self
        rows = np.asarray(positions).tolist()
        columns = {name: [column[i] for i in rows] for name, column in self.columns.items()}
        return replace(self, columns=columns, numbers=[self.numbers[i] for i in rows])


def coded(column: Sequence[str]) -> tuple[Integers, list[str]]:
    """Return the distinct cells in their order, and for each cell its number among them."""
    codes, distinct = pd.factorize(np.array(column, dtype=object))
    return codes.astype(np.int64), distinct.tolist()


def filled_down(column: Sequence[str]) -> list[str]:
    """Repeat a cell over the empty ones after it, which were merged with it."""
    last = ""
    return [last := cell or last for cell in column]


def find(wanted: Sequence[str], names: list[str]) -> list[str]:
    """Match each name exactly or apart from case and spaces; "a,b" may stand for two."""
    found: list[str] = []
    for name in wanted:
        if match := _match(name, names):
            found.append(match)
        elif "," in name:
            found += find([part for part in name.split(",") if part.strip()], names)
        else:
            raise ValueError(
                f"There is no column {quoted(name)}; choose from {listing(names, 40)}."
            )
    return found


def _match(name: str, names: list[str]) -> str | None:
    if name in names:
        return name
    matches = [other for other in names if key(other) in (key(name), f"column {name}")]
    return matches[0] if len(matches) == 1 else None


def find_table(rows: list[Row], options: Options, notes: list[str]) -> Table:
    """Make a table of rows that run down the page."""
    if not any(is_value(cell) for row in sample(rows) for cell in row.cells):
        raise ValueError("The file holds no counts and no dates." if rows else "The file is empty.")
    rows, unit = (rows, "row") if options.events else upright(rows, notes)
    valued = _value_columns(rows)
    if not options.events:
        wanted = {key(label) for _, label in options.where}
        rows = _without_totals(rows, wanted, notes)
    start, stop = _body(rows, valued)
    if footer := rows[stop:]:
        text = quoted(" ".join(filter(None, footer[0].cells)))
        notes.append(f"The text from {unit} {footer[0].number} on ({text}) was left out.")
    header = _header(rows[:start], valued)
    repeats = [key(cell) for cell in header]
    body = [row for row in rows[start:stop] if not _repeats(row, repeats)]
    return _assemble(_fit_header(header, body), body, unit)


def sample(items: Sequence[_T]) -> Sequence[_T]:
    """Return at most `SAMPLED` items, evenly spread."""
    return items[:: len(items) // SAMPLED + 1]


def _is_text(cell: str) -> bool:
    """A name or remark. Cells such as "<5" have no letter, and are data that will be refused."""
    wordless = any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell))
    inexact = _INEXACT.fullmatch(cell) or is_withheld(cell)
    return not (wordless or is_missing(cell) or is_value(cell) or inexact)


def _value_columns(rows: list[Row]) -> list[int]:
    """Return the positions at which the rows with a number mostly have numbers or dates."""
    balance: Counter[int] = Counter()
    some = [row for row in sample(rows) if any(map(is_value, row.cells))]
    numeric = [row for row in some if any(map(is_number, row.cells))]
    for row in numeric if 10 * len(numeric) > len(some) else some:  # events may have dates alone
        for j, cell in enumerate(row.cells):
            balance[j] += is_value(cell) - _is_text(cell)
    valued = sorted(j for j, surplus in balance.items() if surplus > 0)
    if not valued:
        raise ValueError("The file holds no counts: no column is mostly numbers.")
    return valued


def _without_totals(rows: list[Row], wanted: Collection[str], notes: list[str]) -> list[Row]:
    totals = {row.number for row in rows if _is_total(row.cells, wanted)}
    if not totals or len(totals) == sum(any(map(is_number, row.cells)) for row in rows):
        return rows
    which = ", ".join(map(str, sorted(totals)[:8])) + (", ..." if len(totals) > 8 else "")
    notes.append(f"Totals and averages were left out (row {which}).")
    return [row for row in rows if row.number not in totals]


def names_a_total(cell: str) -> bool:
    return not cell.isdecimal() and _TOTAL.fullmatch(cell.casefold()) is not None


def _is_total(row: list[str], wanted: Collection[str]) -> bool:
    """A total has its label before its last number, and no date."""
    labels = [j for j, cell in enumerate(row) if names_a_total(cell) and key(cell) not in wanted]
    return (
        bool(labels)
        and any(map(is_number, row[labels[0] :]))
        and not any(spelling(cell) and not is_number(cell) for cell in row)
    )


def _body(rows: list[Row], valued: list[int]) -> tuple[int, int]:
    """Return where the data start and stop. A faulty row at either end stays in, to be refused."""

    def held(i: int) -> list[str]:
        return [cell_at(rows[i].cells, j) for j in valued]

    # Years above far smaller numbers are a title or the names of the series.
    top = [held(i) for i in range(min(len(rows), TOP_ROWS)) if any(map(is_value, held(i)))]
    small = all(len(cell) <= 2 for cells in top[1:] for cell in cells if cell.isdecimal())
    named = top[0] if top and all(map(is_year, top[0])) and small and len(top) > 2 else None
    start = next((i for i in range(len(rows)) if _is_clean(held(i)) and held(i) != named), None)
    if start is None:
        start = next((i for i in range(len(rows)) if _is_data(held(i))), 0)
    while start > 0 and _is_data(held(start - 1)) and held(start - 1) != named:
        start -= 1
    if start > 1 and any(map(is_number, held(start - 1))) and all(map(_is_text, held(start - 2))):
        start -= 1  # the header is complete without this row, which is data with a mistyped date
    filled = [cell for cell in rows[start].cells if cell]
    if not rows[start].cells[0] and filled == list(map(str, range(len(valued) - 1))):
        start += 1  # pandas names unnamed columns 0, 1, ...
    stop = len(rows)
    while stop > start + 1 and _is_note(rows[stop - 1], held(stop - 1)):
        stop -= 1
    return min(start, stop - 1), stop


def _is_clean(held: list[str]) -> bool:
    return sum(map(is_value, held)) >= min(2, len(held)) and not any(map(_is_text, held))


def _is_data(held: list[str]) -> bool:
    if len(held) > 1 and is_value(held[0]):
        return True
    return any(held) and not any(map(_is_text, held))


def _is_note(row: Row, held: list[str]) -> bool:
    if _is_data(held):
        return False
    return not any(map(is_number, held)) or _NOTE.match(row.cells[0]) is not None


def _header(above: list[Row], valued: list[int]) -> list[str]:
    """Choose the names from the last two rows above the data: the other holds groups or units."""

    def names(row: list[str]) -> int:
        return len({cell for cell in row if cell and not _UNIT.fullmatch(cell.casefold())})

    def is_title(row: list[str]) -> bool:
        return not any(row[1:]) and valued != [0]

    candidates = [row.cells for row in above[-2:] if not is_title(row.cells)]
    if not candidates or is_title(above[-1].cells):
        return []
    upper, lower = candidates[0], candidates[-1]
    is_units = all(_UNIT.fullmatch(cell.casefold()) for cell in lower if cell) or (
        valued[0] < len(lower) and not lower[valued[0]] and len(valued) > 1
    )
    if is_units and names(upper) > names(lower) and len(upper) > valued[-1]:
        return upper
    return _under_groups(upper, lower) if upper is not lower else lower


def _under_groups(groups: list[str], names: list[str]) -> list[str]:
    """Fill blank names from the row above, and tell equal names apart by it."""
    if len(groups) != len(names):
        return names
    tally = Counter(names)
    return [
        f"{group} {name}".strip() if not name or tally[name] > 1 else name
        for group, name in zip(groups, names, strict=True)
    ]


def _repeats(row: Row, header: list[str]) -> bool:
    """Files that were joined end to end repeat their header."""
    if len(row.cells) != len(header) or row.cells[-1].isdecimal():
        return False
    return [key(cell) for cell in row.cells] == header


def _fit_header(header: list[str], body: list[Row]) -> list[str]:
    """Return a name for each column, and refuse a row that has more cells than the others."""
    widths = Counter(len(row.cells) for row in body)
    usual = widths.most_common(1)[0][0]
    if header and widths == {len(header) + 1: len(body)} and _has_row_names(body):
        return ["", *header]
    if not header and not any(cell for row in body for cell in row.cells[usual - 1 :]):
        usual -= 1  # a separator ends each line, perhaps but for the last
    width = len(header) or usual
    for row in body:
        extra = [cell for cell in row.cells[width:] if cell]
        if any(map(is_number, extra)) or (extra and not header):
            raise ValueError(
                f"Row {row.number} has {len(row.cells)} cells, but "
                f"{'the header has' if header else 'most rows have'} {width}. If a number holds "
                "a comma, put it in quotes or save the file with semicolons; "
                "otherwise give each column a name."
            )
        if not header and len(row.cells) < usual and all(map(is_number, row.cells)):
            raise ValueError(
                f"Row {row.number} has {len(row.cells)} cells, but most rows have {usual}. Put "
                f"one period in each row, with NA for a missing count, or add a header."
            )
    return header + [""] * (width - len(header))


def _has_row_names(body: list[Row]) -> bool:
    """R's write.table gives its column of row numbers no place in the header."""
    numbered = all(row.cells[0] == str(i) for i, row in enumerate(body, start=1))
    return numbered and any(number(row.cells[-1], ".") for row in body)


def _assemble(header: list[str], body: list[Row], unit: str) -> Table:
    cells.check_size(len(body), len(body) * len(header))
    columns: dict[str, list[str]] = {}
    for j, label in enumerate(header):
        column = [row.cells[j] if j < len(row.cells) else "" for row in body]
        if label or any(column):
            name = clean_name(label) or f"column {j + 1}"
            columns[f"{name} ({j + 1})" if name in columns else name] = column
    return Table(columns, [row.number for row in body], unit)


def clean_name(label: str) -> str:
    """Drop the line breaks and control codes that would garble a terminal."""
    label = unicodedata.normalize("NFC", label)
    label = re.sub(r"[\x00-\x1f\x7f-\x9f]|_x00[01][0-9A-F]_", " ", label)  # as Excel spells them
    return " ".join(label.removeprefix("# ").split())
