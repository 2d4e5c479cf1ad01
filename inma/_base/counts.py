"""Check a user's counts once on entry, and restore their labels on exit."""

from collections.abc import Hashable, Mapping, Set
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from inma._base import dates
from inma._base.censoring import MISSING, ranges, with_codes, with_ranges
from inma._base.limits import MAX_COUNT, MAX_LENGTH
from inma._base.typing import Integers

# Up to this share of the steps may skip dates. The estimates then hardly change.
_FEW_HOLES = 0.02


@dataclass(frozen=True, eq=False)
class Labels:
    """The user's names for the times and the series."""

    index: "pd.Index[Any]"
    names: tuple[Hashable, ...]

    @cached_property
    def times(self) -> "pd.Index[Any]":
        """The index, as dates if its labels are dates in another form."""
        return dates.as_dates(self.index)

    @cached_property
    def step(self) -> Any:
        """The step between times, or None if there is no one step."""
        index = self.times
        if isinstance(index, pd.DatetimeIndex):
            given, index = index.freq, dates.wall_clock(index)
            inferred = given or pd.DatetimeIndex(index, freq="infer").freq
            if inferred is not None or len(index) < 2:
                return inferred
            months = np.diff(index.year * 12 + index.month)
            if (index.day == index[0].day).all() and (months == months[0]).all() and months[0]:
                return pd.DateOffset(months=int(months[0]))
            return None
        if isinstance(index, pd.RangeIndex):
            return index.step
        if isinstance(index, pd.PeriodIndex) or pd.api.types.is_integer_dtype(index):
            steps = np.diff(np.asarray(index.array, np.int64))
            step = int(steps[0]) if len(steps) else 1
            return step if step and (steps == step).all() else None
        return None

    def during(self, times: slice) -> "Labels":
        """Keep some of the times."""
        return Labels(self.index[times], self.names)

    def check(self) -> None:
        """Refuse dates that are out of order, and periods that are left out."""
        index, at = self.times, None
        if not isinstance(index, dates.DATED):
            at = dates.first_fall(index)
        elif index.hasnans or not (index.is_monotonic_increasing and index.is_unique):
            at = int(np.argmin(np.diff(index.astype("int64").to_numpy(float), prepend=-1e19) > 0))
        if at is not None:
            raise ValueError(
                f"The dates of y must rise, but position {at + 1} has {self.index[at]} after "
                f"{self.index[at - 1]}. Sort the series by date, and give each date once."
            )
        if isinstance(self.index, pd.PeriodIndex) and self.step is None:
            at = int(np.argmax(np.diff(index.astype("int64").to_numpy())))
            raise ValueError(
                f"y skips from {index[at]} to {index[at + 1]}. Put the periods between them in as "
                "missing counts: y.reindex(pd.period_range(y.index[0], y.index[-1]))."
            )

    def check_unbroken(self, has_season: bool = False) -> None:
        """Refuse to fit dates with holes, which may be zeros or missing counts, but not nothing.

        A few holes spoil only a few transitions, but one hides or shifts a season. Working days
        and opening hours leave out whole weekdays or hours, and count as consecutive.
        """
        if not isinstance(self.times, pd.DatetimeIndex) or self.step is not None:
            return
        local = dates.wall_clock(self.times)
        steps = (local[1:] - local[:-1]) / pd.Timedelta(days=1)
        usual, at = np.median(steps), int(np.argmax(steps))
        skips_weekdays = usual < 5 and local.day_of_week.nunique() < 7
        is_closed = skips_weekdays or (usual < 1 and local.hour.nunique() < 24)
        holes = np.mean(steps > 1.5 * usual)
        if holes > (0 if has_season else _FEW_HOLES) and not is_closed:
            raise ValueError(
                f"y skips from {self.index[at]} to {self.index[at + 1]}. Put the dates between "
                "them in with y.asfreq or y.reindex, as missing counts or with fill_value=0 as "
                "zeros. To take the counts as consecutive, pass y.to_numpy()."
            )

    def notes(self) -> list[str]:
        """Say if times that look ordered are unevenly spaced."""
        ordered = isinstance(self.times, dates.DATED) or self.index.dtype.kind in "iu"
        if not ordered or self.step is not None:
            return []
        return [
            "The index is not evenly spaced, but the counts are taken as consecutive. Give any "
            "skipped time as a missing count."
        ]

    def following(self, steps: int) -> "pd.Index[Any]":
        """Continue the index. Labels that have no next one give way to the steps 1, 2, ..."""
        index, step = self.times, self.step
        if step is None:
            return pd.RangeIndex(1, steps + 1, name="step")
        if isinstance(index, pd.DatetimeIndex):
            return dates.dates_after(index, steps, step)
        if isinstance(index, pd.PeriodIndex):
            ordinals = index[-1].ordinal + step * np.arange(1, steps + 1)
            return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freqstr, name=index.name)
        first = index[-1] + step
        return pd.RangeIndex(first, first + step * steps, step, name=index.name)

    def attach(self, table: Any, index: "pd.Index[Any] | None" = None) -> Any:
        """Label an array with a column for each series: a Series for one, else a DataFrame."""
        index = self.index if index is None else index
        if len(self.names) == 1:
            return pd.Series(table[:, 0], index=index, name=self.names[0])
        return pd.DataFrame(table, index=index, columns=list(self.names))

    def place(self, row: int, column: int | None = None) -> str:
        """Describe where a count stands. Messages count positions from one."""
        label = self.index[row]
        where = f"position {row + 1}" + ("" if str(label) == str(row) else f" ({label})")
        if column is None or len(self.names) == 1:
            return where
        return f"{where} of series {self.names[column]!r}"


def check_counts(y: Any, n_series: int | None) -> tuple[Integers, Labels]:
    """Return the counts with a column for each series and -1 where missing, and their labels."""
    table = _as_table(y)
    n, columns = table.shape
    if n_series is not None and columns != n_series:
        needs = "one series" if n_series == 1 else "two series, one in each column"
        raise ValueError(f"y has the shape {np.shape(y)}, but this model needs {needs}.")
    if not 1 <= n <= MAX_LENGTH:
        raise ValueError(f"y has {n:,} counts, but must have from 1 to {MAX_LENGTH:,}.")
    labels = _labels_of(y, n, columns)
    labels.check()
    if table.dtype.kind in "iub" and table.min() >= 0 and table.max() <= MAX_COUNT:
        return np.array(table, dtype=np.int64, order="C"), labels
    cells = list(map(_as_number, table.flat)) if table.dtype == object else table
    numbers = np.asarray(cells, dtype=float).reshape(table.shape)
    missing = np.isnan(numbers)
    wrong = ~missing & ((numbers < 0) | (numbers > MAX_COUNT) | (numbers != np.floor(numbers)))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        shown = repr(value) if isinstance(value := table[row, column], str) else str(value)
        raise ValueError(
            f"y has {shown} at {labels.place(row, column)}, but counts must be whole numbers from "
            f"0 to {MAX_COUNT:,}, with None or NaN where one is missing."
        )
    return with_codes(np.where(missing, MISSING, numbers).astype(np.int64, order="C"), y), labels


def check_later_counts(y: Any, earlier: Labels) -> tuple[Integers, Labels]:
    """Check counts that follow others directly. Without times of their own they take the next."""
    counts, given = check_counts(y, len(earlier.names))
    if isinstance(y, pd.DataFrame) and len(given.names) > 1 and given.names != earlier.names:
        if set(given.names) != set(earlier.names):
            raise ValueError(f"y has the columns {list(given.names)}, not {list(earlier.names)}.")
        counts = counts[:, ::-1].copy()
    index, expected = given.index, earlier.following(len(counts))
    unlabelled = index.equals(pd.RangeIndex(len(counts)))
    if expected.name == "step" and earlier.index.name != "step":  # the labels have no next one
        if unlabelled:
            raise ValueError("The fit's labels have no regular step, so give y with its own.")
        Labels(earlier.index.append(index), ()).check()
        return counts, Labels(index, earlier.names)
    comparable = index.dtype.kind == expected.dtype.kind or not isinstance(expected, pd.RangeIndex)
    at = dates.first_difference(given.times, expected) if comparable and not unlabelled else None
    if at is not None:
        raise ValueError(
            f"y must continue the counts of the fit, which end at {earlier.index[-1]}, but has "
            f"{index[at]} where {expected[at]} is due. Give any skipped time as a missing count."
        )
    return counts, Labels(expected, earlier.names)


def labelled(counts: Integers, labels: Labels) -> Any:
    """Invert `check_counts`: return a Series or a DataFrame, with NaN where a count is missing."""
    y = labels.attach(np.where(counts < 0, np.nan, counts) if counts.min() < 0 else counts.copy())
    if counts.min() >= MISSING:
        return y
    return with_ranges(y, [np.where(counts < MISSING, end, np.nan) for end in ranges(counts)])


def _as_table(y: Any) -> Any:
    if isinstance(y, str | bytes | Mapping | Set) or not hasattr(y, "__len__"):
        raise ValueError(
            f"y is a {type(y).__name__}, but must be a list, an array or a pandas object of "
            "counts. inma.read_counts reads them from a file."
        )
    if isinstance(y, np.ma.MaskedArray):
        y = np.ma.filled(y.astype(float), np.nan)
    try:
        # On a Series, asarray is slow enough to show in a small fit.
        table = y.to_numpy() if isinstance(y, pd.Series) else np.asarray(y)
    except ValueError:
        raise ValueError("The rows of y differ in length.") from None
    if table.dtype.kind not in "iubf":
        table = np.asarray(y, dtype=object)
    if table.ndim not in (1, 2):
        raise ValueError(f"y has the shape {table.shape}, but must have one or two dimensions.")
    return table[:, None] if table.ndim == 1 else table


def _labels_of(y: Any, n: int, columns: int) -> Labels:
    if isinstance(y, pd.Series):
        return Labels(dates.without_arrow(y.index), (y.name,))
    if isinstance(y, pd.DataFrame):
        if not y.columns.is_unique:
            raise ValueError(f"The columns of y are {list(y.columns)}, but must differ in name.")
        return Labels(dates.without_arrow(y.index), tuple(y.columns))
    names = (None,) if columns == 1 else tuple(f"y{j + 1}" for j in range(columns))
    return Labels(pd.RangeIndex(n), names)


def _as_number(value: Any) -> float:
    """Return NaN for a missing value, and infinity for one that is no number or far too large."""
    is_number = isinstance(value, Real | Decimal | np.bool_)
    if is_number and (value != value or abs(value) <= MAX_COUNT):
        return float(value)
    return np.nan if value is None or value is pd.NA else np.inf
