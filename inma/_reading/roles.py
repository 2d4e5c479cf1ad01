"""Choose the columns that label the series and those that hold counts, and name any left out."""

import re
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd

from inma._base.seasons import dates_of
from inma._base.typing import Integers
from inma._reading.names import clean_name, key, role
from inma._reading.options import flag, hint, listing, quoted
from inma._reading.parts import by_ones, is_monotone, whole_numbers
from inma._reading.periods import Long
from inma._reading.table import COUNT, SAMPLED, Columns, Mask, Roles, Table, coded, combined, sample
from inma._reading.values import censored, is_missing, is_number, is_whole, is_withheld, number

_POPULATION = re.compile(r"(?i)pop|exposure|resident|inhabitant|einwohner|bev.lk|poblaci|habitant")
_CODE = re.compile(r"(?i)(\b|_)(id|code|decimals|flag|status|mult)$")
_SMALLEST_POPULATION = 10_000


def rows_where(table: Table) -> Mask:
    """Mark the rows that have, in each column that is named, one of the labels given for it."""
    kept: dict[str, set[str]] = {}
    for wanted, label in (where := table.options.where):
        distinct = coded(table.columns[name := table.find([wanted])[0]])[1]
        found = {cell for cell in distinct if clean_name(cell) == clean_name(label)}
        if not (found := found or {cell for cell in distinct if key(cell) == key(label)}):
            choice = f"choose from {listing(distinct, 40)}"
            raise ValueError(f"No row has {quoted(label)} in {quoted(name)}; {choice}.")
        kept[name] = kept.get(name, set()) | found
    rows: Mask = np.all([table.where(n, cells.__contains__) for n, cells in kept.items()], axis=0)
    if not rows.any():
        raise ValueError(f"No row has all of {listing([f'{n}={v}' for n, v in where])}.")
    return rows


def labelled(table: Table, times: Integers, free: list[str]) -> Table:
    """Find the labels among the ``free`` columns. Their spacing makes no difference."""
    words, clean = [n for n in free if not is_number(table.columns[n][0])], cache(clean_name)
    cleaned = {name: list(map(clean, table.columns[name])) for name in words}
    table = replace(table, columns=table.columns | cleaned)
    return replace(table, labels=telling_columns(table, times, free))


def telling_columns(table: Table, times: Integers, free: list[str]) -> list[str]:
    """Find the columns that tell apart the rows of each period; none if nothing does."""
    rows, times = len(times), combined([times], len(times))
    if (periods := int(times.max()) + 1) > 0.75 * rows:
        return []
    numeric = [n for n in free if np.mean(list(map(is_number, sample(table.columns[n])))) > 0.9]
    codes = {name: coded(table.columns[name])[0] for name in free}
    variety = {name: int(column.max()) + 1 for name, column in codes.items()}
    # Numbers are more often counts than codes, so a code must turn up in most periods.
    usable = [n for n in free if variety[n] * (periods / 2 if n in numeric else 2) <= rows]

    def repeats(names: list[str]) -> int:
        return rows - int(combined([times, *map(codes.__getitem__, names)], rows).max()) - 1

    chosen = [name for name in usable if not repeats([name])][:1]
    for name in [] if chosen else sorted(usable, key=lambda n: variety[n] * (n in numeric)):
        if repeats(chosen) - repeats([*chosen, name]) >= (rows / 10 if name in numeric else 3):
            chosen.append(name)
    for name in reversed(chosen):
        if repeats(rest := [other for other in chosen if other != name]) == repeats(chosen):
            chosen = rest
    # The details of events differ too, but they repeat about as often as chance has it.
    sizes, shares = np.bincount(times), np.bincount(table.codes(chosen)) / rows
    by_chance = np.sum(sizes * (sizes - 1) / 2) * np.sum(shares**2)
    is_full = periods * len(shares) <= (rows if set(chosen) & set(numeric) else 2 * rows)
    most = min(by_chance, rows) / 10 if by_chance >= 4 else 0 if is_full else -1
    return [name for name in free if name in chosen and repeats(chosen) <= most]


def count_columns(long: Long, like_time: Roles, taken: list[str]) -> list[str]:
    """Return the columns of counts. Any other with numbers is named, or only repeats the time."""
    table, options = long.table, long.table.options
    if table.is_melted:
        return [COUNT]
    passed = {*taken, *table.labels, *table.find([name for name, _ in options.where])}
    free = {n: cells for n, cells in table.columns.items() if n not in passed}
    free = {n: cells for n, cells in free.items() if n not in like_time or _may_be_counts(n, cells)}
    found = {name: has_counts(cells, table) for name, cells in free.items()}
    free = {name: cells for name, cells in free.items() if found[name] is not None}
    calendar = _of_the_calendar(free, long.index[long.line.positions[:2000]])
    free = {name: cells for name, cells in free.items() if name not in calendar} or free
    counters = {name for name, cells in free.items() if name in like_time and by_ones(cells)}
    if not free or (counters == set(free) and not options.cumulative):
        raise ValueError(
            "No column holds counts. Taken for dates, row numbers or covariates: "
            f"{listing(list(dict.fromkeys([*like_time, *taken])))}. If one does, name it with "
            f"{hint('columns')}. If each row is an event, count them with {hint('events', True)}."
        )
    others = {name for name in free if not found[name]}
    free = _without(free, others, table, "Columns that do not hold whole numbers")
    first = np.flatnonzero(long.series == 0)[:SAMPLED].tolist()  # the rows of one series
    steady = {n for n, cells in free.items() if _is_population(n, [cells[i] for i in first], table)}
    steady |= counters if options.cumulative else set(like_time)  # totals may rise as times do
    free = _without(free, steady, table, "Columns that run like dates, row numbers or a population")
    return _series_among(free, long.series, table)


def count_series(long: Long, series: dict[str, tuple[str, str]]) -> list[str]:
    """Leave out the rates that stand among counts, under a label of their own."""
    if not (table := long.table).labels:
        return list(series)
    rows = np.split(np.argsort(long.series, kind="stable"), np.bincount(long.series).cumsum())
    by_label = dict(zip(long.names, map(np.ndarray.tolist, rows), strict=False))
    free = {n: [table.columns[c][i] for i in by_label[label]] for n, (c, label) in series.items()}
    others = {name for name, cells in free.items() if not has_counts(cells, table)}
    free = _without(free, others, table, "Series that do not hold whole numbers")
    is_few = table.layout == "wide" and len(free) < long.line.length  # like a table's columns
    return _series_among(free, None, table) if is_few else list(free)


def _without(columns: Columns, names: set[str], table: Table, what: str, tip: str = "") -> Columns:
    """Leave out these columns and say so, unless they are all that is left."""
    if len(out := [name for name in columns if name in names]) in (0, len(columns)):
        return columns
    tip = tip or f"If one holds counts, name it with {hint('columns')}."
    table.notes.append(f"{what} were left out: {listing(out)}. {tip}")
    return {name: cells for name, cells in columns.items() if name not in names}


def has_counts(cells: list[str], table: Table) -> bool | None:
    """Say whether a column holds counts, or else other numbers or nothing. None stands for text."""
    filled = Counter(sample([cell for cell in cells if not is_missing(cell)]))
    rest = [cell for cell in filled if not is_whole(cell, table.options.decimal)]
    whole = filled.total() - sum(map(filled.__getitem__, rest))
    # Neither one bad cell, nor a mark in place of every small count, may hide a series.
    marks = [cell for cell in rest if not is_withheld(cell)]
    most = 0 if whole < 2 else 3 if all(len(cell) <= 3 for cell in marks) else 1
    is_marked = len(marks) <= most and not any(map(is_number, marks))
    is_real = sum(map(is_number, marks)) > max(2, len(filled) / 10)
    if filled and not is_real and (2 * whole >= filled.total() or is_marked):
        return True
    numeric = sum(times for cell, times in filled.items() if re.match(r"\W*\d", cell))
    return False if whole or 2 * numeric >= filled.total() else None


def _may_be_counts(name: str, cells: list[str]) -> bool:
    """A column that is like time by its steps, not by its name, might be counts after all."""
    is_named = role(name) not in (None, "day") or re.fullmatch(r"n[or]", key(name))
    is_counter = re.fullmatch(r"column \d+", name) and (by_ones(cells) or len(set(cells)) == 1)
    return is_number(cells[0]) and not (is_named or is_counter)


def _is_population(name: str, cells: list[str], table: Table) -> bool:
    """Large counts move far, or stray from their trend as Poisson counts do; populations do not."""
    numbers = whole_numbers(cells)
    if numbers is None or len(numbers) < 3 or numbers.min() < _SMALLEST_POPULATION:
        return False
    strays = np.median(np.diff(numbers.astype(float), 2) ** 2) > numbers.mean() / 2
    is_slow = not (strays or table.options.cumulative) and 0 < np.ptp(numbers) <= numbers.min() / 2
    is_level = is_monotone(numbers) or np.median(np.abs(np.diff(numbers))) < numbers.mean() / 100
    return bool(is_level if _POPULATION.search(name) else is_slow and is_monotone(numbers))


def _series_among(columns: Columns, groups: Integers | None, table: Table) -> list[str]:
    """Leave out the columns of whole numbers that are no series of counts."""
    cumulative = table.options.cumulative
    idle = {name for name, cells in columns.items() if _is_constant(cells, groups)}
    # Zeros throughout are a rare series if others have zeros too, and nothing looks like a code.
    usual = {cell for name, cells in columns.items() if name not in idle for cell in sample(cells)}
    small = {cell for cell in usual if cell == "0" or censored(cell)}
    rare = {name for name in idle if set(columns[name]) <= small and not _CODE.search(name)}
    idle -= {n for n in idle if rare == idle or (groups is None and columns[n][0] == "0")}
    heads = {name: cells[:SAMPLED] for name, cells in columns.items()}
    tails = {tuple(cells[1:]): name for name, cells in heads.items()}
    backwards = {tuple(cells[-2::-1]): name for name, cells in heads.items()}
    for name, cells in heads.items():
        source = tails.get(_increments(cells)) or backwards.get(_increments(cells[::-1]))
        if source and heads[source] != cells:
            idle.add(source if cumulative else name)
    kind = "the counts beside running totals" if cumulative else "running totals"
    columns = _without(columns, idle, table, f"Constant columns and {kind}")
    is_varied = max(len(set(cells)) for cells in heads.values()) > 5
    binary = [name for name, cells in columns.items() if _is_binary(cells)]
    if switches := {name for name in binary if _is_switch(columns[name], is_varied)}:
        advice = f"A command takes one as a covariate with {flag('exog', min(switches))}."
        columns = _without(columns, switches, table, "Columns that switch between 0 and 1", advice)
    elif len(binary) == 1 and len(columns) == 2 and is_varied and len(heads[binary[0]]) > 11:
        table.notes.append(
            f"{quoted(binary[0])} holds only 0 and 1, and was taken for counts. If it marks "
            f"something else, such as holidays, a command takes it with {flag('exog', binary[0])}."
        )
    return list(columns)


def _is_constant(cells: list[str], groups: Integers | None) -> bool:
    """Recognise the code of a site: the same in every row of a series."""
    size = 1 if groups is None else int(groups.max()) + 1
    pairs = set(zip(groups.tolist(), cells, strict=True)) if groups is not None else set(cells)
    return len(cells) >= 4 * size and len(pairs) == size


def _increments(cells: list[str]) -> tuple[str, ...]:
    """Return the steps of a column that rises, apart from beginning again now and then, or ()."""
    if len(cells) < 4 or not all(cell.isdecimal() and len(cell) < 16 for cell in cells):
        return ()
    pairs = list(pairwise(map(int, cells)))
    rises, falls = sum(b > a for a, b in pairs), sum(b < a for a, b in pairs)
    if rises < (4 + 2 * falls if falls else 1):
        return ()
    return tuple(str(b - a if b >= a else b) for a, b in pairs)


def _is_binary(cells: list[str]) -> bool:
    return len(distinct := set(cells)) == 2 and {number(c, ".") for c in distinct} == {0, 1}


def _is_switch(cells: list[str], beside_larger: bool) -> bool:
    """An intervention stays on for a while, where rare counts come and go."""
    on = np.array(cells) == cells[0]
    by_chance = 2 * len(on) * on.mean() * (1 - on.mean())
    most = 0.4 * by_chance if beside_larger else max(1, 0.2 * by_chance)
    return bool(min(on.sum(), (~on).sum()) >= 3 and np.diff(on).sum() <= most)


def _of_the_calendar(columns: Columns, dates: pd.Index) -> list[str]:
    """Return the columns that only repeat the date of each row, as its weekday or week does."""
    if len(days := dates_of(dates)) <= 7:
        return []
    iso, weekdays = days.isocalendar(), days.day_of_week.to_numpy()
    parts = [days.year, days.quarter, days.month, days.day, days.day_of_year, days.hour]
    known = {tuple(part) for part in np.column_stack([*parts, iso[["year", "week"]]]).T.tolist()}
    kinds, found = len(set(weekdays)) if isinstance(dates, pd.DatetimeIndex) else 0, []
    for name, cells in columns.items():
        if (numbers := whole_numbers(cells[: len(days)])) is not None and len(set(cells)) > 1:
            is_weekly = len(days) >= 2 * kinds > 2 and len(set(7 * numbers + weekdays)) == kinds
            found += [name] if is_weekly or tuple(numbers.tolist()) in known else []
    return found
