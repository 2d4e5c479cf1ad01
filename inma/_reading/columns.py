"""Read the cells of a column of counts, or of a covariate, as numbers."""

import math
import re
from collections.abc import Mapping

import numpy as np

from inma._base.text import plain, unflagged
from inma._base.typing import Floats
from inma._reading import values
from inma._reading.options import Options, hint, listing, quoted
from inma._reading.table import Table, coded

_LARGEST = 2**53  # beyond it a float cannot hold every whole number


def not_a_count(table: Table, name: str, at: int) -> str:
    cell = quoted(table.columns[name][at])
    return f"{table.place(at, name)} is {cell}, but a count is a whole number from 0."


def check_calculated(table: Table, name: str) -> None:
    """Refuse the formulas of a workbook whose stored results mean nothing."""
    if found := [cell for cell in table.columns[name] if values.UNCALCULATED in cell]:
        more = f", as do {len(found) - 1:,} more in {quoted(name)}" if found[1:] else ""
        raise ValueError(
            f"Cell {found[0].split()[-1][:-1]} holds a formula that was never calculated{more}; a "
            "0 stored for it is no count. Open the workbook in a spreadsheet program, recalculate "
            "it and save it again."
        )


def read_numbers(
    table: Table,
    name: str,
    options: Options,
    notes: list[str],
    *,
    counts: bool = True,
    whole: str = "",
) -> Floats:
    """Read a column, with NaN for a missing value. Refuse the first cell that is neither.

    ``whole`` is as for ``values.decimal_mark``.
    """
    check_calculated(table, name)
    codes, distinct = coded(table.columns[name])
    markers = {plain(marker) for marker in options.missing}
    markers_as_numbers = {values.number(marker, ".") for marker in markers} - {None}
    declared = [cell for cell in distinct if plain(cell) in markers]
    filled = [c for c in distinct if not values.is_missing(c) and plain(c) not in markers]
    try:
        mark = options.decimal or values.decimal_mark(filled, whole)
    except ValueError as error:
        raise ValueError(f"In {quoted(name)}, {error}") from None
    read = {cell: values.number(cell, mark) for cell in filled}
    read = {cell: value for cell, value in read.items() if value not in markers_as_numbers}
    if faulty := [cell for cell, value in read.items() if not _is_allowed(value, counts)]:
        raise ValueError(_fault(table, name, faulty, read[faulty[0]], counts))
    is_grouped = mark == "." and bool(read) and all("," in cell for cell in read)
    if is_grouped and whole == "," and not options.decimal:  # beside other counts, it may be a rate
        notes.append(
            f"The comma in {quoted(name)} was read as marking thousands. If it marks decimals, "
            f"give {hint('decimal', ',')}."
        )
    if counts:
        _note_marks(name, distinct, declared, read, notes)
    return np.array([read.get(cell, math.nan) for cell in distinct], dtype=np.float64)[codes]


def _note_marks(
    name: str,
    cells: list[str],
    declared: list[str],
    read: Mapping[str, float | None],
    notes: list[str],
) -> None:
    if not values.DASHES.isdisjoint(cells):
        notes.append("A dash was read as a missing count. If it stands for none, write 0.")
    if flags := sorted({cell[len(unflagged(cell)) :].strip() for cell in read} - {""}):
        notes.append(
            f"Counts in {quoted(name)} are marked {listing(flags)}, and were taken as they stand. "
            "Such a mark often means a provisional or estimated count."
        )
    # A word in any language gives itself away by standing where the small counts should be.
    is_cut_off = len(read) > 2 and 4 <= min(filter(None, read.values()), default=0) <= 11
    words = [cell for cell in declared if is_cut_off and not values.is_number(cell)]
    if withheld := list(filter(values.is_withheld, declared)) or words:
        notes.append(f"In {quoted(name)}, {_bias(withheld[0])}")


def _bias(cell: str) -> str:
    return (
        f"{quoted(cell)} seems to hide a small count. Taking it as missing leaves only the larger "
        "counts, which biases the level and the forecasts upward."
    )


def _is_allowed(value: float | None, counts: bool) -> bool:
    if value is None or not math.isfinite(value):
        return False
    return not counts or (value.is_integer() and 0 <= value < _LARGEST)


def _fault(table: Table, name: str, faulty: list[str], value: float | None, counts: bool) -> str:
    at = table.columns[name].index(faulty[0])
    place, cell = table.place(at, name), quoted(faulty[0])
    if counts and value is not None and value >= _LARGEST:
        return f"{place} is {cell}, which is too large to be a count."
    problem = not_a_count(table, name, at) if counts else f"{place} is {cell}, not a number."
    # The command line would take "-x" for an option.
    can_list = len(faulty) <= 3 and not any(re.match(r"-(?!\d+$)", text) for text in faulty)
    return (
        f"{problem} Correct it, declare it a missing value with "
        f"{hint('missing', faulty if can_list else None)}, or choose other columns with "
        f"{hint('columns') if counts else '--exog'}."
        + (f" Beware that {_bias(faulty[0])}" if counts and values.is_withheld(faulty[0]) else "")
    )
