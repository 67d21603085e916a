"""The cells of an Excel workbook as text, by openpyxl.

Formulas are not run: a cell gives the value that was last saved. A number is written with the percent sign or
the unit that it is shown with, so that a sheet reads as the same table would in text.
"""

import io
import re
import threading
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal

from reljax._formats.attributes.cells import UNSTORED_FORMULA
from reljax._formats.attributes.units import HOURS, KM
from reljax._formats.errors import FormatError
from reljax._formats.tables.cell_rows import CellRows, same_spelling
from reljax._formats.unpack import MAX_BYTES
from reljax._types import Value

# The rows of each sheet, by its name.
Sheets = dict[str, CellRows]

_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >/]")
# Parts of a number format. Quoted or escaped text is shown as it is, and a character after _ or * only makes
# room. Neither scales the number, and nor does a colour or a condition in brackets.
_SHOWN_TEXT = re.compile(r'"[^"]*"|\\.')
_SPACING = re.compile("[_*].")
_NOT_SCALING = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
# Excel keeps 15 digits, so a larger number is not an exact integer even if it has no fraction.
_LARGEST_INTEGER = 1e15


_filtering = threading.Lock()


@contextmanager
def _unwarned_by_openpyxl() -> Iterator[None]:
    """It warns about styles and extensions that do not matter here.

    The filters belong to the whole process. So only openpyxl's warnings are filtered, and by one thread at a
    time, since two could leave each other's filters in place.
    """
    with _filtering, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"openpyxl\.")
        yield


def load_sheets(data: bytes) -> Sheets:
    """The sheets that hold anything."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
            raise FormatError(f"the workbook unpacks to over the limit of {MAX_BYTES >> 20} MiB")
        has_formulas = _has_formulas(archive)
        is_stale = _asks_to_be_recalculated(archive)
        with _unwarned_by_openpyxl():
            # It gives either the values or the formulas, so it takes both to find a formula with no value.
            values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
            sheets = {}
            for sheet in values.worksheets:
                formula_sheet = None if formulas is None else formulas[sheet.title]
                sheets[sheet.title] = _rows(sheet, formula_sheet, is_stale)
    except FormatError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        cause, _, _ = str(error).strip().partition("\n")
        raise FormatError(
            f"this is not a whole xlsx workbook ({cause:.80}); save it again, or as CSV"
        ) from None
    return {name: rows for name, rows in sheets.items() if rows.cells}


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    members = [name for name in archive.namelist() if name.endswith(".xml") and "worksheets" in name]
    return any(_FORMULA_TAG.search(archive.read(name)) for name in members)


def _asks_to_be_recalculated(archive: zipfile.ZipFile) -> bool:
    """Some writers store 0 for every formula, and ask the next program to work them out."""
    members = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    return any(b'fullCalcOnLoad="1"' in archive.read(name) for name in members)


def _rows(sheet: Value, formula_sheet: Value, is_stale: bool) -> CellRows:
    """The rows of one sheet. `formula_sheet` is the same one with its formulas, or None if there are none."""
    # Some writers declare too small a range of cells.
    sheet.reset_dimensions()
    formula_rows = None
    if formula_sheet is not None:
        formula_sheet.reset_dimensions()
        formula_rows = formula_sheet.iter_rows()

    rows = CellRows()
    for line, row in enumerate(sheet.iter_rows(), 1):
        texts = [_text(cell) for cell in row]
        if formula_rows is not None:
            for j, (cell, formula) in enumerate(zip(row, next(formula_rows), strict=True)):
                if formula.data_type == "f" and _has_no_stored_value(cell, is_stale):
                    texts[j] = UNSTORED_FORMULA
        is_comment = bool(texts) and texts[0].startswith("# ")
        if not is_comment:
            rows.add(texts, line)

    # A table need not begin in column A.
    margin = min(map(_first_filled, rows.cells), default=0)
    return CellRows([row[margin:] for row in rows.cells], rows.lines)


def _first_filled(row: list[str]) -> int:
    return next(j for j, text in enumerate(row) if text)


def _has_no_stored_value(cell: Value, is_stale: bool) -> bool:
    # A formula whose result is empty text has another type than "n", which is also that of an empty cell.
    if cell.data_type != "n":
        return False
    return cell.value is None or (is_stale and not cell.value)


def _text(cell: Value) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return same_spelling(str(value)).strip()
    # The first section of a number format is that for positive numbers.
    number_format, _, _ = (cell.number_format or "").partition(";")
    if "%" in number_format:
        return _percent_text(value, number_format)
    is_integer = float(value).is_integer() and abs(value) < _LARGEST_INTEGER
    number = str(int(value)) if is_integer else repr(value)
    shown_text = "".join(_SHOWN_TEXT.findall(number_format))
    unit = re.sub(r"[^a-z]", "", shown_text.lower())
    return f"{number} {unit}" if unit in HOURS or unit in KM else number


def _percent_text(value: float, number_format: str) -> str:
    """A number as it is shown: 0.99 in the format 0% is "99%", and so is 99 in the format 0"%"."""
    is_scaled = "%" in _NOT_SCALING.sub("", number_format)
    # The point is moved in decimal, which adds no rounding error.
    number = Decimal(repr(value)).scaleb(2 if is_scaled else 0)
    is_sign_shown = "%" in _SPACING.sub("", number_format)
    return f"{number:f}%" if is_sign_shown else f"{number:f}"
