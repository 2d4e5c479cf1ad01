"""Turn a table whose times run across the page into a long one: times, labels and a count.

The columns of labels beside the counts are the stubs. If one of them holds the years of the months
across the page, or the weeks of its years, the table is a calendar of one series.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress, pairwise

from inma._base.spellings import month_number, spelling, split_year
from inma._base.text import without_remarks
from inma._reading import cells
from inma._reading.cells import Row, cell_at
from inma._reading.layouts import is_value, is_year
from inma._reading.options import Options, hint, listing, quoted
from inma._reading.table import TOP_ROWS, Table, clean_name, filled_down, names_a_total, sample
from inma._reading.time_columns import cycle, labelled_role, role, time_like, whole_number
from inma._reading.values import is_missing, is_number, is_withheld, key

_CODE = re.compile(r"(19|20)\d\d([0-5]\d|99|[01]\d[0-3]\d)|[2-5]\d{4}")  # 202201, 20220131, 44592
_MEASURE_AND_YEAR = re.compile(r"(\D*)((?:19|20)\d\d)(\D*)")
_PARTS = ("month", "quarter", "week")


@dataclass(frozen=True)
class _Crosstab:
    """Counts in the cells ``across`` of each row, with headings above and stubs beside them."""

    headings: dict[str, list[str]]
    stubs: dict[str, list[str]]
    body: list[Row]
    across: list[int]
    figures: list[str]  # the headings of other numbers, such as totals


def melted(rows: list[Row], options: Options, notes: list[str]) -> Table | None:
    """Return a row for each cell under a time, or None if no times run across the page."""
    wanted = {key(name) for name in options.columns}
    for at, row in enumerate(rows[: min(TOP_ROWS, len(rows) - 1)]):
        above, top = _parted(row.cells) or (rows[at - 1].cells if at else [], row.cells)
        kind, across = _times_in(top)
        if len(across) > 1:
            names = {cell_at(above, j) for j in across if not is_value(cell_at(above, j))} - {""}
            if len(names) == len(across) or any(key(row.cells[j]) in wanted for j in across):
                return None  # each of these cells has a name above it, or is itself a name
            between = [top[j] for j in set(range(across[-1])) - set(across)]
            if kind != "month" and sum(map(is_value, between)) > len(across) / 10:
                return None  # a row of data
            crosstab = _crosstab([Row(row.number, top), *rows[at + 1 :]], above, kind, across)
            if crosstab and (table := _as_table(crosstab, top, options, notes)):
                return table
        if sum(map(is_value, row.cells)) > 1:
            break  # the data have begun
    return None


def _parted(row: list[str]) -> tuple[list[str], list[str]] | None:
    """Split headings such as "cases_2019" into a row of measures and a row of years."""
    found = [None if _kind(cell) else _MEASURE_AND_YEAR.fullmatch(cell) for cell in row]
    if len({match[2] for match in found if match}) < 2:
        return None
    measures = [(match[1] + match[3]).strip(" _.-") if match else "" for match in found]
    return measures, [match[2] if match else cell for match, cell in zip(found, row, strict=True)]


def _as_time(cell: str) -> str:
    return re.sub(r"^X(?=\d)", "", cell)  # as R writes a name that begins with a digit


def _kind(cell: str) -> str | None:
    bare = without_remarks(_as_time(cell))
    if is_year(bare):
        return "year"
    if month_number(bare):
        return "month"
    if _CODE.fullmatch(bare):
        return "code"
    if spelling(bare) and not (is_number(bare) and whole_number(bare)):  # 3965.0 is no month
        return "date"
    return "period" if bare.isdecimal() and len(bare) < 4 else labelled_role(bare)


def _times_in(row: list[str]) -> tuple[str, list[int]]:
    """Return the commonest kind of time in a row, and where it stands."""
    kinds = list(map(_kind, row))
    split = [split_year(cell) is not None for cell in row]
    if sum(split) > max(1, kinds.count("date") / 2):
        kinds = ["year" if is_split else kind for is_split, kind in zip(split, kinds, strict=True)]
    kind = next((kind for kind, _ in Counter(kinds).most_common() if kind), "")
    across = [j for j, other in enumerate(kinds) if other == kind]
    times = list(dict.fromkeys(_as_time(row[j]) for j in across))
    kind = kind.replace("code", "date")
    is_time = len(times) > 1 and (not all(map(is_number, times)) or _follow(times, kind))
    return (kind, across) if is_time else ("", [])


def _follow(numbers: list[str], kind: str) -> bool:
    """Counts can look like times one by one, but they do not follow one another as times do."""
    if kind == "date":
        return time_like(Table({"": numbers}, [])).get("") == "dates"
    steps = [b - a for a, b in pairwise(whole_number(cell) or 0 for cell in numbers)]
    if kind == "year":
        return all(0 < step <= 10 for step in steps) or all(-10 <= step < 0 for step in steps)
    return set(steps) in ({1}, {-1}) or cycle(numbers) is not None


def _crosstab(rows: list[Row], above: list[str], kind: str, across: list[int]) -> _Crosstab | None:
    headings, across, depth = _headings(above, rows[0].cells, rows[1].cells, kind, across)
    repeated = [row.cells[across[0] :] for row in rows[:depth]]
    body = [
        row
        for row in rows[depth:]
        if any(is_number(c) or is_withheld(c) for c in (cell_at(row.cells, j) for j in across))
        and row.cells[across[0] :] not in repeated
    ]
    last = [cell_at(row.cells, across[-1]) for row in sample(body)]
    if 2 * sum(is_value(cell) and not is_number(cell) for cell in last) >= len(last):
        return None
    width = max(len(row.cells) for row in rows[:depth])
    names = {
        j: cell_at(rows[depth - 1].cells, j) or cell_at(rows[0].cells, j) for j in range(width)
    }
    others = {j: names[j] for j in sorted(names.keys() - set(across))}
    stubs = {j: name for j, name in others.items() if j < across[0] or _is_stub(name, j, body)}
    rest = {name: cell_at(body[0].cells, j) for j, name in others.items() if j not in stubs}
    figures = [name for name, first in rest.items() if name and is_number(first)]
    return _Crosstab(headings, _stubs(stubs, body), body, across, figures)


def _is_stub(name: str, j: int, body: list[Row]) -> bool:
    """To the right of the counts, labels and times are rarer than totals and flags."""
    column = [cell_at(row.cells, j) for row in body]
    is_words = len(set(column)) > 1 and not any(map(is_number, column))
    return bool(name and (is_words or role(name) or cycle(column)))


def _headings(
    above: list[str], top: list[str], under: list[str], kind: str, across: list[int]
) -> tuple[dict[str, list[str]], list[int], int]:
    """Return the headings of the columns of counts, where those are, and the rows that they fill.

    A time that heads several columns has a row of months or measures under it, or above it.
    """
    span = [j for j in range(across[0], len(under)) if under[j]]
    held = zip(span, filled_down([_as_time(cell_at(top, j)) for j in span]), strict=True)
    times = {j: time for j, time in held if _kind(time) or split_year(time)}
    if len(set(times.values())) < len(times):
        part, places = _times_in([under[j] if j in times else "" for j in range(len(under))])
        if part == "period":
            part = cycle([under[j] for j in places]) or ""
        elif not (part or any(is_value(under[j]) or is_missing(under[j]) for j in times)):
            part, places = "measure", list(times)
        if part == "measure" or (kind == "year" and part in _PARTS):
            return {kind: [times[j] for j in places], part: [under[j] for j in places]}, places, 2
    headings = {kind: [_as_time(top[j]) for j in across]}
    if len(set(headings[kind])) < len(across) and any(above[across[0] :]):
        measures = filled_down([cell_at(above, j) for j in range(across[-1] + 1)])
        headings["measure"] = [measures[j] for j in across]
    return headings, across, 1


def _stubs(names: dict[int, str], body: list[Row]) -> dict[str, list[str]]:
    stubs: dict[str, list[str]] = {}
    for j, name in names.items():
        column = [cell_at(row.cells, j) for row in body]
        packed = name.partition("\\")[0].split(",")  # Eurostat heads one cell "sex,geo\time"
        if "\\" in name and all(cell.count(",") == len(packed) - 1 for cell in column):
            stubs |= {part: [c.split(",")[i] for c in column] for i, part in enumerate(packed)}
        elif any(column):
            stubs[clean_name(name) or f"column {j + 1}"] = column
    if _variety(stubs, list(stubs)) < len(body):
        stubs |= {name: filled_down(stubs[name]) for name in list(stubs)[:-1]}
    return stubs


def _variety(stubs: dict[str, list[str]], names: list[str]) -> int:
    return len(set(zip(*(stubs[name] for name in names), strict=True)))


def _as_table(
    crosstab: _Crosstab, top: list[str], options: Options, notes: list[str]
) -> Table | None:
    """Return None if the times across the page are more likely the names of series."""
    kind, times = next(iter(crosstab.headings.items()))
    down, part = _time_down(crosstab.stubs, kind if len(crosstab.headings) == 1 else "date")
    chosen = [key(name) for name in options.time]
    if down and (not part or chosen == ["none"] or (kind == "period" and not cycle(times))):
        return None
    is_calendar = down is not None and not (kind == "year" and chosen == ["year"])
    corner = clean_name(top[0]) if crosstab.across[0] == 1 and role(top[0]) else ""
    fewest = 12 if times[0].isdecimal() and kind == "period" and not corner else 3
    fewest = 2 if kind == "date" else fewest
    if down and is_calendar:
        crosstab = _as_calendar(crosstab, down, part, notes)
    elif len(times) < fewest or not (crosstab.stubs or kind == "date"):
        return None
    elif corner and not down and len(crosstab.headings) == 1 >= len(crosstab.stubs):
        stubs = dict(zip(["series"], crosstab.stubs.values(), strict=False))
        crosstab = replace(crosstab, headings={corner: times}, stubs=stubs)
    _check_single(crosstab, kind)
    _note_left_out([n for n in crosstab.figures if not (down and names_a_total(n))], notes)
    return _calendar_cells(crosstab, part) if is_calendar else _series_cells(crosstab)


def _time_down(stubs: dict[str, list[str]], across: str) -> tuple[str | None, str]:
    """Find a stub of times, and say what they are if they make a calendar with those across."""
    for name, kind in time_like(Table(stubs, [])).items():
        column = stubs[name]
        are_years = 2 * sum(bool(_kind(c) == "year" or split_year(c)) for c in column) > len(column)
        kind = "year" if are_years else kind
        if across == "year" and kind in ("row", "date"):
            kind = cycle(column) or kind
        if (kind in _PARTS and across == "year") or (are_years and across in (*_PARTS, "period")):
            return name, kind
        is_time = are_years or not is_number(column[0]) or key(name) == "t"
        if len(set(column)) > 1 and (is_time or role(name) not in (None, "row")):
            return name, ""
    return None, ""


def _as_calendar(crosstab: _Crosstab, down: str, part: str, notes: list[str]) -> _Crosstab:
    """Name the year and its part, and keep the rows that have theirs."""
    ((kind, times),) = crosstab.headings.items()
    if kind == "period":  # sites can be numbered from 1 to 4, or to 12, as well
        kind = cycle(times) or kind
        notes.append(
            "The numbers across the page were read as parts of the year. If they name series, "
            f"choose among them, as with {hint('columns', times[0])}."
        )
    elif part in ("month", "quarter") and is_number(crosstab.stubs[down][0]) and not role(down):
        notes.append(
            f"{quoted(down)} was read as the {part} of the year. If it names series, give "
            f"{hint('time', 'year')}."
        )
    dated = [whole_number(cell) is not None for cell in crosstab.stubs[down]]
    _note_left_out([cell for cell in crosstab.stubs[down] if whole_number(cell) is None], notes)
    name = down if role(down) == part != "month" else part
    stubs = {name: crosstab.stubs[down]} | {n: c for n, c in crosstab.stubs.items() if n != down}
    stubs = {name: list(compress(column, dated)) for name, column in stubs.items()}
    body = list(compress(crosstab.body, dated))
    return replace(crosstab, headings={kind: times}, stubs=stubs, body=body)


def _check_single(crosstab: _Crosstab, kind: str) -> None:
    for row in crosstab.body if kind in ("year", "date") else []:
        cell = cell_at(row.cells, crosstab.across[0])
        is_time = _kind(cell) in ("year", "date", "code")
        if is_time and _times_in(row.cells) == (kind, crosstab.across):
            raise ValueError(
                f"Row {row.number} seems to head a second table, with other times. Put each "
                "table in a file of its own."
            )


def _note_left_out(names: list[str], notes: list[str]) -> None:
    if names:
        notes.append(f"Totals and other figures without a time were left out: {listing(names)}.")


def _stacked(crosstab: _Crosstab) -> Table:
    body, across = crosstab.body, crosstab.across
    cells.check_size(len(body), len(body) * len(across))
    columns = {name: [c for c in row for _ in body] for name, row in crosstab.headings.items()}
    columns = {name: column * len(across) for name, column in crosstab.stubs.items()} | columns
    columns["count"] = [cell_at(row.cells, j) for j in across for row in body]
    times = tuple(name for name in crosstab.headings if name != "measure")
    return Table(columns, [row.number for row in body] * len(across), times=times)


def _calendar_cells(crosstab: _Crosstab, part: str) -> Table:
    """Leave out the cells of months that are yet to come, and of a week 53 that few years have."""
    table, down = _stacked(crosstab), next(iter(crosstab.stubs))
    parts = table.columns[table.times[0] if part == "year" else down]
    kept = [
        i
        for i, cell in enumerate(table.columns["count"])
        if cell and not (is_missing(cell) and whole_number(parts[i]) == 53)
    ]
    return replace(table, times=(*table.times, down)).take(kept)


def _series_cells(crosstab: _Crosstab) -> Table:
    """Name the rows by as few stubs as tell them apart: by words before numbers."""
    stubs = dict(crosstab.stubs)
    if _variety(stubs, list(stubs)) < len(crosstab.body):
        stubs["row"] = [str(row.number) for row in crosstab.body]
    varied = [name for name in stubs if len(set(stubs[name])) > 1] or list(stubs)[-1:]
    chosen: list[str] = []
    rows = len(crosstab.body)
    for name in sorted(varied, key=lambda n: (is_number(stubs[n][0]), _variety(stubs, [n]) < rows)):
        if _variety(stubs, [*chosen, name]) > _variety(stubs, chosen):
            chosen.append(name)
    labels = [name for name in [*stubs, *crosstab.headings] if name in (*chosen, "measure")]
    return replace(_stacked(replace(crosstab, stubs=stubs)), labels=tuple(labels))
