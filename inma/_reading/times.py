"""Read the time columns of a table as a timeline, or say what is in doubt."""

import re
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from inma._base.spellings import (
    Spelling,
    centuries,
    interpret,
    month_number,
    spelling,
    split_year,
    year_month_day,
)
from inma._base.text import unflagged
from inma._base.typing import Integers
from inma._reading import timeline, years
from inma._reading.options import CHOICES, Options, hint, quoted
from inma._reading.table import Table, coded, filled_down
from inma._reading.time_columns import are_years, cycle, role, whole_number, whole_numbers
from inma._reading.timeline import Timeline
from inma._reading.values import is_number, number

_CYCLES = {"quarter": 4, "month": 12, "week": 52, "day": 1}
_PREFIXES = {"quarter": "Q", "week": "W"}
_KINDS = {"quarterly": "quarter", "monthly": "month", "weekly": "week"}
_FISCAL = re.compile(r"(?i)fiscal|financial|season|saison|\bs?fy\b|academic|school")
_SPREADSHEET_EPOCH = date(1899, 12, 30)


def in_order(table: Table, time: list[str]) -> str:
    """Advise taking the rows as they come, unless that would run several series together."""
    times = set(zip(*(table.columns[name] for name in time), strict=True))
    if not table.labels and (table.times or len(times) <= 0.75 * len(table.numbers)):
        return ""
    return f"; or {hint('time', 'none')} takes the rows in the order of the file"


def read_times(table: Table, roles: dict[str, str], options: Options, notes: list[str]) -> Timeline:
    """Place each row in time. ``roles`` has one column, or a year and its parts."""
    name, kind = next(iter(roles.items()))
    cells = table.columns[name] if len(roles) == 1 else _joined(table, roles, options, notes)
    values = whole_numbers(cells) if len(roles) == 1 else None
    if values is not None:
        if are_years(values) and kind != "row":
            cells = [f"{year}-01-01" for year in values]
        elif kind == "dates" and values.min() >= 10_000:
            cells = [_from_code(int(value)) for value in values]
        else:
            return timeline.numbered(_unwrapped(values, _CYCLES.get(kind)))
    elif kind != "dates" and len(roles) == 1:
        raise _unreadable(table, list(roles), *_first_other(cells))
    elif all(map(is_number, cells)):
        cells = _from_decimal_years(list(map(unflagged, cells)))
    return _from_dates(table, list(roles), cells, options)


def _joined(table: Table, roles: dict[str, str], options: Options, notes: list[str]) -> list[str]:
    """Join a year and its parts. A year that is given once holds for the rows below it."""
    if "clock" in roles.values():
        return [" ".join(row) for row in zip(*map(table.columns.__getitem__, roles), strict=True)]
    names, kinds, parts = list(roles), list(roles.values()), []
    for name in names:
        cells = table.columns[name]
        cells = cells if name == names[-1] else filled_down(cells)
        if (values := whole_numbers(cells)) is None:
            raise _unreadable(table, [name, *names], *_first_other(cells))
        parts.append(values)
    if kinds[0] == "year" and parts[0].max() < 100:
        full = centuries(set(parts[0].tolist()))
        parts[0] = np.array([full[year] for year in parts[0].tolist()])
    if kinds[1] == "date":
        kinds[1] = cycle(table.columns[names[1]]) or "month"
    if kinds[0] == "year" and kinds[1] in _KINDS.values():
        parts[0], parts[1], kinds[1] = _in_calendar(table, names, parts, kinds[1], options, notes)
    prefixes = [_PREFIXES.get(kind, "") for kind in kinds]
    template = "-".join(prefix + "{:02d}" for prefix in prefixes)
    return [template.format(*row) for row in zip(*(part.tolist() for part in parts), strict=True)]


def _in_calendar(
    table: Table,
    names: list[str],
    values: list[Integers],
    kind: str,
    options: Options,
    notes: list[str],
) -> tuple[Integers, Integers, str]:
    """Return calendar years and their parts, where the file's years may be fiscal ones."""
    year, part = (table.columns[name][0] for name in names[:2])
    first = years.first_part(values[0], values[1], kind)
    is_split = split_year(year) is not None
    is_fiscal = is_split or bool(_FISCAL.search(f"{names[0]} {year[:2]}"))
    # Quarters, and months by number, are counted from the start of the year unless they wrap.
    is_ordinal = first is None and kind != "week" and not month_number(part)
    start = options.year_start
    if first is not None and kind == "quarter":
        first = 3 * first - 2
    if not (is_fiscal or first) and (options.cumulative or options.frequency == "yearly"):
        start = None  # it says when the totals begin, not how the years are named
    if start is None and is_split and first:
        start = first
    if start is None and (first or is_split or (is_fiscal and month_number(part))):
        raise years.ask_for_start(names[0], year, kind, first, is_split)
    if start is None:
        return values[0], values[1], kind
    if is_ordinal and kind == "month" and start != 1:
        notes.append(f"Month 1 in {quoted(names[1])} was read as the first of the fiscal year.")
    start = abs(start) if is_split else start
    found = years.in_calendar(values[0], values[1], kind, start, is_ordinal)
    return *found, "month" if kind == "quarter" else kind


def _from_code(code: int) -> str:
    if code < 100_000:
        return str(_SPREADSHEET_EPOCH + timedelta(days=code))
    if code >= 10**8:  # seconds or milliseconds since 1970
        return str(np.datetime64(code, "s" if code < 10**11 else "ms"))
    digits = str(code)
    return "-".join(filter(None, (digits[:4], digits[4:6], digits[6:])))


def _from_decimal_years(cells: list[str]) -> list[str]:
    """R writes February 2020 as 2020.083; people write it as 2020.02 or 2.2020."""
    months = np.array([12 * (number(cell.replace(",", "."), ".") or 0) for cell in cells])
    if months.min() > 12_000 and months.max() < 30_000 and np.ptp(months - months.round()) < 0.1:
        return [f"{month // 12}-{month % 12 + 1}" for month in months.round().astype(int)]
    # A spreadsheet drops the last zero of 2020.10.
    padded = any(re.search(r"[.,]0\d$", cell) for cell in cells)
    return [re.sub(r"(\d{4}[.,]1)$", r"\g<1>0", cell) if padded else cell for cell in cells]


def _unwrapped(values: Integers, length: int | None) -> Integers:
    """Count on where months or weeks without a year start again at 1."""
    if length is None:
        return values
    steps = np.diff(values)
    if np.sum(steps < 0) > np.sum(steps > 0):
        return _unwrapped(values[::-1], length)[::-1]
    turns = np.where(steps < 0, np.maximum(values[:-1], length) + (values[1:] == 0), 0)
    return np.asarray(values + np.concatenate([[0], np.cumsum(turns)]))


def _from_dates(table: Table, time: list[str], column: list[str], options: Options) -> Timeline:
    codes, cells = coded(column)
    spellings = []
    for cell in cells:
        if (one := spelling(cell)) is None:
            raise _unreadable(table, time, column.index(cell), cell)
        spellings.append(one)
    if (numbers := _numbered_periods(spellings)) is not None:
        return timeline.numbered(numbers[codes])
    spellings = _as_meant(spellings, role(time[0]))
    if len(time) == 1:
        spellings = _out_of_seasons(spellings, time[0], options)
    order = options.date_order
    if spellings[0].unit == "weekly" and re.search(r"(?i)mmwr|\bcdc", " ".join(table.columns)):
        order = order or "mdy"
    readings, faults = {}, []
    for tried in _orders(spellings, order):
        moments = interpret(spellings, tried)
        if None in moments:
            faults.append((moments.count(None), moments.index(None)))
        else:
            readings[tried] = _timeline(spellings, [m for m in moments if m], options)
    if not readings:
        at = min(faults)[1]
        raise _unreadable(table, time, column.index(cells[at]), cells[at], spellings[at])
    if spellings[0].unit == "weekly":  # either calendar puts the counts in the same order
        return min(readings.values(), key=lambda reading: reading.skipped).take(codes)
    chosen = _most_regular(readings, time[0], cells)
    _check_years(spellings, chosen, time[0], cells, in_order(table, time))
    return chosen.take(codes)


def _out_of_seasons(spellings: list[Spelling], name: str, options: Options) -> list[Spelling]:
    """Move on the year where 2021-12 is followed by 2021-01, or 2021-W52 by 2021-W01."""
    unit = spellings[0].unit
    parts = [year_month_day(one, "ymd") for one in spellings if one.unit == unit != "daily"]
    pairs = np.array([(int(part[0]), part[1]) for part in parts if part and len(part[0]) == 4])
    if len(pairs) < len(spellings) or not (
        first := years.first_part(pairs[:, 0], pairs[:, 1], _KINDS[unit])
    ):
        return spellings
    if options.year_start is None:
        first = 3 * first - 2 if unit == "quarterly" else first
        raise years.ask_for_start(name, str(pairs[0, 0]), _KINDS[unit], first, False)
    moved = years.in_calendar(pairs[:, 0], pairs[:, 1], _KINDS[unit], options.year_start, False)
    unit = unit.replace("quarterly", "monthly")
    return [Spelling((str(year), str(part)), unit) for year, part in zip(*moved, strict=True)]


def _orders(spellings: list[Spelling], given: str | None) -> tuple[str, ...]:
    if given:
        return (given,)
    if spellings[0].unit == "weekly":
        return ("dmy", "mdy")  # ISO weeks, and those of the United States
    evident = all(one.unit != "daily" or len(one.fields[0]) == 4 for one in spellings)
    return ("dmy",) if evident else CHOICES["date_order"]


def _timeline(spellings: list[Spelling], moments: list[datetime], options: Options) -> Timeline:
    frequency = options.frequency
    if options.events and frequency is None:
        frequency = _period_of_events(spellings[0].unit, moments)
    is_month = spellings[0].unit != "weekly" and abs(options.year_start or 1) <= 12
    first_month = abs(options.year_start or 1) if is_month else 1
    return timeline.dated(moments, frequency, first_month, [one.offset for one in spellings])


def _period_of_events(unit: str, moments: list[datetime]) -> str | None:
    """Keep a rhythm that the dates evidently have; otherwise count by the period that they name."""
    line, days = timeline.dated(moments, None), {moment.day for moment in moments}
    is_aligned = len(days) <= 4 or not isinstance(line.first, pd.Period)
    if len(moments) >= 8 and is_aligned and line.skipped <= line.length / 2:
        return None
    if unit == "daily" and days == {1}:
        return "yearly" if {moment.month for moment in moments} == {1} else "monthly"
    is_weekly = len(moments) >= 8 and len({moment.weekday() for moment in moments}) == 1
    return "weekly" if is_weekly and unit == "daily" else unit


def _year_and_part(spellings: list[Spelling]) -> list[tuple[int, int]]:
    """Return the pairs of a column such as 2020-05, whose second number need not be a month."""
    pairs = [sorted(one.fields, key=len, reverse=True) for one in spellings]
    if all(one.unit == "monthly" and "".join(one.fields).isdigit() for one in spellings):
        return [(int(year), int(part)) for year, part in pairs]
    return []


def _numbered_periods(spellings: list[Spelling]) -> Integers | None:
    """Number the periods of a year that has more than 12, such as 13 of four weeks."""
    pairs = _year_and_part(spellings)
    most = max((part for _, part in pairs), default=0)
    if not 12 < most < 52 or len({year for year, part in pairs if part == most}) < 2:
        return None
    periods = np.array([year * most + part for year, part in pairs], dtype=np.int64)
    return periods - int(periods.min()) + 1


def _as_meant(spellings: list[Spelling], named: str | None) -> list[Spelling]:
    """Recognise 2020-37 as a week."""
    pairs = _year_and_part(spellings)
    beyond_months = len({part for _, part in pairs if part > 12}) > 3
    if pairs and (beyond_months or named in ("week", "quarter")):
        unit = "quarterly" if named == "quarter" else "weekly"
        if unit == "weekly" or {part for _, part in pairs} <= {1, 2, 3, 4}:
            return [Spelling((str(year), str(part)), unit) for year, part in pairs]
    return spellings


def _most_regular(readings: dict[str, Timeline], name: str, cells: list[str]) -> Timeline:
    """Prefer an order of day and month only if every other skips far more, or jumbles the rows."""
    order, best = min(readings.items(), key=lambda r: (r[1].skipped, not r[1].is_ordered))
    for other, rival in readings.items():
        is_close = rival.skipped <= 2 * best.skipped + len(cells) // 2
        if is_close and not rival.same_as(best) and rival.is_ordered >= best.is_ordered:
            raise ValueError(
                f"The dates in {quoted(name)}, such as {quoted(cells[-1])}, do not show the order "
                f"of day, month and year. Choose {hint('date_order', order)} or "
                f"{hint('date_order', other)}."
            )
    return best


def _check_years(
    spellings: list[Spelling], line: Timeline, name: str, cells: list[str], advice: str
) -> None:
    """In "05-Jan" the number may be a day; it is a year only if the months then follow on."""
    fields = [field for one in spellings for field in one.fields if field.isdigit()]
    short = all(one.unit == "monthly" for one in spellings) and 4 not in map(len, fields)
    if short and (not line.is_ordered or str(line.step).endswith("Y")):
        raise ValueError(
            f"The dates in {quoted(name)}, such as {quoted(cells[0])}, may have a day or a "
            f"year beside the month. Write the year in full{advice}."
        )


def _first_other(cells: list[str]) -> tuple[int, str]:
    return next((at, cell) for at, cell in enumerate(cells) if whole_number(cell) is None)


def _unreadable(
    table: Table, time: list[str], at: int, cell: str, one: Spelling | None = None
) -> ValueError:
    found = f"is {quoted(cell)}, which is not a date or period like the others"
    if one and one.unit == "weekly" and int(one.fields[1]) in (0, 53, 54):
        found = (
            f"is week {int(one.fields[1])} of {one.fields[0]}, and neither the ISO nor the MMWR "
            "calendar has every week in the file. The weeks may be counted from 1 January, which "
            "makes the first or the last of a year shorter than the others"
        )
    place = table.place(at, time[-1] if one else time[0])
    return ValueError(
        f"{place} {found if cell else 'is empty'}. Correct it{in_order(table, time)}."
    )
