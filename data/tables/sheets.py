"""A CSV, TSV or xlsx file as numbered rows of cells, whatever its encoding and separator."""

from __future__ import annotations

import csv
import datetime
import io
import itertools
import os
import re
import unicodedata
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from ...dsl.diagnostics import CbmError
from .decoding import decode

# Trimmed text, or a number that was never text. An empty cell is "".
Cell: TypeAlias = str | float

MOST_BYTES = 200_000_000
MOST_CELLS = 20_000_000
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\ufeff\u200b\u200e\u200f]")


@dataclass
class Sheet:
    """The rows that hold something, with the numbers that a spreadsheet gives them."""

    source: str
    numbers: list[int]
    rows: list[list[Cell]]
    separator: str = ""
    notes: list[str] = field(default_factory=list)


def read_sheet(path: str | os.PathLike[str], sheet: str | None, encoding: str | None) -> Sheet:
    source = os.fspath(path)
    content = _content(source)
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(source, content, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise CbmError(
            f"{source} is an old Excel file (.xls), or has a password: save it as .xlsx or CSV"
        )
    if sheet is not None:
        raise CbmError(f"--sheet applies to xlsx files, and {source} is not one")
    notes: list[str] = []
    text = unicodedata.normalize("NFC", decode(source, content, encoding, notes))
    return _split(source, _INVISIBLE.sub("", text), notes)


def sheet_names(path: str | os.PathLike[str]) -> list[str]:
    """The sheets of an xlsx file. Other files have none."""
    content = _content(os.fspath(path))
    if not content.startswith(b"PK\x03\x04"):
        return []
    return [sheet.title for sheet in _open_workbook(os.fspath(path), content).worksheets]


def cell_of(value: Any) -> Cell:
    """A value from a workbook or from Python."""
    if isinstance(value, str):
        return _INVISIBLE.sub("", unicodedata.normalize("NFC", value)).strip()
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return "" if value != value else value
    if isinstance(value, int):
        return float(value) if abs(value) < 2**53 else str(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if value is None:
        return ""
    # NumPy's scalars hold a Python value.
    return cell_of(value.item()) if getattr(value, "shape", None) == () else str(value)


def _content(source: str) -> bytes:
    try:
        with Path(source).open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise CbmError(f"cannot read {source}: {error.strerror or error}") from error
    if len(content) > MOST_BYTES:
        raise CbmError(f"{source} is larger than the limit of {MOST_BYTES // 10**6} MB")
    return content


def _split(source: str, text: str, notes: list[str]) -> Sheet:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r"(?m)^```.*$", "", text)
    declared = re.match(r'"?sep=(.)"?[ \t,;]*(?=\n)', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    separator = declared[1] if declared else _separator(text[:100_000])
    if text.count(separator) > MOST_CELLS:
        raise CbmError(f"{source} has more than the limit of {MOST_CELLS:,} cells")
    sheet = Sheet(source, [], [], separator, notes)
    reader = _reader(text, separator)
    try:
        for number, raw in enumerate(reader, 1):
            row: list[Cell] = [cell.strip() for cell in raw]
            if any(row):
                sheet.numbers.append(number)
                sheet.rows.append(row)
    except csv.Error as error:
        raise CbmError(f"{source}, line {reader.line_num}: a quote is never closed") from error
    if '"' in text:
        _check_quotes(sheet)
    return sheet


def _check_quotes(sheet: Sheet) -> None:
    """A stray quote swallows the rows after it, which must not pass for one long cell."""
    for number, row in zip(sheet.numbers, sheet.rows, strict=True):
        for cell in row:
            if isinstance(cell, str) and "\n" in cell:
                later = cell.split("\n")[1:]
                least = max(len(sheet.rows[0]) - 1, 1)
                if all(line.count(sheet.separator) >= least for line in later):
                    raise CbmError(f"{sheet.source}, row {number}: a quote is never closed")


def _reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _separator(text: str) -> str:
    """The first separator that gives most rows one width. Commas may be decimal, so come late."""
    scores = {}
    for separator in "\t;|, ":
        try:
            rows = [r for r in itertools.islice(_reader(text, separator), 200) if any(r)]
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if widths.total() > 0.8 * len(rows) and separator != " ":
            return separator
        # Titles have spaces in them, so spaces must do clearly better.
        scores[separator] = widths.total() * (0.5 if separator == " " else 1)
        if separator == " " and widths.total() <= 0.8 * len(rows):
            del scores[separator]
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _open_workbook(source: str, content: bytes) -> Any:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            return load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:  # openpyxl passes on whatever zipfile and its XML parser raise
        raise CbmError(f"{source} is damaged or is not an xlsx workbook ({error})") from error


def _read_workbook(source: str, content: bytes, wanted: str | None) -> Sheet:
    pages = _open_workbook(source, content).worksheets
    if wanted is not None:
        chosen = [page for page in pages if page.title.casefold() == str(wanted).casefold()]
        if not chosen:
            names = ", ".join(f"`{page.title}`" for page in pages)
            raise CbmError(f"{source} has no sheet `{wanted}`. Its sheets are {names}")
        return _read_page(source, chosen[0])
    read = {p.title: _read_page(source, p) for p in pages if p.sheet_state == "visible"}
    tables = {
        title: sheet
        for title, sheet in read.items()
        if any(isinstance(cell, float) for row in sheet.rows for cell in row)
    } or {title: sheet for title, sheet in read.items() if sheet.rows}
    if len(tables) > 1:
        names = ", ".join(f"`{title}`" for title in tables)
        raise CbmError(f"{source} has data on the sheets {names}. Choose one with --sheet")
    title, sheet = next(iter(tables.items()), ("", Sheet(source, [], [])))
    if len(pages) > 1:
        sheet.notes.append(f"The data are on the sheet `{title}` (--sheet names another).")
    return sheet


def _read_page(source: str, page: Any) -> Sheet:
    sheet, cells = Sheet(source, [], []), 0
    page.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for number, values in enumerate(page.iter_rows(values_only=True), 1):
                cells += len(values) + 1
                if cells > MOST_CELLS:
                    raise CbmError(f"{source} has more than the limit of {MOST_CELLS:,} cells")
                row = [cell_of(value) for value in values]
                if any(cell != "" for cell in row):
                    sheet.numbers.append(number)
                    sheet.rows.append(row)
    except CbmError:
        raise
    except Exception as error:  # as in _open_workbook: sheets are parsed only now
        raise CbmError(f"{source} is damaged ({error})") from error
    return sheet
