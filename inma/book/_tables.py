"""Turn a DataFrame into rows of text for the page, and into CSV and LaTeX downloads."""

import re
from collections.abc import Hashable, Mapping, Sequence
from html import escape
from itertools import chain, groupby
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from inma._base.domains import check_choice
from inma._base.tables import Cell, escape_latex, pages, without_repeats
from inma.models import _symbols

_MISSING = "\N{EN DASH}"
_PAPER_POINTS = 450  # the width of the text in the PDF
_EMS_PER_CHARACTER = 0.5  # the width of a digit
_DIGITS_WIDE = {" ": 0.5, ".": 0.5, "(": 0.5, ")": 0.5, "%": 1.5}  # others are as wide as a digit
_WRAP_AT = 40  # characters, beyond which a column is prose and is set as paragraphs
_LARGEST_TYPE = 9.0  # points, a little smaller than the text
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}<(]?[\d.]+(e[-+]?\d+)?%?\)?( \([\d.]+\))?( d)?")
_BEFORE_THE_POINT = re.compile(r"[-+\N{MINUS SIGN}<(]?\d*")
# Several numbers in one text, a number with a mark, or one that is already rounded.
_COMPOSITE = re.compile(r"[-+\N{MINUS SIGN}<]?[\d.]+( (\(|± |to |of )[-\d.]+\)?.*| ?[a-z*%]|\.\d+)")


class Layout(TypedDict):
    """A table as plain data, which travels from the notebook to the page."""

    head: list[list[tuple[str, int]]]  # text, and the number of columns that it spans
    body: list[list[str]]
    stubs: int  # how many columns hold the labels of the rows
    align: str  # "l" or "r" for each column
    math: bool
    csv: str
    symbols: dict[str, str | None]  # what to show for a text, if not the text itself
    first_tab: NotRequired[str]  # if there is one, the first column divides the rows into tabs


def written_out(frame: pd.DataFrame, digits: int | Mapping[Any, int | str]) -> pd.DataFrame:
    """Return the frame with every value as text."""
    if frame.empty:
        raise ValueError("The table is empty; it needs at least one row and one column.")
    by_name = digits if isinstance(digits, Mapping) else {}
    names = [(column, *_levels(column)[::-1]) for column in frame.columns]
    if unknown := set(by_name).difference(*names):
        raise ValueError(f"digits names {unknown}, but the columns are {list(frame.columns)}.")
    default = 3 if isinstance(digits, Mapping) else digits
    formats = [next((by_name[n] for n in column if n in by_name), default) for column in names]
    rows = [list(map(_write, row, formats)) for row in frame.itertuples(index=False)]
    return pd.DataFrame(rows, index=frame.index, columns=frame.columns)


def grouped_by(frame: pd.DataFrame, level: str) -> pd.DataFrame:
    """Make a level of the rows the outermost, and bring the rows of each value together."""
    names = list(frame.index.names)
    if len(names) == 1:
        raise ValueError("tabs needs rows with several levels, one of which it names.")
    position = names.index(check_choice("tabs", level, names))
    others = [number for number in range(len(names)) if number != position]
    order = np.argsort(frame.index.get_level_values(position).factorize()[0], kind="stable")
    return frame.reorder_levels([position, *others]).iloc[order]


def check_numeric(label: str, frame: pd.DataFrame) -> None:
    """Refuse a download whose numbers a program could not read."""
    for value in frame.to_numpy(object).ravel():
        if isinstance(value, str) and _COMPOSITE.fullmatch(value):
            raise ValueError(
                f"The CSV download of {label} would hold the text {value!r}. "
                "Give book.table the numbers, in tidy columns, as data=."
            )


def as_csv(frame: pd.DataFrame, index: bool) -> str:
    """Return the download, with one line of headings and the numbers at full precision."""
    flat = frame.set_axis([" ".join(map(str, _levels(c))).strip() for c in frame.columns], axis=1)
    if index:
        names = [name or "" for name in frame.index.names]
        flat = flat.reset_index(names=names, allow_duplicates=True)
    safe = flat.astype(object).map(_for_spreadsheets).rename(columns=_for_spreadsheets)
    return safe.to_csv(index=False, lineterminator="\n")


def lay_out(cells: pd.DataFrame, csv: str, *, index: bool, math: bool, symbols: bool) -> Layout:
    """Arrange written-out cells under their headings, with the book's ``symbols`` if asked."""
    stub_names = [str(name or "") for name in cells.index.names] if index else []
    labels = cells.index if isinstance(cells.index, pd.MultiIndex) else zip(cells.index.astype(str))
    stubs = [map(str, label) if index else () for label in labels]
    rows = cells.to_numpy().tolist()
    body = [[*stub, *row] for stub, row in zip(stubs, rows, strict=True)]
    head = _head(cells.columns, stub_names)
    align = "l" * len(stub_names) + "".join(map(_alignment, zip(*rows, strict=True)))
    texts = {*chain(*body), *(text for text, _ in chain(*head))} if symbols else set()
    names = {text: _symbols.symbol(text, texts) or _symbols.model_name(text) for text in texts}
    return Layout(
        head=head, body=body, stubs=len(stub_names), align=align, math=math, csv=csv, symbols=names
    )


def pieces(layout: Layout, text: str) -> list[tuple[str, bool]]:
    """Cut the text of a cell into pieces, and say of each whether it is mathematics."""
    if _NUMBER.fullmatch(text) and text.startswith("-"):
        return [("\N{MINUS SIGN}" + text[1:], False)]
    symbol = layout["symbols"].get(text)
    parts = re.split(r"\$([^$]+)\$", symbol or text) if symbol or layout["math"] else [text]
    return [(part, position % 2 == 1) for position, part in enumerate(parts) if part]


def aligned(rows: list[list[str]], align: str) -> list[tuple[tuple[str, str, float], ...]]:
    """Cut each number at its decimal point, and give the rest one width in digits by column.

    A cell that needs no such help is whole, with the width 0.
    """
    columns = []
    for side, column in zip(align, zip(*rows, strict=True), strict=True):
        numbers = [text for text in column if side == "r" and _NUMBER.fullmatch(text)]
        tails = {text: _BEFORE_THE_POINT.sub("", text, count=1) for text in numbers}
        widths = {sum(_DIGITS_WIDE.get(mark, 1) for mark in tail) for tail in tails.values()}
        uneven = tails.items() if len(widths) > 1 else ()
        cut = {text: (text.removesuffix(tail), tail, max(widths)) for text, tail in uneven}
        columns.append([cut.get(text, (text, "", 0.0)) for text in column])
    return list(zip(*columns, strict=True))


def is_marked(layout: Layout) -> bool:
    """Say whether any number has the mark ``d``."""
    return any(text.endswith(" d") and _NUMBER.fullmatch(text) for text in chain(*layout["body"]))


def html(layout: Layout) -> str:
    """Return a plain table for a notebook, which typesets what stands between dollar signs."""

    def cell(tag: str, text: str, span: int = 1) -> str:
        content = "".join(
            f"${escape(part)}$" if is_math else escape(part).replace("$", "<span>$</span>")
            for part, is_math in pieces(layout, text)
        )
        return f'<{tag} colspan="{span}">{content}</{tag}>'

    head = ["".join(cell("th", *heading) for heading in row) for row in layout["head"]]
    rows = without_repeats(layout["body"], layout["stubs"])
    body = ["".join(cell("td", text) for text in row) for row in rows]
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in head + body) + "</table>"


def latex(layout: Layout) -> list[str]:
    """Return a ``tabular`` environment for each page, which needs the booktabs package."""

    def write(text: str, tail: str = "", width: float = 0) -> str:
        parts = (f"${part}$" if math else escape_latex(part) for part, math in pieces(layout, text))
        return "".join(parts) + (f"{latex_box(width)}{escape_latex(tail)}}}" if width else "")

    head = [[Cell(write(text), span) for text, span in row] for row in layout["head"]]
    body = [
        [Cell(write(*cell)) for cell in row] for row in aligned(layout["body"], layout["align"])
    ]
    columns, _ = fit_to_paper(layout)
    return pages(columns, head, body, layout["stubs"])


def latex_box(digits: float) -> str:
    """Open a box as wide as so many digits."""
    return rf"\makebox[{digits * _EMS_PER_CHARACTER:g}em][l]{{"


def fit_to_paper(layout: Layout) -> tuple[str, float]:
    """Return LaTeX's column specification, and a type size in points at which the table fits."""
    texts = [[text for text, _ in layout["head"][-1]], *layout["body"]]
    rows = [[layout["symbols"].get(text) or text for text in row] for row in texts]
    lengths = [max(map(_printed_length, column)) for column in zip(*rows, strict=True)]
    ems = [_EMS_PER_CHARACTER * min(length, _WRAP_AT) for length in lengths]
    columns = [
        align if length <= _WRAP_AT else rf">{{\raggedright\arraybackslash}}p{{{em:.1f}em}}"
        for align, length, em in zip(layout["align"], lengths, ems, strict=True)
    ]
    return "".join(columns), min(_LARGEST_TYPE, _PAPER_POINTS / (sum(ems) + len(ems)))


def _printed_length(text: str) -> int:
    return len(re.sub(r"[$_^{}]", "", re.sub(r"\\[a-zA-Z]+", "x", text)))


def _levels(label: Hashable) -> tuple[Hashable, ...]:
    return label if isinstance(label, tuple) else (label,)


def _write(value: Any, digits: int | str) -> str:
    if pd.isna(value) is True:
        return _MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(digits, str) and isinstance(value, int | float | np.number):
        return format(value, digits)
    return f"{value:z.{digits}f}" if isinstance(value, float | np.floating) else str(value)


def _alignment(column: Sequence[str]) -> str:
    filled = [text for text in column if text not in ("", _MISSING)]
    return "r" if 2 * sum(bool(_NUMBER.fullmatch(text)) for text in filled) >= len(filled) else "l"


def _head(columns: pd.Index, stub_names: list[str]) -> list[list[tuple[str, int]]]:
    labels = [_levels(column) for column in columns]
    rows = []
    for depth in range(1, columns.nlevels):
        groups = groupby(label[:depth] for label in labels)
        spans = [(str(key[-1]), len(list(members))) for key, members in groups]
        rows.append([("", 1)] * len(stub_names) + spans)
    return [*rows, [(str(name), 1) for name in stub_names + [label[-1] for label in labels]]]


def _for_spreadsheets(value: Any) -> Any:
    """Keep text from being read as a formula, and write numbers in full."""
    if isinstance(value, float):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula and not _NUMBER.fullmatch(value) else value
