"""Turn a table whose times run across the page into a long one: labels, times and a count.

The columns of labels beside the counts are the stubs. If one of them holds the years of the months
across the page, or the weeks of its years, the table is a calendar.
"""

import re
from dataclasses import replace
from itertools import pairwise
from statistics import mode
from typing import NamedTuple

from inma._base.spellings import spelling, split_year
from inma._base.text import without_remarks
from inma._reading.names import clean_name, key, names_a_time, names_a_total, role
from inma._reading.options import Options, hint, listing, quoted
from inma._reading.parts import cycle, kind_of, kinds_of, time_like, whole_number
from inma._reading.table import COUNT, Columns, Row, Table, check_size, filled_down, sample, variety
from inma._reading.tall import TOP_ROWS, check_widths, named_columns
from inma._reading.values import is_count, is_missing, is_number, is_value, is_year

_CODE = re.compile(r"(19|20)\d\d([0-5]\d|99|[01]\d[0-3]\d)|[2-5]\d{4}")  # 202201, 20220131, 44592
_BREAK = re.compile(r"[ _]+|(?<=^[^\W\d])(?=\d)|(?<=[^\W\d]{2})(?=\d)")  # between words and digits
_LONGEST_HEADING = 200
_NAMES = {"dates": "date", "day of year": "day"}  # for the columns that the headings become
_IN_A_YEAR = {"month": 12, "day of year": 365}
_PARTS = ("month", "quarter", "week", "day of year")


class _Top(NamedTuple):
    """The rows above the counts."""

    rows: list[Row]
    across: list[int]  # where the counts stand
    headings: Columns  # their times by role, and perhaps a "measure"


def wide_table(rows: list[Row], options: Options, notes: list[str]) -> Table | None:
    """Return a row for each cell under a time, or None if no times run across the page."""
    wanted = {key(name) for name in options.columns}
    for at, row in enumerate(rows[: min(TOP_ROWS, len(rows) - 1)]):
        measures, times = _parted(row.cells)
        kind, across = _times_in(times)
        if kind in ("period", "week") and _times_in(rows[at + 1].cells) == ("dates", across):
            continue  # the dates under such numbers say more
        if across:
            above = measures or [rows[at - 1].at(j) if at else "" for j in range(len(times))]
            names = {above[j] for j in across if not is_value(above[j])} - {""}
            if len(names) == len(across) or any(key(row.at(j)) in wanted for j in across):
                return None  # each of these cells has a name above it, or is itself a name
            between = [times[j] for j in set(range(across[-1])) - set(across)]
            if kind != "month" and sum(map(is_value, between)) > len(across) / 10:
                return None  # a row of data
            top = _Top([row], across, {kind: [times[j] for j in across]})
            labels = measures or filled_down(above)
            if measures or len(set(top.headings[kind])) < len(across):
                top.headings["measure"] = [labels[j] for j in across]
            top = _in_two_rows(row._replace(cells=times), rows[at + 1], kind, across[0]) or top
            body = _body(top, rows[at + len(top.rows) :])
            if body and (table := _melted(top, body, options, notes)):
                return table
        if sum(map(is_value, row.cells)) > 1:
            break  # the data have begun
    return None


def _parted(row: list[str]) -> tuple[list[str], list[str]]:
    """Return the measures, if the headings name any beside their times, and the times."""
    row = [re.sub(r"^X(?=\d)", "", cell) for cell in row]  # as R writes a name with a digit first
    pairs = list(map(_measure_and_time, row))
    if len({time for measure, time in pairs if measure}) < 2:  # one "Population 2020" is no time
        return [], row
    return [measure for measure, _ in pairs], [time for _, time in pairs]


def _measure_and_time(cell: str) -> tuple[str, str]:
    """Split a heading such as "cases_2019" or "Antal 2021M01"."""
    if _kind(cell) or len(cell) > _LONGEST_HEADING or not re.search(r"(19|20)\d\d", cell):
        return "", cell
    cuts = [(cell[: cut.start()], cell[cut.end() :]) for cut in _BREAK.finditer(cell)]
    for measure, time in [*cuts, *(cut[::-1] for cut in reversed(cuts))]:
        # The 1 of "Type 1 2021" is no month.
        if _kind(time) in ("year", "dates", "code") and not re.match(r"\d[\d-]?\d?[ _]\d", time):
            return measure.strip(" .-"), time
    inner = re.fullmatch(r"(\D*)((?:19|20)\d\d)(\D*)", cell)
    return ((inner[1] + inner[3]).strip(" _.-"), inner[2]) if inner else ("", cell)


def _kind(cell: str) -> str | None:
    """As `kind_of`, but also for the numbers that may be times."""
    if not is_number(bare := without_remarks(cell)):
        return kind_of(cell)
    if _CODE.fullmatch(bare) or (spelling(bare) and not whole_number(bare)):  # 3965.0 is no month
        return "code"
    return "year" if is_year(bare) else "period" if bare.isdecimal() and len(bare) < 4 else None


def _times_in(row: list[str]) -> tuple[str, list[int]]:
    """Return the commonest kind of time in a row, and where it stands."""
    kinds = [kind or _kind(cell) for cell, kind in zip(row, kinds_of(row), strict=True)]
    kind = mode([kind for kind in kinds if kind not in (None, "clock")] or [""])
    across = [j for j, other in enumerate(kinds) if other == kind]
    times, kind = list(dict.fromkeys(row[j] for j in across)), "dates" if kind == "code" else kind
    is_time = len(times) > 1 and (not all(map(is_number, times)) or _follow(times, str(kind)))
    return (str(kind), across) if is_time else ("", [])


def _follow(numbers: list[str], kind: str) -> bool:
    """Counts can look like times one by one, but they do not follow one another as times do."""
    if kind == "dates":
        return time_like({"": numbers}).get("") == kind
    steps = [b - a for a, b in pairwise(whole_number(cell) or 0 for cell in numbers)]
    if kind == "year":
        return all(0 < step <= 10 for step in steps) or all(-10 <= step < 0 for step in steps)
    return set(steps) in ({1}, {-1}) or cycle(numbers) is not None


def _in_two_rows(upper: Row, lower: Row, kind: str, first: int) -> _Top | None:
    """A time that heads several columns may have a row of months or measures under it."""
    span = [j for j in range(first, len(lower.cells)) if lower.at(j)]
    held = zip(span, filled_down([upper.at(j) for j in span]), strict=True)
    times = {j: time for j, time in held if _kind(time) or split_year(time)}
    part, across = _times_in([lower.at(j) if j in times else "" for j in range(len(lower.cells))])
    if part == "period":
        part = cycle(list(map(lower.at, across))) or ""
    elif not (part or any(is_count(lower.at(j)) or is_missing(lower.at(j)) for j in times)):
        part, across = "measure", list(times)
    is_pair = part == "measure" or (kind == "year" and part in _PARTS)
    if not is_pair or len(set(times.values())) == len(times):
        return None
    headings = {kind: [times[j] for j in across], part: list(map(lower.at, across))}
    return _Top([upper, lower], across, headings)


def _melted(top: _Top, body: list[Row], options: Options, notes: list[str]) -> Table | None:
    """Return None if the times across the page are more likely the names of series."""
    (kind, times), chosen = next(iter(top.headings.items())), list(map(key, options.time))
    stubs, figures = _beside(top, body)
    is_single = len(top.headings.keys() - {"measure"}) == 1
    down, part = _time_down(stubs, kind if is_single else "dates")
    corner = "" if down else clean_name(top.rows[0].at(0))  # it may name the times, not the stubs
    corner = corner if names_a_time(corner) and top.across[0] == 1 and is_single else ""
    are_bare = times[0].isdecimal() and kind == "period" and not corner
    if are_bare and not down and any(key(name) in chosen for name in stubs):
        return None
    if down and (not part or chosen == ["none"] or (kind == "period" and not cycle(times))):
        return None
    if not down and kind != "dates" and (len(times) < (12 if are_bare else 3) or not stubs):
        return None
    check_widths(body, max(len(row.cells) for row in top.rows))
    _check_single(top, [] if down else body)
    _check_months([*top.rows[-1].cells, *stubs.get(down, [])], [*figures, *stubs.get(down, [])])
    names = {corner: "series", down: down if role(down) == part else part}
    stubs = {names.get(name, name): cells for name, cells in stubs.items()}
    side = Table(stubs, [row.number for row in body], options, notes, "wide")
    if kind == "period" and (down or (are_bare and "row" in time_like(stubs).values())):
        notes.append(
            f"The numbers across the page were read as {'parts of the year' if down else 'times'}. "
            f"If they name series, choose among them, as with {hint('columns', times[0])}."
        )
    if down and not (kind == "year" and chosen == ["year"]):
        side = _as_calendar(replace(side, time={names[down]: part}), down)
    if figures := [name for name in figures if not (side.time and names_a_total(name))]:
        notes.append(f"Totals and other figures without a time were left out: {listing(figures)}.")
    return _stacked(side if side.time else _labelled(side), top, body, corner)


def _body(top: _Top, rows: list[Row]) -> list[Row]:
    """Return the rows with counts under the times; none if those head a column of dates."""
    repeated = [row.cells[top.across[0] :] for row in top.rows]
    body = [row for row in rows if any(is_count(row.at(j)) for j in top.across)]
    body = [row for row in body if row.cells[top.across[0] :] not in repeated]
    last = [row.at(top.across[-1]) for row in sample(body)]
    return body if 2 * sum(is_value(c) and not is_number(c) for c in last) < len(last) else []


def _beside(top: _Top, body: list[Row]) -> tuple[Columns, list[str]]:
    """Return the stubs, and the names of the columns of other numbers, such as totals."""
    places = set(range(max(len(row.cells) for row in top.rows))) - set(top.across)
    names = {j: top.rows[-1].at(j) or top.rows[0].at(j) for j in sorted(places)}
    left = named_columns({j: name for j, name in names.items() if j < top.across[0]}, body)
    stubs: Columns = {}
    figures = []
    for name, cells in named_columns(names, body).items():
        packed = name.partition("\\")[0].split(",")  # Eurostat heads one cell "sex,geo\time"
        is_words = not any(map(is_number, cells))
        is_label = is_words and all(cells) and len(set(cells)) > 1
        # To the right of the counts, labels are rarer than totals and flags.
        is_stub = name in left or role(name) or cycle(cells) or is_label
        if "\\" in name and all(cell.count(",") == len(packed) - 1 for cell in cells):
            stubs |= {part: [c.split(",")[i] for c in cells] for i, part in enumerate(packed)}
        elif not is_words and (not is_stub or names_a_total(name) or re.search(r"\d{4}", name)):
            figures.append(name)
        elif is_stub and any(cells):
            stubs[name] = list(map(clean_name, cells))
    if variety(stubs, list(stubs)) < len(body):
        stubs |= {name: filled_down(stubs[name]) for name in list(stubs)[:-1]}
    return stubs, figures


def _time_down(stubs: Columns, across: str) -> tuple[str, str]:
    """Find a stub of times, and say what they are if they make a calendar with those across."""
    roles = time_like(stubs)
    for name, cells in stubs.items():
        are_years = 2 * sum(bool(_kind(c) == "year" or split_year(c)) for c in cells) > len(cells)
        if not (kind := roles.get(name, "year" if are_years and len(cells) < 3 else "")):
            continue  # two years are too few to show their steps
        kind = (cycle(cells) or kind) if kind in ("row", "period") else kind
        if (kind in _PARTS and across == "year") or (are_years and across in (*_PARTS, "period")):
            return name, "year" if are_years else kind
        if len(set(cells)) > 1 and (are_years or not is_number(cells[0]) or names_a_time(name)):
            return name, ""
    return "", ""


def _check_single(top: _Top, body: list[Row]) -> None:
    kind = next(iter(top.headings))
    for row in body if kind in ("year", "dates") else []:
        is_time = _kind(row.at(top.across[0])) in ("year", "dates", "code")
        if is_time and _times_in(row.cells) == (kind, top.across):
            remedy = "Put each table in a file of its own."
            raise ValueError(f"Row {row.number} seems to head a second table of times. {remedy}")


def _check_months(labels: list[str], with_counts: list[str]) -> None:
    """Refuse a word that stands where a month is lacking: it is that month, in another language."""
    kinds = kinds_of(labels := list(dict.fromkeys(labels)))
    places = [j for j, kind in enumerate(kinds) if kind in _IN_A_YEAR]
    if places and len(places) < _IN_A_YEAR[str(kinds[places[0]])]:
        for word in (labels[j] for j in range(places[0], places[-1]) if not kinds[j]):
            if word in with_counts and not (_kind(word) or names_a_total(word)):
                raise ValueError(
                    f"The month {quoted(word)} is not understood. Write it in English."
                )


def _labelled(side: Table) -> Table:
    """Name the rows by as few stubs as tell them apart: by words before numbers."""
    stubs, rows = dict(side.columns), len(side.numbers)
    if variety(stubs, list(stubs)) < rows > 1:
        stubs["row"] = list(map(str, side.numbers))
    varied = [name for name in stubs if len(set(stubs[name])) > 1] or list(stubs)[-1:]
    chosen: list[str] = []
    for name in sorted(varied, key=lambda n: (is_number(stubs[n][0]), variety(stubs, [n]) < rows)):
        if variety(stubs, [*chosen, name]) > variety(stubs, chosen):
            chosen.append(name)
    return replace(side, columns=stubs, labels=[name for name in stubs if name in chosen])


def _as_calendar(side: Table, down: str) -> Table:
    """Say if the numbers down a calendar could as well be sites, and keep the rows with a time."""
    ((name, part),) = side.time.items()
    if part in ("month", "quarter") and is_number(side.columns[name][0]) and not role(down):
        remedy = f"If it names series, give {hint('time', 'year')}."
        side.notes.append(f"{quoted(down)} was read as the {part} of the year. {remedy}")
    kinds = zip(cells := side.columns[name], kinds_of(cells), strict=True)
    others = [cell for cell, found in kinds if found != part and whole_number(cell) is None]
    why = f"Figures without a time were left out: {listing(others)}"
    return replace(side, layout="calendar").without(side.where(name, set(others).__contains__), why)


def _stacked(side: Table, top: _Top, body: list[Row], corner: str) -> Table:
    """Repeat the stubs for each heading, and put the counts in one column."""
    kept, width = set(side.numbers), len(top.across)
    check_size(cells=len(body := [row for row in body if row.number in kept]) * width)
    columns = {name: cells * width for name, cells in side.columns.items()}
    time, labels = dict(side.time), list(side.labels)
    for kind, cells in top.headings.items():
        name = corner if corner and kind != "measure" else _NAMES.get(kind, kind)
        columns[name] = [cell for cell in cells for _ in body]
        if kind != "measure":
            part = (side.time and cycle(cells)) or role(name)  # of numbers, or of "t1", "t2", ...
            time[name] = str(part) if kind == "period" else kind
        elif len(set(cells)) > 1 and not side.time:
            labels.append(name)
    columns[COUNT] = [row.at(j) for j in top.across for row in body]
    return replace(side, columns=columns, numbers=side.numbers * width, time=time, labels=labels)
