"""Lay the rows of a long table on the periods of its timeline: a column for each series."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from inma._base.typing import Floats, Integers
from inma._reading import running
from inma._reading.options import hint, listing, period_names, quoted
from inma._reading.table import MAX_ROWS, Mask, Table, combined
from inma._reading.timeline import Slots, Timeline, places_in_cycles

_USUAL = 0.7  # a timetable is kept if so large a share of its times have a row


@dataclass(frozen=True)
class Long:
    """A table in which each row has its period and its series."""

    table: Table
    line: Timeline
    is_summed: bool = False  # whether the series are added up to one

    @cached_property
    def index(self) -> pd.Index:
        names = [name for name in list(self.table.time)[-1:] if not name.startswith("column ")]
        return self.line.index().rename(names[0] if names else None)

    @cached_property
    def series(self) -> Integers:
        return self.table.codes(self.table.labels)

    @cached_property
    def names(self) -> list[str]:
        """The labels of each series, joined."""
        labels = [self.table.columns[name] for name in self.table.labels]
        first = np.unique(self.series, return_index=True)[1].tolist() if labels else []
        return [" ".join(filter(None, (c[i] for c in labels))) or "(blank)" for i in first] or [""]

    @cached_property
    def closed(self) -> Mask:
        """The times of day and the weekdays that never have a row, if the others usually do."""
        index, seen = self.index, np.bincount(self.line.positions, minlength=self.line.length) > 0
        never = np.zeros_like(seen)
        if not seen.all() and isinstance(index, pd.DatetimeIndex) and index.diff()[1].days < 7:
            for place in places_in_cycles(index.to_numpy()):
                never |= ((np.bincount(place, seen) == 0) & (np.bincount(place) > 1))[place]
        return never if seen[~never].mean() >= _USUAL else np.zeros_like(seen)

    def only(self, names: Collection[str]) -> "Long":
        """Keep the rows of the series that have these names."""
        if (rows := np.array([name in names for name in self.names])[self.series]).all():
            return self
        return replace(self, table=self.table.take(rows), line=self.line.take(rows))

    def spread(self, values: Floats, *, adding: bool = False) -> Floats:
        """Return the sum or the last of the values in each period and series; NaN for none."""
        size = 1 if self.is_summed else len(self.names)
        slots = self.line.positions * size + self.series % size
        grid = np.full(self.line.length * size, np.nan)
        grid[slots] = np.bincount(slots, values)[slots] if adding else values
        return grid.reshape(self.line.length, size)

    def has_row(self) -> Mask:
        return ~np.isnan(self.spread(np.ones(len(self.series))))

    def are_events(self) -> bool:
        """Events fall unevenly: many periods have several and many have none."""
        line, rows = self.line, len(self.series)
        sizes = np.bincount(combined([line.instants, self.series], rows))
        repeats = rows - len(sizes) - self.series.any()  # one repeat among labels is a slip
        if line.is_uneven:
            return bool(repeats > 0 or not self.series.any())
        skips = np.mean(np.diff(np.unique(line.positions)) > 1) if rows > 10 and line.skipped else 0
        is_sparse = skips > 0.25 and (line.length > MAX_ROWS or not self.closed.any())
        is_uneven = np.bincount(sizes).max() <= 0.8 * len(sizes) and repeats >= max(3, 0.15 * rows)
        is_scattered = sizes.max() > 2 or line.skipped > line.length / 10
        return bool((is_sparse and repeats > 0) or (is_uneven and is_scattered))


def counts(long: Long, column: str, bounds: Floats) -> Floats:
    """Return the lowest and the highest counts of each period and series, one above the other."""
    line, options, values = long.line, long.table.options, exact(bounds)
    if at_ends := options.cumulative and line.is_gathered:  # only the last total matters
        last = np.zeros(line.length, dtype=np.int64)
        np.maximum.at(last, line.positions, line.instants)
        bounds = np.where(line.instants == last[line.positions], bounds, 0)
    adding = options.events or options.duplicates == "sum" or at_ends
    low, high = (long.spread(ends, adding=adding) for ends in bounds)
    widths = np.nan_to_num(high - low)
    if options.events:
        high[~long.has_row()] = 0
    elif adding:
        _settle_absences(long, column, values, high)
    if not options.cumulative:
        return np.array([high - widths, high])
    rows = long.spread(np.array(long.table.numbers, dtype=float))
    steps = running.differences(high, rows, long.index, long.table)
    # The step from a censored total is larger by as much as that total may be smaller.
    return np.array([np.maximum(steps - widths, 0), steps + np.pad(widths[:-1], [(1, 0), (0, 0)])])


def exact(bounds: Floats) -> Floats:
    """Return the counts that are neither censored nor missing, with NaN for the others."""
    return np.where(bounds[0] == bounds[1], bounds[0], np.nan)


def _settle_absences(long: Long, column: str, values: Floats, sums: Floats) -> None:
    """Make the sums that lack a term missing, unless the absent rows are evidently zeros."""
    line, series, is_running = long.line, long.series, long.table.options.cumulative
    distinct = np.unique(series * (line.instants.max() + 1) + line.instants, return_index=True)[1]
    if is_list := long.are_events() and not is_running:
        long.table.notes.append(
            f"The file looks like a list with a row for each event, and its {quoted(column)} was "
            f"added up. To count the rows, give {hint('events', True)} instead."
        )
    slots = line.slots if line.is_gathered else Slots(np.arange(line.length))
    if slots is None or (is_list and len(distinct) < len(series)):
        return
    steps = np.abs(np.diff(values[distinct], prepend=np.nan))
    least = np.fmin.reduce(steps if is_running and not long.table.labels else values)
    are_zeros = slots.omit_zeros(line.instants[distinct], len(long.names), least)
    parts = np.split(distinct, np.flatnonzero(np.diff(series[distinct])) + 1)
    if are_zeros and long.is_summed:
        # Only a large series has outages of its own: a small one may well fall silent for good.
        large = np.inf if is_running else np.nansum(values) / 20
        parts = [distinct, *(rows for rows in parts if np.nansum(values[rows]) > large)]
    short, lacking = np.zeros((2, *sums.shape), dtype=bool)
    for rows in parts:
        is_short, is_out = slots.shortfalls(line.instants[rows], only_ends=is_running)
        short[:, (at := series[rows[0]] % sums.shape[1])] |= is_short
        lacking[:, at] |= is_out if are_zeros else is_short
    is_summable = long.has_row()
    if are_zeros and line.is_gathered and not is_running and least <= 1:
        sums[short & ~is_summable] = 0
        is_summable |= ~lacking
    sums[lacking] = np.nan
    _note_sums(long, column, is_summable, short, lacking)


def _note_sums(long: Long, column: str, shown: Mask, short: Mask, lacking: Mask) -> None:
    """Say what was made of absent rows, in those periods that `note_absent` does not name."""
    shown[[0, -1]] &= ~np.array(long.line.partial)[:, None]
    remedy = f" If those rows are zeros, read it with {hint('events', True, columns=[column])}."
    remedy = "" if long.table.options.cumulative or long.table.labels else remedy
    if shown.any() and lacking[shown].all():
        raise ValueError(f"The sum for every period lacks some rows.{remedy}")
    missing = f"and are taken as missing.{remedy}"
    for marked, taken in (lacking, missing), (short & ~lacking, "which were taken as zeros."):
        if names := period_names(long.index, (marked & shown).any(axis=1)):
            long.table.notes.append(f"The sums for {names} lack some rows, {taken}")


def note_absent(long: Long, missing: Mask, zeroless: list[str]) -> None:
    """Name the ``missing`` periods without a row. ``zeroless`` columns have small counts, no 0."""
    table, index, never = long.table, long.index, long.closed
    taken = "Those counts are taken as missing, not as zero."
    if never.any() and isinstance(index, pd.DatetimeIndex):
        days = index[never].day_name().difference(index[~never].day_name(), sort=False)
        times = [f"{day}s" for day in days] + ["some times of day"] * (not index.is_normalized)
        table.notes.append(f"The file has no rows for {' or '.join(times)}, as if closed. {taken}")
    if not (absent := ~long.has_row() & (missing & ~never)[:, None]).any():
        return
    names = [long.names[j] for j in np.flatnonzero(absent.any(axis=0))]
    whose = "" if (absent == absent[:, :1]).all() else f" in some of the series {listing(names, 5)}"
    note = f"The file has no row for {period_names(index, absent.any(axis=1))}{whose}. {taken}"
    is_listing = not (table.is_melted or table.options.cumulative)
    if zeroless and is_listing and not long.are_events():
        note += f" If they are zeros, read the file with {hint('events', True, columns=zeroless)}."
    elif is_listing and not table.labels and absent.mean() > 0.15:
        note += f" If each row is an event, count the rows with {hint('events', True)}."
    table.notes.append(note)
