"""Tell the columns that mark time, or number the rows, from those that may hold counts."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile

import numpy as np
import pandas as pd

from inma._base.spellings import month_number, spelling, split_year
from inma._base.text import plain, without_remarks
from inma._base.typing import Integers
from inma._reading.table import Table, coded, sample
from inma._reading.values import is_missing, is_number, key, number

_WORDS = {
    "year": "year yr yyyy fy jahr année annee año ano anno jaar år rok vuosi год 年",
    "quarter": "quarter qtr quartal trimestre kwartaal kvartal",
    "month": "month mon mm monat mois mes mês mese maand måned månad месяц 月",
    "week": "week wk epiweek kw woche kalenderwoche semaine semana settimana uke vecka uge 週",
    "day": "day dd tag jour día dia giorno dag",
    "date": "date datum fecha time timestamp period periode yearmonth yyyymm",
    "calendar": "weekday dow doy dayofweek wochentag",
    "row": "t id index idx row rownames obs observation unnamed #",
}
_PARTS_OF = {
    ("day", "month"): "day",
    ("date", "month"): "day",
    ("day", "week"): "calendar",
    ("week", "day"): "calendar",
    ("day", "year"): "calendar",
    ("week", "month"): "calendar",
    ("week", "year"): "week",
    ("month", "year"): "month",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_QUALIFIERS = re.compile(
    r"0|no|nr|num|number|of|the|iso|epi|mmwr|calendar|fiscal|financial|start(ing)?|beginning|end(ing)?"
    r"|report(ing)?"
)
_YEAR_AND_PART = re.compile(r"((?:1[6-9]|20)\d\d)[.,]0*[1-9]\d*|\d\d?\.((?:1[6-9]|20)\d\d)")
_LABELLED = re.compile(r"(?:q|qtr|w|wk|kw|week|day|month|period|quarter|year|fy|t)[ _.]?(\d+)")
# Days from one row to the next: in a file of days, working days, weeks, months, quarters or years.
_USUAL_DAYS = (0, 1, 3, 7, 14, 28, 29, 30, 31, 89, 90, 91, 92, 181, 182, 183, 184, 365, 366)


def role(name: str) -> str | None:
    """Return what a name such as "Week no." says of its column. "Cases per week" says nothing."""
    words = [word for word in re.findall(r"\w+|#", key(name)) if not _QUALIFIERS.fullmatch(word)]
    roles = [_ROLES.get(word) for word in words]
    if not roles or None in roles:
        return None
    is_part = "of" in key(name).split() or roles == ["week", "day"]
    return _PARTS_OF.get((str(roles[0]), str(roles[-1])), roles[-1]) if is_part else roles[-1]


def whole_numbers(cells: Sequence[str]) -> Integers | None:
    """Read 3, "3.0", "Week 3" and "March" as 3. None if a cell is none of these."""
    codes, distinct = coded(cells)
    values = list(takewhile(lambda value: value is not None, map(whole_number, distinct)))
    return np.array(values, dtype=np.int64)[codes] if len(values) == len(distinct) else None


@lru_cache(maxsize=4096)
def whole_number(cell: str) -> int | None:
    cell = without_remarks(cell)
    value = number(cell, ".")
    if value is None:
        value = number(cell, ",")
    if value is not None:
        return int(value) if value.is_integer() and abs(value) < 1e15 else None
    labelled = _LABELLED.fullmatch(plain(cell))
    if labelled:
        return int(labelled[1][:15])
    return _quarter(cell) or month_number(cell) or split_year(cell)


def _quarter(cell: str) -> int | None:
    """Read "Apr-Jun" as 2."""
    ends = re.split(r" ?(?:[-\u2013]| to ) ?", cell)
    months = tuple(map(month_number, ends)) if len(ends) == 2 else ()
    return next((q for q in range(1, 5) if months == (3 * q - 2, 3 * q)), None)


def labelled_role(cell: str) -> str | None:
    """Return the role of a period that is named by a word and a number, as "Week 3" is."""
    if not _LABELLED.fullmatch(text := plain(without_remarks(cell))):
        return "quarter" if _quarter(text) else None
    if text.startswith(("fy", "year")):
        return "year" if text[0] == "f" or len(re.sub(r"\D", "", text)) == 4 else "period"
    return {"q": "quarter", "w": "week", "k": "week"}.get(text[0], "period")


def are_years(values: Integers) -> bool:
    return bool(len(values) and values.min() >= 1000 and values.max() <= 2500)


def time_like(table: Table) -> dict[str, str]:
    """Give the role of each column that is not to be taken for counts."""
    roles = {name: _role_of(name, table.columns[name]) for name in table.times or table.columns}
    found = {name: kind for name, kind in roles.items() if kind}
    if any(kind == "year" and _repeats(table.columns[name]) for name, kind in found.items()):
        # Beside a year, a column that goes round and round is its months, quarters or weeks.
        for name in roles:
            if roles[name] in (None, "row") and (kind := cycle(table.columns[name])):
                found[name] = kind
    return {name: found[name] for name in table.columns if name in found}


def best_time(table: Table, roles: dict[str, str]) -> list[str]:
    """Choose the column, or the year and its parts, that says most about time."""

    def variety(name: str) -> int:
        return len(set(table.columns[name]))

    if any(role(name) not in (None, "row") and variety(name) > 1 for name in roles):
        # Rising numbers, such as a population, are taken for dates only if nothing else is time.
        roles = {
            name: kind
            for name, kind in roles.items()
            if role(name) or kind != "dates" or not is_number(table.columns[name][0])
        }
    first = {kind: name for name, kind in reversed(roles.items())}
    dates = [name for name, kind in roles.items() if kind == "dates" and variety(name) > 1]
    if "dates" in first and "clock" in first and _repeats(table.columns[first["dates"]]):
        return [first["dates"], first["clock"]]
    if dates:
        return [max(dates, key=variety)]
    if "year" in first and "date" in first:  # a "period" beside a year is one of its parts
        first.setdefault(cycle(table.columns[first["date"]]) or "date", first["date"])
    if "year" in first and _repeats(table.columns[first["year"]]):
        for parts in (["month", "day"], ["week"], ["month"], ["quarter"]):
            if all(kind in first for kind in parts):
                return [first[kind] for kind in ["year", *parts]]
    unusable = ("label", "clock", "calendar", "rising")
    usable = [name for name, kind in roles.items() if kind not in unusable and variety(name) > 1]
    ranked = sorted(usable, key=lambda name: (-variety(name), roles[name] == "row"))
    if ranked and roles[ranked[0]] == "row":
        # Row numbers run on whatever the order of the rows, so any real time is worth more.
        real = [name for name in ranked if roles[name] != "row"]
        return [n for n in real if 2 * variety(n) > len(table.numbers)][:1] or ranked[:1]
    return ranked[:1] or [name for name, kind in roles.items() if kind == "dates"][:1]


def _role_of(name: str, cells: list[str]) -> str | None:
    filled = [cell for cell in cells[:2000] if not is_missing(cell)]
    if not filled:
        return None
    named, some = role(name), sample(filled)
    if named == "calendar":
        return named
    if _mostly([split_year(cell) is not None for cell in set(some)]):
        return "year"
    if _mostly([spelling(cell) is not None and not is_number(cell) for cell in some]):
        return "dates"
    if _mostly([re.fullmatch(r"(?i)\d\d?:\d\d(:\d\d)? ?([ap]m)?", c) is not None for c in some]):
        return "clock"
    if _mostly([month_number(cell) is not None for cell in some]):
        return "month"
    years = [int(found[1] or found[2]) for c in some if (found := _YEAR_AND_PART.fullmatch(c))]
    if 2 * len(years) > len(some):
        return "dates" if named or _is_monotone(years) else None
    values = np.array([v for v in map(whole_number, filled) if v is not None], dtype=np.int64)
    if 2 * len(values) <= len(filled):
        return None
    if not any(map(is_number, some)):  # "Q1", "Week 5"
        return named or (labelled_role(some[0]) or "period").replace("period", "date")
    if key(name) == "t" and _is_count_of_periods(values):
        return "row"
    return _role_of_numbers(named, values)


def _role_of_numbers(named: str | None, values: Integers) -> str | None:
    distinct = pd.unique(values)
    if values.min() >= 1000 and 4 <= len(distinct) <= len(values) / 2 and _is_monotone(distinct):
        values = distinct  # years or codes of dates that come once for each series
    steady = _is_steady(values)
    if named == "day":  # also the name of counts by day, beside those by night
        fills_months = values.min() == 1 and values.max() <= 31 and len(set(values)) > 24
        return named if steady or fills_months or _turns(_changes(values)) else None
    if named == "row":
        return named if steady else "label"
    if values.min() >= 10_000 and (named or _is_calendar_code(values)):
        return "dates" if named or _keeps_time(values) else "rising"
    if named:
        return "year" if are_years(values) and named == "date" else named
    if are_years(values) and (_are_successive(values) or _come_round(values)):
        return "year"
    return "row" if steady else None


def _repeats(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells) or "" in cells


def _mostly(flags: list[bool]) -> bool:
    return 2 * sum(flags) > len(flags)


def _is_monotone(values: "Sequence[float] | Integers") -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_steady(values: Integers) -> bool:
    """Counts go up and down; row numbers keep to one step, apart from gaps and repeats."""
    if len(values) < 3:
        return False
    steps, tally = np.unique(np.diff(values), return_counts=True)
    step, share = steps[tally.argmax()], tally.max() / tally.sum()
    if step != 0 and share > 0.5 and _is_monotone(values):
        return bool(abs(step) == 1 or len(values) >= 6)
    shuffled = np.mean(np.diff(np.sort(values)) == 1) > 0.9
    return len(values) >= 12 and bool(shuffled or (abs(step) == 1 and share > 0.85))


def _is_count_of_periods(values: Integers) -> bool:
    """In a file of several series, each number of a period comes once for each of them."""
    distinct, times = np.unique(values, return_counts=True)
    return _is_steady(distinct) and bool(np.mean(times == np.median(times)) > 0.75)


def _are_successive(years: Integers) -> bool:
    steps = np.abs(np.diff(years))
    return _is_steady(years) or (
        len(years) > 2 and _is_monotone(years) and float(np.mean(steps <= 1)) > 0.7
    )


def _come_round(years: Integers) -> bool:
    """In a file of several series, the years run their course for each."""
    changes = _changes(years)
    is_few = np.ptp(years) == len(set(years.tolist())) - 1 and years.min() >= 1800
    return bool(is_few and (len(changes) < len(years) / 3 or (len(years) > 11 and _turns(changes))))


def _is_calendar_code(values: Integers) -> bool:
    """Spreadsheet day numbers from 1927 to 2064, 202403, 20240331 or Unix times, in order."""
    spans = ((10_000, 60_000), (160_001, 220_053), (16_000_101, 22_001_231), (10**8, 10**13))
    inside = any(low <= values.min() and values.max() <= high for low, high in spans)
    return inside and len(values) > 2 and _is_monotone(values)


def _keeps_time(codes: Integers) -> bool:
    """Counts that rise through the range of such codes take steps that no calendar takes."""
    steps = np.abs(np.diff(codes))
    if codes.min() >= 10**8:
        return True
    if codes.min() >= 10**7:
        return bool((codes % 100 <= 31).all() and (codes // 100 % 100 <= 12).all())
    if codes.min() >= 10**5:
        return bool(np.mean(codes % 100 <= 53) > 0.9 and np.median(steps) <= 100)
    return bool(np.isin(steps, _USUAL_DAYS).mean() > 0.7)


def _changes(values: Integers) -> Integers:
    return values[np.flatnonzero(np.diff(values, prepend=-1))]


def _turns(values: Integers) -> bool:
    steps = np.diff(values)
    return len(steps) > 2 and max(np.mean(steps == 1), np.mean(steps == -1)) > 0.65


def cycle(cells: list[str]) -> str | None:
    """Name the part of a year that numbers count, if they go round as quarters or weeks do."""
    if len(set(cells)) > 56:
        return None
    codes, distinct = coded(cells)
    values = np.array([whole_number(cell) or 0 for cell in distinct], dtype=np.int64)[codes]
    values = values[values != 99]  # an unknown week
    changes = _changes(values)
    # Small counts repeat now and then, and a few of their changes could be by one by chance.
    could_be_counts = len(values) / 4 < len(changes) < len(values)
    if len(changes) < (8 if could_be_counts else 4) or not _turns(changes):
        return None
    last = int(values.max())
    if last in (4, 12) and values.min() == 1:
        return "quarter" if last == 4 else "month"
    if last in (52, 53) or 31 < last < 52:
        return "week"
    return "day" if last == 31 and (changes == 1).sum() > 1 else None
