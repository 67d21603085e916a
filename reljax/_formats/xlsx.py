"""Excel workbooks, by openpyxl. Formulas are not run: a cell gives the value that was last saved."""

import io
import warnings
import zipfile
from decimal import Decimal

from reljax._formats.parsed import Parsed
from reljax._formats.source import MAX_BYTES, FormatError, Source
from reljax._formats.table import Rows, end_columns, parse_table, same_spelling
from reljax._types import Value


def read_xlsx(source: Source) -> Parsed:
    sheets, wanted = _sheets(source.data), source.settings.sheet
    if wanted is not None:
        names = [name for name in sheets if name == wanted]
    else:
        headed = [name for name, rows in sheets.items() if any(map(end_columns, rows.cells[:50]))]
        names = headed or list(sheets)
    if len(names) != 1:
        raise FormatError(
            f"say which sheet holds the links with --sheet: {', '.join(map(repr, sheets))}"
            if sheets
            else "the workbook is empty"
        )
    if len(sheets) > 1:
        source.notes.append(f"Read the sheet {names[0]!r}. For another, pass --sheet.")
    return parse_table(sheets[names[0]], source)


def _sheets(data: bytes) -> dict[str, Rows]:
    """The sheets that hold anything."""
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise FormatError(f"the workbook unpacks to over the limit of {MAX_BYTES >> 20} MiB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {sheet.title: _rows(sheet) for sheet in book.worksheets}
    except FormatError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        cause = str(error).strip().partition("\n")[0]
        raise FormatError(
            f"this is not a whole xlsx workbook ({cause:.80}); save it again, or as CSV"
        ) from None
    return {name: rows for name, rows in sheets.items() if rows.cells}


def _rows(sheet: Value) -> Rows:
    sheet.reset_dimensions()  # some writers declare too small a range
    rows = Rows([], [])
    for line, row in enumerate(sheet.iter_rows(), 1):
        cells = [_text(cell) for cell in row]
        if not (cells and cells[0].startswith("# ")):
            rows.add(cells, line)
    margin = min((next(j for j, cell in enumerate(row) if cell) for row in rows.cells), default=0)
    return Rows([row[margin:] for row in rows.cells], rows.lines)


def _text(cell: Value) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in (cell.number_format or "").replace('"%"', "").replace("\\%", ""):
            return f"{Decimal(repr(value)).scaleb(2):f}%"
        return str(int(value)) if float(value).is_integer() and abs(value) < 1e15 else repr(value)
    return "" if value is None else same_spelling(str(value)).strip()
