"""Read one sheet of a workbook (.xlsx, .xls or .ods) as rows of text cells."""

import io
import math
import posixpath
import re
import zipfile
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from inma._reading.names import find
from inma._reading.options import hint, listing
from inma._reading.table import Row, check_size
from inma._reading.values import RECALCULATE, UNCALCULATED, is_number, is_value

MAX_UNPACKED_BYTES = 250_000_000

_MANY = 12  # a year of monthly formulas is unlikely to come to 0 throughout

_FILLED = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>/]*>')
_ERROR = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]* t="e"')
_FORMULA = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^<]*<[^>]*>)'
    rb"(?:\s*<(?:\w+:)?v\b[^>/]*>([^<]+))?"
)


def workbook_rows(content: bytes, name: str | None) -> list[Row]:
    """Return the rows of the named sheet, or of the only visible one that holds numbers."""
    archive = _archive(content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if name is not None:
        titles = find([name], [sheet.name for sheet in sheets], "sheet")
    return _choose({title: _rows(book, title, archive) for title in titles})


def _archive(content: bytes) -> zipfile.ZipFile | None:
    """Check a workbook that is a zip archive, and return it if it is an .xlsx."""
    if not content.startswith(b"PK"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES // 10**6} MB, which is the limit"
        raise ValueError(f"The workbook unpacks to more than {limit}. Save the sheet as CSV.")
    ods = archive.read("content.xml") if "mimetype" in archive.namelist() else b""
    if any(b"value" not in tag for tag in re.findall(rb"<[^<>]* table:formula=[^>]*>", ods)):
        raise ValueError(f"The workbook has formulas that were never calculated. {RECALCULATE}")
    return archive if "xl/workbook.xml" in archive.namelist() else None


def _choose(sheets: dict[str, list[Row]]) -> list[Row]:
    """Pass over cover sheets and notes, which hold hardly any numbers."""
    tops = {title: [c for row in rows[:100] for c in row.cells] for title, rows in sheets.items()}
    for telling in is_number, is_value:
        if len(tables := [title for title, top in tops.items() if sum(map(telling, top)) >= 3]) > 1:
            choice = f"Choose with {hint('sheet')}."
            raise ValueError(f"The sheets {listing(tables, 40)} hold numbers. {choice}")
        if tables:
            return sheets[tables[0]]
    return next(iter(sheets.values()))


def _rows(book: CalamineWorkbook, title: str, archive: zipfile.ZipFile | None) -> list[Row]:
    hidden = _hidden_cells(archive, title) if archive else {}
    sheet = book.get_sheet_by_name(title)
    height, width = (max(places) + 1 for places in zip(sheet.end or (0, 0), *hidden, strict=True))
    check_size(height, height * width)
    grid = [list(map(cell_text, values)) for values in sheet.to_python(skip_empty_area=False)]
    grid = [row + [""] * (width - len(row)) for row in grid + [[]] * (height - len(grid))]
    for (i, j), text in hidden.items():
        grid[i][j] = text
    return [Row(number, row) for number, row in enumerate(grid, start=1) if any(row)]


def cell_text(value: object) -> str:
    """Spell a value of a workbook or of a JSON record."""
    if not isinstance(value, float):
        return str(value).strip()
    if math.isfinite(value) and math.isclose(value, round(value), rel_tol=1e-12):
        return str(round(value))  # the rounding error of a formula does not spoil a count
    # A fourth decimal keeps a number that is known to be 1.234 from being taken for 1,234.
    return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))


def _hidden_cells(archive: zipfile.ZipFile, title: str) -> dict[tuple[int, int], str]:
    """Find in an .xlsx sheet what calamine does not show: errors, and formulas without results."""
    xml = _sheet_xml(archive, title)
    height = width = 0
    for cell in _FILLED.finditer(xml):
        height, width = int(cell[2]), max(width, _column(cell[1]) + 1)
    check_size(height, height * width)  # before calamine lays out the whole rectangle
    formulas = [found for found in _FORMULA.findall(xml) if b't="str"' not in found[2]]
    # A program that cannot calculate stores nothing, or stores 0 for every formula. It may also
    # ask for a calculation on opening.
    asks = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    zeros = (asks or len(formulas) >= _MANY) and {found[3] for found in formulas} <= {b"", b"0"}
    hidden = {(int(row) - 1, _column(letters)): "#N/A" for letters, row in _ERROR.findall(xml)}
    for letters, row, _, result in formulas:
        if zeros or not result:
            hidden[int(row) - 1, _column(letters)] = f"0{UNCALCULATED} {(letters + row).decode()}]"
    return hidden


def _sheet_xml(archive: zipfile.ZipFile, title: str) -> bytes:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheet = next(sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == title)
    link = next(value for name, value in sheet.items() if name.endswith("}id"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return archive.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))


def _column(letters: bytes) -> int:
    """Count from 0: A, ..., Z, AA, ..."""
    return sum((code - 64) * 26**place for place, code in enumerate(reversed(letters))) - 1
