"""Read the cells of a column as counts, which may be censored or empty, or as a covariate."""

import math
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from inma._base.text import plain, unflagged
from inma._base.typing import Floats
from inma._reading import parts, roles, values
from inma._reading.options import hint, listing, quoted
from inma._reading.periods import Long
from inma._reading.table import Table, coded, sample

_LARGEST = 2**53  # beyond it a float cannot hold every whole number
_BIAS = (
    "seems to hide a small count. Taking it as missing leaves only the larger counts, which biases "
    "the level and the forecasts upward."
)

_DUE_ZEROS = 5  # if so many zeros are expected, chance cannot explain that there is none
_SMALL = 5  # a series that never falls as low as this has no zeros


def check_calculated(table: Table, name: str) -> None:
    """Refuse the formulas of a workbook whose stored results mean nothing."""
    if found := [cell for cell in table.columns[name] if values.UNCALCULATED in cell]:
        more = f", as do {len(found) - 1:,} more in {quoted(name)}" if found[1:] else ""
        raise ValueError(
            f"Cell {found[0].split()[-1][:-1]} holds a formula that was never calculated{more}; a "
            f"0 stored for it is no count. {values.RECALCULATE}"
        )


def read_bounds(table: Table, name: str, least: int, whole: str) -> Floats:
    """Return the lowest and the highest count that each cell allows, in two rows.

    They differ where a count is censored, and are NaN where it is missing. "<5" begins at
    ``least``; ``whole`` is as for ``values.decimal_mark``.
    """
    codes, distinct = coded(table.columns[name])
    ranges = {cell: ends for cell in distinct if (ends := values.censored(cell, least))}
    read = _numbers(table, name, [cell for cell in distinct if cell not in ranges], whole)
    if ranges:
        said = [f"{quoted(cell)} as {low} to {high}" for cell, (low, high) in ranges.items()]
        table.notes.append(f"Some counts are censored, and were read so: {', '.join(said[:5])}.")
    _note_marks(table, name, [cell for cell in distinct if cell not in ranges], read)
    bounds = [ranges.get(cell) or [read.get(cell, math.nan)] * 2 for cell in distinct]
    return np.array(bounds, dtype=np.float64)[codes].T


def read_covariate(table: Table, name: str) -> Floats:
    codes, distinct = coded(table.columns[name])
    read = _numbers(table, name, distinct, None)
    return np.array([read.get(cell, math.nan) for cell in distinct], dtype=np.float64)[codes]


def covariate(long: Long, name: str) -> Floats:
    """Return the value in each period of a covariate that all the series share."""
    table, grid = long.table, long.spread(values := read_covariate(long.table, name))
    shared: Floats = np.fmax.reduce(grid, axis=1)
    if not np.array_equal(shared, np.fmin.reduce(grid, axis=1), equal_nan=True):
        raise ValueError(
            f"The series differ in {quoted(name)}, but must share their covariates. Choose one, as "
            f"with {hint('where', {label: table.columns[label][0] for label in table.labels})}."
        )
    if np.array_equal(shared[long.line.positions], values, equal_nan=True):
        return shared
    rule = "last" if table.options.duplicates == "last" else "mean"
    table.notes.append(f"{quoted(name)} differs within a period; its {rule} value was used.")
    by_period = pd.Series(values).groupby(long.line.positions).agg(rule)
    return by_period.reindex(range(long.line.length)).to_numpy()


def _numbers(table: Table, name: str, cells: list[str], whole: str | None) -> dict[str, float]:
    """Read the cells that are not missing, and refuse any other. A covariate has no ``whole``."""
    check_calculated(table, name)
    markers = {plain(marker) for marker in table.options.missing}
    codes = {values.number(marker, ".") for marker in markers} - {None}
    filled = [cell for cell in cells if not values.is_missing(cell) and plain(cell) not in markers]
    mark = table.options.decimal or values.decimal_mark(name, filled, whole or "")
    found = {cell: values.number(cell, mark) for cell in filled}
    read = {cell: math.nan if v is None else v for cell, v in found.items() if v not in codes}
    fits = math.isfinite if whole is None else lambda v: v.is_integer() and 0 <= v < _LARGEST
    if faulty := [cell for cell, value in read.items() if not fits(value)]:
        raise _fault(table, name, faulty, whole is not None)
    is_grouped = mark == "." and bool(read) and all("," in cell for cell in read)
    if is_grouped and whole == "," and not table.options.decimal:  # it may be a rate
        table.notes.append(
            f"The comma in {quoted(name)} was read as marking thousands. If it marks decimals, "
            f"give {hint('decimal', ',')}."
        )
    return read


def _note_marks(table: Table, name: str, cells: list[str], read: dict[str, float]) -> None:
    if not values.DASHES.isdisjoint(cells):
        table.notes.append("A dash was read as a missing count. If it stands for none, write 0.")
    if flags := sorted({cell[len(unflagged(cell)) :].strip() for cell in read} - {""}):
        table.notes.append(
            f"Counts in {quoted(name)} are marked {listing(flags)}, and were taken as they stand. "
            "Such a mark often means a provisional or estimated count."
        )
    # A word in any language gives itself away by standing where the small counts should be.
    is_cut_off = len(read) > 2 and 4 <= min(filter(None, read.values()), default=0) <= 11
    markers = {plain(marker) for marker in table.options.missing if not values.is_number(marker)}
    for cell in cells if markers else []:
        if cell and plain(cell) in markers and (is_cut_off or values.is_withheld(cell)):
            table.notes.append(f"In {quoted(name)}, {quoted(cell)} {_BIAS}")


def _fault(table: Table, name: str, faulty: list[str], is_count: bool) -> ValueError:
    problem = "but a count is a whole number from 0" if is_count else "not a number"
    # The command line would take "-x" for an option.
    can_list = len(faulty) <= 3 and not any(re.match(r"-(?!\d+$)", text) for text in faulty)
    is_withheld = is_count and values.is_withheld(faulty[0])
    return ValueError(
        f"{table.cell(table.columns[name].index(faulty[0]), name)}, {problem}. Correct it, declare "
        f"it a missing value with {hint('missing', faulty if can_list else None)}, or choose other "
        f"columns with {hint('columns') if is_count else '--exog'}."
        + (f" Beware that {quoted(faulty[0])} {_BIAS}" if is_withheld else "")
    )


def frequencies(table: Table, counts: set[str]) -> Counter[object]:
    """Count how often each count and "" occur, in these columns and in those written like them."""
    found: Counter[object] = Counter()
    for name, cells in table.columns.items():
        is_alike = any(not cell or values.censored(cell) for cell in set(sample(cells)))
        if name in counts or (is_alike and not table.is_melted and roles.has_counts(cells, table)):
            for cell, times in Counter(cells).items():
                found[cell and parts.whole_number(cell)] += times
    return found


def with_zeros(long: Long, counts: list[str], found: Counter[object], has_future: bool) -> Long:
    """Write 0 in the empty cells, if the ones and twos show that zeros are due but none occurs."""
    table, positions, blanks = long.table, long.line.positions, found[""]
    expected = found[1] * (found[1] - 1) / (2 * (found[2] + 1))  # Chao's estimate of unseen zeros
    is_due = not found[0] and expected >= min(_DUE_ZEROS, (found.total() - blanks) / 4)
    is_ruled_out = table.options.cumulative or "" in table.options.missing
    if not is_due or blanks < max(3, expected / 3) or is_ruled_out:
        return long
    empty = {name: ~table.where(name, bool) for name in counts}
    known = np.unique(positions[~np.all(list(empty.values()), axis=0)])
    # Beyond twice the longest run without a count, empty cells are periods not yet recorded.
    margin = 2 * (np.diff(known).max(initial=1) - 1)
    is_inside = positions >= known.min(initial=long.line.length) - margin
    is_inside &= positions <= known.max(initial=0) + (0 if has_future else margin)
    columns = dict(table.columns)
    for name in counts:
        sizes = pd.Series(list(map(parts.whole_number, columns[name])), dtype=float)
        is_zero = empty[name] & is_inside & ~(sizes.groupby(long.series).transform("min") > _SMALL)
        columns[name] = np.where(is_zero, "0", np.array(columns[name], dtype=object)).tolist()
    if columns != table.columns:
        table.notes.append(
            "The file has no 0, so its empty cells were read as zeros, but for any among large "
            f"counts. If they are missing counts, give {hint('missing', '')}."
        )
    return replace(long, table=replace(table, columns=columns))
