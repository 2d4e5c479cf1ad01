"""Put the months, quarters and weeks of a fiscal year or a season in their calendar years."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from inma._base.spellings import month_number, split_year
from inma._base.typing import Integers
from inma._reading.options import hint, quoted
from inma._reading.table import Table, sample
from inma._reading.time_columns import labelled_role

_LAST = {"quarter": 4, "month": 12, "week": 52}
_SPLIT = re.compile(r"(?i)(?:fy ?)?\d{4}[-/\u2013]\d\d(?:\d\d)?")


def parted(table: Table) -> Table:
    """Give the year a column of its own in "Apr 2021/22" and "2021/22 Q1"."""
    for name, cells in table.columns.items():
        if all(map(_year_and_part, sample(cells))) and all(
            pairs := list(map(_year_and_part, cells))
        ):
            years, parts = map(list, zip(*filter(None, pairs), strict=True))
            times = (*table.times, "fiscal year") if table.times else ()
            return replace(
                table, columns={"fiscal year": years} | table.columns | {name: parts}, times=times
            )
    return table


def _year_and_part(cell: str) -> tuple[str, str] | None:
    if not (year := _SPLIT.search(cell)) or not split_year(year[0]):
        return None
    part = cell.replace(year[0], "").strip(" ,-")
    return (year[0], part) if month_number(part) or labelled_role(part) else None


def first_part(years: Integers, parts: Integers, kind: str) -> int | None:
    """Return the part with which each year begins, if the order of the rows shows a late one."""
    runs = defaultdict(list)
    for year, part in dict.fromkeys(zip(years.tolist(), parts.tolist(), strict=True)):
        runs[year].append(part)
    for direction in 1, -1:
        ordered = [run[::direction] for run in runs.values()]
        turns = any(len(run) > 3 and _turns_within(run, _LAST[kind]) for run in ordered)
        for first in sorted({run[0] for run in ordered} if turns else ()):
            if 1 < first < 52 and all(run == _from(first, run) for run in ordered):
                return int(first)
    return None


def _turns_within(run: list[int], last: int) -> bool:
    """December is followed by January, or a late week by an early one."""
    falls = -np.diff(run)
    return bool((falls >= last - 1).any() or (last > 12 and (falls > last / 2).any()))


def _from(first: int, parts: list[int]) -> list[int]:
    return sorted(parts, key=lambda part: (part < first, part))


def in_calendar(
    years: Integers, parts: Integers, kind: str, start: int, is_ordinal: bool
) -> tuple[Integers, Integers]:
    """Return the calendar year and the month or week of each row.

    ``start`` is a month, or for weeks a week; a negative one falls before the year that is named.
    Ordinal parts count from the start, so that Q1 is April where the year starts in April.
    """
    if kind != "week" and abs(start) > 12:
        raise ValueError(f"year_start is {start}, but for {kind}s it must be a month, 1 to 12.")
    years, first = years - (start < 0), abs(start)
    if kind == "quarter":
        parts = 3 * parts - 2
    if is_ordinal:
        months = parts - 1 + first - 1
        return years + months // 12, np.where(parts > 12, parts, months % 12 + 1)
    return years + (parts < first), parts


def ask_for_start(name: str, year: str, kind: str, first: int | None, is_split: bool) -> ValueError:
    """Say what is in doubt: when the year begins, or after which of its ends it is named."""
    unit = "week" if kind == "week" else "month"
    if first is None:
        first = 40 if kind == "week" else 4
        doubt = f"The file does not show when the years of {quoted(name)} begin. For {unit} {first}"
    else:
        doubt = f"The years of {quoted(name)} begin in {unit} {first}, not in January. For that"
    choice = f"give {hint('year_start', first)}"
    if not is_split:
        choice += (
            f" if {quoted(year)} is named after the year in which it begins, or "
            f"{hint('year_start', -first)} if after the year in which it ends"
        )
    return ValueError(f"{doubt}, {choice}.")
