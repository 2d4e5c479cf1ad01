"""Give each period a row, where bare numbers run along lines or months hang under years."""

import re
from itertools import pairwise

from inma._base.spellings import month_number, spelling
from inma._reading.cells import Row, cell_at
from inma._reading.values import is_missing, is_number


def upright(rows: list[Row], notes: list[str]) -> tuple[list[Row], str]:
    """Return a row for each period, and the word for one in a message: "row" or "entry"."""
    if entries := _from_outline(rows):
        return entries, "row"
    long = _across(rows)
    if not long:
        return rows, "row"
    if not _counts_time(long[0]) and _is_wrapped(rows):
        notes.append("The numbers were read as one series that runs on from line to line.")
        long = [[cell for row in rows if is_value(row.cells[0]) for cell in row.cells if cell]]
    elif not _counts_time(long[0]) and (len(long) > 2 or any(map(spelling, long[0]))):
        return rows, "row"
    width = max(map(len, long))
    turned = [Row(j + 1, [cell_at(row, j) for row in long]) for j in range(width)]
    filled = [row.number for row in turned if any(row.cells)]
    return turned[filled[0] - 1 : filled[-1]], "entry"


def is_value(cell: str) -> bool:
    return is_number(cell) or spelling(cell) is not None or month_number(cell) is not None


def is_year(cell: str) -> bool:
    return re.fullmatch(r"(1[6-9]|20)\d\d", cell) is not None


def _across(rows: list[Row]) -> list[list[str]]:
    """Return the long rows, if they are fewer than their values and hold most of them."""
    if len(rows) > 200:
        return []
    sizes = [sum(map(is_value, row.cells)) for row in rows]
    long = [size for size in sizes if size >= 3]
    if not long or len(long) >= long[0] or sum(long) < 0.6 * sum(sizes):
        return []
    headers = [row.cells for row, size in zip(rows, sizes, strict=True) if size == 0]
    if any(sum(map(bool, header)) >= long[0] for header in headers):
        return []  # every value of a row has a name above it
    return [row.cells for row, size in zip(rows, sizes, strict=True) if size >= 3]


def _counts_time(row: list[str]) -> bool:
    values = [cell for cell in row if is_value(cell)]
    if all(spelling(cell) or month_number(cell) for cell in values):
        return True
    steps = {int(b) - int(a) for a, b in pairwise(filter(str.isdecimal, values))}
    return all(map(str.isdecimal, values)) and steps in ({1}, {-1})


def _is_wrapped(rows: list[Row]) -> bool:
    """Tell one series on several lines, as a console prints it, from two series on a line each."""
    if not all(is_number(cell) or is_missing(cell) for row in rows for cell in row.cells):
        return False
    return len(rows) > 2 or len(rows[0].cells) != len(rows[-1].cells)


def _from_outline(rows: list[Row]) -> list[Row]:
    """Date the months of a pivot table, where a year or quarter is a heading with a subtotal."""
    labels = [row.cells[0] for row in rows[:2000]]
    months = [at for at, label in enumerate(labels) if month_number(label)]
    if 2 * len(months) < len(labels) or not any(map(is_year, labels[: months[0]])):
        return []
    entries, year = [], ""
    for number, (label, *cells) in rows:
        if is_year(label):
            year = label
        elif not re.fullmatch(r"(?i)q(tr)? ?\d", label):
            entries.append(
                Row(number, [f"{label} {year}" if month_number(label) else label, *cells])
            )
    return entries
