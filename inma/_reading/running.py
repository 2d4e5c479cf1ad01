"""Recognise running totals, also those that restart each year, and take their differences."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from inma._base.seasons import dates_of
from inma._base.typing import Floats, Integers
from inma._reading.options import hint, listing, period_names
from inma._reading.table import Mask, Table

_RESTART = 0.7  # a total that restarts falls to this share or less; a corrected one falls less far
_SLIGHT = 2  # a fall of so many is a correction, however small the total


def _parts_of_year(index: pd.Index) -> list[Integers]:
    """Return the month or the week of each period, in each way of cutting them into years."""
    dates, freq = dates_of(index), str(getattr(index, "freqstr", ""))
    if "W" in freq:
        # A week belongs to the year of its middle, and a date may be its first day or its last.
        middles = (dates + pd.Timedelta(days=days) for days in (3, 0, -3, 6))
        return [(middle.day_of_year.to_numpy() - 1) // 7 + 1 for middle in middles]
    return [] if dates.empty or "Y" in freq[:2] else [dates.month.to_numpy()]


def _with_last_known(totals: Floats) -> Iterable[tuple[Floats, Floats]]:
    """Pair each column with the last value that was known before each of its periods."""
    return zip(totals.T, pd.DataFrame(totals).ffill().shift().to_numpy().T, strict=True)


def _restarts(totals: Floats, before: Floats, calendars: list[Integers], start: int | None) -> Mask:
    """Mark the periods in which the totals begin again; none if they do not."""
    falls, best = totals < before, np.zeros(len(totals), dtype=bool)
    for parts in calendars:
        for first in [abs(start)] if start else np.unique(parts[falls]).tolist():
            starts = (parts == first) & (np.diff(parts, prepend=0) != 0)
            explained = starts & falls
            # A single fall in the course of a year is as likely a correction.
            is_evident = explained.sum() >= (1 if first == 1 else 2)
            is_evident &= totals[explained].sum() <= _RESTART * before[explained].sum()
            if (start or is_evident) and explained.sum() > (best & falls).sum():
                best = starts
    return best


def note_running(frame: pd.DataFrame, table: Table) -> None:
    """Counts fall about as often as they rise; a running total only when it is corrected."""
    calendars, names = _parts_of_year(frame.index), []
    for name, (counts, before) in zip(frame, _with_last_known(frame.to_numpy()), strict=True):
        rises, falls = np.sum(counts > before), counts < before
        if rises >= max(4, 2 * falls.sum()) and len(counts) >= 6:
            falls &= ~_restarts(counts, before, calendars, table.options.year_start)
            names += [name] if falls.sum() <= rises / 15 else []
    if names:
        table.notes.append(
            f"Like running totals, the counts of {listing(names)} hardly ever fall, except to "
            "begin a year. If they are such totals, take their differences with "
            f"{hint('cumulative', True)}."
        )


def differences(totals: Floats, rows: Floats, index: pd.Index, table: Table) -> Floats:
    """Return the counts of each period and series. ``rows`` says where each total stands."""
    calendars, counts = _parts_of_year(index), np.empty_like(totals)
    corrected, start = np.zeros(len(index), dtype=bool), table.options.year_start
    for j, (column, before) in enumerate(_with_last_known(totals)):
        restarts = _restarts(column, before, calendars, start)
        falls = np.where(restarts, 0, np.nan_to_num(before - column))
        for at in np.flatnonzero((falls > _SLIGHT) & (column <= _RESTART * before))[:1].tolist():
            part = int(calendars[0][at]) if calendars else None
            advice = f" If they restart there each year, give {hint('year_start', part)}."
            raise ValueError(
                f"Row {rows[at, j]:.0f} has the total {column[at]:.0f} after {before[at]:.0f}, too "
                f"far a fall for a correction. Leave wrong totals empty.{advice * bool(calendars)}"
            )
        counts[:, j] = np.where(restarts, column, np.diff(column, prepend=np.nan))
        spoilt = _spoilt(counts[:, j], falls)
        counts[spoilt, j], corrected[spoilt] = np.nan, True
        first = int(np.argmax(~np.isnan(column)))
        largest = np.fmax.reduce(counts[first : first + 13, j])  # of the next twelve
        if column[first] == 0 or restarts[first]:
            counts[first, j] = column[first]
        elif not restarts.any() and column[first] <= 2 * largest:
            counts[first, j] = column[first]
            table.notes.append("The first total was taken as the first count; it may hold more.")
        else:
            table.notes.append("The first total holds earlier periods; the first count is missing.")
    if corrected.any():
        table.notes.append(
            "A running total was corrected downward, which hides the true counts for "
            f"{period_names(index, corrected)}. They are taken as missing."
        )
    return counts


def _spoilt(counts: Floats, falls: Floats) -> Mask:
    """Mark each fall, and beside a large one the rise that it undoes or that undoes it."""
    is_large = falls > np.median(np.r_[counts[counts > 0], 1])
    large = np.r_[np.inf, np.where(is_large, falls, np.inf), np.inf]
    return np.asarray((falls > 0) | (counts >= np.minimum(large[:-2], large[2:])))
