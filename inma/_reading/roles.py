"""Choose the columns, and the labelled series, that hold counts. Values decide before names."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd

from inma._base.typing import Integers
from inma._reading import values
from inma._reading.columns import not_a_count
from inma._reading.options import Options, flag, hint, listing, quoted
from inma._reading.periods import Long
from inma._reading.table import SAMPLED, Table, sample
from inma._reading.time_columns import role, whole_numbers

_POPULATION = re.compile(r"(?i)pop|exposure|resident|inhabitant|einwohner|bev.lk|poblaci|habitant")

Columns = dict[str, list[str]]


def count_columns(long: Long, like_time: dict[str, str], taken: list[str]) -> list[str]:
    """Return the columns of counts, and note which others with numbers are left out."""
    table, options, notes = long.table, long.options, long.notes
    if table.times:
        return ["count"]
    passed = {*taken, *long.groups.labels, *table.find([name for name, _ in options.where])}
    free = {name: cells for name, cells in table.columns.items() if name not in passed}
    like_time = {
        n: kind for n, kind in like_time.items() if not (n in free and _wobbles(n, free[n]))
    }
    steady = [name for name in free if name in like_time and _may_be_counts(name, free[name])]
    counts, others = _of_whole_numbers(
        {n: c for n, c in free.items() if n not in like_time}, options
    )
    dates = long.index[long.line.positions[:2000]]
    calendar = _of_the_calendar({name: free[name] for name in counts + steady}, dates)
    counts = [name for name in counts if name not in calendar] or counts
    steady = [name for name in steady if name not in calendar]
    if not counts and long.groups.labels:  # counts may share a column with rates, under a label
        counts, others = others, []
    if not counts:  # numbers that rise steadily, and are not the time, are counts if nothing is
        counts = [name for name in steady if not _goes_by_ones(free[name])]
        steady = [name for name in steady if name not in counts]
    if not counts:
        reason = _why_not(table, [*like_time, *taken], others)
        events = f" If each row is an event, count them with {hint('events', True)}."
        raise ValueError(f"No column holds counts.{reason}{events if like_time else ''}")
    if others:
        notes.append(f"Columns that do not hold whole numbers were left out: {listing(others)}.")
    if steady:
        notes.append(
            f"Columns that run like dates or row numbers were left out: {listing(steady)}. If "
            f"one holds counts, name it with {hint('columns')}."
        )
    codes = long.groups.codes if long.groups.labels else None
    return _series_among({name: free[name] for name in counts}, codes, options, notes)


def count_series(long: Long, series: dict[str, tuple[str, str]]) -> list[str]:
    """Leave out the rates that stand among counts, under a label of their own."""
    if not long.groups.labels:
        return list(series)
    rows = dict(zip(long.groups.names(), long.groups.rows(), strict=True))
    cells = {
        name: [long.table.columns[column][i] for i in rows[member].tolist()]
        for name, (column, member) in series.items()
    }
    counts = _of_whole_numbers(cells, long.options)[0] or list(series)
    if others := sorted(set(series) - set(counts)):
        long.notes.append(
            f"Series that do not hold whole numbers were left out: {listing(others)}."
        )
    if long.table.labels and len(counts) < long.line.length:  # a few rows, like a table's columns
        return _series_among({n: cells[n] for n in counts}, None, long.options, long.notes)
    return counts


def _may_be_counts(name: str, cells: list[str]) -> bool:
    """A column that was passed over for its steps, not its name, might be counts after all."""
    is_named = role(name) or re.fullmatch(r"column \d+|n[or]", values.key(name))
    return values.is_number(cells[0]) and not is_named


def _wobbles(name: str, cells: list[str]) -> bool:
    """Large counts move far, or stray from their trend as Poisson counts do; populations do not."""
    numbers = whole_numbers(cells[:SAMPLED])
    if numbers is None or len(numbers) < 4 or role(name) or _POPULATION.search(name):
        return False
    is_large = numbers.min() >= 10_000 and numbers.max() < 10**6
    strays = np.median(np.diff(numbers, 2) ** 2) > numbers.mean() / 2
    return bool(is_large and (strays or np.ptp(numbers) > numbers.min() / 2))


def _goes_by_ones(cells: list[str]) -> bool:
    numbers = whole_numbers(cells)
    return numbers is not None and bool(np.mean(np.abs(np.diff(numbers)) <= 1) > 0.5)


def _why_not(table: Table, taken: list[str], others: list[str]) -> str:
    for name in others:
        for at, cell in enumerate(table.columns[name]):
            if not (values.is_missing(cell) or values.is_whole(cell)):
                return f" {not_a_count(table, name, at)}"
    names = listing(list(dict.fromkeys(taken)))
    timed = f" Taken for dates, row numbers or covariates: {names}." if taken else ""
    return f"{timed} If one does, name it with {hint('columns')}."


def _of_whole_numbers(columns: Columns, options: Options) -> tuple[list[str], list[str]]:
    """Return the columns of counts, and the others that hold numbers or nothing."""
    counts, others = [], []
    for name, cells in columns.items():
        filled = Counter(sample([cell for cell in cells if not values.is_missing(cell)]))
        rest = [cell for cell in filled if not values.is_whole(cell, options.decimal)]
        whole = filled.total() - sum(map(filled.__getitem__, rest))
        # Neither one bad cell, nor a mark in place of every small count, may hide a series.
        marks = [cell for cell in rest if not values.is_withheld(cell)]
        most = 0 if whole < 2 else 3 if all(len(cell) <= 3 for cell in marks) else 1
        is_marked = len(marks) <= most and not any(map(values.is_number, marks))
        is_real = sum(map(values.is_number, marks)) > max(2, len(filled) / 10)
        if filled and not is_real and (2 * whole >= filled.total() or is_marked):
            counts.append(name)
        elif 2 * sum(n for cell, n in filled.items() if re.match(r"\W*\d", cell)) >= filled.total():
            others.append(name)
    return counts, others


def _series_among(
    columns: Columns, groups: Integers | None, options: Options, notes: list[str]
) -> list[str]:
    """Leave out the columns of whole numbers that are no series of counts, unless all are such."""
    if len(columns) == 1:
        return list(columns)
    heads = {name: cells[:SAMPLED] for name, cells in columns.items()}
    tails = {tuple(cells[1:]): name for name, cells in heads.items()}
    backwards = {tuple(cells[-2::-1]): name for name, cells in heads.items()}
    idle = {name for name, cells in columns.items() if _is_constant(cells, groups)}
    for name, cells in heads.items():
        source = tails.get(_increments(cells)) or backwards.get(_increments(cells[::-1]))
        if source and heads[source] != cells:
            idle.add(source if options.cumulative else name)
    is_varied = max(len(set(cells)) for cells in heads.values()) > 5
    switches = {name for name, cells in columns.items() if _is_switch(cells, is_varied)} - idle
    kept = [name for name in columns if name not in idle and name not in switches]
    if not kept:
        return [name for name in columns if name not in idle] or list(columns)
    if idle:
        kind = "the counts beside running totals" if options.cumulative else "running totals"
        names = listing([name for name in columns if name in idle])
        notes.append(f"Constant columns and {kind} were left out: {names}.")
    if named := [name for name in columns if name in switches]:
        notes.append(
            f"Columns that only switch between 0 and 1 were left out: {listing(named)}. A "
            f"command takes one as a covariate with {flag('exog', named[0])}."
        )
    binary = [name for name in kept if set(columns[name]) == {"0", "1"} and len(heads[name]) > 11]
    if len(binary) == 1 and len(kept) == 2 and is_varied:
        notes.append(
            f"{quoted(binary[0])} holds only 0 and 1, and was taken for counts. If it marks "
            f"something else, such as holidays, a command takes it with {flag('exog', binary[0])}."
        )
    return kept


def _is_constant(cells: list[str], groups: Integers | None) -> bool:
    """Recognise the code of a site: the same positive number in every row of a series."""
    size = 1 if groups is None else int(groups.max()) + 1
    pairs = set(cells) if groups is None else set(zip(groups.tolist(), cells, strict=True))
    return len(cells) >= 4 * size and len(pairs) == size and set(cells) != {"0"}


def _increments(cells: list[str]) -> tuple[str, ...]:
    """Return the steps of a column that rises, apart from beginning again now and then, or ()."""
    if len(cells) < 4 or not all(cell.isdecimal() and len(cell) < 16 for cell in cells):
        return ()
    pairs = list(pairwise(map(int, cells)))
    rises, falls = sum(b > a for a, b in pairs), sum(b < a for a, b in pairs)
    if rises < (4 + 2 * falls if falls else 1):
        return ()
    return tuple(str(b - a if b >= a else b) for a, b in pairs)


def _is_switch(cells: list[str], beside_larger: bool) -> bool:
    """An intervention stays on for a while, where rare counts come and go."""
    if len(distinct := set(cells)) != 2 or {values.number(c, ".") for c in distinct} != {0, 1}:
        return False
    on = np.array([values.number(cell, ".") for cell in cells], dtype=bool)
    by_chance = 2 * len(on) * on.mean() * (1 - on.mean())
    most = 0.4 * by_chance if beside_larger else max(1, 0.2 * by_chance)
    return bool(min(on.sum(), (~on).sum()) >= 3 and np.diff(on).sum() <= most)


def _of_the_calendar(columns: Columns, dates: pd.Index) -> list[str]:
    """Return the columns that only repeat the date of each row, as its weekday or week does."""
    is_telling = len(dates) > 7 and len(columns) > 1  # more than a week, and a column to spare
    if not (is_telling and isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex)):
        return []
    days = dates.start_time if isinstance(dates, pd.PeriodIndex) else dates
    iso = days.isocalendar()
    parts = [days.year, days.quarter, days.month, days.day, days.day_of_year, days.hour]
    parts += [pd.Index(iso["year"]), pd.Index(iso["week"])]
    weekdays = days.day_of_week.to_numpy()
    found = []
    for name, cells in columns.items():
        numbers = whole_numbers(cells[: len(days)])
        if numbers is None or len(set(cells)) == 1:
            continue
        kinds = len(set(weekdays))
        is_weekly = len(days) >= 2 * kinds > 2 and len(set(7 * numbers + weekdays)) == kinds
        if is_weekly or any(np.array_equal(numbers, part) for part in parts):
            found.append(name)
    return found
