"""Tables as files that spreadsheets open safely."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..analysis.files import write_file
from ..dsl.diagnostics import CbmError
from .blocks import Cell, Figure

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_MOST_SHEET_ROWS = 1_048_576


def printable(text: str) -> str:
    """`text` without the control characters that XML forbids and terminals obey."""
    return _NOT_XML.sub("\ufffd", text)


def csv_text(columns: Sequence[str], rows: Iterable[Sequence[Cell]], delimiter: str = ",") -> str:
    """Numbers are written in full. Text that a spreadsheet would run gets a leading apostrophe."""
    out = io.StringIO()
    # With "\r\n" as the terminator the writer quotes both characters wherever they occur.
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\r\n")
    writer.writerow(map(_csv_cell, columns))
    writer.writerows(map(_csv_cell, row) for row in rows)
    return out.getvalue()


def write_table(
    path: str | os.PathLike[str], columns: Sequence[str], rows: Iterable[Sequence[Cell]]
) -> None:
    """Write xlsx, TSV or (for any other suffix) CSV. Text never becomes a formula."""
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        write_file(path, _workbook(columns, rows))
        return
    text = csv_text(columns, rows, "\t" if suffix == ".tsv" else ",")
    # Excel reads UTF-8 only after a byte-order mark, which other readers are better without.
    write_file(path, text if text.isascii() else "\ufeff" + text)


def _plain(cell: Cell) -> str | bool | int | float | None:
    value = cell.value if isinstance(cell, Figure) else cell
    return None if isinstance(value, float) and math.isnan(value) else value


def _csv_cell(cell: Cell) -> str:
    value = _plain(cell)
    if isinstance(value, str):
        return "'" + value if _FORMULA.match(value) else value
    if isinstance(value, bool):
        return "true" if value else "false"
    return "" if value is None else str(value)


def _workbook(columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    lines = [columns, *rows]
    if len(lines) > _MOST_SHEET_ROWS:
        raise CbmError(f"a sheet holds at most {_MOST_SHEET_ROWS:,} rows; write a .csv instead")
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.freeze_panes = "A2"

    def convert(cell: Cell) -> object:
        value = _plain(cell)
        if not (isinstance(value, str) or (isinstance(value, float) and math.isinf(value))):
            return value
        text = WriteOnlyCell(sheet, printable(str(value)))
        text.data_type = "s"  # openpyxl would take a leading "=" for a formula
        return text

    for line in lines:
        sheet.append([convert(cell) for cell in line])
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()
