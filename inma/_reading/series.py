"""Build the regular series from a table: select the rows, choose the series, and fill the grid."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from inma._base.typing import Floats
from inma._reading import checks, columns, dating, periods, roles, running
from inma._reading.names import find
from inma._reading.options import period_names, quoted
from inma._reading.periods import Long
from inma._reading.table import Table, check_size

_NO_TIME = ("label", "row")  # the roles of columns that may yet be labels

Series = dict[str, tuple[str, str]]  # by name: its column of counts, and its labels


@dataclass(frozen=True)
class Reading:
    """Counts and covariates on one regular index, and what the user should know about them."""

    counts: pd.DataFrame
    covariates: pd.DataFrame
    notes: list[str]
    # The lowest and highest values of the censored counts, which are NaN in ``counts``. Both
    # frames are NaN everywhere else.
    censored: tuple[pd.DataFrame, pd.DataFrame] | None = None


def build(whole: Table, exog: tuple[str, ...], by_series: bool) -> Reading:
    """Read the counts and the named covariates of a table."""
    options = whole.options
    named, covariates = _known(whole, options.columns), _known(whole, exog)
    checks.check_distinct([*named, *covariates])
    long, counts = _arranged(whole, named, covariates)
    pairs = [(column, label) for column in counts for label in long.names]
    names = [f"{b} {a}".strip() if counts[1:] else b or a for a, b in pairs]
    checks.check_distinct(names)
    series = dict(zip(names, pairs, strict=True))
    labelled = [] if covariates else find(exog, names if long.table.labels else list(whole.columns))
    chosen = [] if named else find(options.columns, names)
    checks.check_distinct([*chosen, *labelled])
    names = chosen or roles.count_series(long, {n: series[n] for n in names if n not in labelled})
    found = columns.frequencies(whole, set(counts))
    used = columns.with_zeros(long, counts, found, bool(exog)).only({series[n][1] for n in names})
    own = covariates[-1:] if by_series and used.names[1:] and options.duplicates is None else []
    extra = {name: columns.covariate(used, name) for name in covariates if name not in own}
    for name in own:
        grid = pd.DataFrame(used.spread(columns.read_covariate(used.table, name)), None, used.names)
        extra |= {f"{name} of {each}": grid[series[each][1]].to_numpy() for each in names}
    extra |= {n: columns.covariate(long.only({series[n][1]}), series[n][0]) for n in labelled}
    # The rows of a wide table stay apart, unless the user has picked those to be added up.
    is_summed = options.duplicates == "sum" and (options.where or whole.layout != "wide")
    used = replace(used, is_summed=bool(is_summed and long.table.labels and not chosen))
    bounds = _bounds(used, {name: series[name] for name in names}, int(found[0] > 0), bool(chosen))
    return _finished(used, bounds, pd.DataFrame(extra, long.index))


def _known(table: Table, wanted: tuple[str, ...]) -> list[str]:
    """Return the user's choice, unless it is among the labels of a table in long form."""
    try:
        return [] if table.labels else table.find(wanted)
    except ValueError:
        return []


def _arranged(table: Table, named: list[str], covariates: list[str]) -> tuple[Long, list[str]]:
    """Give each selected row its period and its series, and find the columns of counts."""
    options = table.options
    # Events are dated first, so that a selection keeps the file's first and last periods.
    if options.where and not options.events:
        table = table.take(roles.rows_where(table))
    like_time = table.time or dating.like_time(table)
    time = dating.time_roles(table, {n: kind for n, kind in like_time.items() if n not in named})
    table, line = dating.dated(replace(table, time=time))
    if options.where and options.events:
        table, line = table.take(rows := roles.rows_where(table)), line.take(rows)
    taken = [*table.time, *covariates, *named]
    free = [n for n in table.columns if n not in taken and like_time.get(n, "row") in _NO_TIME]
    if options.events and not named:
        table = replace(table, columns=table.columns | {"events": ["1"] * len(table.numbers)})
        named = ["events"]
    elif table.layout != "wide" and (named or free[1:]):  # one column must be left for the counts
        table = roles.labelled(table, line.instants, free)
    if not table.labels:
        table.find(options.columns)  # no label can be meant by these names
    checks.check_repeats(long := Long(table, line))
    checks.check_gaps(long)
    counts = named or roles.count_columns(long, like_time, taken)
    if not options.time:
        checks.check_dates(long, counts, like_time)
    return long, counts


def _bounds(long: Long, series: Series, least: int, is_chosen: bool) -> dict[str, Floats]:
    """Return the lowest and the highest counts of each series, or of their sum, in two rows."""
    options = long.table.options
    titles: dict[str, dict[str, str]] = {}
    for name, (column, label) in series.items():
        titles.setdefault(column, {})[label] = name
    check_size(cells=long.line.length * len(order := list(titles if long.is_summed else series)))
    # A column whose every cell is like 1.309 may be a rate, unless no other holds counts.
    whole = ",." if len(titles) == 1 or options.columns else ","
    found: dict[str, Floats] = {}
    zeroless = []
    for column, names in titles.items():
        part = long.only(names)
        bounds = columns.read_bounds(part.table, column, least, whole)
        zeroless += [column] if 0 < np.fmin.reduce(bounds[1]) <= 3 else []
        if part.names[1:] and not is_chosen:
            checks.check_totals(part, periods.exact(bounds))
        named = [column] if long.is_summed else [names[label] for label in part.names]
        found |= zip(named, np.moveaxis(periods.counts(part, column, bounds), 2, 0), strict=True)
    if not options.events:
        periods.note_absent(long, np.isnan(sum(found.values()))[0], zeroless)
    return {name: found[name] for name in order}


def _finished(long: Long, bounds: dict[str, Floats], covariates: pd.DataFrame) -> Reading:
    """Note what is doubtful in the counts, and leave out a first or last period if incomplete."""
    table, (is_late, is_early), names = long.table, long.line.partial, list(bounds)
    kept = slice(int(is_late), max(len(long.index) - is_early, 0))
    both = np.stack(list(bounds.values()), axis=2)
    low, high = (pd.DataFrame(ends, long.index, names).iloc[kept] for ends in both)
    if low.empty:
        raise ValueError("The file does not cover any period in full.")
    if empty := low.columns[low.isna().all()].tolist():
        raise ValueError(f"The column {quoted(empty[0])} holds no counts.")
    counts = low.mask(is_censored := low < high)
    if not (table.labels or table.options.columns):
        checks.note_total(counts, table.notes)
    if len(names) == 12 and not table.labels and getattr(counts.index, "freqstr", "") == "Y-DEC":
        table.notes.append(
            "There are 12 series by year. If they are the months of one series, head them 1 to 12."
        )
    if not (table.options.events or table.options.cumulative):
        running.note_running(counts, table)
    for at, end in (0, "first"), (-1, "last"):
        if long.line.partial[at]:
            period = period_names(long.index, [at])
            table.notes.append(f"The {end} period, {period}, is incomplete and was left out.")
    complete = dict.fromkeys(counts.columns[counts.notna().all()], "int64")
    counts = counts.astype("int64" if len(complete) == len(names) else complete)
    ranges = (low[is_censored], high[is_censored]) if is_censored.any(axis=None) else None
    return Reading(counts, covariates.iloc[kept], list(dict.fromkeys(table.notes)), ranges)
