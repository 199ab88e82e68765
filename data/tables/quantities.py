"""Reads a column as numbers or times, and asks where a decimal mark or a date is ambiguous."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Sequence
from typing import NoReturn

import numpy as np

from . import cells, names
from .columns import DataTable
from .sheets import Cell


def numbers_in(table: DataTable, column: int) -> np.ndarray:
    """A column as numbers, with NaN where a cell is empty."""
    return read_numbers(table, table.columns[column], table.rows, f"`{table.names[column]}`")


def read_numbers(
    table: DataTable, column: Sequence[Cell], rows: np.ndarray, what: str
) -> np.ndarray:
    texts = dict.fromkeys(cell for cell in column if isinstance(cell, str))
    mark = _decimal_mark(table, texts)
    joined = "".join(texts)
    if "_" not in joined and (mark == "point" or "." not in joined):
        with contextlib.suppress(ValueError):
            plain = np.array(column, dtype=float)
            if np.isfinite(plain).all():
                return plain

    def refuse(cell: Cell, reason: str) -> NoReturn:
        table.fail(f"{what} holds `{cells.text_of(cell)[:60]}`, {reason}", rows[column.index(cell)])

    values: dict[Cell, float] = {}
    measures: dict[str, str] = {}
    for text in texts:
        if cells.is_missing(text):
            values[text] = np.nan
            continue
        readings, measure = cells.read_number(text)
        if not readings:
            refuse(text, "which is not a number")
        if table.decimal and table.decimal not in readings:
            refuse(text, f"which is not a number with a decimal {table.decimal} (--decimal)")
        if mark not in readings and len(set(readings.values())) > 1:
            refuse(
                text,
                f"which may be {readings['point']:g} or {readings['comma']:g}. "
                "Say which with --decimal point or --decimal comma",
            )
        values[text] = readings.get(mark or "", next(iter(readings.values())))
        measures.setdefault(measure, text)
    if any(not isinstance(cell, str) for cell in column):
        measures.setdefault("", next(cells.text_of(c) for c in column if c not in texts))
    if len(measures) > 1:
        odd = next(text for measure, text in measures.items() if measure)
        other = next(text for text in measures.values() if text != odd)
        refuse(odd, f"but also `{other}`. Write the whole column in one unit")
    if any(measures):
        table.note(f"The numbers in {what} are read without their `{next(iter(measures))}`.")
    numbers = np.array([values.get(cell, cell) for cell in column], dtype=float)
    if np.isinf(numbers).any():
        refuse(column[int(np.isinf(numbers).argmax())], "which is not a finite number")
    return numbers


def _decimal_mark(table: DataTable, texts: Iterable[str]) -> str | None:
    """What `1,250` or `1.250` means here: by the option, the column, then the whole table."""
    if table.decimal:
        return table.decimal
    marked = [text for text in texts if "." in text or "," in text]
    if not marked:
        return "point"
    # Nobody writes 1.250 for 1250 in a file with neither semicolons nor decimal commas.
    pointed = table.separator != ";" and not any("," in text for text in marked)
    every = itertools.chain(*table.columns)
    if pointed and not any("," in cell for cell in every if isinstance(cell, str)):
        return "point"
    numeric = (table.columns[i] for i in range(len(table.columns)) if table.is_numeric(i))
    proved = cells.decimal_marks(marked) or cells.decimal_marks(itertools.chain(*numeric))
    if not proved and pointed:
        return "point"
    return proved.pop() if len(proved) == 1 else None


def times_in(table: DataTable, column: int) -> tuple[np.ndarray, bool]:
    """A column as times, and whether they are dates, which are counted in days."""
    name = table.names[column]
    days = read_dates(table, table.columns[column], table.rows, f"`{name}`")
    if days is not None:
        return days, True
    values = numbers_in(table, column)
    known = values[~np.isnan(values)]
    if not (names.says(name, names.DATE) and known.size):
        return values, False
    if known.min() >= 19000101 and known.max() <= 21001231:
        packed = [f"{v:.0f}" for v in values]
        written: list[Cell] = [p if p == "nan" else f"{p[:4]}-{p[4:6]}-{p[6:]}" for p in packed]
        days = read_dates(table, written, table.rows, f"`{name}`")
        return (values, False) if days is None else (days, True)
    for low, high, per_day, origin, kind in (
        (15e3, 80e3, 1, 0, "a spreadsheet's day numbers"),
        (1e8, 5e9, 86400, cells.UNIX_EPOCH, "seconds since 1970"),
        (1e11, 5e12, 86400e3, cells.UNIX_EPOCH, "milliseconds since 1970"),
    ):
        if low <= known.min() and known.max() <= high:
            table.note(f"`{name}` is read as {kind}.")
            return values / per_day + origin, True
    return values, False


def read_dates(
    table: DataTable, column: Sequence[Cell], rows: np.ndarray, what: str
) -> np.ndarray | None:
    """Dates as day numbers, or None for a column that holds no date."""
    filled = [cell for cell in dict.fromkeys(column) if not cells.is_missing(cell)]
    if not any(isinstance(cell, str) and cells.read_date(cell) for cell in filled[:50]):
        return None
    read = {cell: cells.read_date(cells.text_of(cell)) for cell in filled}
    orders = {table.dates} if table.dates else {"dmy", "mdy"}
    for cell, days in read.items():
        orders &= set(days)
        if not orders:
            reason = "whose day and month are in another order" if days else "not a date"
            row = rows[column.index(cell)]
            table.fail(f"{what} holds dates, but here `{cells.text_of(cell)}`, {reason}", row)
    for cell, days in read.items():
        if len({days[order] for order in orders}) > 1:
            table.fail(
                f"in `{cell}`, and every other date in {what}, either the day or the month "
                "could come first. Say which with --dates dmy or --dates mdy",
                rows[column.index(cell)],
            )
    order = orders.pop()
    return np.array([read[cell][order] if cell in read else np.nan for cell in column])
