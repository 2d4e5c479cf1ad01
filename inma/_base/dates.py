"""Recognise the times in an index that pandas does not hold as dates."""

import re
import warnings
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

# Beside those that pandas guesses. A week is read with a day added to it.
_FORMATS = ("%b %Y", "%B %Y", "%b-%y", "%m/%Y", "%YM%m", "%d/%m/%y", "%m/%d/%y", "%d.%m.%y")
_WEEKS = ("%G-W%V", "%GW%V")
_YEAR_FIRST = re.compile(r"\(?(1[6-9]|2[01])\d\d((\d\d){1,2})?(?!\d)")  # 2021, 202103, (2021, 3)


def without_arrow(index: "pd.Index[Any]") -> "pd.Index[Any]":
    """Return the index that pandas would have made of the same labels without pyarrow."""
    if not isinstance(index.dtype, pd.ArrowDtype):
        return index
    is_dated = index.dtype.kind == "M"
    return pd.DatetimeIndex(index) if is_dated else pd.Index(index.tolist(), name=index.name)


def are_same(first: "pd.Index[Any]", second: "pd.Index[Any]") -> bool:
    """Compare labels. To pandas 2.2, equal dates differ if they are held in different units."""
    return first.equals(second) or first.tolist() == second.tolist()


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


def _is_unclear(local: pd.DatetimeIndex, zone: Any) -> NDArray[np.bool_]:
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
    if index.astype(str).str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(index, freq="Q")
    readings = sorted(_readings(index), key=_disorder)
    # 01/02/2024, 01/03/2024, ... rise evenly as days and as months: neither can be continued.
    even = [
        dates for dates in readings if dates.is_monotonic_increasing and not _disorder(dates)[1]
    ]
    if not all(dates.equals(even[0]) for dates in even):
        return index
    return readings[0] if readings else index


def _readings(index: "pd.Index[Any]") -> list[pd.DatetimeIndex]:
    first = index[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that the first date allows only one order
        guesses = {
            guess_datetime_format(first, dayfirst=d) for d in (False, not first[:4].isdecimal())
        }
    forms = [*sorted(form for form in guesses if form and "%y" in form.lower()), *_FORMATS]
    found = []
    for form, day in [(form, "") for form in forms] + [(f"{form} %u", " 1") for form in _WEEKS]:
        if not pd.isna(pd.to_datetime(first + day, format=form, errors="coerce")):
            labels = index.astype(str) + day
            found.append(pd.to_datetime(labels, format=form, errors="coerce", utc="%z" in form))
    return [dates for dates in found if not dates.hasnans]


def _disorder(dates: pd.DatetimeIndex) -> tuple[bool, bool]:
    """Say whether the dates are out of order, and whether their steps are far from even."""
    steps = np.diff(dates.to_numpy()).astype(np.int64)
    is_ordered = (steps > 0).all() or (steps < 0).all()
    return not is_ordered, bool(len(steps) and np.abs(steps).max() > 10 * np.abs(steps).min())


def first_fall(index: "pd.Index[Any]") -> int | None:
    """Return where labels that begin with a year run backwards: 2021, "2021/22" or (2021, 3).

    A year may stand for several rows, and the months of a fiscal year may wrap round in it.
    """
    if index.dtype.kind in "iuf" and index.is_monotonic_increasing:
        return None
    if len(index) < 2 or not all(
        _YEAR_FIRST.match(str(label)) for label in index[[0, -1]].tolist()
    ):
        return None
    texts = [str(label) for label in index.tolist()]
    if not all(map(_YEAR_FIRST.match, texts)):
        return None
    numbers = [[int(digits) for digits in re.findall(r"\d+", text)] for text in texts]
    years = [int(text.lstrip("(")[:4]) for text in texts]
    if (falls := np.flatnonzero(np.diff(years) < 0)).size:
        return int(falls[0]) + 1
    return 1 if numbers == sorted(numbers, reverse=True) and numbers[0] != numbers[-1] else None
