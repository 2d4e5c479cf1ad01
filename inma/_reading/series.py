"""Build the regular series from a table: select the rows, choose the series, and fill the grid."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from inma._base.typing import Floats
from inma._reading import (
    cells,
    columns,
    dating,
    labels,
    periods,
    roles,
    running,
    time_columns,
    years,
)
from inma._reading.labels import Groups
from inma._reading.options import Options, hint, quoted
from inma._reading.periods import Long
from inma._reading.table import Table, find


@dataclass(frozen=True)
class Reading:
    """Counts and covariates on one regular index, and what the user should know about them."""

    counts: pd.DataFrame
    covariates: pd.DataFrame
    notes: list[str]


def build(table: Table, options: Options, exog: tuple[str, ...], notes: list[str]) -> Reading:
    """Read the counts and the named covariates of a table."""
    table = years.parted(table)
    # Events are dated first, so that a selection keeps the file's first and last periods.
    if options.where and not options.events:
        table = table.take(labels.rows_where(table, options.where))
    named, covariates = _known(table, options.columns), _known(table, exog)
    like_time = time_columns.time_like(table)
    time = dating.time_roles(table, like_time, named, options, notes)
    table, line = dating.dated(table, time, options, notes)
    if options.where and options.events:
        rows = labels.rows_where(table, options.where)
        table, line = table.take(rows), line.take(rows)
    taken = [*time, *covariates, *named]
    free = [
        n for n in table.columns if n not in taken and like_time.get(n) in (None, "label", "row")
    ]
    told_by = list(table.labels)
    if not told_by and (named or not options.events):
        told_by = labels.telling_columns(table, line.instants, free, bool(named))
    if not told_by:
        table.find([*options.columns, *exog])  # no label can be meant by these names
    if options.events and not named:
        named = ["events"]
        table = replace(table, columns=table.columns | {"events": ["1"] * len(table.numbers)})
    long = periods.checked(table, line, Groups.of(table, told_by), list(time), options, notes)
    counts = named or roles.count_columns(long, like_time, taken)
    _check_distinct([*counts, *covariates])
    return _finished(_read(long, counts, covariates, exog), line.partial)


def _known(table: Table, wanted: tuple[str, ...]) -> list[str]:
    """Return the user's choice, unless it is among the labels of a table in long form."""
    try:
        return [] if table.labels else table.find(wanted)
    except ValueError:
        return []


def _check_distinct(names: list[str]) -> None:
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise ValueError(f"The column {quoted(repeated[0])} is named more than once.")


def _read(long: Long, counts: list[str], covariates: list[str], exog: tuple[str, ...]) -> Reading:
    """Read the series that were asked for, by their columns or by their labels."""
    options, members = long.options, long.groups.names()
    series = {
        (f"{member} {column}".strip() if counts[1:] else member or column): (column, member)
        for column in counts
        for member in members
    }
    labelled = {name: series[name] for name in ([] if covariates else find(exog, list(series)))}
    is_chosen = bool(options.columns) and not _known(long.table, options.columns)
    if is_chosen:
        names = find(options.columns, list(series))
        _check_distinct([*names, *labelled])
    else:
        names = roles.count_series(long, {n: s for n, s in series.items() if n not in labelled})
    # The rows of a wide table stay apart, unless the user has picked those to be added up.
    is_summed = options.duplicates == "sum" and bool(long.groups.labels) and not is_chosen
    is_summed &= bool(options.where or not long.table.labels)
    frame = _counts(long, {name: series[name] for name in names}, is_summed, is_chosen)
    used = long.only({series[name][1] for name in names})
    extra = {name: periods.covariate(used, name) for name in covariates}
    for name, (column, member) in labelled.items():
        extra[name] = periods.covariate(long.only({member}), column)
    return Reading(frame, pd.DataFrame(extra, long.index), long.notes)


def _counts(
    long: Long, series: dict[str, tuple[str, str]], is_summed: bool, is_chosen: bool
) -> pd.DataFrame:
    """Return the counts of each series, or of their sum, and note what is doubtful in them."""
    options, notes = long.options, long.notes
    titles: dict[str, dict[str, str]] = {}
    for name, (column, member) in series.items():
        titles.setdefault(column, {})[member] = name
    cells.check_size(long.line.length, long.line.length * len(titles if is_summed else series))
    # A column whose every cell is like 1.309 may be a rate, unless no other holds counts.
    whole = ",." if len(titles) == 1 or options.columns else ","
    found: dict[str, Floats] = {}
    zeroless = []
    for column, names in titles.items():
        part = long.only(names)
        values = columns.read_numbers(part.table, column, options, notes, whole=whole)
        zeroless += [column] if 0 < np.fmin.reduce(values) <= 3 else []
        if part.groups.size > 1 and not is_chosen:
            _check_totals(part, values, is_summed)
        named = [column] if is_summed else [names[member] for member in part.groups.names()]
        found |= zip(named, periods.counts(part, column, values, is_summed).T, strict=True)
    frame = pd.DataFrame(found if is_summed else {name: found[name] for name in series}, long.index)
    if not (long.groups.labels or options.columns):
        _note_total(frame, notes)
    if not options.events:
        used, missing = long.only({m for _, m in series.values()}), frame.isna().any(axis=1)
        periods.note_absent(used, missing.to_numpy(), zeroless, is_summed)
    if not (options.events or options.cumulative):
        running.note_running(frame, options.year_start, notes)
    return frame


def _check_totals(long: Long, values: Floats, is_summed: bool) -> None:
    """Say which series add up others, and how to choose the one that holds every case."""
    if not (totals := labels.totals(long.groups, long.line.instants, values)):
        for name, label in labels.halves(long.groups, values).items() if is_summed else ():
            long.notes.append(
                f"{quoted(label)} in {quoted(name)} makes up half of the sum. If it is the total "
                f"of the others, choose it with {hint('where', {name: label})}."
            )
        return
    said = " and ".join(f"{quoted(total)} in {quoted(name)}" for name, total in totals.items())
    said += " is a total of others" if len(totals) == 1 else " are totals of others"
    choice = f"Choose among them, as with {hint('where', totals)}."
    if is_summed:
        raise ValueError(f"{said}, so the sum of the series would count cases twice. {choice}")
    long.notes.append(f"{said}, so the series overlap. {choice}")


def _note_total(frame: pd.DataFrame, notes: list[str]) -> None:
    times, members = np.indices(frame.shape, dtype=np.int64).reshape(2, -1)
    if total := labels.total_among(list(frame.columns), members, times, frame.to_numpy().ravel()):
        notes.append(f"{quoted(total)} is a total of other columns, so the series overlap.")


def _finished(reading: Reading, partial: tuple[bool, bool]) -> Reading:
    """Leave out a first or last period that the file covers only in part."""
    counts, notes = reading.counts, reading.notes
    for at, end in (0, "first"), (-1, "last"):
        if partial[at]:
            period = quoted(counts.index[[at]].astype(str)[0])
            notes.append(f"The {end} period, {period}, is incomplete and was left out.")
    whole = slice(int(partial[0]), max(len(counts) - partial[1], 0))
    if (counts := counts.iloc[whole]).empty:
        raise ValueError("The file does not cover any period in full.")
    missing = counts.isna()
    if empty := counts.columns[missing.all()].tolist():
        raise ValueError(f"The column {quoted(empty[0])} holds no counts.")
    if not missing.any(axis=None):
        counts = counts.astype("int64")
    else:
        counts = counts.astype(dict.fromkeys(counts.columns[~missing.any()], "int64"))
    return Reading(counts, reading.covariates.iloc[whole], list(dict.fromkeys(notes)))
