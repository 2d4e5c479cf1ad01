"""Tell why a file has no row for a time: it is never recorded, its count is 0, or it is a gap."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from inma._base.typing import Floats, Integers

Mask = NDArray[np.bool_]

_NEAR = 14  # the slots on either side of a stretch, which show how common zeros are there
_NO_CHANCE = np.log(1e-8)  # so low that even the longest file has no such run of zeros by chance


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

    @classmethod
    def starting(cls, starts: NDArray[np.datetime64], periods: Integers) -> "Slots":
        dates = pd.DatetimeIndex(starts)
        if (days := (dates[1] - dates[0]).days) >= 7:
            places = [dates.month if days >= 28 else dates.isocalendar().week]
        else:
            minute = dates.hour * 60 + dates.minute
            places = [minute, minute + dates.day_of_week * 1440]
        return cls(periods, tuple(np.asarray(place, dtype=np.int64) for place in places))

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

    The chance of a zero is the share of absent rows nearby, or ``idle`` if that is higher.
    """
    starts, stops = np.flatnonzero(np.diff(seen, prepend=True, append=True)).reshape(-1, 2).T
    absent = np.pad(np.cumsum(np.r_[0.0, ~seen]), _NEAR, constant_values=np.nan)
    windows = absent[_NEAR:] - absent[:-_NEAR]  # undefined where they leave the file
    stretch = np.repeat(np.arange(len(starts)), stops - starts)
    near = (np.fmax(windows[starts], windows[stops + _NEAR])[stretch] + 1) / (_NEAR + 1)
    silent = np.bincount(stretch, np.log(np.maximum(near, idle[~seen])))[stretch] < _NO_CHANCE
    return silent, silent & (near < 0.5)
