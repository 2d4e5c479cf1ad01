"""Choose the columns that date the rows, leave out the rows without a date, and place the rest."""

import re
from dataclasses import replace

import numpy as np

from inma._base.spellings import spelling
from inma._base.text import plain, without_remarks
from inma._reading import columns, parts, timeline, times, values
from inma._reading.names import key, names_a_total, role
from inma._reading.options import CHOICES, hint, listing, quoted
from inma._reading.roles import telling_columns
from inma._reading.table import COUNT, Columns, Roles, Table, coded, sample

_UNKNOWN = re.compile(
    r"(\d{4}\W?)?(w|week )?99|\d{4}\W?m(13|99)|(\d{4}\W*)?(unk(nown)?|not (stated|known))"
    r"|(date|week|month) unknown|unspecified|undated"
)
_UNFINISHED = re.compile(r"(?i)partial|incomplete|ytd|to date|so far")
_NO_PERIODS = ("label", "clock", "calendar")  # the roles that date no row by themselves
# The columns that make a date together, in order of preference.
_TOGETHER = (
    ("dates", "clock"),
    ("dates",),
    ("year", "day of year"),
    ("year", "month", "day"),
    *(("year", part) for part in ("week", "month", "quarter")),
)


def like_time(table: Table) -> Roles:
    """Give the roles of the columns that may mark time. A few rows of totals do not hide them."""
    totals = np.any([table.where(name, names_a_total) for name in table.columns], axis=0)
    return parts.time_like(table.take(~totals | (totals.mean() > 0.5)).columns)


def time_roles(table: Table, roles: Roles) -> Roles:
    """Return the column of time, or a year and its parts, from those that have ``roles``."""
    options, cells = table.options, table.columns
    if [key(name) for name in options.time] == ["none"]:
        return {}
    if len(names := table.find(options.time)) == 1:
        is_numbered = parts.whole_numbers(cells[names[0]]) is not None
        return {names[0]: roles.get(names[0], "period" if is_numbered else "dates")}
    if names:
        return {name: roles.get(name, "month" if at else "year") for at, name in enumerate(names)}
    if options.events:  # they are not dated by their numbers
        roles = {name: kind for name, kind in roles.items() if kind != "row"}
    if options.cumulative and not table.is_melted:
        roles = {n: k for n, k in roles.items() if not _may_be_total(n, cells[n], k)}
    dates = {tuple(cells[n]): n for n in roles if options.events and roles[n] == "dates"}
    days = [n for c, n in dates.items() if len(set(c)) > 1 and _unit(max(c)) in ("daily", None)]
    if days[1:]:
        choice = f"Choose one, as with {hint('time', days[0])}."
        raise ValueError(f"The events may be dated by any of {listing(days)}. {choice}")
    best = _best_time(cells, roles)
    if len(best) == 1 and roles[best[0]] not in ("dates", "year") and not table.labels:
        best = [_unstacked(table, roles, best[0])]
    return {name: roles[name] for name in best}


def _best_time(cells: Columns, roles: Roles) -> list[str]:
    """Choose the column, or the year and its parts, that says most about time."""
    sizes = {name: len(set(cells[name])) for name in roles}
    if any(role(name) not in (None, "row") and sizes[name] > 1 for name in roles):
        # Rising numbers, such as a population, are taken for dates only if nothing else is time.
        coded_dates = {n for n in roles if roles[n] == "dates" and values.is_number(cells[n][0])}
        roles = {n: kind for n, kind in roles.items() if role(n) or n not in coded_dates}
    ranked = sorted(roles, key=lambda name: (-sizes[name], roles[name] == "row"))
    # Of several columns with one role, the first that is named for it.
    first = {roles[n]: n for n in sorted(roles, key=lambda name: not role(name))[::-1]}
    if dates := [name for name in ranked if roles[name] == "dates"]:
        first["dates"] = dates[0]
    for kinds in _TOGETHER:
        names = [first[kind] for kind in kinds if kind in first]
        is_needed = len(names) == len(kinds) and parts.has_repeats(cells, names[:-1])
        if is_needed and sizes[names[-1]] > (kinds[0] == "dates"):
            return names
    usable = [name for name in ranked if roles[name] not in _NO_PERIODS and sizes[name] > 1]
    # Row numbers run on whatever the order of the rows, so any real time is worth more.
    real = [n for n in usable if roles[n] != "row" and 2 * sizes[n] > len(cells[n])]
    return real[:1] or usable[:1] or [name for name in roles if roles[name] == "dates"][:1]


def _may_be_total(name: str, cells: list[str], kind: str) -> bool:
    """A slow running total rises much as row numbers or weeks do, but less evenly."""
    if role(name) or (numbers := parts.whole_numbers(cells)) is None or parts.by_ones(cells):
        return False
    is_part = kind in parts.PARTS and values.is_number(cells[0])
    return kind == "row" or (is_part and parts.is_monotone(numbers))


def _unstacked(table: Table, roles: Roles, best: str) -> str:
    """Row numbers run on, and weeks without a year go round, where another series begins."""
    words = [n for n, c in table.columns.items() if n not in roles and not values.is_number(c[0])]
    for name, kind in roles.items():
        codes, distinct = coded(table.columns[name])
        is_time = kind in ("year", *parts.PARTS) and len(distinct) > 3
        found = telling_columns(table, codes, words) if is_time else []
        if found and kind == "year" and len(codes) / len(distinct) not in (2, 4, 12):
            return name  # for the labels are not seasons
        if found and (name != best or np.any(np.diff(codes) < 0)):
            table.notes.append(
                f"The rows were read as one series, but each {quoted(name)} returns for every "
                f"{listing(found)}. If those are different series, choose one as with "
                f"{hint('time', name, where={label: table.columns[label][0] for label in found})}."
            )
    return best


def _unit(cell: str) -> str | None:
    return one.unit if (one := spelling(cell)) else "yearly" if values.is_year(cell) else None


def dated(table: Table) -> tuple[Table, timeline.Timeline]:
    """Return the rows that have a place in time, and those places."""
    if not table.time:
        return _in_order(table)
    for name in table.time:
        columns.check_calculated(table, name)
    finest = [name for name, kind in table.time.items() if kind != "clock"][-1]
    if not table.options.events:
        table = _without_sums(_without_totals(table, finest), finest)
    table = _without_unknown(table, finest)
    table, line = times.read_times(_parted(_of_one_frequency(table, finest), finest))
    if table.layout == "calendar":  # it has cells for the months that are yet to come
        filled = line.instants[table.where(COUNT, bool)]
        is_inside = (filled.min() <= line.instants) & (line.instants <= filled.max())
        table, line = times.read_times(table.take(is_inside))
    last = [table.columns[name][int(line.positions.argmax())] for name in table.time]
    is_cut = any(_UNFINISHED.search(cell[len(without_remarks(cell)) :]) for cell in last)
    return table, replace(line, partial=(line.partial[0], line.partial[1] or is_cut))


def _in_order(table: Table) -> tuple[Table, timeline.Timeline]:
    """Without times, nothing but the file's own order says when a count was made."""
    if table.options.events:
        raise ValueError(f"Events need a column of dates. Name it with {hint('time')}.")
    if table.layout == "wide":  # its rows come once for each heading
        return table, timeline.numbered(np.arange(len(table.numbers)) // len(set(table.numbers)))
    if not table.options.where and (blank := np.flatnonzero(np.diff(table.numbers) > 1)).size:
        table.notes.append(
            f"Rows without counts were skipped (the first is row {table.numbers[blank[0]] + 1}). "
            "If they stand for missing counts, write NA in them."
        )
    table = _without_sums(_without_totals(table, None), None)
    return table, timeline.numbered(np.arange(len(table.numbers), dtype=np.int64))


def _without_totals(table: Table, finest: str | None) -> Table:
    """Drop remarks, and the totals that have no date of their own. Those that have are a series."""
    if finest and (remarks := table.where(finest, values.is_missing)).any():
        has_count = np.any([table.where(name, values.is_count) for name in table.columns], axis=0)
        table = table.take(has_count | ~remarks) if has_count.any() else table
    wanted, cells = {key(label) for _, label in table.options.where}, list(table.columns.values())
    dates = table.columns[finest] if finest else []
    if set(table.time.values()) == {"row"} and len(set(dates)) == len(dates):
        dates = []  # a total is numbered like any other row
    is_coded = dates and not parts.kind_of(dates[len(dates) // 2])
    totals = np.zeros(len(table.numbers), dtype=bool)
    for j, name in enumerate(table.columns):
        for i in np.flatnonzero(table.where(name, names_a_total)):
            is_dated = dates and (values.is_number if is_coded else parts.kind_of)(dates[i])
            is_label = any(values.is_number(column[i]) for column in cells[j:])  # and no remark
            is_total = name in table.time or (is_label and not is_dated)
            totals[i] |= is_total and key(cells[j][i]) not in wanted
    return table.without(totals, "Totals and averages were left out")


def _without_sums(table: Table, finest: str | None) -> Table:
    """Drop a last row that has no date like the others, and adds them up."""
    dates = table.columns[finest] if finest else [""]
    read = spelling if spelling(dates[len(dates) // 2]) else parts.whole_number
    if read(dates[-1]) is not None:
        return table
    verdicts = []
    for *above, last in (cells for name, cells in table.columns.items() if name not in table.time):
        if (total := parts.whole_number(last)) is not None:
            terms = [value for value in map(parts.whole_number, above) if value]
            # Among a few small counts, the last is the sum of the others by chance.
            verdicts.append((total == sum(terms), len(terms) >= (2 if finest else 5)))
    if not (all(equal for equal, _ in verdicts) and any(telling for _, telling in verdicts)):
        return table
    table.notes.append(f"{table.row(-1)} is the sum of those before it, and was left out.")
    return table.take(np.arange(len(table.numbers)) < len(table.numbers) - 1)


def _without_unknown(table: Table, finest: str) -> Table:
    """Drop the rows of an unknown period, and a last row that is no period."""
    cells, events = table.columns[finest], table.options.events
    unknown = {c for c in set(cells) if values.is_missing(c) or _UNKNOWN.fullmatch(plain(c))}
    if not events:  # among counts, an empty cell is more likely a date that was given only once
        unknown -= {""}
    if len(table.time) == 1 and table.time[finest] != "dates":  # 99 may number a day or a row
        unknown -= set(filter(parts.whole_number, unknown))
    rows, last = table.where(finest, unknown.__contains__), cells[-1]
    rows[-1] |= not (parts.kind_of(last) or values.is_number(last) or values.resembles_date(last))
    why = f"Counts without a known period were left out: {quoted(cells[int(rows.argmax())])}"
    return table.without(rows & (events or rows.mean() < 0.5), why)


def _of_one_frequency(table: Table, name: str) -> Table:
    """Some offices list the years, the quarters and the months of a series in one column."""
    units = list(map(_unit, sample(coded(table.columns[name])[1])))
    present = [unit for unit in CHOICES["frequency"] if units.count(unit) > 1]
    if len(present) < 2 or present[-1] not in ("quarterly", "yearly"):
        return table
    wanted = str(table.options.frequency)
    kept = present.pop(present.index(wanted) if wanted in present else 0)
    why = f"Rows that are not {kept} were left out; {hint('frequency', present[0])} reads others"
    return table.without(table.where(name, lambda cell: _unit(cell) in present), why)


def _parted(table: Table, name: str) -> Table:
    """Give each part a column, where a cell holds a month and a day, or a fiscal year and more."""
    codes, cells = coded(table.columns[name])
    if table.time[name] == "day of year" and len(table.time) > 1:
        pairs, kinds = parts.months_and_days(cells), ("month", "day")
    elif all(map(parts.year_and_part, cells)):
        pairs = list(filter(None, map(parts.year_and_part, cells)))
        kinds = ("year", str(parts.kind_of(pairs[0][1])))
    else:
        return table
    added = dict(zip((f"{name} ({kinds[0]})", name), kinds, strict=True))
    parted = {new: [pairs[code][j] for code in codes.tolist()] for j, new in enumerate(added)}
    time = {other: kind for other, kind in table.time.items() if other != name}
    return replace(table, columns=table.columns | parted, time=time | added)
