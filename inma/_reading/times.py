"""Read the time columns of a table as a timeline, or say what is in doubt."""

import re
from datetime import date, timedelta

import numpy as np
import pandas as pd

from inma._base.spellings import Spelling, centuries, interpret, spelling
from inma._base.text import unflagged
from inma._base.typing import Integers
from inma._reading import timeline
from inma._reading.names import role
from inma._reading.options import CHOICES, hint, quoted
from inma._reading.parts import are_years, is_monotone, whole_number, whole_numbers
from inma._reading.table import COUNT, Mask, Table, coded, filled_down
from inma._reading.timeline import Timeline
from inma._reading.values import is_count, is_number, number
from inma._reading.years import in_calendar

_CYCLES = {"quarter": 4, "month": 12, "week": 52, "day": 1}
_PREFIXES = {"quarter": "Q", "week": "W"}
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_HOUR = timedelta(hours=1)
_EUROPE, _FARTHEST_EAST = 3 * _HOUR, 14 * _HOUR  # how far clocks are ahead of UTC


def in_order(table: Table) -> str:
    """Advise taking the rows as they come, unless that would run several series together."""
    is_stacked = table.is_melted or table.codes(table.time).max() < 0.75 * len(table.numbers)
    advice = f"; or {hint('time', 'none')} takes the rows in the order of the file"
    return "" if is_stacked and table.layout != "wide" else advice


def read_times(table: Table) -> tuple[Table, Timeline]:
    """Place each row in time, and leave out those that only hold the place of a rare date."""
    name, kind = next(iter(table.time.items()))
    cells = table.columns[name]
    if len(table.time) > 1:
        cells = _joined(table)
    elif kind in ("dates", "day of year") and whole_numbers(cells) is None:
        cells = _from_decimal_years(cells) if all(map(is_number, cells)) else cells
    elif are_years(values := _numbers(table, name, cells)) and kind != "row":
        _check_frequency(table, "yearly")
        cells = [f"{year}-01-01" for year in values]
    elif kind == "dates" and values.min() >= 10_000:
        cells = list(map(_from_code, values.tolist()))
    else:
        return table, timeline.numbered(_unwrapped(values, kind) if kind in _CYCLES else values)
    return _from_dates(table, cells)


def _numbers(table: Table, name: str, cells: list[str]) -> Integers:
    if (values := whole_numbers(cells)) is None:
        raise _unreadable(table, list(map(whole_number, cells)).index(None), name)
    return values


def _joined(table: Table) -> list[str]:
    """Join the parts of a date. A year that is given once holds for the rows below it."""
    (*coarse, last), kinds = table.time, list(table.time.values())
    columns = {name: filled_down(table.columns[name]) for name in coarse}
    columns[last] = table.columns[last]
    if "clock" in kinds:
        return list(map(" ".join, zip(*columns.values(), strict=True)))
    parts = [_numbers(table, name, cells).tolist() for name, cells in columns.items()]
    if kinds[0] == "year" and max(parts[0]) < 100:
        parts[0] = list(map(centuries(set(parts[0])).get, parts[0]))
    return list(map("-".join(_PREFIXES.get(kind, "") + "{:02d}" for kind in kinds).format, *parts))


def _check_frequency(table: Table, unit: str) -> None:
    finer = CHOICES["frequency"][: CHOICES["frequency"].index(unit)]
    if (wanted := table.options.frequency) in finer:
        remedy = f"If other columns say more, name all the parts of the date with {hint('time')}."
        raise ValueError(f"The dates are {unit}, so they cannot give {wanted} counts. {remedy}")


def _from_code(code: int) -> str:
    if code < 100_000:
        return str(_SPREADSHEET_EPOCH + timedelta(days=code))
    if code >= 10**8:  # seconds or milliseconds since 1970
        return f"{np.datetime64(code, 's' if code < 10**11 else 'ms')}Z"
    digits = str(code)
    return "-".join(filter(None, (digits[:4], digits[4:6], digits[6:])))


def _from_decimal_years(cells: list[str]) -> list[str]:
    """R writes February 2020 as 2020.083; people write it as 2020.02 or 2.2020."""
    cells = list(map(unflagged, cells))
    months = np.array([12 * (number(cell.replace(",", "."), ".") or 0) for cell in cells])
    if months.min() > 12_000 and months.max() < 30_000 and np.ptp(months - months.round()) < 0.1:
        return [f"{month // 12}-{month % 12 + 1}" for month in months.round().astype(int)]
    # A spreadsheet drops the last zero of 2020.10.
    padded = any(re.search(r"[.,]0\d$", cell) for cell in cells)
    return [re.sub(r"(\d{4}[.,]1)$", r"\g<1>0", cell) if padded else cell for cell in cells]


def _unwrapped(values: Integers, kind: str) -> Integers:
    """Count on where months or weeks without a year start again at 1."""
    steps = np.diff(values)
    if np.sum(steps < 0) > np.sum(steps > 0):
        return _unwrapped(values[::-1], kind)[::-1]
    turns = np.where(steps < 0, np.maximum(values[:-1], _CYCLES[kind]) + (values[1:] == 0), 0)
    return np.asarray(values + np.concatenate([[0], np.cumsum(turns)]))


def _from_dates(table: Table, column: list[str]) -> tuple[Table, Timeline]:
    (codes, cells), name = coded(column), next(iter(table.time))
    if len(dates := list(filter(None, map(spelling, cells)))) < len(cells):
        raise _unreadable(table, list(map(spelling, column)).index(None), name)
    # Beyond 12, the second number of 2020-13 is a week, or one of 13 periods of four weeks.
    is_numeric = all(one.unit == "monthly" and "".join(one.fields).isdigit() for one in dates)
    pairs = [sorted(map(int, one.fields), reverse=True) for one in dates if is_numeric]
    late = [part for _, part in pairs if part > 12]
    if late and max(late) < 52 and late.count(max(late)) > 1:
        periods = np.array([year * max(late) + part for year, part in pairs], dtype=np.int64)
        return table, timeline.numbered((periods - periods.min() + 1)[codes])
    is_quarterly = role(name) == "quarter" and all(part <= 4 for _, part in pairs)
    if pairs and (len(set(late)) > 3 or role(name) == "week" or is_quarterly):
        unit = "quarterly" if is_quarterly else "weekly"
        dates = [Spelling((str(year), str(part)), unit) for year, part in pairs]
    _check_frequency(table, dates[0].unit)
    kept = ~_placeholders(table, dates := in_calendar(dates, table), codes)
    table, (used, codes) = table.take(kept), np.unique(codes[kept], return_inverse=True)
    return table, _best_order(table, [dates[i] for i in used], codes).take(codes)


def _placeholders(table: Table, dates: list[Spelling], codes: Integers) -> Mask:
    """Mark the rows of week 53 or 29 February with no count, or with 0 where it is no date."""
    rare = [i for i, one in enumerate(dates) if "-".join(one.fields[1:]) in ("53", "02-29", "2-29")]
    lacking = [i for i in rare if all(interpret([dates[i]], o).hasnans for o in ("dmy", "mdy"))]
    rows: Mask = np.isin(codes, rare) & (len(rare) < len(dates) and not table.options.events)
    names = [COUNT] if table.is_melted else table.columns.keys() - table.time.keys()
    for name in names if rows.any() else []:
        is_blank = table.where(name, lambda c: not is_count(c) or c in table.options.missing)
        rows &= is_blank | (np.isin(codes, lacking) & table.where(name, "0".__eq__))
    return rows


def _best_order(table: Table, dates: list[Spelling], codes: Integers) -> Timeline:
    """Try the orders of day and month; for weeks, they stand for the ISO and MMWR calendars."""
    order, is_weekly, time = table.options.date_order, dates[0].unit == "weekly", list(table.time)
    if is_weekly and re.search(r"(?i)mmwr|\bcdc", " ".join(table.columns)):
        order = order or "mdy"
    is_evident = all(one.unit != "daily" or len(one.fields[0]) == 4 for one in dates)
    orders = CHOICES["date_order"][: 2 if is_weekly else 1 if is_evident else 3]
    moments = {tried: interpret(dates, tried) for tried in ([order] if order else orders)}
    readings = {o: _timeline(table, dates, read) for o, read in moments.items() if not read.hasnans}
    if not readings:
        at = min((sum(read.isna()), read.isna().argmax()) for read in moments.values())[1]
        raise _unreadable(table, int(np.argmax(codes == at)), time[-1], dates[at])
    jumbled = {o for o, line in readings.items() if not is_monotone(line.positions)}
    order, best = min(readings.items(), key=lambda r: (r[1].skipped, r[0] in jumbled))
    such_as = f"The dates in {quoted(time[0])}, such as {quoted(table.columns[time[0]][-1])},"
    # An order wins only if every other skips far more periods, or jumbles the rows.
    for other, rival in () if is_weekly else readings.items():
        is_close = rival.skipped <= 2 * best.skipped + len(dates) // 2
        if is_close and not rival.same_as(best) and (order in jumbled or other not in jumbled):
            raise ValueError(
                f"{such_as} do not show the order of day, month and year. Choose "
                f"{hint('date_order', order)} or {hint('date_order', other)}."
            )
    # In "05-Jan" the number may be a day; it is a year only if the months then follow on.
    fields = [field for one in dates for field in one.fields if field.isdigit()]
    is_short = all(one.unit == "monthly" for one in dates) and 4 not in map(len, fields)
    if is_short and (order in jumbled or best.freq.endswith("Y")):
        raise ValueError(
            f"{such_as} may have a day or a year beside the month. Write the year in "
            f"full{in_order(table)}."
        )
    return best


def _local(dates: list[Spelling], moments: pd.DatetimeIndex, table: Table) -> pd.DatetimeIndex:
    """East of Greenwich, a midnight that is written in UTC falls on the day before."""
    leads = {-one.clock % timedelta(days=1) for one in dates}
    lead, is_utc = max(leads), dates[0].offset == timedelta()
    is_a_zone = lead - min(leads) <= _HOUR and not any(other % (_HOUR / 4) for other in leads)
    if not (is_a_zone and timedelta() < lead <= _FARTHEST_EAST) or any(d.offset for d in dates):
        return moments
    moved = moments.ceil("D")
    are_firsts = moved.is_month_start.all() and (is_utc or len(leads) > 1)
    is_likely = is_utc and (lead <= _EUROPE or set(moved.day_of_week) == {0})
    stamp = f"Times such as {moments[moments + lead == moved][0]:%Y-%m-%d %H:%M} UTC were read as"
    if (are_firsts or is_likely) and moved.nunique() == moments.nunique():
        table.notes.append(f"{stamp} the local midnight that begins the next day.")
        return moved
    if is_utc:
        table.notes.append(f"{stamp} that day. If they stand for local midnight, add a day.")
    return moments


def _timeline(table: Table, dates: list[Spelling], moments: pd.DatetimeIndex) -> Timeline:
    options, unit, moments = table.options, dates[0].unit, _local(dates, moments, table)
    frequency = options.frequency or (_period_of_events(unit, moments) if options.events else None)
    first_month = abs(options.year_start or 1)
    first_month = first_month if unit != "weekly" and first_month <= 12 else 1
    offsets = np.array([one.offset or timedelta() for one in dates], dtype="timedelta64[s]")
    return timeline.dated(moments.to_numpy("datetime64[s]"), frequency, first_month, offsets)


def _period_of_events(unit: str, moments: pd.DatetimeIndex) -> str | None:
    """Keep a rhythm that the dates evidently have; otherwise count by the period that they name."""
    line, days = timeline.finest_grid(moments.to_numpy("datetime64[s]")), set(moments.day)
    is_aligned = len(days) <= 4 or not isinstance(line.first, pd.Period)
    if len(moments) >= 8 and is_aligned and line.skipped <= line.length / 2:
        return None
    if unit == "daily" and days == {1}:
        return "yearly" if set(moments.month) == {1} else "monthly"
    is_weekly = len(moments) >= 8 and moments.day_of_week.nunique() == 1
    return "weekly" if is_weekly and unit == "daily" else unit


def _unreadable(table: Table, at: int, name: str, one: Spelling | None = None) -> ValueError:
    found = f"{table.cell(at, name)}, which is not a date or period like the others"
    if one and one.unit == "weekly" and int(one.fields[1]) in (0, 53, 54):
        found = (
            f"{table.row(at)} of {quoted(name)} is week {int(one.fields[1])} of {one.fields[0]}, "
            "and neither the ISO nor the MMWR calendar has every week in the file. The weeks may "
            "be counted from 1 January"
        )
    return ValueError(f"{found}. Correct it{in_order(table)}.")
