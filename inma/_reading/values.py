"""Recognise numbers and missing values, however they are spelt."""

import re
from collections.abc import Collection
from functools import lru_cache

from inma._base.text import plain, unflagged
from inma._reading.options import hint, quoted

DASHES = frozenset({"-", "--", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}"})
_MISSING = DASHES | {
    *("", ".", "..", "...", ":", "?", "\\n", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "nd"),
    *("n.d.", "n/d", "k.a.", "null", "(null)", "none", "missing", "unknown", "(blank)", "no data"),
    *("not available", "not reported", "#n/a", "#na", "#nv", "#null!", "#div/0!", "#value!"),
    *("#ref!", "#num!", "#name?", "[x]", "[z]"),
}
# What agencies write in place of a small count.
_WITHHELD = re.compile(
    r"(<=?|\u2264|under|(less|fewer) than) ?\d+|1 ?(-|\u2013|to) ?\d\d?|\*+|\[(c|s|low)]"
    r"|\(?(data )?(suppr|withh|mask|redact|censor|confiden|geheim|secret)\w*\)?"
)
UNCALCULATED = " [never calculated"  # the flag on a workbook's cell whose stored 0 means nothing
_NUMBER = {
    decimal: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:e[-+]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}


def key(name: str) -> str:
    """Reduce a name to what matters in a comparison: "Type B" matches "type_b"."""
    return re.sub(r"[\s_.-]+", " ", plain(name)).strip()


@lru_cache(maxsize=4096)
def is_missing(cell: str) -> bool:
    return plain(cell) in _MISSING or (cell[:1] == ":" and unflagged(cell) == ":")


def is_withheld(cell: str) -> bool:
    return _WITHHELD.fullmatch(plain(cell)) is not None


def number(cell: str, decimal: str) -> float | None:
    """Read a number that uses this decimal mark; None if the cell is not one."""
    if cell.isdecimal():
        return float(cell)
    if cell[:1].isalpha():
        return None
    text = plain(unflagged(cell)).replace("\N{MINUS SIGN}", "-")
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^-+\de{decimal}]", "", text).replace(",", "."))


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_whole(cell: str, decimal: str | None = None) -> bool:
    readings = (number(cell, mark) for mark in decimal or ".,")
    return any(value is not None and value.is_integer() for value in readings)


def decimal_mark(cells: Collection[str], whole: str = "") -> str:
    """Decide from the distinct cells of a column whether 1.234 and 1,234 are above a thousand.

    ``whole`` lists the marks that group thousands if every cell has one, as it must be a count.
    """
    readings = {cell: (number(cell, "."), number(cell, ",")) for cell in cells}
    points = sum(point is not None for point, _ in readings.values())
    commas = sum(comma is not None for _, comma in readings.values())
    doubtful = sorted(c for c, (a, b) in readings.items() if None not in (a, b) and a != b)
    if points != commas or not doubtful:
        return "." if points >= commas else ","
    mark, other = ".," if "." in unflagged(doubtful[0]) else ",."
    certain = [a for a, b in readings.values() if a is not None and a == b]
    if not certain and all(unflagged(cell).endswith("000") for cell in doubtful):
        return mark
    if min(certain) >= 100 if certain else mark in whole:
        return other
    raise ValueError(
        f"{quoted(doubtful[0])} may have three decimals or a thousands separator. Give "
        f"{hint('decimal', other)} if it is above a thousand, and otherwise "
        f"{hint('decimal', mark)}."
    )
