"""Counts that are known only to lie in a range, such as those published as "<5".

In an array of counts a missing one is -1, and a censored one is a lower number that encodes its
range. So the range goes wherever the counts go, and code that needs observed counts can ask for
``counts >= 0``. In a pandas object it is NaN, and its range is in the object's ``attrs``, by name
and date. That entry is JSON text, which pandas need not copy and can write to a file.
"""

import json
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from inma._base.limits import MAX_COUNT, MAX_RANGE
from inma._base.seasons import dates_of
from inma._base.typing import Floats, Integers

MISSING = -1
_BASE = MAX_COUNT + 1
_ATTRIBUTE = "censored"
_parsed = lru_cache(maxsize=1)(json.loads)  # the columns of a table share one text


def encode(low: Integers, high: Integers) -> Integers:
    """Return what stands for a count from ``low`` to ``high``, both included."""
    return MISSING - 1 - (low * _BASE + high)


def ranges(counts: Integers) -> tuple[Integers, Integers]:
    """Return the least and the most that each count may be. A missing one has 0 and -1."""
    low, high = np.divmod(MISSING - 1 - counts, _BASE)
    is_censored = counts < MISSING
    return np.where(is_censored, low, np.maximum(counts, 0)), np.where(is_censored, high, counts)


def midpoints(counts: Integers) -> Integers:
    """Put each censored count at the middle of its range, which is good enough for a guess."""
    return counts if counts.min() >= MISSING else np.asarray(np.add(*ranges(counts)) // 2)


def as_floats(counts: Integers) -> Floats:
    """Return the `midpoints`, with NaN for a missing count."""
    return np.where(counts == MISSING, np.nan, midpoints(counts))


def observed_length(counts: Integers) -> int:
    """Return the number of times up to the last one at which anything was observed."""
    return int(np.nonzero(counts != MISSING)[0].max(initial=-1)) + 1


def unseen(counts: Integers) -> dict[str, int]:
    """Return the numbers of missing and of censored counts."""
    return {"missing": int((counts == MISSING).sum()), "censored": int((counts < MISSING).sum())}


def with_ranges(y: Any, censored: Any) -> Any:
    """Return counts as a pandas object that carries the ranges of its missing ones.

    ``censored`` is None, or the lower and the upper ends: numbers, or arrays by time with NaN where
    a count is simply missing.
    """
    if censored is None:
        return y
    table = pd.DataFrame(y if np.ndim(y) == 1 or hasattr(y, "columns") else _numbered(y))
    low, high = _ends(censored, table.shape)
    is_censored, found = table.isna().to_numpy() & ~np.isnan(low + high), {}
    for j, name in enumerate(table.columns):
        rows = np.flatnonzero(is_censored[:, j])
        ends = np.column_stack([low[rows, j], high[rows, j]]).astype(int).tolist()
        found[str(name)] = dict(zip(_keys(table.index[rows]), ends, strict=True))
    marked = table.iloc[:, 0].rename(getattr(y, "name", None)) if np.ndim(y) == 1 else table.copy()
    marked.attrs = {**getattr(y, "attrs", {}), _ATTRIBUTE: json.dumps(found)}
    return marked


def with_codes(counts: Integers, y: Any) -> Integers:
    """Encode, in place, the ranges that ``y`` carries for counts that are still missing."""
    found = _parsed(getattr(y, "attrs", {}).get(_ATTRIBUTE, "{}"))
    if not found:
        return counts
    is_single = len(found) == counts.shape[1] == 1  # and so it may have been renamed
    for name, column in zip(found if is_single else pd.DataFrame(y), counts.T, strict=True):
        own, rows = found.get(str(name), {}), np.flatnonzero(column == MISSING)
        ends = [own.get(key, [0, -1]) for key in _keys(y.index[rows])]
        column[rows] = encode(*np.reshape(ends, (-1, 2)).T)  # which is MISSING for 0 to -1
    return counts


def _numbered(y: Any) -> pd.DataFrame:
    return pd.DataFrame(y).rename(columns=lambda j: f"y{j + 1}")


def _keys(index: "pd.Index[Any]") -> list[str]:
    """A period and the date of its start are one time."""
    return list(map(str, dates if len(dates := dates_of(index)) else index))


def _ends(censored: Any, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    try:
        pair = censored if len(censored) == 2 else np.transpose(np.array(censored, float))
        low, high = (np.broadcast_to(np.array(end, float).T, shape[::-1]).T for end in pair)
    except (TypeError, ValueError):
        raise ValueError(
            "censored must be the two ends of a range, such as (1, 4). Each end is a number, or "
            "has a row for each count."
        ) from None
    is_right = (low >= 0) & (low <= high) & (high <= np.minimum(low + MAX_RANGE, MAX_COUNT))
    if (wrong := ~np.isnan(low + high) & ~(is_right & (low % 1 + high % 1 == 0))).any():
        raise ValueError(
            f"censored has the range {low[wrong][0]:g} to {high[wrong][0]:g}, but the ends must be "
            f"counts, in rising order and at most {MAX_RANGE:,} apart."
        )
    return low, high
