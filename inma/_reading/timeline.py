"""Lay the times of the rows on a regular grid, and tell why some of its periods have no row."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.frequencies import to_offset

from inma._base.seasons import dates_of
from inma._base.typing import Floats, Integers
from inma._reading.table import MAX_CELLS, Mask

_NEAR = 14  # the slots on either side of a stretch, which show how common zeros are there
_NO_CHANCE = 1e-3  # that a file has so long a run of zeros anywhere

_DAYS_IN = {"daily": 1, "weekly": 7}
_MONTHS_IN = {"monthly": 1, "quarterly": 3, "yearly": 12}

Times = NDArray[np.datetime64]
Shifts = NDArray[np.timedelta64]


@dataclass(frozen=True)
class Timeline:
    """The position of each row on a grid of ``length`` periods, which starts at ``first``."""

    positions: Integers
    instants: Integers  # the positions on the finest grid that the file has
    length: int
    first: int | pd.Period | pd.Timestamp
    step: int
    freq: str = ""  # the step of dates, as pandas names it
    # Where a period gathers several finer ones of the file, as a month gathers days:
    is_gathered: bool = False
    slots: "Slots | None" = None  # all of those, unless hardly any has a row
    is_uneven: bool = False  # whether the rows are scattered among them, as events are
    partial: tuple[bool, bool] = (False, False)  # whether the first and the last are cut short

    def take(self, rows: Integers | Mask) -> "Timeline":
        return replace(self, positions=self.positions[rows], instants=self.instants[rows])

    @property
    def skipped(self) -> int:
        return self.length - len(np.unique(self.positions))

    def same_as(self, other: "Timeline") -> bool:
        same_grid = self.freq == other.freq and self.first == other.first
        return same_grid and np.array_equal(self.positions, other.positions)

    def index(self, margin: int = 0) -> pd.Index:
        """Label the periods, and ``margin`` more before the first and after the last."""
        first, length = self.first, self.length + 2 * margin
        if isinstance(first, pd.Period):
            return pd.period_range(first - margin, periods=length)
        if isinstance(first, pd.Timestamp):
            step = to_offset(self.freq)
            return pd.date_range(first - margin * step, periods=length, freq=step)
        return pd.RangeIndex(-margin, length - margin) * self.step + first


def numbered(values: Integers, step: int | None = None) -> Timeline:
    """Lay whole numbers on a grid; by default on the widest that has a point for each of them."""
    first = int(values.min())
    step = step or int(np.gcd.reduce(values - first)) or 1
    positions = values // step - first // step
    return Timeline(positions, positions, int(positions.max()) + 1, first, step)


def dated(times: Times, frequency: str | None, first_month: int, offsets: Shifts) -> Timeline:
    """Use the given frequency, if there is one. ``offsets`` from UTC matter only within a day."""
    fine, shifts = finest_grid(times), 0 * offsets
    if offsets.any() and fine.freq.endswith(("h", "min", "s")):  # clocks go forward and back
        fine, shifts = finest_grid(times - offsets), offsets
    if frequency is None:
        return fine
    days = times.astype("datetime64[D]")
    span = _MONTHS_IN.get(frequency)
    line = _by_month(days, span, first_month) if span else _by_day(days, _DAYS_IN[frequency])
    if len(np.unique(line.positions)) == len(np.unique(fine.positions)):
        return line
    return _gathering(line, fine, days, shifts)


def finest_grid(times: Times) -> Timeline:
    """Use the longest period that the dates keep to."""
    distinct = np.unique(days := times.astype("datetime64[D]"))
    if len(distinct) < 0.75 * len(np.unique(times)):
        line = numbered(times.astype(np.int64))
        freq = to_offset(pd.Timedelta(seconds=line.step)).freqstr
        return replace(line, first=pd.Timestamp(times.min()).as_unit("us"), freq=freq)
    gaps = np.diff(distinct).astype(np.int64)
    # Four-weekly dates can stay in distinct months for a year.
    are_weeks = len(gaps) > 2 and not (gaps % 7).any()
    return (
        _by_month(days) if len(gaps) and np.median(gaps) >= 28 and not are_weeks else _by_day(days)
    )


def _gathering(line: Timeline, fine: Timeline, days: Times, shifts: Shifts) -> Timeline:
    """Find how well the file's periods fill those of a coarser grid."""
    edges = dates_of(line.index(1))[1:].to_numpy()
    line = replace(line, instants=fine.positions, is_gathered=True)
    if fine.length <= min(50 * len(days), MAX_CELLS):
        margin = fine.length // line.length + 1
        rows, first = np.unique(fine.positions + margin, return_index=True)
        starts = dates_of(fine.index(margin)).to_numpy()
        starts = starts + shifts[first][np.searchsorted(rows[1:], np.arange(len(starts)), "right")]
        periods = np.searchsorted(edges, starts, side="right") - 1
        periods[rows] = line.positions[first]
        low, high = np.searchsorted(periods, [0, line.length])
        slots = Slots(periods[low:high], places_in_cycles(starts[low:high]))
        line, rows = replace(line, instants=fine.positions + margin - low, slots=slots), rows - low
        seen, due, _, outage = slots.survey(rows)
        if (due & ~seen & ~outage)[rows[0] : rows[-1]].sum() <= due.sum() / 10:
            ends = bool(due[: rows[0]].any()), bool(due[rows[-1] + 1 :].any())
            return replace(line, partial=ends)
    # Uneven dates, as of events: the file stops early if a longer silence follows than any of late.
    gaps = np.diff(np.unique(days)).astype(np.int64)
    before, after = (np.timedelta64(int(g.max(initial=1)), "D") for g in (gaps[:100], gaps[-100:]))
    ends = (bool(days.min() - edges[0] >= before), bool(edges[-1] - days.max() > after))
    return replace(line, is_uneven=True, partial=ends)


def _by_month(days: Times, span: int | None = None, first_month: int = 1) -> Timeline:
    line = numbered(days.astype("datetime64[M]").astype(np.int64) - (first_month - 1), span)
    months = line.step
    freq = f"{months // 12}Y" if months % 12 == 0 else "Q" if months == 3 else f"{months}M"
    if (first_month - 1) % months:  # pandas names a fiscal year by its last month
        freq += "-" + pd.Timestamp(2000, first_month - 1, 1).month_name()[:3].upper()
    return replace(line, first=pd.Timestamp(days.min()).to_period(freq), freq=freq)


def _by_day(days: Times, span: int | None = None) -> Timeline:
    if span == 7 and (np.diff(days).astype(np.int64) % 7).any():
        days = np.busday_offset(days, 0, roll="backward", weekmask="Mon")
    line, first = numbered(days.astype(np.int64), span), pd.Timestamp(days.min()).as_unit("us")
    freq = f"{line.step}D" if line.step % 7 else f"{line.step // 7}W-{first.day_name()[:3].upper()}"
    if span is None and line.step == 1 and line.length > 10 and np.is_busday(days).all():
        line, freq = numbered(np.busday_count(days.min(), days).astype(np.int64), 1), "B"
    return replace(line, first=first, freq=freq)


def places_in_cycles(starts: Times) -> tuple[Integers, ...]:
    """Give each of evenly spaced times its place in the day and the week, or else in the year."""
    dates = pd.DatetimeIndex(starts)
    if (days := (dates[1] - dates[0]).days) >= 7:
        return (np.asarray(dates.month if days >= 28 else dates.isocalendar().week, np.int64),)
    minute = np.asarray(dates.hour * 60 + dates.minute, np.int64)
    return minute, minute + dates.day_of_week.to_numpy() * 1440


class Survey(NamedTuple):
    """What is known of each slot."""

    seen: Mask  # it has a row
    due: Mask  # it is not at a place that is seldom recorded, such as a shop's Sunday
    silent: Mask  # it is in a stretch without rows that is too long for a run of zeros
    outage: Mask  # and rows are the rule on both sides, as they are not after an epidemic


@dataclass(frozen=True)
class Slots:
    """The times that a file could have a row for, such as the days that are added up to months."""

    periods: Integers  # the period to which each belongs
    cycles: tuple[Integers, ...] = ()  # its place in the day and the week, or in the year

    def survey(self, rows: Integers) -> Survey:
        """Describe the slots, of which those at the positions ``rows`` have a row."""
        seen = np.bincount(rows, minlength=len(self.periods)) > 0
        due, idle = np.ones_like(seen), np.zeros(len(seen))
        for place in self.cycles:
            recorded, passed = np.bincount(place, seen)[place], np.bincount(place)[place]
            expected = passed * (recorded / passed).max()
            due &= 3 * recorded + 1 >= expected  # one absence does not make a habit
            idle = np.maximum(idle, 1 - recorded / expected)
        silent, outage = np.zeros((2, len(seen)), dtype=bool)
        silent[due & ~seen], outage[due & ~seen] = _too_long(seen[due], idle[due])
        return Survey(seen, due, silent, outage)

    def omit_zeros(self, rows: Integers, series: int, least: float) -> bool:
        """Judge by the least count, or by rows that are few and, if none is 0, also scattered."""
        due = self.survey(rows).due
        is_sparse = 2 * len(rows) < due.sum() * series
        is_scattered = 2 * (np.diff(np.cumsum(due)[rows]) == 1).sum() < len(rows)
        return bool(least == 1 or (is_sparse and (least == 0 or is_scattered)))

    def shortfalls(self, rows: Integers, *, only_ends: bool) -> tuple[Mask, Mask]:
        """Mark the periods that lack a row, or else their last; and those where it is no zero."""
        seen, due, silent, outage = self.survey(rows)
        if only_ends:
            due[due] = np.diff(self.periods[due], append=np.inf) > 0
            seen &= due
        present = np.bincount(self.periods, seen)
        unknown = due & np.where(present[self.periods] > 0, outage, silent)
        # A row that is not due makes up for one that is: a holiday may put off a weekly report.
        return np.bincount(self.periods, due) > present, np.bincount(self.periods, unknown) > 0


def _too_long(seen: Mask, idle: Floats) -> tuple[Mask, Mask]:
    """Say of each absent row whether it is ``silent``, and whether it is in an ``outage``.

    The chance of a zero is a little above the share of absent rows nearby, and at least ``idle``
    and what is usual in the file.
    """
    starts, stops = np.flatnonzero(np.diff(seen, prepend=True, append=True)).reshape(-1, 2).T
    absent = np.pad(np.cumsum(np.r_[0.0, ~seen]), _NEAR, constant_values=np.nan)
    windows = absent[_NEAR:] - absent[:-_NEAR]  # undefined where they leave the file
    stretch = np.repeat(np.arange(len(starts)), stops - starts)
    near = np.fmax(windows[starts], windows[stops + _NEAR])[stretch] / (_NEAR + 1)
    usual = (len(starts) + 1) / (seen.sum() + 1)  # the share of rows that an absence follows
    zero = np.maximum(near + min(usual, 1 / (_NEAR + 1)), usual)
    chances = np.bincount(stretch, np.log(np.maximum(zero, idle[~seen])))
    silent = chances[stretch] < np.log(_NO_CHANCE / len(seen))
    return silent, silent & (near < 0.5)
