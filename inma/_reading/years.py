"""Put the months, quarters and weeks of a fiscal year or a season in their calendar years."""

import re
from collections import defaultdict

import numpy as np

from inma._base.spellings import Spelling, month_number, split_year, year_month_day
from inma._reading.options import hint, quoted
from inma._reading.table import Table

# How far the number falls where a year turns: from December to January, or by half the weeks.
_TURNS = {"quarterly": 3, "monthly": 11, "daily": 11, "weekly": 27}
_FISCAL = re.compile(r"(?i)fiscal|financial|season|saison|\bs?fy\b|academic|school")


def in_calendar(dates: list[Spelling], table: Table) -> list[Spelling]:
    """Return the dates as a calendar has them."""
    unit, options, time = dates[0].unit, table.options, list(table.time)
    has_year = len(time) > 1  # in a column of its own
    is_whole = unit == "daily" and len(time) < 3  # a full date is never fiscal
    parts = [year_month_day(one, "ymd") for one in dates if one.unit == unit and not is_whole]
    pairs = [(int(part[0]), part[1]) for part in parts if part and len(part[0]) == 4]
    if len(pairs) < len(dates):
        return dates
    year, part = table.columns[time[0]][0], table.columns[time[has_year]][0]
    first, start = _first_part(pairs, unit), options.year_start
    is_split = has_year and split_year(year) is not None
    is_fiscal = is_split or (has_year and _FISCAL.search(f"{time[0]} {year[:2]}"))
    is_for_sums = options.cumulative or options.frequency == "yearly"
    if not (is_fiscal or first) and (is_for_sums or not has_year):
        return dates  # then year_start says when totals or sums begin, not how years are named
    if not (start := start or (first if is_split else None)):
        if first or is_split or (is_fiscal and month_number(part)):
            raise _ask(time[0], year, unit, first, is_split)
        return dates
    if unit != "weekly" and abs(start) > 12:
        raise ValueError(f"year_start is {start}, but here it must be a month, 1 to 12.")
    # Quarters, and months by number, are counted from the start of the year unless they wrap.
    shift = abs(start) - 1 if not first and unit != "weekly" and not month_number(part) else 0
    if shift and unit != "quarterly":
        table.notes.append(f"Month 1 in {quoted(time[1])} was read as the first of a fiscal year.")
    moved = []
    for one, (named, number) in zip(dates, pairs, strict=True):
        number = 3 * number - 2 if unit == "quarterly" else number
        number = (number + shift - 1) % 12 + 1 if shift and 0 < number <= 12 else number
        named += (number < abs(start)) - (start < 0 and not is_split)
        fields = (str(named), str(number), *one.fields[2:])
        moved.append(Spelling(fields, unit.replace("quarterly", "monthly")))
    return moved


def _first_part(pairs: list[tuple[int, int]], unit: str) -> int | None:
    """Return the month or week that begins each year, if the order of the rows shows a late one."""
    runs = defaultdict(list)
    for year, part in dict.fromkeys(pairs):
        runs[year].append(part)
    for direction in 1, -1:
        ordered = [run[::direction] for run in runs.values()]
        turns = any(len(run) > 3 and np.diff(run).min() <= -_TURNS[unit] for run in ordered)
        for first in sorted({run[0] for run in ordered} if turns else ()):
            places = ([(part < first, part) for part in run] for run in ordered)
            if 1 < first < 52 and all(run == sorted(run) for run in places):
                return 3 * first - 2 if unit == "quarterly" else first
    return None


def _ask(name: str, year: str, unit: str, first: int | None, is_split: bool) -> ValueError:
    """Say what is in doubt: when the year begins, or after which of its ends it is named."""
    part, usual = ("week", 40) if unit == "weekly" else ("month", 4)
    doubt = f"The years of {quoted(name)} begin in {part} {first}, not in January. For that"
    if not first:
        doubt = f"The file does not show when the years of {quoted(name)} begin. For {part} {usual}"
    start = first or usual
    ends = (
        f" if {quoted(year)} is named after the year in which it begins, or "
        f"{hint('year_start', -start)} if after the year in which it ends"
    )
    return ValueError(f"{doubt}, give {hint('year_start', start)}{'' if is_split else ends}.")
