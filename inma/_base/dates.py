"""Recognise the times in an index that pandas does not hold as dates."""

import re
from contextlib import suppress
from datetime import date
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from inma._base.spellings import Spelling, interpret, spelling, split_year
from inma._base.typing import Booleans

DATED = (pd.DatetimeIndex, pd.PeriodIndex)
_UNEVEN = 10  # the ratio of the longest step to the shortest, when days and months are swapped
_YEAR_FIRST = re.compile(r"\(?(1[6-9]|2[01])\d\d((\d\d){1,2})?(?!\d)")  # 2021, 202103, (2021, 3)


def without_arrow(index: "pd.Index[Any]") -> "pd.Index[Any]":
    """Return the index that pandas would have made of the same labels without pyarrow."""
    if not isinstance(index.dtype, pd.ArrowDtype):
        return index
    is_dated = index.dtype.kind == "M"
    return pd.DatetimeIndex(index) if is_dated else pd.Index(index.tolist(), name=index.name)


def first_difference(first: "pd.Index[Any]", second: "pd.Index[Any]") -> int | None:
    """Return where labels differ. To pandas 2.2 equal dates do, if they are in different units."""
    are_same = first.equals(second) or first.tolist() == second.tolist()
    return None if are_same else int(np.argmax(first.astype(str) != second.astype(str)))


def wall_clock(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Drop the zone of dates that keep to one local time of day, wherever the clock has it."""
    if dates.tz is None or (dates.freqstr and dates.freqstr.endswith(("h", "min", "s"))):
        return dates
    local = dates.tz_localize(None)
    usual = local.normalize() + (local - local.normalize()).value_counts().index[0]
    keeps_to_it = usual.is_unique and ((usual == local) | _is_unclear(usual, dates.tz)).all()
    return usual.rename(dates.name) if keeps_to_it else dates


def dates_after(dates: pd.DatetimeIndex, steps: int, step: Any) -> pd.DatetimeIndex:
    """Continue dates. A skipped local time moves forward, and a repeated one is taken first."""
    later = pd.date_range(wall_clock(dates)[-1], periods=steps + 1, freq=step, name=dates.name)[1:]
    if later.tz is not None or dates.tz is None:
        return later
    zoned = later.tz_localize(dates.tz, np.ones(steps, bool), nonexistent="shift_forward")
    kept: Any = None if _is_unclear(later, dates.tz).any() else step  # pandas could not take it
    return pd.DatetimeIndex(zoned, freq=kept)


def _is_unclear(local: pd.DatetimeIndex, zone: Any) -> Booleans:
    return np.asarray(local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna())


def as_dates(index: "pd.Index[Any]") -> "pd.Index[Any]":
    """Return dates for ``datetime.date`` objects and for dates in text; else the index itself."""
    index = without_arrow(index)
    if index.dtype.kind != "O" or isinstance(index, pd.PeriodIndex) or not len(index):
        return index
    if isinstance(index[0], date) and all(isinstance(label, date) for label in index):
        zones = {str(getattr(label, "tzinfo", None)) for label in index}
        return pd.to_datetime(index, utc=len(zones) > 1).as_unit("us")  # as text is given
    if isinstance(index[-1], date) and isinstance(index[0], str):  # text, and dates that follow it
        is_text = np.array([isinstance(label, str) for label in index])
        joined = as_dates(index[is_text]).append(as_dates(index[~is_text]))
        return joined if isinstance(joined, pd.DatetimeIndex) else index
    if not isinstance(index[0], str) or index[0].isdecimal() or not re.search(r"\d\d", index[0]):
        return index
    texts = index.astype(str)
    dates = None if texts.hasnans or all(map(split_year, texts)) else _from_text(texts)
    return index if dates is None else dates.rename(index.name)


def _from_text(texts: "pd.Index[Any]") -> "pd.Index[Any] | None":
    with suppress(ValueError):  # the usual form, which pandas reads far faster
        is_zoned = pd.to_datetime(texts[0], format="ISO8601").tz is not None
        return pd.to_datetime(texts, format="ISO8601", utc=is_zoned)
    spellings = list(filter(None, takewhile(bool, map(spelling, texts))))
    if len(spellings) < len(texts):
        return None
    orders = ("dmy", "mdy", "ymd") if spellings[0].unit == "daily" else ("dmy",)
    readings = {o: dates for o in orders if (dates := _reading(spellings, o)) is not None}
    # 01/02/2024, 01/03/2024, ... rise evenly as days and as months: neither can be continued.
    usual = ("dmy",) if "." in texts[0] else ("dmy", "mdy")
    rising = [d for order, d in readings.items() if order in usual and d.is_monotonic_increasing]
    even = [dates for dates in rising if not any(_disorder(dates))]
    if not readings or not all(dates.equals(even[0]) for dates in even):
        return None
    best = min(readings.values(), key=_disorder)
    return best.to_period("Q") if spellings[0].unit == "quarterly" else best


def _reading(spellings: list[Spelling], order: str) -> pd.DatetimeIndex | None:
    dates = interpret(spellings, order)
    # In "Jan 05", "Jan 06", ... the number that would make them years apart is the day.
    is_short = all(len(field) < 4 or field.isalpha() for field in spellings[0].fields)
    years = np.abs(np.diff(dates.to_numpy())) / np.timedelta64(365, "D")
    return None if dates.hasnans or (is_short and len(years) and years.min() >= 1) else dates


def _disorder(dates: pd.DatetimeIndex) -> tuple[bool, bool]:
    """Say whether the dates are out of order, and whether their steps are far from even."""
    steps = np.diff(dates.to_numpy()).astype(np.int64)
    is_ordered = (steps > 0).all() or (steps < 0).all()
    return not is_ordered, bool(len(steps) and np.abs(steps).max() > _UNEVEN * np.abs(steps).min())


def first_fall(index: "pd.Index[Any]") -> int | None:
    """Return where labels that begin with a year run backwards: 2021, "2021/22" or (2021, 3).

    A year may stand for several rows, and the months of a fiscal year may wrap round in it.
    """
    if index.dtype.kind in "iuf" and index.is_monotonic_increasing:
        return None
    texts = list(takewhile(_YEAR_FIRST.match, map(str, index)))
    if len(texts) < max(len(index), 2):
        return None
    numbers = [[int(digits) for digits in re.findall(r"\d+", text)] for text in texts]
    years = [int(text.lstrip("(")[:4]) for text in texts]
    if (falls := np.flatnonzero(np.diff(years) < 0)).size:
        return int(falls[0]) + 1
    return 1 if numbers == sorted(numbers, reverse=True) and numbers[0] != numbers[-1] else None
