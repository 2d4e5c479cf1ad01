"""Turn the bytes of a text file or workbook into rows of trimmed text cells."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from charset_normalizer import from_bytes

from inma._base.spellings import spelling
from inma._reading.options import Options, hint
from inma._reading.values import is_missing, is_number

MAX_BYTES = 100_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000

# In order of preference, since charset-normalizer's own ranking takes some UTF-8 for cp1252.
# Digits and separators are the same in every code page, so latin_1 stands in for all the others.
_ENCODINGS = ["utf_8", "utf_32", "utf_16", "cp1252", "latin_1", "utf_16_le", "utf_16_be"]
_MOST_CHAOS = 1.0  # its default of 0.2 suits prose, and rejects short tables
_SAMPLED_LINES = 1000  # enough to outweigh any titles and footnotes
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"<?xml": "an XML document",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"{": "a JSON document",
}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069]")
_NONE = "\0"  # no text holds this separator, so that each line is one cell
_QUOTED = re.compile(r'"[^"]*"')
_DECIMAL_COMMAS = re.compile(r"\s*(\d+,0+(\s+|$))+")
_GROUPED_BY_SPACE = re.compile(r"\d{1,3}( \d{3})?")


class Row(NamedTuple):
    """The cells of one row, and its number in the file."""

    number: int
    cells: list[str]


def cell_at(row: list[str], j: int) -> str:
    """Return a cell, which is empty beyond the end of a short row."""
    return row[j] if j < len(row) else ""


def text_rows(content: bytes, options: Options, notes: list[str]) -> list[Row]:
    """Split a delimited text file into its rows, leaving out the blank ones."""
    text = _INVISIBLE.sub("", _decode(content, options.encoding, notes))
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    single_spaces = text.count(" ") - 2 * text.count("  ")
    check_size(text.count("\n"), max(sum(map(text.count, ",;\t|")), single_spaces))
    if re.match(r"\s*\w*[\[(]+\s*\d+\s*[],]", text):
        raise ValueError("The file is a list from R or Python. Remove its brackets and positions.")
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        lines[0] = ""
    separator = declared[1] if declared else _separator(lines)
    if options.events and all(map(spelling, [line for line in lines[1:50] if line.strip()])):
        separator = _NONE  # a list of dates alone, whose commas and spaces are their own
    if separator == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    rows = _split(lines, separator)
    if separator == " " and len(rows) >= max((len(row.cells) for row in rows), default=0):
        _check_aligned(rows)  # in fewer rows, the series runs across the page
    if separator == _NONE and _are_whole_lines([row.cells[0] for row in rows[:_SAMPLED_LINES]]):
        lines = [line[1:-1].replace('""', '"') if line[:1] == '"' else line for line in lines]
        return _split(lines, _separator(lines))
    return rows


def _are_whole_lines(cells: list[str]) -> bool:
    """A spreadsheet that opened a file as a single column saves each line in quotes."""
    joined = [re.search(r"[,;\t]\s*\d", cell) and not is_number(cell) for cell in cells]
    dates = [re.fullmatch(r"\D+ \d\d?, \d{4}.*", cell) and spelling(cell) for cell in cells]
    return 2 * sum(map(bool, joined)) > len(cells) > 2 * sum(map(bool, dates))


def check_size(rows: int, cells: int) -> None:
    """Refuse a table beyond the limits, before it is held in memory."""
    if rows > MAX_ROWS:
        raise ValueError(f"The file has more than {MAX_ROWS:,} rows, which is the limit.")
    if cells > MAX_CELLS:
        raise ValueError(f"The file has more than {MAX_CELLS:,} cells, which is the limit.")


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    for start, kind in _OTHER_FORMATS.items():
        if content[:100].lstrip().lower().startswith(start.lower()):
            raise ValueError(f"The file is {kind}. Save it as CSV or as a plain .xlsx workbook.")
    if not encoding:
        matches = from_bytes(content, cp_isolation=_ENCODINGS, threshold=_MOST_CHAOS)
        encoding = min((match.encoding for match in matches), key=_ENCODINGS.index, default=None)
        if encoding and not encoding.startswith("utf"):
            notes.append(
                f"The file is not Unicode, and was read as {encoding}. "
                f"If names look wrong, give its {hint('encoding')}."
            )
    # A stray byte spoils only its own cell.
    if not encoding or "\0" in (text := content.decode(encoding, errors="replace")):
        raise ValueError(
            f"The file is not text, or its encoding is unusual. Save it as CSV or as an "
            f".xlsx workbook, or name its {hint('encoding')}."
        )
    return text


def _separator(lines: Sequence[str]) -> str:
    """Find the mark that splits the lines which hold most of the digits, as titles hold few."""
    sample = [line.strip(" ") for line in lines[:: len(lines) // _SAMPLED_LINES + 1]]
    digits = [len(re.findall(r"\d", line)) for line in sample]
    sample = [_QUOTED.sub("x", line) for line in sample]
    for mark in "\t;|, ":
        split = sum(n for n, line in zip(digits, sample, strict=True) if mark in line)
        if 2 * split > sum(digits) and not _is_within_numbers(mark, sample):
            return mark
    return _NONE


def _is_within_numbers(mark: str, lines: Sequence[str]) -> bool:
    """Tell a column of 3,0 from two, of which one is all zeros; and likewise 1 204 beside 986."""
    body = [line for line in lines if line[:1].isdigit()]
    marked = [line for line in body if mark in line]
    if mark == " ":
        return marked != body and all(map(_GROUPED_BY_SPACE.fullmatch, body))
    return bool(marked) and all(map(_DECIMAL_COMMAS.fullmatch, marked))


def _split(lines: Sequence[str], separator: str) -> list[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    number = 1
    try:
        for raw in reader:
            if reader.line_num > number and _holds_rows(raw, separator, rows):
                raise csv.Error("a quotation mark is never closed")
            cells = [cell.strip() for cell in raw]
            # In a single column, "" is a missing value, or the blank row under a title.
            if raw == [""] and not (rows and _is_words(rows[-1].cells[0])):
                cells = ["NA"]
            if any(cells) and lines[number - 1].strip():
                rows.append(Row(number, cells))
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Row {number} cannot be split into cells: {error}.") from None
    return rows


def _holds_rows(raw: list[str], separator: str, above: list[Row]) -> bool:
    """Tell rows that a stray quotation mark has swallowed from a remark of several lines."""
    marks = len(above[-1].cells) - 1 if above else 0
    inner = [line for cell in raw for line in cell.split("\n")[1:-1]]
    return any(line.count(separator) >= marks and re.search(r"\d", line) for line in inner)


def _is_words(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def _check_aligned(rows: list[Row]) -> None:
    """Spaces cannot mark an empty cell, so nothing says which cell a short row lacks."""
    body = [row for row in rows if row.cells[0][:1].isdigit()]
    widths = Counter(len(row.cells) for row in body)
    if len(widths) > 1:
        usual = widths.most_common(1)[0][0]
        odd = next(row for row in body if len(row.cells) != usual)
        raise ValueError(
            f"Row {odd.number} has {len(odd.cells)} space-separated cells, but most rows have "
            f"{usual}. Write NA for a missing count, or separate the cells with commas."
        )
