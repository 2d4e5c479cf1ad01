"""Check a reading against its table, and refuse one that does not account for it.

No two cells may fall on one series and period, no sum may count a case twice, labels like dates may
not pass for the names of series, and no part of a date may be ignored. Rows and columns of numbers
are named in a note by the step that leaves them out, as `Table.without` does.
"""

import re
from collections import Counter

import numpy as np
import pandas as pd

from inma._base.spellings import month_number
from inma._base.typing import Floats, Integers
from inma._reading import parts, times, values
from inma._reading.names import names_a_total, role
from inma._reading.options import hint, listing, quoted
from inma._reading.periods import Long
from inma._reading.table import MAX_ROWS, Roles, Table, coded, combined, sample

_COUNT_ROWS = (
    f"If each row is an event, count the rows with {hint('events', True)}. If a column says how "
    f"many events each row stands for, also name it with {hint('columns')}."
)
_HAS_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(\d\d){0,2}(?!\d)|\d\d?[./-]\d\d?[./-]\d\d")
# Beside years, K1 to K4 are quarters, M01 to M12 months, and so on.
_LETTERS = {4: ("k", "t"), 12: ("m", "p"), 13: ("m", "p"), 52: ("s", "u", "v"), 53: ("s", "u", "v")}
_DAYS = range(300, 367)  # so many are a year of days, even if some were left out

_MOST_FOR_SUBTOTALS = 60  # series; the search for subtotals is cubic in their number


def check_distinct(names: list[str]) -> None:
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise ValueError(f"The column {quoted(repeated[0])} is named more than once.")


def check_repeats(long: Long) -> None:
    """Refuse rows that share a period and a series, unless the user has said why."""
    table, line, options = long.table, long.line, long.table.options
    periods = line.instants if options.cumulative else line.positions
    slots = combined([periods, long.series], len(periods))
    repeats = np.flatnonzero(slots[1:] <= np.maximum.accumulate(slots)[:-1]) + 1
    if options.duplicates or options.events or not repeats.size:
        return
    first = int((slots == slots[second := int(repeats[0])]).argmax())
    row, earlier = f"{table.row(second)} ({quoted(table.when(second))})", table.row(first).lower()
    if long.are_events() and not (table.is_melted or options.cumulative):
        like = "and the file looks like a list with a row for each event"
        raise ValueError(f"{row} has the same period as {earlier}, {like}. {_COUNT_ROWS}")
    adding = f"add such counts up with {hint('duplicates', 'sum')}"
    if line.instants[first] != line.instants[second]:
        is_also = long.names[1:] and table.layout != "wide"
        adding += ", which also adds up the series" if is_also else ""
        raise ValueError(f"{row} falls in the same period as {earlier}. If so meant, {adding}.")
    adding = "" if long.names[1:] else f"{adding}, "  # not where it would add up the series too
    raise ValueError(
        f"{row} is a duplicate: {earlier} has the same period. Correct it, {adding}or keep the "
        f"later with {hint('duplicates', 'last')}."
    )


def check_gaps(long: Long) -> None:
    """A grid that is mostly empty comes from a mistyped date, or from dates that keep no rhythm."""
    table, line, options = long.table, long.line, long.table.options
    is_full = line.skipped <= line.length / 2 or options.frequency or options.events
    if line.length <= MAX_ROWS and (is_full or long.closed.any()):
        return
    steps = np.diff(line.positions[order := np.argsort(line.positions, kind="stable")])
    odd = int(np.where(steps > 0, np.abs(steps - np.median(steps[steps > 0])), 0).argmax())
    before, after = (f"{quoted(table.when(i))} (row {table.numbers[i]})" for i in order[odd:][:2])
    raise ValueError(
        f"The times are not evenly spaced, or most periods have no row: see the step from {before} "
        f"to {after}. {'' if table.is_melted or options.events else _COUNT_ROWS + ' '}If each row "
        f"is a period, correct the times or give the {hint('frequency')}{times.in_order(table)}."
    )


def check_dates(long: Long, counts: list[str], roles: Roles) -> None:
    """Account for whatever looks like a date, or a part of one, and yet is not the time."""
    table, time = long.table, long.table.time
    is_counted = set(time.values()) <= {"row"}
    for column in ["", *table.labels] if not table.options.columns else []:
        names = list(dict.fromkeys(table.columns.get(column, counts)))
        if _are_times(names, column, long.index):
            advice = f"If they name series, give {hint('time', 'none' if is_counted else [*time])}."
            found = f"{listing(names, 3)} look like times, but were not understood as such."
            raise ValueError(f"{found} Write each date in full. {advice}")
    for name in sorted(table.columns.keys() - {*time, *counts, *table.labels}):
        some = sample(table.columns[name]) if is_counted else []
        words = [cell for cell in some if re.search(r"\d", cell) and not values.is_number(cell)]
        if 2 * len(set(words)) > len(some) and not table.is_melted:
            table.notes.append(
                f"{quoted(name)} was not understood as dates, so the rows were taken in the "
                "order of the file, oldest first and with no period skipped."
            )
        elif not time and len(set(words)) > 2 and all(map(_HAS_YEAR.search, some)):
            raise ValueError(
                f"{table.cell(0, name)}, which is not understood as a date. Write each date in "
                f"full, or take the rows in order with {hint('time', 'none')}."
            )
        elif roles.get(name) in parts.PARTS and _splits_periods(table, name):
            table.notes.append(f"{quoted(name)} was not used as a part of the date.")


def _splits_periods(table: Table, name: str) -> bool:
    """A month beside a week splits few weeks; a part that was ignored splits most periods."""
    return bool(table.codes([*table.time, name]).max() > 1.5 * table.codes(table.time).max())


def _are_times(names: list[str], column: str, index: pd.Index) -> bool:
    """Say whether the names of series look like dates, or like the parts of the index's periods."""
    step = index.freqstr[0] if isinstance(index, pd.PeriodIndex) else ""
    if len(names) < 2 or not (step == "Y" or isinstance(index, pd.RangeIndex)):
        return step == "M" and names == list(map(str, range(1, 32)))  # the days of a month
    # Over years: names that differ only in a number, which counts the parts of a year from 1.
    stem, *others = {re.sub(r"[\W\d_]", "", name).lower() for name in names}
    is_part = role(stem) in parts.PARTS or stem in _LETTERS.get(len(names), ())
    is_day = len(names) in _DAYS or re.fullmatch(r"\d\d?\.\d\d?\.", names[0])
    if step and not others and (is_part or is_day) and re.search(r"(?<!\d)0*1", names[0]):
        return True
    # Over numbered periods: any year, though bare years may head rows that have no number at all.
    years = {n for n in names if not step and _HAS_YEAR.search(n)}
    years -= set() if column or index[0] else {name for name in names if name.isdigit()}
    months = {n for n in names if any(map(month_number, re.findall(r"[^\W\d_]+", n)))}
    is_named = role(column) in ("period", *parts.PARTS) and len(names) > 3
    return is_named or 2 * len(months | years) >= max(len(names), 0 if column and years else 6)


def check_totals(long: Long, values: Floats) -> None:
    """Say which labels add up others, and how to choose the series that holds every case."""
    table, times, is_summed = long.table, long.line.instants, long.is_summed
    totals, halves, codes = {}, {}, {name: coded(table.columns[name]) for name in table.labels}
    for name, (members, labels) in codes.items():
        others = [column for other, (column, _) in codes.items() if other != name]
        sizes = np.bincount(members, np.nan_to_num(values))
        if total := _total(labels, members, combined([times, *others], len(times)), values):
            totals[name] = total
        elif len(labels) > 3 and 0.45 * sizes.sum() < sizes.max() < 0.6 * sizes.sum():
            halves[name] = labels[int(sizes.argmax())]  # as an inexact total is
    said = " and ".join(f"{quoted(b)} in {quoted(a)}" for a, b in (totals or halves).items())
    choice = f"Choose among the series, as with {hint('where', totals or halves)}."
    verdict = "is a total of others" if len(totals) == 1 else "are totals of others"
    if totals and is_summed:
        raise ValueError(f"{said} {verdict}, so the sum would count cases twice. {choice}")
    if totals:
        table.notes.append(f"{said} {verdict}, so the series overlap. {choice}")
    elif halves and is_summed:
        table.notes.append(f"{said} makes up half of the sum, as a total would. {choice}")


def note_total(counts: pd.DataFrame, notes: list[str]) -> None:
    times, members = np.indices(counts.shape, dtype=np.int64).reshape(2, -1)
    if total := _total(list(counts.columns), members, times, counts.to_numpy().ravel()):
        notes.append(f"{quoted(total)} is a total of other columns, so the series overlap.")


def _total(names: list[str], members: Integers, cells: Integers, values: Floats) -> str | None:
    """Find a member that is, in cell after cell, the sum of others. An absent value is 0."""
    unknown, values = np.bincount(cells, np.isnan(values)) > 0, np.nan_to_num(values)
    top = int((sizes := np.bincount(members, values, len(names))).argmax())
    # Suppressed and rounded parts do not quite add up, so a name counts as evidence too.
    if len(names) > 1 and names_a_total(names[top]) and sizes[top] >= 0.1 * sizes.sum():
        return names[top]
    telling = np.flatnonzero(~unknown & ((sums := np.bincount(cells, values)) > 0))
    largest = np.bincount(cells, values * (members == top))[telling]
    if len(names) < 3 or np.sum(sizes == sizes[top]) > 1 or len(telling) < 4 or not largest.any():
        return None
    levels = round(sums[telling].sum() / largest.sum())  # districts, their regions, and the total
    if levels > 1 and np.mean(sums[telling] == levels * largest) >= 0.9:
        return names[top]
    if len(names) > min(_MOST_FOR_SUBTOTALS, len(telling) - 4):
        return None
    inside, order = np.isin(cells, some := telling[:1000]), np.argsort(sizes)
    table = np.zeros((len(some), len(names)))
    table[np.searchsorted(some, cells[inside]), members[inside]] = values[inside]
    return next((names[order[j]] for j in _sums_of_earlier(table[:, order])), None)


def _sums_of_earlier(table: Floats) -> list[int]:
    """Return the columns that are the sum of two or more before them, the last first."""
    dependent, found = np.abs(np.diag(np.linalg.qr(table, mode="r"))) < 1e-9 * table.max(), []
    for j in np.flatnonzero(dependent & ((table > 0).sum(axis=0) >= 8))[::-1].tolist():
        terms = np.linalg.lstsq(table[:, :j][:, ~dependent[:j]], table[:, j])[0].round()
        found += [j] if terms.sum() >= 2 and np.isin(terms, (0, 1)).all() else []
    return found
