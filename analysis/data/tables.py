"""Finds the table in a sheet, and reads its columns as numbers, times or names."""

from __future__ import annotations

import contextlib
import dataclasses
import difflib
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

import numpy as np

from cbmlang.analysis.data import cells, names
from cbmlang.analysis.data.header import extent, header_index, not_data
from cbmlang.analysis.data.sheets import Cell, Sheet, cell_of, read_sheet
from cbmlang.analysis.data.sheets import sheet_names as sheet_names
from cbmlang.dsl.diagnostics import CbmError

Data: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

_MOST_LISTED = 8


@dataclass
class DataTable:
    """Named columns of cells. `notes` gathers what reading them had to assume."""

    source: str
    header: list[Cell]
    header_row: int
    columns: list[list[Cell]]
    rows: np.ndarray  # each row's number in the file
    notes: list[str]
    separator: str = ""
    decimal: str | None = None
    dates: str | None = None

    @property
    def names(self) -> list[str]:
        return [cells.text_of(cell) or f"column {i + 1}" for i, cell in enumerate(self.header)]

    def fail(self, message: str, row: int | None = None) -> NoReturn:
        raise CbmError(f"{self.source}{'' if row is None else f', row {row}'}: {message}")

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def listing(self, columns: Iterable[int] | None = None) -> str:
        shown = self.names
        return listed([f"`{shown[i]}`" for i in columns or range(len(shown))], 20)

    def find(self, name: str) -> int | None:
        """The column so named: exactly, else in any case, else without its unit of measure."""
        for same in (
            lambda other: other == name,
            lambda other: names.key(other) == names.key(name),
            lambda other: names.key(names.split_unit(other)[0]) == names.key(name),
        ):
            found = [i for i, other in enumerate(self.names) if same(other)]
            if len(found) > 1:
                self.fail(f"`{name}` could be any of the columns {self.listing(found)}: rename one")
            if found:
                return found[0]
        return None

    def named(self, name: str, option: str) -> int:
        """The column that an option names, or gives the number of."""
        name = str(name)
        found = self.find(name)
        if found is not None:
            return found
        if name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return int(name) - 1
        close = difflib.get_close_matches(name, self.names, 1)
        hint = f"Did you mean `{close[0]}`?" if close else f"The columns are {self.listing()}"
        self.fail(f"there is no column `{name}` ({option}). {hint}")

    def suggested(self, role: frozenset[str], among: Iterable[int]) -> list[int]:
        """The columns whose names speak most clearly for a role."""
        shown = self.names
        scores = {i: names.says(shown[i], role) for i in among}
        best = max(scores.values(), default=0)
        return [i for i, score in scores.items() if score == best > 0]

    def select(self, keep: np.ndarray) -> DataTable:
        flags = keep.tolist()
        columns = [list(itertools.compress(column, flags)) for column in self.columns]
        return dataclasses.replace(self, columns=columns, rows=self.rows[keep])

    def headless(self) -> DataTable:
        """The table with its first row taken as data."""
        return dataclasses.replace(
            self,
            header=[""] * len(self.header),
            columns=[[top, *rest] for top, rest in zip(self.header, self.columns, strict=True)],
            rows=np.r_[self.header_row, self.rows],
        )

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's cells are numbers or dates."""
        filled = (cell for cell in self.columns[column] if not cells.is_missing(cell))
        sample = list(itertools.islice(filled, 200))
        return 2 * sum(map(cells.is_quantity, sample)) > len(sample)

    def labels(self, column: int) -> list[str]:
        """A column as names. `7` and `7.0` are one name, but `1.1` and `1.10` are two."""
        texts = [cells.text_of(cell) for cell in self.columns[column]]
        return [text[:-2] if text[-2:] == ".0" and text[:-2].isdigit() else text for text in texts]

    def units(self, column: int) -> list[str]:
        """A column of unit names, where spellings that differ only in case are one unit."""
        labels = self.labels(column)
        spelled: dict[str, str] = {}
        units = [spelled.setdefault(label.casefold(), label) for label in labels]
        merged = {f"`{b}` is `{a}`": None for a, b in zip(units, labels, strict=True) if a != b}
        if merged:
            self.note(f"Unit names are matched in any letter case: {listed(list(merged))}.")
        return units

    def numbers(self, column: int) -> np.ndarray:
        """A column as numbers, with NaN where a cell is empty."""
        return self.read_numbers(self.columns[column], self.rows, f"`{self.names[column]}`")

    def read_numbers(self, column: Sequence[Cell], rows: np.ndarray, what: str) -> np.ndarray:
        texts = dict.fromkeys(cell for cell in column if isinstance(cell, str))
        mark = self._decimal_mark(texts)
        joined = "".join(texts)
        if "_" not in joined and (mark == "point" or "." not in joined):
            with contextlib.suppress(ValueError):
                plain = np.array(column, dtype=float)
                if np.isfinite(plain).all():
                    return plain

        def refuse(cell: Cell, reason: str) -> NoReturn:
            self.fail(
                f"{what} holds `{cells.text_of(cell)[:60]}`, {reason}", rows[column.index(cell)]
            )

        values: dict[Cell, float] = {}
        measures: dict[str, str] = {}
        for text in texts:
            if cells.is_missing(text):
                values[text] = np.nan
                continue
            readings, measure = cells.read_number(text)
            if not readings:
                refuse(text, "which is not a number")
            if self.decimal and self.decimal not in readings:
                refuse(text, f"which is not a number with a decimal {self.decimal} (--decimal)")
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
            self.note(f"The numbers in {what} are read without their `{next(iter(measures))}`.")
        numbers = np.array([values.get(cell, cell) for cell in column], dtype=float)
        if np.isinf(numbers).any():
            refuse(column[int(np.isinf(numbers).argmax())], "which is not a finite number")
        return numbers

    def _decimal_mark(self, texts: Iterable[str]) -> str | None:
        """What `1,250` or `1.250` means here: by the option, the column, then the whole table."""
        if self.decimal:
            return self.decimal
        marked = [text for text in texts if "." in text or "," in text]
        if not marked:
            return "point"
        # Nobody writes 1.250 for 1250 in a file with neither semicolons nor decimal commas.
        pointed = self.separator != ";" and not any("," in text for text in marked)
        every = itertools.chain(*self.columns)
        if pointed and not any("," in cell for cell in every if isinstance(cell, str)):
            return "point"
        numeric = (self.columns[i] for i in range(len(self.columns)) if self.is_numeric(i))
        proved = cells.decimal_marks(marked) or cells.decimal_marks(itertools.chain(*numeric))
        if not proved and pointed:
            return "point"
        return proved.pop() if len(proved) == 1 else None

    def times(self, column: int) -> tuple[np.ndarray, bool]:
        """A column as times, and whether they are dates, which are counted in days."""
        name = self.names[column]
        days = self.read_dates(self.columns[column], self.rows, f"`{name}`")
        if days is not None:
            return days, True
        values = self.numbers(column)
        known = values[~np.isnan(values)]
        if not (names.says(name, names.DATE) and known.size):
            return values, False
        if known.min() >= 19000101 and known.max() <= 21001231:
            packed = [f"{v:.0f}" for v in values]
            written: list[Cell] = [p if p == "nan" else f"{p[:4]}-{p[4:6]}-{p[6:]}" for p in packed]
            days = self.read_dates(written, self.rows, f"`{name}`")
            return (values, False) if days is None else (days, True)
        for low, high, per_day, origin, kind in (
            (15e3, 80e3, 1, 0, "a spreadsheet's day numbers"),
            (1e8, 5e9, 86400, cells.UNIX_EPOCH, "seconds since 1970"),
            (1e11, 5e12, 86400e3, cells.UNIX_EPOCH, "milliseconds since 1970"),
        ):
            if low <= known.min() and known.max() <= high:
                self.note(f"`{name}` is read as {kind}.")
                return values / per_day + origin, True
        return values, False

    def read_dates(self, column: Sequence[Cell], rows: np.ndarray, what: str) -> np.ndarray | None:
        """Dates as day numbers, or None for a column that holds no date."""
        filled = [cell for cell in dict.fromkeys(column) if not cells.is_missing(cell)]
        if not any(isinstance(cell, str) and cells.read_date(cell) for cell in filled[:50]):
            return None
        read = {cell: cells.read_date(cells.text_of(cell)) for cell in filled}
        orders = {self.dates} if self.dates else {"dmy", "mdy"}
        for cell, days in read.items():
            orders &= set(days)
            if not orders:
                reason = "whose day and month are in another order" if days else "not a date"
                row = rows[column.index(cell)]
                self.fail(f"{what} holds dates, but here `{cells.text_of(cell)}`, {reason}", row)
        for cell, days in read.items():
            if len({days[order] for order in orders}) > 1:
                self.fail(
                    f"in `{cell}`, and every other date in {what}, either the day or the month "
                    "could come first. Say which with --dates dmy or --dates mdy",
                    rows[column.index(cell)],
                )
        order = orders.pop()
        return np.array([read[cell][order] if cell in read else np.nan for cell in column])


def listed(items: Sequence[object], most: int = _MOST_LISTED) -> str:
    shown = [str(item) for item in items[:most]]
    if len(items) > most:
        shown.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def row_list(rows: Iterable[int]) -> str:
    """Such as `rows 4, 9 and 12`."""
    numbers = sorted({int(row) for row in rows})
    return f"row{'s' * (len(numbers) > 1)} {listed(numbers)}"


def check_choice(option: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise CbmError(f"{option} is one of {', '.join(choices)}, not {value!r}")


def read_table(
    data: Data,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
) -> DataTable:
    """A file's table, or a mapping of names to columns (a data frame is one)."""
    check_choice("decimal", decimal, ("point", "comma"))
    check_choice("dates", dates, ("dmy", "mdy"))
    if isinstance(data, str | os.PathLike):
        table = _find_table(read_sheet(data, sheet, encoding))
    elif hasattr(data, "keys"):
        table = _of_mapping(data)
    else:
        raise CbmError(f"expected a path or a mapping of columns, not {type(data).__name__}")
    if not len(table.rows):
        table.fail("there are no rows of data")
    table.decimal, table.dates = decimal, dates
    return table


def column_names(
    path: str | os.PathLike[str], *, sheet: str | None = None, encoding: str | None = None
) -> list[str]:
    return read_table(path, sheet=sheet, encoding=encoding).names


def _of_mapping(data: Mapping[str, Any]) -> DataTable:
    header, columns = [], []
    for name, values in data.items():
        array = values if isinstance(values, list | tuple) else np.asarray(values)
        if isinstance(array, np.ndarray):
            if array.ndim != 1:
                raise CbmError(f"the column `{name}` must be a sequence with one entry a row")
            array = (array.astype(str) if array.dtype.kind in "MS" else array).tolist()
        header.append(cell_of(name))
        columns.append([cell_of(value) for value in array])
    lengths = {len(column) for column in columns}
    if len(lengths) > 1:
        sizes = ", ".join(f"`{n}` has {len(c)}" for n, c in zip(header, columns, strict=True))
        raise CbmError(f"the columns differ in length: {sizes}")
    return DataTable("the data", header, 0, columns, np.arange(1, max(lengths, default=0) + 1), [])


def _find_table(sheet: Sheet) -> DataTable:
    if not sheet.rows:
        raise CbmError(f"{sheet.source} is empty")
    top = header_index(sheet)
    header, notes = sheet.rows[top], sheet.notes
    if top:
        notes.append(f"The table starts at row {sheet.numbers[top]}, below its title.")
    width = extent(header)
    rows, numbers = [], []
    skipped: dict[str, list[int]] = {}
    for index in range(top + 1, len(sheet.rows)):
        row, number = sheet.rows[index], sheet.numbers[index]
        reason = not_data(row, header, first=index == top + 1)
        if reason:
            skipped.setdefault(reason, []).append(number)
            continue
        if len(row) > width and extent(row) > width:
            raise CbmError(
                f"{sheet.source}, row {number}: there are {extent(row)} cells, but the header "
                f"(row {sheet.numbers[top]}) has {width}. Give every column a name, and put "
                "quotes round any cell with a comma in it"
            )
        rows.append(row if len(row) == width else (row + [""] * width)[:width])
        numbers.append(number)
    notes += [f"Not read as data: {row_list(found)} ({why})." for why, found in skipped.items()]
    columns = [list(column) for column in zip(*rows, strict=True)] or [[]] * width
    used = [i for i in range(width) if header[i] != "" or any(c != "" for c in columns[i])]
    return DataTable(
        sheet.source,
        [header[i] for i in used],
        sheet.numbers[top],
        [columns[i] for i in used],
        np.array(numbers, dtype=int),
        notes,
        sheet.separator,
    )
