"""Choose the columns that date the rows, leave out the rows without a date, and place the rest."""

import re
from dataclasses import replace

import numpy as np

from inma._base.spellings import resembles_month, spelling
from inma._base.text import plain, without_remarks
from inma._reading import labels, time_columns, timeline
from inma._reading.columns import check_calculated
from inma._reading.options import Options, hint, listing, quoted
from inma._reading.table import Table, coded
from inma._reading.time_columns import whole_number
from inma._reading.timeline import Timeline
from inma._reading.times import read_times
from inma._reading.values import is_missing, is_number, key

_UNKNOWN = re.compile(
    r"(\d{4}\W?)?(w|week )?99|\d{4}\W?m(13|99)|(\d{4}\W*)?(unk(nown)?|not (stated|known))"
    r"|(date|week|month) unknown|unspecified|undated"
)
_UNFINISHED = re.compile(r"(?i)partial|incomplete|ytd|to date|so far")


def time_roles(
    table: Table, roles: dict[str, str], counts: list[str], options: Options, notes: list[str]
) -> dict[str, str]:
    """Return the column of time, or a year and its parts, each with its role."""
    if [key(name) for name in options.time] == ["none"]:
        return {}
    if options.time:
        names = table.find(options.time)
        if len(names) > 1:
            return {
                name: roles.get(name, "month" if at else "year") for at, name in enumerate(names)
            }
        numbers = time_columns.whole_numbers(table.columns[names[0]]) is not None
        kind = roles.get(names[0], "date" if numbers else "dates")
        return {names[0]: "dates" if kind == "rising" else kind}
    free = {name: kind for name, kind in roles.items() if name not in counts}
    if options.events:
        free = {name: kind for name, kind in free.items() if kind != "row"}
        dates = {tuple(table.columns[n]): n for n, kind in free.items() if kind == "dates"}
        days = [n for cells, n in dates.items() if len(set(cells)) > 1 and _has_days(cells)]
        if len(days) > 1:
            raise ValueError(
                f"The events may be dated by any of {listing(days)}. Choose one, as with "
                f"{hint('time', days[0])}."
            )
    best = time_columns.best_time(table, free)
    if len(best) == 1 and free[best[0]] not in ("dates", "year") and not table.labels:
        best = _unstacked(table, free, best[0], notes)
    return {name: roles[name] for name in best}


def _unstacked(table: Table, roles: dict[str, str], best: str, notes: list[str]) -> list[str]:
    """Row numbers run on, and weeks without a year go round, where another series begins."""
    words = [n for n, cells in table.columns.items() if n not in roles and not is_number(cells[0])]
    for name, kind in roles.items():
        codes, distinct = coded(table.columns[name])
        is_time = kind in ("year", "quarter", "month", "week", "day") and len(distinct) > 3
        if not (found := labels.telling_columns(table, codes, words, True) if is_time else []):
            continue
        if kind == "year" and len(codes) / len(distinct) not in (2, 4, 12):  # no seasons, then
            return [name]
        if name != best or np.any(np.diff(codes) < 0):
            where = {label: table.columns[label][0] for label in found}
            notes.append(
                f"The rows were read as one series, but each {quoted(name)} returns for every "
                f"{listing(found)}. If those are different series, choose one as with "
                f"{hint('time', name, where=where)}."
            )
    return [best]


def _has_days(cells: tuple[str, ...]) -> bool:
    found = next(filter(None, map(spelling, cells)), None)
    return found is None or found.unit == "daily"


def dated(
    table: Table, time: dict[str, str], options: Options, notes: list[str]
) -> tuple[Table, Timeline]:
    """Return the rows that have a place in time, and those places."""
    if options.events and not time:
        raise ValueError(f"Events need a column of dates. Name it with {hint('time')}.")
    if not time and table.labels:
        return table, timeline.numbered(coded(table.columns[table.times[0]])[0])
    if not time:
        table = _without_sums(table, None, time, notes)
        return table, _in_order(table, options, notes)
    for name in time:
        check_calculated(table, name)
    finest = [name for name, kind in time.items() if kind != "clock"][-1]
    if not options.events:
        table = _without_sums(_without_remarks(table, finest), finest, time, notes)
    is_counter = len(time) == 1 and time[finest] != "dates"
    table = _without_undated_rows(table, finest, options.events, is_counter, notes)
    line = read_times(table, time, options, notes)
    last = [table.columns[name][int(line.positions.argmax())] for name in time]
    if any(_UNFINISHED.search(cell[len(without_remarks(cell)) :]) for cell in last):
        line = replace(line, partial=(line.partial[0], True))
    return table, line


def _without_remarks(table: Table, clock: str) -> Table:
    """Drop the rows that have neither a date nor a number."""
    columns = list(table.columns.values())
    kept = [
        i
        for i, cell in enumerate(table.columns[clock])
        if not is_missing(cell) or any(is_number(column[i]) for column in columns)
    ]
    return table.take(kept or [0])


def _without_sums(table: Table, clock: str | None, time: dict[str, str], notes: list[str]) -> Table:
    """Drop an undated last row that adds up the others."""
    times = table.columns[clock] if clock else [""]
    is_dated = spelling(times[-1]) if spelling(times[len(times) // 2]) else whole_number(times[-1])
    if is_dated is not None or not _ends_in_sums(table, time):
        return table
    notes.append(
        f"{table.unit.capitalize()} {table.numbers[-1]} is the sum of those before it, and "
        "was left out as a total. If it is a count, add a column of dates or row numbers."
    )
    return table.take(range(len(table.numbers) - 1))


def _without_undated_rows(
    table: Table, clock: str, events: bool, is_counter: bool, notes: list[str]
) -> Table:
    """Drop the rows of an unknown period, and a last row that is no period."""
    times = table.columns[clock]
    unknown = {cell for cell in set(times) if _is_unknown(cell, events, is_counter)}
    out = [i for i, cell in enumerate(times) if cell in unknown]
    if times[-1] not in unknown and _is_no_date(times[-1]):
        out.append(len(times) - 1)
    if not out or len(out) >= len(times) / (1 if events else 2):
        return table
    place = f"{quoted(times[out[0]])} in {table.unit} {table.numbers[out[0]]}"
    more = f", and {len(out) - 1:,} more" if out[1:] else ""
    notes.append(f"Counts without a known period were left out ({place}{more}).")
    return table.take(np.delete(np.arange(len(times)), out))


def _is_unknown(cell: str, events: bool, is_counter: bool) -> bool:
    if not cell:
        return events  # among counts, it is more likely a date that was given only once
    if is_counter and whole_number(cell) is not None:
        return False  # among days or rows that are only numbered, 99 is one like the others
    return is_missing(cell) or _UNKNOWN.fullmatch(plain(cell)) is not None


def _is_no_date(cell: str) -> bool:
    """Tell words such as "Other" from a date, even a mistyped one."""
    if spelling(cell) or whole_number(cell) is not None:
        return False
    is_numeric = 2 * sum(map(str.isdigit, cell)) >= len(cell) > 0
    return not (is_numeric or any(map(resembles_month, re.findall(r"[^\W\d]+", cell))))


def _ends_in_sums(table: Table, time: dict[str, str]) -> bool:
    verdicts = []
    for *above, last in (column for name, column in table.columns.items() if name not in time):
        if (total := whole_number(last)) is not None:
            terms = [value for value in map(whole_number, above) if value]
            # Among a few small counts, the last is the sum of the others by chance.
            verdicts.append((total == sum(terms), len(terms) >= (2 if time else 5)))
    return all(equal for equal, _ in verdicts) and any(telling for _, telling in verdicts)


def _in_order(table: Table, options: Options, notes: list[str]) -> Timeline:
    """Without times, nothing but the file's own order says when a count was made."""
    if blank := np.flatnonzero(np.diff(table.numbers) > 1).tolist() if not options.where else []:
        notes.append(
            f"Rows without counts were skipped (the first is row {table.numbers[blank[0]] + 1}). "
            "If they stand for missing counts, write NA in them."
        )
    for name, column in table.columns.items() if not options.time else []:
        words = {c for c in column[:1000] if not is_number(c) and any(map(str.isdigit, c))}
        if 2 * len(words) > len(column[:1000]):
            notes.append(
                f"{quoted(name)} was not understood as dates, so the rows were taken in the "
                "order of the file, oldest first and with no period skipped."
            )
    return timeline.numbered(np.arange(len(table.numbers), dtype=np.int64))
