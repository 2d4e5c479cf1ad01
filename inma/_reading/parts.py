"""Tell from its words or its steps what part of a date a cell or a column holds."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile

import numpy as np
import pandas as pd

from inma._base.spellings import month_number, spelling, split_year
from inma._base.text import plain, without_remarks
from inma._base.typing import Integers
from inma._reading.names import key, role
from inma._reading.table import Columns, Roles, coded, sample, variety
from inma._reading.values import is_missing, is_number, number

PARTS = ("quarter", "month", "week", "day", "day of year")  # the roles of the parts of a year

_LABELLED = re.compile(r"(q|qtr|w|wk|kw|week|day|month|period|quarter|year|fy|t)[ _.]?(\d{1,15})")
_CLOCK = re.compile(r"(?i)\d\d?:\d\d(:\d\d)? ?([ap]m)?")
_SPLIT_YEAR = re.compile(r"(?i)(?:fy ?)?\d{4}[-/\u2013]\d\d(?:\d\d)?")
_TWO_FIELDS = re.compile(r"(\d\d?|[^\W\d]+)\W*(\d\d?|[^\W\d]+)\.?")
_SHORTEST_MONTH = 28

_FIRST_ROWS = 2000  # so many show how a column of numbers moves
_YEAR_AND_PART = re.compile(r"((?:1[6-9]|20)\d\d)[.,]0*[1-9]\d*|\d\d?\.((?:1[6-9]|20)\d\d)")
# Days from one row to the next: in a file of days, working days, weeks, months, quarters or years.
_USUAL_DAYS = (0, 1, 3, 7, 14, 28, 29, 30, 31, 89, 90, 91, 92, 181, 182, 183, 184, 365, 366)


def whole_numbers(cells: Sequence[str]) -> Integers | None:
    """Read 3, "3.0", "Week 3" and "March" as 3. None if a cell is none of these."""
    codes, distinct = coded(cells)
    values = list(takewhile(lambda value: value is not None, map(whole_number, distinct)))
    return np.array(values, dtype=np.int64)[codes] if len(values) == len(distinct) else None


@lru_cache(maxsize=4096)
def whole_number(cell: str) -> int | None:
    if is_number(cell := without_remarks(cell)):
        value = number(cell, ".") or number(cell, ",") or 0.0
        return int(value) if value.is_integer() and abs(value) < 1e15 else None
    if labelled := _LABELLED.fullmatch(plain(cell)):
        return int(labelled[2])
    return _quarter(cell) or month_number(cell) or split_year(cell)


def _quarter(cell: str) -> int | None:
    """Read "Apr-Jun" as 2."""
    ends = re.split(r" ?(?:[-\u2013]| to ) ?", cell)
    months = tuple(map(month_number, ends)) if len(ends) == 2 else ()
    return next((q for q in range(1, 5) if months == (3 * q - 2, 3 * q)), None)


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str | None:
    """Return the role of a cell that shows it by its words or its shape, as no number does."""
    if is_number(text := plain(without_remarks(cell))):
        return None
    if labelled := _LABELLED.fullmatch(text):
        is_year = labelled[1] == "fy" or (labelled[1] == "year" and len(labelled[2]) == 4)
        other = "year" if is_year else "period"
        return {"q": "quarter", "w": "week", "k": "week"}.get(text[0], other)
    if spelling(text) or year_and_part(text):
        return "dates"
    if _CLOCK.fullmatch(text):
        return "clock"
    return "month" if month_number(text) else "quarter" if _quarter(text) else None


def kinds_of(cells: Sequence[str]) -> list[str | None]:
    """Let the other cells settle whether "2011-12" is a year, and "Mar-24" a "day of year"."""
    kinds = list(map(kind_of, cells))
    pairs = [_fields(cell) for cell in cells]
    has_days = set(range(1, _SHORTEST_MONTH)) <= {n for pair in pairs if pair for n in pair}
    is_day = [has_days and bool(pair) for pair in pairs]
    for kind, fits in ("day of year", is_day), ("year", [bool(split_year(c)) for c in cells]):
        if sum(fits) > max(1, kinds.count("dates") / 2) or all(fits):
            return [kind if fit else other for fit, other in zip(fits, kinds, strict=True)]
    return kinds


def _fields(cell: str) -> tuple[int, ...]:
    """Read "31.01." or "Jan 31" as two numbers, the month's name first; or return none."""
    if is_number(cell) or not (found := _TWO_FIELDS.fullmatch(cell)):
        return ()
    pair = [whole_number(field) or 0 for field in sorted(found.groups(), key=str.isdigit)]
    return tuple(pair) if 0 < min(pair) <= 12 and max(pair) <= 31 else ()


def months_and_days(cells: Sequence[str]) -> list[tuple[str, str]]:
    """Part each day of a year into its month and its day. A faulty cell stands for both."""
    pairs = [_fields(cell) or (cell, cell) for cell in cells]
    is_day_first = any(isinstance(first, int) and first > 12 for first, _ in pairs)
    return [(str(b), str(a)) if is_day_first else (str(a), str(b)) for a, b in pairs]


def year_and_part(cell: str) -> tuple[str, str] | None:
    """Part "Apr 2021/22" and "2021/22 Q1" into the fiscal year and the rest."""
    if not (year := _SPLIT_YEAR.search(cell)) or not split_year(year[0]):
        return None
    part = cell.replace(year[0], "").strip(" ,-")
    return (year[0], part) if kind_of(part) not in (None, "dates", "clock") else None


def by_ones(cells: Sequence[str]) -> bool:
    """Row numbers skip or repeat now and then; even a slow running total does so far more often."""
    numbers = whole_numbers(cells)
    return numbers is not None and np.sum(np.diff(np.sort(numbers)) != 1) <= len(cells) / 10


def time_like(columns: Columns) -> Roles:
    """Give the role of each column that has one."""
    roles = {name: _role_of(name, cells) for name, cells in columns.items()}
    if any(kind == "year" and has_repeats(columns, [name]) for name, kind in roles.items()):
        # Beside a year, a column that goes round and round is its months, quarters or weeks.
        for name, kind in roles.items():
            roles[name] = (kind in (None, "row", "period") and cycle(columns[name])) or kind
    return {name: kind for name, kind in roles.items() if kind}


def has_repeats(columns: Columns, names: list[str]) -> bool:
    """Say whether these columns leave some rows with the same time, or with none."""
    return not names or variety(columns, names) < len(columns[names[0]]) or "" in columns[names[0]]


def _role_of(name: str, cells: list[str]) -> str | None:
    tally = Counter(cells)
    some = [cell for cell in sample(list(tally)) if not is_missing(cell)]
    if not some or (named := role(name)) == "calendar":
        return "calendar" if some else None
    kinds: Counter[str | None] = Counter()
    for cell, kind in zip(some, kinds_of(some), strict=True):
        kinds[kind] += tally[cell]
    if 2 * kinds[None] < kinds.total():
        kind = kinds.most_common(1)[0][0]
        return (named or kind) if kind == "period" else kind
    filled = [cell for cell in cells[:_FIRST_ROWS] if not is_missing(cell)]
    years = [int(found[1] or found[2]) for c in filled if (found := _YEAR_AND_PART.fullmatch(c))]
    if 2 * len(years) > len(filled):
        return "dates" if named or is_monotone(np.array(years)) else None
    values = np.array([v for v in map(whole_number, filled) if v is not None], dtype=np.int64)
    if 2 * len(values) <= len(filled):
        return None
    distinct, times = np.unique(values, return_counts=True)
    # In a file of several series, each number of a period comes once for each of them.
    if key(name) == "t" and _is_steady(distinct) and np.mean(times == np.median(times)) > 0.75:
        return "row"
    return _role_of_numbers(named, values)


def _role_of_numbers(named: str | None, values: Integers) -> str | None:
    distinct = pd.unique(values)
    if values.min() >= 1000 and 4 <= len(distinct) <= len(values) / 2 and is_monotone(distinct):
        values = distinct  # years or codes of dates that come once for each series
    steady = _is_steady(values)
    if named == "day":  # also the name of counts by day, beside those by night
        return named if steady or 1 <= values.min() <= values.max() <= 31 else None
    if named == "row":
        return named if steady else "label"
    if values.min() >= 10_000 and (named or _are_date_codes(values)):
        return "dates"
    if are_years(values) and (named == "period" or (not named and _are_successive(values))):
        return "year"
    return named or ("row" if steady else None)


def are_years(values: Integers) -> bool:
    return bool(values.min() >= 1000 and values.max() <= 2500)


def is_monotone(values: Integers) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_steady(values: Integers) -> bool:
    """Counts go up and down; row numbers keep to one step, apart from gaps and repeats."""
    if len(values) < 3:
        return False
    steps, tally = np.unique(np.diff(values), return_counts=True)
    step, share = steps[tally.argmax()], tally.max() / tally.sum()
    if step != 0 and share > 0.5 and is_monotone(values):
        return bool(abs(step) == 1 or len(values) >= 6)
    shuffled = np.mean(np.diff(np.sort(values)) == 1) > 0.9
    return len(values) >= 12 and bool(shuffled or (abs(step) == 1 and share > 0.85))


def _are_successive(years: Integers) -> bool:
    """Years follow one another, or run their course again for each series."""
    changes = _changes(years)
    is_slow = len(years) > 2 and is_monotone(years) and np.mean(np.abs(np.diff(years)) <= 1) > 0.7
    is_few = np.ptp(years) == len(np.unique(years)) - 1 and years.min() >= 1800
    come_round = len(changes) < len(years) / 3 or (len(years) > 11 and _turns(changes))
    return bool(_is_steady(years) or is_slow or (is_few and come_round))


def _are_date_codes(codes: Integers) -> bool:
    """Counts that rise through the range of coded dates take steps that no calendar takes."""
    steps, least, most = np.abs(np.diff(codes)), codes.min(), codes.max()
    if len(codes) < 3 or not is_monotone(codes):
        return False
    if least >= 16_000_101 and most <= 22_001_231:  # 20240331
        return bool((codes % 100 <= 31).all() and (codes // 100 % 100 <= 12).all())
    if least >= 160_001 and most <= 220_053:  # 202403, for a month or a week
        return bool(np.mean(codes % 100 <= 53) > 0.9 and np.median(steps) <= 100)
    is_serial = least >= 10_000 and most <= 60_000  # a spreadsheet's days, from 1927 to 2064
    is_unix = least >= 10**8 and most <= 10**13
    return bool(is_unix or (is_serial and np.isin(steps, _USUAL_DAYS).mean() > 0.7))


def _changes(values: Integers) -> Integers:
    return values[np.flatnonzero(np.diff(values, prepend=-1))]


def _turns(values: Integers) -> bool:
    steps = np.diff(values)
    return len(steps) > 2 and max(np.mean(steps == 1), np.mean(steps == -1)) > 0.65


def cycle(cells: list[str]) -> str | None:
    """Name the part of a year that numbers count, if they go round as quarters or weeks do."""
    codes, distinct = coded(cells)
    if len(distinct) > 56:
        return None
    values = np.array([whole_number(cell) or 0 for cell in distinct], dtype=np.int64)[codes]
    changes = _changes(values := values[values != 99])  # 99 is an unknown week
    # Small counts repeat now and then, and a few of their changes could be by one by chance.
    could_be_counts = len(values) / 4 < len(changes) < len(values)
    if len(changes) < (8 if could_be_counts else 4) or not _turns(changes):
        return None
    if (last := int(values.max())) in (4, 12) and values.min() == 1:
        return "quarter" if last == 4 else "month"
    return "week" if 31 < last <= 53 else "day" if last == 31 and sum(changes == 1) > 1 else None
