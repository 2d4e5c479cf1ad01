"""Find a table with a row for each period: its header, its body, and the text around it."""

import re
from collections import Counter
from itertools import pairwise, zip_longest

from inma._base.spellings import month_number, spelling
from inma._reading.names import clean_name, key, names_a_total, role
from inma._reading.options import Options, quoted
from inma._reading.table import Columns, Row, Table, check_size, sample
from inma._reading.values import is_count, is_missing, is_number, is_value, is_year, resembles_date

TOP_ROWS = 50  # titles and export details end within so many rows

_INEXACT = re.compile(r"(?i)[-+]?inf(inity)?|(about|approx|around|ca?|over)\.? ?\d+")
_NOTE = re.compile(r"(?i)[#*\N{COPYRIGHT SIGN}]|(sources?|notes?|quelle)\b|[^\d:]+:")
_UNIT = re.compile(r"(?i)[\[(].*[])]|[ymd/ .-]*|units?:?|n|no\.?|#|%")

_MOST_LINES = 200  # on more, numbers stand in columns


def tall_table(rows: list[Row], options: Options, notes: list[str]) -> Table:
    """Make a table of rows that run down the page, or of bare numbers on a line."""
    if not any(is_value(cell) for row in sample(rows) for cell in row.cells):
        raise ValueError("The file holds no counts and no dates." if rows else "The file is empty.")
    rows, layout = (rows, "tall") if options.events else _upright(rows, notes)
    valued = _value_columns(rows)
    start, stop = _start(rows, valued), len(rows)
    while stop > start + 1 and _is_note(rows[stop - 1], valued):
        stop -= 1
    if footer := rows[stop:]:
        text = quoted(" ".join(filter(None, footer[0].cells)))
        notes.append(f"The text from row {footer[0].number} on ({text}) was left out.")
    header = _header([row.cells for row in rows[:start][-2:]], valued)
    names = [name for j, name in enumerate(header) if j in valued and name]
    if any(map(is_number, names)) and not (is_number(names[0]) or any(map(role, header))):
        notes.append(f"Row {rows[start - 1].number} holds numbers, but was taken as the header.")
    elif header and 0 not in valued and _numbers_the_columns(rows[start - 1], valued):
        notes.append(
            f"The numbers in row {rows[start - 1].number} were taken as the names of series. If "
            "they are times, write 'period' in its first cell."
        )
    repeated = list(map(key, header))
    body = [row for row in rows[start:stop] if not _repeats(row, repeated)]
    columns = named_columns(dict(enumerate(_fitted(header, body))), body)
    return Table(columns, [row.number for row in body], options, notes, layout)


def named_columns(names: dict[int, str], body: list[Row]) -> Columns:
    """Return the columns at these positions, each under a name of its own."""
    check_size(len(body), len(body) * len(names))
    columns: Columns = {}
    for j, label in names.items():
        if any(column := [row.at(j) for row in body]) or label:
            name = clean_name(label) or f"column {j + 1}"
            columns[f"{name} ({j + 1})" if name in columns else name] = column
    return columns


def _is_text(cell: str) -> bool:
    """A name or remark. Cells such as "50%" have no letter, and are data that will be refused."""
    wordless = any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell))
    is_data = wordless or is_missing(cell) or is_value(cell) or is_count(cell)
    return not (is_data or _INEXACT.fullmatch(cell))


def _value_columns(rows: list[Row]) -> list[int]:
    """Return the positions at which the rows with a count mostly have counts or dates."""
    balance: Counter[int] = Counter()
    some = [row for row in sample(rows) if any(map(is_value, row.cells))]
    numeric = [row for row in some if any(map(is_number, row.cells))]
    for row in numeric if 10 * len(numeric) > len(some) else some:  # events may have dates alone
        for j, cell in enumerate(row.cells):
            balance[j] += is_value(cell) - _is_text(cell)
    if valued := sorted(j for j, surplus in balance.items() if surplus > 0):
        return valued
    raise ValueError("The file holds no counts: no column is mostly numbers.")


def _start(rows: list[Row], valued: list[int]) -> int:
    """Return where the data start. A faulty first row stays in, to be refused."""

    def held(i: int) -> list[str]:
        return [rows[i].at(j) for j in valued]

    # Years above far smaller numbers are a title or the names of the series.
    top = [held(i) for i in range(min(len(rows), TOP_ROWS)) if any(map(is_value, held(i)))]
    small = all(len(cell) <= 2 for cells in top[1:] for cell in cells if cell.isdecimal())
    named = top[0] if top and all(map(is_year, top[0])) and small and len(top) > 2 else None
    starts = (i for fits in (_is_clean, _is_data) for i in range(len(rows)) if fits(held(i)))
    start = next((i for i in starts if held(i) != named), 0)
    while start > 0 and _is_first_row(held(start - 1), held(start - 2) if start > 1 else [], named):
        start -= 1
    has_header = start > 0 and all(map(_is_text, held(start - 1)))
    start += not has_header and _numbers_the_columns(rows[start], valued)
    return min(start, len(rows) - 1)


def _numbers_the_columns(row: Row, valued: list[int]) -> bool:
    """Successive numbers are names: the 0, 1, ... of pandas, or three or more codes of sites."""
    corner, filled = row.at(0), [cell for cell in row.cells[1:] if cell]
    if len(filled) > 2 and all(map(str.isdecimal, filled)) and _counts_time(filled):
        return (_is_text(corner) and not resembles_date(corner)) if corner else 0 in valued
    return not corner and filled == list(map(str, range(len(valued) - 1)))


def _is_clean(held: list[str]) -> bool:
    return sum(map(is_value, held)) >= min(2, len(held)) and not any(map(_is_text, held))


def _is_data(held: list[str]) -> bool:
    return (len(held) > 1 and is_value(held[0])) or (any(held) and not any(map(_is_text, held)))


def _is_first_row(held: list[str], above: list[str], named: list[str] | None) -> bool:
    """Tell faulty data from a header with numbers: by a date, or by names above the numbers."""
    numbers = [j for j, cell in enumerate(held) if is_number(cell)]
    words = [cell for cell in held if not is_number(cell)]
    if (is_data := _is_data(held) and held != named) or not numbers or any(map(role, words)):
        return is_data
    is_named = bool(above) and all(_is_text(above[j]) or is_number(above[j]) for j in numbers)
    return is_named or any(resembles_date(word) or names_a_total(word) for word in words)


def _is_note(row: Row, valued: list[int]) -> bool:
    held = [row.at(j) for j in valued]
    is_prose = _NOTE.match(row.at(0)) and not names_a_total(row.at(0))
    return not _is_data(held) and bool(is_prose or not any(map(is_number, held)))


def _header(above: list[list[str]], valued: list[int]) -> list[str]:
    """Choose the names from the last two rows above the data: the other holds groups or units."""

    def names(row: list[str]) -> int:
        return len({cell for cell in row if not _UNIT.fullmatch(cell)})

    candidates = [row for row in above if any(row[1:]) or valued == [0]]  # the others are titles
    if not candidates or candidates[-1] is not above[-1]:
        return []
    upper, lower = candidates[0], candidates[-1]
    is_units = not names(lower) or (len(valued) > 1 and lower[valued[0] :][:1] == [""])
    if is_units and names(upper) > names(lower) and len(upper) > valued[-1]:
        return upper
    if upper is lower or len(upper) != len(lower):
        return lower
    tally = Counter(lower)  # the groups fill blank names, and tell equal ones apart
    return [
        f"{group} {name}".strip() if not name or tally[name] > 1 else name
        for group, name in zip(upper, lower, strict=True)
    ]


def _repeats(row: Row, header: list[str]) -> bool:
    """Files that were joined end to end repeat their header."""
    may_repeat = len(row.cells) == len(header) and not row.cells[-1].isdecimal()
    return may_repeat and list(map(key, row.cells)) == header


def _fitted(header: list[str], body: list[Row]) -> list[str]:
    """Return a name, or "", for each column."""
    widths = Counter(len(row.cells) for row in body)
    usual = widths.most_common(1)[0][0]
    # R's write.table gives its column of row numbers no place in the header.
    is_numbered = all(row.at(0) == str(i) for i, row in enumerate(body, start=1))
    if header and is_numbered and widths == {len(header) + 1: len(body)}:
        header = ["", *header] if any(row.cells[-1].strip("0") for row in body) else header
    if not header and not any(cell for row in body for cell in row.cells[usual - 1 :]):
        usual -= 1  # a separator ends each line, perhaps but for the last
    check_widths(body, len(header) or usual, has_header=bool(header))
    return header or [""] * usual


def check_widths(body: list[Row], width: int, *, has_header: bool = True) -> None:
    """Refuse a row with a count that no column would hold, or whose columns are in doubt."""
    for row in body:
        is_short = not has_header and len(row.cells) < width
        is_long = any(map(is_count if has_header else bool, row.cells[width:]))
        if is_long or (is_short and all(map(is_number, row.cells))):
            raise ValueError(
                f"Row {row.number} has {len(row.cells)} cells, but "
                f"{'the header has' if has_header else 'most rows have'} {width}. Give each column "
                "a name, write NA for a missing count, and put a number with a comma in quotes."
            )


def _upright(rows: list[Row], notes: list[str]) -> tuple[list[Row], str]:
    """Return a row for each period, and the layout: "tall", or "line" if the rows were turned."""
    if not (long := _across(rows)):
        return _from_outline(rows), "tall"
    if not _counts_time(long[0]):
        is_bare = all(is_count(cell) or is_missing(cell) for row in rows for cell in row.cells)
        # Two lines of equal length are two series; a console breaks one into more.
        if is_bare and (len(rows) > 2 or len(rows[0].cells) != len(rows[-1].cells)):
            notes.append("The numbers were read as one series that runs on from line to line.")
            long = [[cell for row in rows for cell in row.cells if cell]]
        elif len(long) > 2 or any(map(spelling, long[0])):
            return rows, "tall"
    turned = [Row(j, list(cells)) for j, cells in enumerate(zip_longest(*long, fillvalue=""), 1)]
    filled = [row.number for row in turned if any(row.cells)]
    return turned[filled[0] - 1 : filled[-1]], "line"


def _across(rows: list[Row]) -> list[list[str]]:
    """Return the long rows, if they are fewer than their values and hold most of them."""
    if len(rows) > _MOST_LINES:
        return []
    sizes = [sum(is_value(cell) or is_count(cell) for cell in row.cells) for row in rows]
    long = [size for size in sizes if size >= 3]
    if not long or len(long) >= long[0] or sum(long) < 0.6 * sum(sizes):
        return []
    headers = [row.cells for row, size in zip(rows, sizes, strict=True) if size == 0]
    if any(sum(map(bool, header)) >= long[0] for header in headers):
        return []  # every value of a row has a name above it
    return [row.cells for row, size in zip(rows, sizes, strict=True) if size >= 3]


def _counts_time(row: list[str]) -> bool:
    values = [cell for cell in row if is_value(cell)]
    steps = {int(b) - int(a) for a, b in pairwise(filter(str.isdecimal, values))}
    is_dated = all(spelling(cell) or not is_number(cell) for cell in values)
    return is_dated or (all(map(str.isdecimal, values)) and steps in ({1}, {-1}))


def _from_outline(rows: list[Row]) -> list[Row]:
    """Date the months of a pivot table, where a year or quarter is a heading with a subtotal."""
    labels = [row.cells[0] for row in rows[:2000]]
    months = [at for at, label in enumerate(labels) if month_number(label)]
    if 2 * len(months) < len(labels) or not any(map(is_year, labels[: months[0]])):
        return rows
    entries, year = [], ""
    for number, (label, *cells) in rows:
        year = label if is_year(label) else year
        dated = f"{label} {year}" if month_number(label) else label
        if label != year and not re.fullmatch(r"(?i)q(tr)? ?\d", label):
            entries.append(Row(number, [dated, *cells]))
    return entries
