"""Lay the rows of a long table on the periods of its timeline: a column for each series."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from inma._base.typing import Floats, Integers
from inma._reading import cells, running
from inma._reading.absences import Mask, Slots
from inma._reading.columns import read_numbers
from inma._reading.labels import Groups, combined
from inma._reading.options import Options, hint, listing, quoted
from inma._reading.table import Table
from inma._reading.timeline import Timeline
from inma._reading.times import in_order

_COUNT_ROWS = (
    f"count the rows with {hint('events', True)}. If a column says how many events each row "
    f"stands for, also name it with {hint('columns')}"
)


@dataclass(frozen=True)
class Long:
    """A table in which each row has its period and its series."""

    table: Table
    line: Timeline
    groups: Groups
    index: pd.Index
    options: Options
    notes: list[str]

    def only(self, members: Collection[str]) -> "Long":
        """Keep the rows of the series that have these names."""
        kept = np.array([name in members for name in self.groups.names()])
        if kept.all():
            return self
        rows = np.flatnonzero(kept[self.groups.codes])
        table = self.table.take(rows)
        groups = Groups.of(table, list(self.groups.labels))
        return replace(self, table=table, line=self.line.take(rows), groups=groups)

    def series(self, is_summed: bool) -> Integers:
        """Return the column of the result to which each row goes."""
        return np.zeros_like(self.groups.codes) if is_summed else self.groups.codes

    def name(self, periods: Mask) -> str:
        return listing(self.index[periods].astype(str).tolist(), 5)


def checked(
    table: Table,
    line: Timeline,
    groups: Groups,
    time: list[str],
    options: Options,
    notes: list[str],
) -> Long:
    """Refuse rows that share a period unless the user has said why, and a grid of few rows."""
    if options.duplicates is None and not options.events:
        _check_repeats(table, line, groups.codes, time, options)
    _check_gaps(table, line, time, options)
    name = time[-1] if time and not time[-1].startswith("column ") else None
    return Long(table, line, groups, line.index().rename(name), options, notes)


def _are_events(line: Timeline, series: Integers) -> bool:
    """Events fall unevenly: many periods have several and many have none."""
    sizes = np.bincount(combined([line.instants, series], len(series)))
    repeats = len(series) - len(sizes)
    if line.is_uneven:
        return repeats > 0 or not series.any()
    if line.skipped > line.length / 4 and repeats and len(series) > 10:
        return True
    is_uneven = np.bincount(sizes).max() <= 0.8 * len(sizes)
    is_scattered = sizes.max() > 2 or line.skipped > line.length / 10
    return bool(repeats >= max(3, 0.15 * len(series)) and is_uneven and is_scattered)


def _check_repeats(
    table: Table, line: Timeline, series: Integers, time: list[str], options: Options
) -> None:
    slots = combined([line.instants if options.cumulative else line.positions, series], len(series))
    if not (repeats := np.flatnonzero(slots[1:] <= np.maximum.accumulate(slots)[:-1])).size:
        return
    second = int(repeats[0]) + 1
    first = int((slots == slots[second]).argmax())
    place = f"{table.unit.capitalize()} {table.numbers[second]} ({_time(table, time, second)})"
    earlier = f"{table.unit} {table.numbers[first]}"
    if _are_events(line, series) and not table.times and not options.cumulative:
        raise ValueError(
            f"{place} has the same period as {earlier}, and the file looks like a list with a "
            f"row for each event. If so, {_COUNT_ROWS}."
        )
    adding = f"add such counts up with {hint('duplicates', 'sum')}"
    if line.instants[first] != line.instants[second]:
        adding += "" if table.labels or not series.any() else ", which also adds up the series"
        raise ValueError(f"{place} falls in the same period as {earlier}. If so meant, {adding}.")
    adding = "" if series.any() else f"{adding}, "  # not where it would add up the series too
    raise ValueError(
        f"{place} is a duplicate: {earlier} has the same period. Correct it, {adding}or keep the "
        f"later with {hint('duplicates', 'last')}."
    )


def _check_gaps(table: Table, line: Timeline, time: list[str], options: Options) -> None:
    """A grid that is mostly empty comes from a mistyped date, or from dates that keep no rhythm."""
    sparse = line.skipped > line.length / 2 and not (options.frequency or options.events)
    if not sparse and line.length <= cells.MAX_ROWS:
        return
    order = np.argsort(line.positions, kind="stable")
    steps = np.diff(line.positions[order])
    usual = np.median(steps[steps > 0])
    odd = int(np.abs(np.where(steps > 0, steps, usual) - usual).argmax())
    before, after = (
        f"{_time(table, time, at)} ({table.unit} {table.numbers[at]})"
        for at in order[odd : odd + 2]
    )
    events = "" if table.times or options.events else f" If each row is an event, {_COUNT_ROWS}."
    raise ValueError(
        f"The times are not evenly spaced, or most periods have no row: see the step from {before} "
        f"to {after}.{events} If each row is a period, correct the times or give the "
        f"{hint('frequency')}{in_order(table, time)}."
    )


def _time(table: Table, time: list[str], at: int) -> str:
    return quoted(" ".join(table.columns[name][at] for name in time).strip())


def _spread(values: Floats, line: Timeline, series: Integers, *, adding: bool = False) -> Floats:
    """Return the sum or the last of the values in each period and series; NaN if there is none."""
    size = int(series.max()) + 1
    slots = line.positions * size + series
    grid = np.full(line.length * size, np.nan)
    grid[slots] = np.bincount(slots, values)[slots] if adding else values
    return grid.reshape(line.length, size)


def counts(long: Long, column: str, values: Floats, is_summed: bool) -> Floats:
    """Return the counts of each period, for each series or for their sum."""
    line, series, options = long.line, long.series(is_summed), long.options
    at_ends = options.cumulative and line.fine is not None
    adding = options.events or options.duplicates == "sum" or at_ends
    grid = _spread(_at_ends(values, line) if at_ends else values, line, series, adding=adding)
    rows = _spread(np.array(long.table.numbers, dtype=float), line, series)
    if options.events:
        return np.where(np.isnan(rows), 0, grid)
    if adding:
        _settle_absences(long, column, values, grid, is_summed)
    if not options.cumulative:
        return grid
    return running.differences(grid, rows, long.index, options.year_start, long.notes)


def _at_ends(totals: Floats, line: Timeline) -> Floats:
    """Keep the running totals at the end of each period, and zero for the others."""
    last = np.zeros(line.length, dtype=np.int64)
    np.maximum.at(last, line.positions, line.instants)
    return np.where(line.instants == last[line.positions], totals, 0)


def _settle_absences(
    long: Long, column: str, values: Floats, sums: Floats, is_summed: bool
) -> None:
    """Make the sums that lack a term missing, unless the absent rows are evidently zeros."""
    line, members, is_running = long.line, long.groups.codes, long.options.cumulative
    distinct = np.unique(combined([members, line.instants], len(members)), return_index=True)[1]
    distinct = distinct[np.lexsort((line.instants[distinct], members[distinct]))]
    if _are_events(line, members) and not is_running:
        long.notes.append(
            f"The file looks like a list with a row for each event, and its {quoted(column)} was "
            f"added up. To count the rows, give {hint('events', True)} instead."
        )
        if len(distinct) < len(members):
            return
    slots = Slots(np.arange(line.length)) if line.fine is None else line.slots
    if slots is None:
        return
    are_zeros = _omits_zeros(long, slots, distinct, values)
    parts = np.split(distinct, np.flatnonzero(np.diff(members[distinct])) + 1)
    if are_zeros and is_summed:
        # Only a large series has outages of its own: a small one may well fall silent for good.
        large = np.inf if is_running else np.nansum(values) / 20
        parts = [distinct, *(rows for rows in parts if np.nansum(values[rows]) > large)]
    series, (short, lacking) = long.series(is_summed), np.zeros((2, *sums.shape), dtype=bool)
    for rows in parts:
        is_short, is_out = slots.shortfalls(line.instants[rows], only_ends=is_running)
        short[:, series[rows[0]]] |= is_short
        lacking[:, series[rows[0]]] |= is_out if are_zeros else is_short
    is_summable = ~np.isnan(_spread(np.ones(len(series)), line, series))
    if are_zeros and line.fine is not None and not is_running and np.fmin.reduce(values) <= 1:
        sums[short & ~is_summable] = 0
        is_summable |= ~lacking
    sums[lacking] = np.nan
    _note_sums(long, column, is_summable, short, lacking)


def _omits_zeros(long: Long, slots: Slots, distinct: Integers, values: Floats) -> bool:
    """Judge by the least count, or by rows that are few and, if none is 0, also scattered."""
    if long.options.cumulative and not long.groups.labels:
        values = np.abs(np.diff(values[distinct], prepend=np.nan))
    rows, least = long.line.instants[distinct], np.fmin.reduce(values)
    due = slots.survey(rows).due
    is_sparse = 2 * len(rows) < due.sum() * long.groups.size
    is_scattered = 2 * (np.diff(np.cumsum(due)[rows]) == 1).sum() < len(rows)
    return bool(least == 1 or (is_sparse and (least == 0 or is_scattered)))


def _note_sums(long: Long, column: str, shown: Mask, short: Mask, lacking: Mask) -> None:
    """Say what was made of absent rows, in those periods that `note_absent` does not name."""
    shown[[0, -1]] &= ~np.array(long.line.partial)[:, None]
    remedy = (
        f" If those rows are zeros, read the file with {hint('events', True, columns=[column])}."
    )
    remedy = "" if long.options.cumulative or long.groups.labels else remedy
    if shown.any() and lacking[shown].all():
        raise ValueError(f"The sum for every period lacks some rows.{remedy}")
    for marked, taken in (
        (lacking, f"and are taken as missing.{remedy}"),
        (short & ~lacking, "which were taken as zeros."),
    ):
        if (periods := np.asarray((marked & shown).any(axis=1))).any():
            long.notes.append(f"The sums for {long.name(periods)} lack some rows, {taken}")


def note_absent(long: Long, missing: Mask, zeroless: list[str], is_summed: bool) -> None:
    """Name the ``missing`` periods without a row. ``zeroless`` columns have small counts, no 0."""
    absent = np.isnan(_spread(np.ones(len(long.table.numbers)), long.line, long.series(is_summed)))
    absent &= missing[:, None]
    if not absent.any():
        return
    whose = ""
    if not (absent == absent[:, :1]).all():
        names = [
            name for name, gaps in zip(long.groups.names(), absent.T, strict=True) if gaps.any()
        ]
        whose = f" of {'one or more of ' * (len(names) > 1)}{listing(names, 5)}"
    note = (
        f"The file has no row for {long.name(np.asarray(absent.any(axis=1)))}{whose}. "
        f"{'That count is' if absent.sum() == 1 else 'Those counts are'} taken as missing, not as "
        "zero."
    )
    is_listing = not (long.table.times or long.options.cumulative)
    if zeroless and is_listing and not _are_events(long.line, long.groups.codes):
        zeros = hint("events", True, columns=zeroless)
        note += f" If the file leaves out its zeros, read it with {zeros}"
        note += f", and choose series with {hint('where')}." if long.groups.labels else "."
    elif is_listing and not long.groups.labels and absent.mean() > 0.15:
        note += f" If each row is an event, count the rows with {hint('events', True)}."
    long.notes.append(note)


def covariate(long: Long, name: str) -> Floats:
    """Return the value in each period of a covariate that all the series share."""
    values = read_numbers(long.table, name, long.options, long.notes, counts=False)
    grid = _spread(values, long.line, long.groups.codes)
    shared: Floats = np.fmax.reduce(grid, axis=1)
    if not np.array_equal(shared, np.fmin.reduce(grid, axis=1), equal_nan=True):
        first = {label: column[0] for label, column in long.groups.labels.items()}
        raise ValueError(
            f"The series differ in {quoted(name)}, but must share their covariates. Choose one "
            f"series, as with {hint('where', first)}."
        )
    if np.array_equal(shared[long.line.positions], values, equal_nan=True):
        return shared
    rule = "last" if long.options.duplicates == "last" else "mean"
    long.notes.append(f"{quoted(name)} differs within a period; its {rule} value was used.")
    by_period = pd.Series(values).groupby(long.line.positions).agg(rule)
    return by_period.reindex(range(long.line.length)).to_numpy()
