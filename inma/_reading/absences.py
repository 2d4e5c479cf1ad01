"""Tell why a file has no row for a time: it is never recorded, its count is 0, or it is a gap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from inma._base.typing import Integers

Mask = NDArray[np.bool_]

_NEAR = 14  # the slots on either side of a stretch, which show how common zeros are there
_NO_CHANCE = 1e-8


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

    def survey(self, rows: Integers) -> tuple[Mask, Mask, Mask]:
        """Mark the slots that have a row, those that should, and the stretches that are not zeros.

        A row is not due at a place that is seldom recorded, such as a shop's Sunday.
        """
        seen = np.bincount(rows, minlength=len(self.periods)) > 0
        due, idle = np.ones_like(seen), np.zeros(len(seen))
        for place in self.cycles:
            recorded, passed = np.bincount(place, seen)[place], np.bincount(place)[place]
            expected = passed * (recorded / passed).max()
            due &= 3 * recorded + 1 >= expected  # one absence does not make a habit
            idle = np.maximum(idle, 1 - recorded / expected)
        outages = np.zeros_like(seen)
        outages[due] = _outages(seen[due], idle[due])
        return seen, due, outages

    def shortfalls(self, rows: Integers, *, only_ends: bool) -> tuple[Mask, Mask]:
        """Mark the periods that lack a row, or else their last row; and those hit by an outage."""
        seen, due, outages = self.survey(rows)
        if only_ends:
            due[due] = np.diff(self.periods[due], append=np.inf) > 0
            seen &= due
        # A row that is not due makes up for one that is: a holiday may put off a weekly report.
        absent = np.bincount(self.periods, due) - np.bincount(self.periods, seen)
        return absent > 0, np.bincount(self.periods, outages & due) > 0


def _outages(seen: Mask, idle: NDArray[np.float64]) -> Mask:
    """Mark each stretch without rows that is too long to be a run of zeros.

    The chance of a zero is that nearby, or ``idle`` if that is higher. Where zeros are the rule on
    either side, as at the end of an epidemic, no stretch is too long.
    """
    starts, stops = np.flatnonzero(np.diff(seen, prepend=True, append=True)).reshape(-1, 2).T
    absent = np.pad(np.cumsum(np.r_[0.0, ~seen]), _NEAR, constant_values=np.nan)
    windows = absent[_NEAR:] - absent[:-_NEAR]  # undefined where they leave the file
    near = (np.fmax(windows[starts], windows[stops + _NEAR]) + 1) / (_NEAR + 1)
    stretch = np.repeat(np.arange(len(starts)), stops - starts)
    chance = np.exp(np.bincount(stretch, np.log(np.maximum(near[stretch], idle[~seen]))))
    found = np.zeros_like(seen)
    found[~seen] = ((near < 0.5) & (chance < _NO_CHANCE))[stretch]
    return found
