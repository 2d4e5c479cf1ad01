"""Read dates, months, quarters and weeks in the usual spellings, for files and for indexes."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from inma._base.text import plain, without_remarks

# English, German, French, Spanish, Italian, Portuguese and Dutch, without their accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH_NUMBERS = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # both June and July in French
}
_FILLERS = re.compile(
    r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b|(?<=\d)(st|nd|rd|th)\b"
    r"|\b(of|de)\b|(?<=\d)[ -]?m(?=\d)|[年月日]"
)
_CLOCK = re.compile(
    r"[t ,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(z|utc|gmt)? ?"
    r"(?:([-+])(\d\d):?(\d\d)?)?$"
)
_SPLIT_YEAR = re.compile(r"(?:fy ?)?(\d{4}|\d\d) ?[-/\u2013] ?(\d{4}|\d\d)")
# The single letters k, u and v are those of the Nordic statistical offices.
_MARKERS = dict.fromkeys(("q", "qtr", "quarter", "quartal", "k"), "quarterly") | dict.fromkeys(
    ("w", "wk", "kw", "week", "woche", "semaine", "semana", "u", "v"), "weekly"
)
# How many digits the numbers of a date have, in rising order: without a month's name, and with one.
_WIDTHS = {
    0: {(1, 4), (2, 4), (1, 1, 2), (1, 2, 2), (2, 2, 2), (1, 1, 4), (1, 2, 4), (2, 2, 4)},
    1: {(2,), (4,), (1, 2), (2, 2), (1, 4), (2, 4)},
}
_LONGEST_DATE = 60  # characters, which is room for a range with times of day
_LIKENESS = 0.75  # difflib's ratio for one wrong letter in four


class Spelling(NamedTuple):
    """The parts of one date, before it is known which number is the day."""

    fields: tuple[str, ...]  # digits, or a month's name
    unit: str  # the period that the date names: "daily", "weekly", "monthly" or "quarterly"
    clock: timedelta = timedelta()
    offset: timedelta | None = None  # from UTC, where the date names its zone


@lru_cache(maxsize=4096)
def month_number(cell: str) -> int | None:
    """Return 3 for "Mar", "March" or "März"."""
    letters = unicodedata.normalize("NFKD", plain(without_remarks(cell)))
    return _MONTH_NUMBERS.get(letters.encode("ascii", "ignore").decode().rstrip("."))


def resembles_month(word: str) -> bool:
    return bool(get_close_matches(plain(word), " ".join(_MONTHS).split(), cutoff=_LIKENESS))


def split_year(cell: str) -> int | None:
    """Return 2021 for "2021/22", "2021-2022", "FY 2021/22" or "21/22"."""
    found = _SPLIT_YEAR.fullmatch(plain(without_remarks(cell)))
    if not found or (int(found[1]) + 1 - int(found[2])) % 10 ** min(map(len, found.groups())):
        return None
    return int(found[1]) if len(found[1]) == 4 else centuries({int(found[1])})[int(found[1])]


@lru_cache(maxsize=4096)
def spelling(cell: str) -> Spelling | None:
    """Take a cell apart if it has the shape of a date."""
    if len(cell := without_remarks(cell)) > _LONGEST_DATE:
        return None
    text, clock, offset = _without_clock(_start_of(plain(cell)))
    text = _FILLERS.sub(" ", text)
    if re.search(r"[^\w\s,./'\u2013-]", text):
        return None
    fields = re.findall(r"[0-9]+|[^\W0-9_]+", text)
    numbers = [field for field in fields if field.isascii() and field.isdigit()]
    names = [field for field in fields if field not in numbers]
    if len(numbers) == 2 and len(names) == 1 and names[0] in _MARKERS:
        return _marked(numbers, names[0], fields[1] == names[0])
    widths = tuple(sorted(map(len, numbers)))
    if widths not in _WIDTHS.get(len(names), ()) or not all(map(month_number, names)):
        return None
    return Spelling(tuple(fields), "daily" if len(fields) == 3 else "monthly", clock, offset)


def _start_of(text: str) -> str:
    """Drop the end of a range of dates."""
    if years := re.fullmatch(r"(\d{4})[-/\u2013]\d\d(\d\d)", text):
        return f"{years[1]}/{years[2]}"
    found = re.fullmatch(r"(.{8,}?)(?:/(?=\d{4}-)| ?\u2013 ?| (?:-|to|bis) ).{8,}", text)
    return found[1] if found else text


def _without_clock(text: str) -> tuple[str, timedelta, timedelta | None]:
    found = _CLOCK.search(text)
    if not found:
        return text, timedelta(), None
    hour, minute, second, half, utc, sign, zone_hours, zone_minutes = found.groups(default="0")
    hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "pm")
    clock = timedelta(hours=hours, minutes=int(minute), seconds=int(second))
    offset = timedelta(hours=int(zone_hours), minutes=int(zone_minutes))
    offset = -offset if sign == "-" else offset
    return text[: found.start()], clock, None if utc == sign == "0" else offset


def _marked(numbers: list[str], marker: str, is_between: bool) -> Spelling | None:
    """Put "Q1 2020", "2020-W05" and "1Q20" in the order year, period."""
    year_first = len(numbers[0]) == 4 or (is_between and len(numbers[0]) >= len(numbers[1]))
    year, period = numbers if year_first else reversed(numbers)
    is_year = len(year) == 4 or (len(year) == 2 and marker not in "kuv")
    return Spelling((year, period), _MARKERS[marker]) if is_year else None


def interpret(spellings: Sequence[Spelling], order: str) -> pd.DatetimeIndex:
    """Read every date in one order of day, month and year. NaT marks an impossible date."""
    parts = [year_month_day(one, order) for one in spellings]
    full_years = centuries({int(p[0]) for p in parts if p and len(p[0]) == 2})
    moments: list[datetime | None] = [None] * len(parts)
    for i, (one, part) in enumerate(zip(spellings, parts, strict=True)):
        if part:
            year = int(part[0]) if len(part[0]) == 4 else full_years[int(part[0])]
            with suppress(ValueError, OverflowError):
                moments[i] = _moment(year, part[1], part[2], one.unit, order) + one.clock
    return pd.DatetimeIndex(np.array(moments, dtype="datetime64[us]"))


def year_month_day(one: Spelling, order: str) -> tuple[str, int, int] | None:
    """Sort the fields of a date. A week or a quarter takes the place of the month."""
    fields = one.fields
    if one.unit in ("weekly", "quarterly"):
        return fields[0], int(fields[1]), 1
    if one.unit == "monthly":
        year, month = sorted(fields, key=lambda field: (not field.isdigit(), -len(field)))
        return year, month_number(month) or int(month), 1
    # A full year in front, or a month's name, says more than the order that is being tried.
    if fields[0].isdigit() and len(fields[0]) == 4:
        order = "ymd"
    elif not fields[0].isdigit():
        order = "mdy"
    elif not fields[1].isdigit() and (order != "ymd" or len(fields[2]) == 4):
        order = "dmy"
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if not (year.isdigit() and day.isdigit() and len(year) in (2, 4)):
        return None
    return year, month_number(month) or int(month), int(day)


def _moment(year: int, period: int, day: int, unit: str, order: str) -> datetime:
    if unit == "weekly" and order == "mdy":
        # The epidemiological weeks of the United States: from Sunday, the first with 4 January.
        fourth = datetime(year, 1, 4)
        sunday = fourth + timedelta(weeks=period - 1, days=-(fourth.isoweekday() % 7))
        if (sunday + timedelta(days=3)).year != year:
            raise ValueError("no such week")
        return sunday
    if unit == "weekly":
        return datetime.fromisocalendar(year, period, 1)
    return datetime(year, 3 * period - 2 if unit == "quarterly" else period, day)


def centuries(short_years: set[int]) -> dict[int, int]:
    """Place two-digit years in the shortest span that ends between 1950 and 2049."""
    last = min(short_years, key=lambda end: max((end - y) % 100 for y in short_years), default=0)
    full = last + (2000 if last < 50 else 1900)
    return {year: full - (last - year) % 100 for year in short_years}
