"""Unpack and decode a file, and split it into rows of trimmed cells."""

import csv
import gzip
import io
import json
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from statistics import mode
from typing import IO

from charset_normalizer import from_bytes
from python_calamine import PasswordError

from inma._base.spellings import spelling
from inma._reading.options import Options, hint, listing
from inma._reading.table import Row, check_size
from inma._reading.values import is_missing, is_number, is_value
from inma._reading.workbook import cell_text, workbook_rows

_GZIP, _ZIP, _XLS = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how such files begin
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "mimetype"}  # of .xlsx, .xlsb and .ods
_CHUNK = 2**16  # bytes; neither a pipe nor a gzip file knows its size beforehand
# Beside its table, an archive may hold descriptions and the Finder's shadow files.
_TABLE = re.compile(r"(?i)(?!.*(__macosx|read.?me|metadata)).*\.(csv|tsv|txt|json|xlsx?|ods)")
# In order of preference, since charset-normalizer's own ranking takes some UTF-8 for cp1252.
# Digits and separators are the same in every code page, so latin_1 stands in for all the others.
_ENCODINGS = ["utf_8", "utf_32", "utf_16", "cp1252", "latin_1", "utf_16_le", "utf_16_be"]
_MOST_CHAOS = 1.0  # its default of 0.2 suits prose, and rejects short tables
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069]")
_OTHER_FORMATS = {
    rb"%PDF|PAR1|<\?xml|<!doctype|<html": "a PDF, Parquet, XML or HTML document",
    rb"\{": "JSON, but not an array of records",
    rb"\w*[\[(]+\s*\d+\s*[],]": "a list from R or Python",
}

_SAMPLED_LINES = 1000  # enough to outweigh any titles and footnotes
_NONE = "\0"  # no text holds this separator, so that each line is one cell
_QUOTED = re.compile(r'"[^"]*"')
_DECIMAL_COMMAS = re.compile(r"\s*(\d+,0+(\s+|$))+")
_GROUPED_BY_SPACE = re.compile(r"\d{1,3}( \d{3})?")


def file_rows(path: Path, options: Options, notes: list[str]) -> list[Row]:
    """Return the rows of a file that are not blank."""
    with path.open("rb") as file:
        content = _content(file)
    try:
        if (content := _unpacked(content)).startswith((_ZIP, _XLS)):
            return workbook_rows(content, options.sheet)
    except (ValueError, KeyboardInterrupt):
        raise
    except PasswordError:
        raise ValueError("The workbook has a password. Save it without one.") from None
    except BaseException as error:  # a panic in calamine is no Exception
        raise ValueError(
            f"The archive or workbook cannot be read ({error}). Save it again."
        ) from None
    for start, kind in _OTHER_FORMATS.items():
        if re.match(start, content[:100].lstrip(), re.IGNORECASE):
            raise ValueError(f"The file is {kind}. Save it as CSV or as a plain .xlsx workbook.")
    text = _INVISIBLE.sub("", _decoded(content, options.encoding, notes))
    if re.match(r"\s*\[\s*\{", text):
        return _record_rows(text, notes)
    return _delimited_rows(text, options.events)


def _content(file: IO[bytes] | gzip.GzipFile) -> bytes:
    content = bytearray()
    while chunk := file.read(_CHUNK):
        content += chunk
        check_size(size=len(content))
    return bytes(content)


def _unpacked(content: bytes) -> bytes:
    """Return the one file in an archive. A workbook, which may be a zip archive, stays whole."""
    if content.startswith(_GZIP):
        return _content(gzip.GzipFile(fileobj=io.BytesIO(content)))
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(_ZIP) else None
    if archive is None or not _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
        return content
    if len(tables := list(filter(_TABLE.fullmatch, archive.namelist()))) != 1:
        raise ValueError(
            "The file is a document in another format, or a zip archive without exactly one "
            f"table: it holds {listing(archive.namelist())}. Unpack the one that you need."
        )
    check_size(size=archive.getinfo(tables[0]).file_size)
    return _content(archive.open(tables[0]))


def _decoded(content: bytes, encoding: str | None, notes: list[str]) -> str:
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


def _record_rows(text: str, notes: list[str]) -> list[Row]:
    """Give each record of a JSON array a row, under a header of their keys."""
    check_size(text.count("}"), text.count('":'))
    try:
        records = [dict(record) for record in json.loads(text)]
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"The file is not a valid JSON array of records ({error}).") from None
    is_nested = {k: isinstance(v, dict | list) for record in records for k, v in record.items()}
    if nested := [name for name in is_nested if is_nested[name]]:
        notes.append(f"Keys that hold further records or lists were left out: {listing(nested)}.")
    names = [name for name in is_nested if not is_nested[name]]
    check_size(cells=len(records) * len(names))
    rows = [list(map(cell_text, names)), *([cell_text(r.get(n)) for n in names] for r in records)]
    return [Row(number, row) for number, row in enumerate(rows) if row]


def _delimited_rows(text: str, events: bool) -> list[Row]:
    """Return the rows that are not blank."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    single_spaces = text.count(" ") - 2 * text.count("  ")
    check_size(text.count("\n"), max(sum(map(text.count, ",;\t|")), single_spaces))
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        return _split(["", *lines[1:]], declared[1])
    if events and all(map(spelling, [line for line in lines[1:50] if line.strip()])):
        return _split(lines, _NONE)  # a list of dates alone, whose commas and spaces are their own
    if (separator := _separator(lines)) == _NONE and _are_quoted_rows(lines[:_SAMPLED_LINES]):
        lines = [line[1:-1].replace('""', '"') if line[:1] == '"' else line for line in lines]
        separator = _separator(lines)
    if separator != " ":
        return _split(lines, separator)
    rows = _split([line.strip().replace("\t", " ") for line in lines], separator)
    _check_aligned([row for row in rows if row.cells[0][:1].isdigit()])
    return rows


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


def _are_quoted_rows(lines: Sequence[str]) -> bool:
    """A spreadsheet that opened a file as a single column saves each line in quotes."""
    cells = [line.strip('"') for line in lines if line]
    return 2 * sum(not is_number(c) and bool(re.search(r"[,;\t]\d", c)) for c in cells) > len(cells)


def _split(lines: Sequence[str], separator: str) -> list[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    known: dict[str, str] = {}  # equal cells share one string, which saves memory and time
    number = 1
    try:
        for raw in reader:
            # A remark may run over several lines, but not over lines that are rows of the table.
            if any(_is_row(line, separator, rows) for line in lines[number : reader.line_num]):
                raise csv.Error("a quotation mark is never closed")
            cells = [known.setdefault(cell, cell) for cell in map(str.strip, raw)]
            # In a single column, "" is a missing value, or the blank row under a title.
            above = rows[-1].cells[0] if rows else ""
            if raw == [""] and (is_number(above) or is_missing(above)):
                cells = ["NA"]
            if any(cells) and lines[number - 1].strip():
                rows.append(Row(number, cells))
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Row {number} cannot be split into cells: {error}.") from None
    return rows


def _is_row(line: str, separator: str, above: list[Row]) -> bool:
    is_as_wide = not above or line.count(separator) >= len(above[-1].cells) - 1
    inside, quote, _ = line.partition('"')
    return is_as_wide and any(map(is_value, inside.split(separator)[: -1 if quote else None]))


def _check_aligned(body: list[Row]) -> None:
    """Spaces cannot mark an empty cell, so nothing says which cell a short row lacks."""
    usual = mode([len(row.cells) for row in body] or [0])
    for row in body if len(body) >= usual else []:  # in fewer rows, the series runs across
        if len(row.cells) != usual:
            raise ValueError(
                f"Row {row.number} has {len(row.cells)} space-separated cells, but others have "
                f"{usual}. Write NA for a missing count, or separate the cells with commas."
            )
