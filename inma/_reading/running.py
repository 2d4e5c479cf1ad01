"""Recognise running totals, also those that restart each year, and take their differences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from inma._base.typing import Floats
from inma._reading.options import hint, listing

_RESTART = 0.7  # a total that restarts falls to this share or less; a corrected one falls less far


class _Years:
    """The ways in which the periods of an index can be cut into years."""

    def __init__(self, index: pd.Index, start: int | None) -> None:
        self._start = start
        self._parts: list[NDArray[np.int32]] = []  # the month or the week of each period
        if isinstance(index, pd.PeriodIndex) and "Y" not in index.freqstr[:2]:
            self._parts = [index.start_time.month.to_numpy()]
        elif isinstance(index, pd.DatetimeIndex) and "W" in str(index.freqstr):
            # A week belongs to the year of its middle, and a date may be its first day or its last.
            middles = (index + pd.Timedelta(days=days) for days in (3, 0, -3, 6))
            self._parts = [(middle.day_of_year.to_numpy() - 1) // 7 + 1 for middle in middles]
        elif isinstance(index, pd.DatetimeIndex):
            self._parts = [index.month.to_numpy()]

    def part_at(self, position: int) -> int | None:
        return int(self._parts[0][position]) if self._parts else None

    def restarts(self, totals: Floats) -> NDArray[np.bool_]:
        """Mark the periods in which the totals begin again; none if they do not."""
        before = _last_known(totals)
        falls = totals < before
        best = np.zeros(len(totals), dtype=bool)
        for first, starts in self._beginnings(falls):
            explained = starts & falls
            # A single fall in the course of a year is as likely a correction.
            is_evident = self._start is not None or (
                explained.sum() >= (1 if first == 1 else 2)
                and totals[explained].sum() <= _RESTART * before[explained].sum()
            )
            if is_evident and explained.sum() > (best & falls).sum():
                best = starts
        return best

    def _beginnings(self, falls: NDArray[np.bool_]) -> Iterator[tuple[int, NDArray[np.bool_]]]:
        for parts in self._parts:
            for first in [abs(self._start)] if self._start else np.unique(parts[falls]).tolist():
                yield first, (parts == first) & (np.diff(parts, prepend=0) != 0)


def _last_known(totals: Floats) -> Floats:
    at = np.maximum.accumulate(np.where(np.isnan(totals), 0, np.arange(len(totals))))
    return np.concatenate([[np.nan], totals[at][:-1]])


def note_running(frame: pd.DataFrame, year_start: int | None, notes: list[str]) -> None:
    """Name the series that look like running totals."""
    years = _Years(frame.index, year_start)
    series = zip(frame.columns, frame.to_numpy().T, strict=True)
    if names := [name for name, counts in series if _is_running(counts, years)]:
        notes.append(
            f"Like running totals, the counts of {listing(names)} hardly ever fall, except to "
            "begin a year. If they are such totals, take their differences with "
            f"{hint('cumulative', True)}."
        )


def _is_running(counts: Floats, years: _Years) -> bool:
    """Counts fall about as often as they rise; a running total only when it is corrected."""
    steps = counts - _last_known(counts)
    rises, falls = np.sum(steps > 0), steps < 0
    if rises < 4 or len(counts) < 6 or falls.sum() > rises / 2:
        return False
    return bool(np.sum(falls & ~years.restarts(counts)) <= rises / 15)


def differences(
    totals: Floats, rows: Floats, index: pd.Index, year_start: int | None, notes: list[str]
) -> Floats:
    """Return the counts of each period and series. ``rows`` says where each total stands."""
    years, counts = _Years(index, year_start), np.empty_like(totals)
    for j, column in enumerate(totals.T):
        restarts, before = years.restarts(column), _last_known(column)
        for at in np.flatnonzero((column < before) & ~restarts)[:1].tolist():
            part = years.part_at(at)
            restart = f" If they restart there each year, give {hint('year_start', part)}."
            may_restart = part is not None and column[at] <= _RESTART * before[at]
            raise ValueError(
                f"Row {rows[at, j]:.0f} ({index.astype(str)[at]}) has the total {column[at]:.0f} "
                f"after {before[at]:.0f}, but a running total cannot fall. Correct the totals, or "
                "leave the wrong ones empty." + (restart if may_restart else "")
            )
        counts[:, j] = np.where(restarts, column, np.diff(column, prepend=np.nan))
        first = int(np.argmax(~np.isnan(column)))
        largest = np.fmax.reduce(counts[first : first + 13, j])  # of the next twelve
        if column[first] == 0 or restarts[first]:
            counts[first, j] = column[first]
        elif not restarts.any() and column[first] <= 2 * largest:
            counts[first, j] = column[first]
            notes.append("The first total was taken as the first count; it may hold earlier ones.")
        else:
            notes.append(
                "The first total holds earlier periods too, so the first count is missing."
            )
    return counts
