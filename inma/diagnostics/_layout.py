"""The lags that the diagnostics look at, and the layout of their results."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from inma._base.counts import Labels
from inma._base.domains import check_integer

_YEAR_OF_MONTHS = 12


def last_lag(lags: int | None, n: int) -> int:
    """Return `lags`; by default 12, or a quarter of the length of a short series."""
    if lags is None:
        return max(1, min(_YEAR_OF_MONTHS, n // 4))
    return check_integer("lags", lags, 1, n - 1)


def squeezed(frame: pd.DataFrame) -> "pd.Series | pd.DataFrame":
    """Give one series its results as a Series, and two series theirs as a column each."""
    return frame.iloc[:, 0] if frame.shape[1] == 1 else frame


def side_by_side(names: Sequence[Hashable], tables: Iterable[Any], index: pd.Index) -> pd.DataFrame:
    """Label each series' table, which may be a dict of columns. Two stand under their names."""
    frames = [pd.DataFrame(table).set_axis(index) for table in tables]
    if len(frames) == 1:
        return frames[0]
    keys = [str(name) if isinstance(name, tuple) else name for name in names]
    return pd.concat(frames, axis=1, keys=keys, names=["series"])


def row_per_series(rows: Mapping[Hashable, Sequence[float]], *columns: str) -> pd.DataFrame:
    """Lay out the outcome of a test."""
    index = pd.Index(list(rows), name="series", tupleize_cols=False)
    return pd.DataFrame(list(rows.values()), index, list(columns))


def series_names(labels: Labels) -> list[Hashable]:
    """Name each series, even one that came as a bare array."""
    return ["y" if name is None else name for name in labels.names]
