"""Takes the readings out of a table, whether it is long or has a unit in each row or column."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..prose import listed, row_list
from ..tables import cells, names
from ..tables.columns import DataTable
from ..tables.quantities import numbers_in, read_dates, read_numbers, times_in
from ..tables.sheets import Cell, cell_of
from .roles import assign_by_name, assign_by_shape, note_covariates, rises

LAYOUTS = ("long", "rows", "columns")
_NO = frozenset(("no", "n", "false", "0", "0.0", "none", "nein", "non", "inspection", "inspect"))


@dataclass
class Readings:
    """One entry for each reading, in the file's order."""

    unit: list[str]
    time: np.ndarray
    value: np.ndarray  # NaN where a cell is empty
    row: np.ndarray
    dated: bool  # times are day numbers
    time_name: str = "time"
    value_name: str = "wear"
    maintained: np.ndarray | None = None  # where a column marks maintenance


def keep_where(table: DataTable, where: Mapping[str, object]) -> DataTable:
    for name, wanted in where.items():
        column = table.named(name, "--where")
        labels = table.labels(column)
        text = cells.text_of(cell_of(wanted))
        keep = np.array([label.casefold() == text.casefold() for label in labels])
        number = cells.read_number(text)[0].get("point")
        if not keep.any() and number is not None and table.is_numeric(column):
            keep = numbers_in(table, column) == number
        if not keep.any():
            held = listed(list(dict.fromkeys(labels)))
            table.fail(f"no row has `{table.names[column]}` = {text} (--where). It holds {held}")
        table.note(f"Only the {keep.sum():,} rows with `{table.names[column]}` = {text} are used.")
        table = table.select(keep)
    return table


def find_readings(
    table: DataTable,
    unit: str | None,
    time: str | None,
    value: str | None,
    layout: str | None,
    resets: str | None,
) -> Readings:
    marked = resets not in (None, "none")
    if layout is None:
        layout = "long" if value or marked or (unit and time) else _guess_layout(table, unit, time)
    if layout != "long" and (value or marked):
        table.fail(f"--value and a column for --resets need the long layout, not `{layout}`")
    if layout == "rows":
        return _by_rows(table, unit)
    # Names of units may be numbers, but a column of times is never headed by one.
    quantities = [cells.is_quantity(cell) for cell in table.header]
    if table.header_row and (quantities[0] if layout == "columns" else sum(quantities) >= 2):
        table.note("The table has no header, so its columns go by their numbers.")
        table = table.headless()
    if layout == "columns":
        return _by_columns(table, time)
    return _long(table, unit, time, value, resets)


def _guess_layout(table: DataTable, unit: str | None, time: str | None) -> str:
    everything = range(len(table.columns))
    timed = [i for i in everything if _header_time(table.header[i]) is not None]
    times = [i for i in everything if i not in timed and table.is_numeric(i)]
    times = [table.named(time, "--time")] if time else table.suggested(names.TIME, times)
    if len(timed) >= 3 and not times:
        written = [_header_time(table.header[i]) or "" for i in timed]
        if len(timed) < len(table.columns) or not all(map(cells.is_quantity, table.header)):
            if names.says(table.names[0], names.UNIT) or not table.is_numeric(0) or 0 in timed:
                return "rows"
            table.fail(
                "the header's numbers could be times, with a unit in each row, or could name a "
                "unit in each column. Say which with --layout rows or --layout columns"
            )
        if len(timed) > 3:
            row = read_dates(table, written, np.full(len(timed), table.header_row), "the header")
            if row is None:
                row = read_numbers(table, written, np.full(len(timed), table.header_row), "the row")
            if np.all(np.diff(row) > 0) and not rises(table.headless(), 0):
                return "rows"
            table.fail(
                "the table has no column names, and its shape does not show where the times are. "
                "Say with --layout rows, --layout columns, or --unit, --time and --value"
            )
    others = [i for i in everything if i not in times]
    if unit or len(times) != 1 or len(others) < 2:
        return "long"
    stamps = table.columns[times[0]]
    if len(set(stamps)) < len(stamps):
        return "long"
    numeric = [i for i in others if table.is_numeric(i)]
    # Names such as `Unit 1`, `Unit 2` or `A`, `B` differ only in a number or a last letter.
    stems = [re.sub(r"\d+|(?<![^\W_])[^\W_]$", "", table.names[i]).casefold() for i in numeric]
    return "columns" if len(numeric) > 1 and len(set(stems)) == 1 else "long"


def _header_time(cell: Cell, any_word: bool = False) -> Cell | None:
    """The time in a heading such as `250`, `250 h`, `t=250`, `Week 3` or a date."""
    if cells.is_quantity(cell):
        return cell
    found = re.fullmatch(r"([^\W\d_]+)[ _=]*(\d.*)", str(cell))
    if found and (any_word or names.says(found[1], names.TIME)) and cells.is_quantity(found[2]):
        return found[2]
    return None


def _by_rows(table: DataTable, unit: str | None) -> Readings:
    everything = range(len(table.columns))
    headings = [_header_time(cell, any_word=True) for cell in table.header]
    timed = [i for i in everything if headings[i] is not None]
    others = [i for i in everything if i not in timed]
    if len(timed) < 2:
        table.fail("with a unit in each row, the header must hold the times", table.header_row)
    written = [cell for i in timed if (cell := headings[i]) is not None]
    places = np.full(len(timed), table.header_row)
    days = read_dates(table, written, places, "the header")
    times = read_numbers(table, written, places, "the header") if days is None else days
    labelled = [table.named(unit, "--unit")] if unit else table.suggested(names.UNIT, others)
    labelled = (labelled or others)[:1]
    units = [f"row {row}" for row in table.rows]
    if labelled:
        units = [name or row for name, row in zip(table.units(labelled[0]), units, strict=True)]
    table.note("Each row is one unit, and the header holds the times (--layout says otherwise).")
    unused = [i for i in others if i not in labelled]
    for i in unused:
        if cells.is_missing(table.header[i]) and table.is_numeric(i):
            table.fail(f"column {i + 1} holds readings, but no time heads it", table.header_row)
    if unused:
        table.note(f"Not used, since no time heads them: {table.listing(unused)}.")
    values = np.column_stack([numbers_in(table, i) for i in timed])
    return Readings(
        [name for name in units for _ in timed],
        np.where(np.isnan(values), np.nan, times).ravel(),  # a unit may be younger than the table
        values.ravel(),
        np.repeat(table.rows, len(timed)),
        days is not None,
    )


def _by_columns(table: DataTable, time: str | None) -> Readings:
    everything = range(len(table.columns))
    found = [table.named(time, "--time")] if time else table.suggested(names.TIME, everything)
    column = found[0] if len(found) == 1 else 0
    others = [i for i in everything if i != column and table.is_numeric(i)]
    if not others:
        table.fail(f"beside `{table.names[column]}`, no column holds numbers")
    times, dated = times_in(table, column)
    table.note(
        f"`{table.names[column]}` holds the times, and each of {table.listing(others)} is one "
        "unit (--layout says otherwise)."
    )
    values = np.array([numbers_in(table, i) for i in others])
    return Readings(
        [table.names[i] for i in others for _ in table.rows],
        np.where(np.isnan(values), np.nan, times).ravel(),
        values.ravel(),
        np.tile(table.rows, len(others)),
        dated,
        table.names[column],
    )


def _long(
    table: DataTable, unit: str | None, time: str | None, value: str | None, resets: str | None
) -> Readings:
    given = {"unit": unit, "time": time, "value": value}
    given["resets"] = None if resets == "none" else resets
    roles = {role: table.named(name, f"--{role}") for role, name in given.items() if name}
    if len(set(roles.values())) < len(roles):
        table.fail(f"{listed([f'--{role}' for role in roles])} must name different columns")
    assign_by_name(table, roles, find_resets=resets is None)
    assign_by_shape(table, roles)
    shown = {role: table.names[column] for role, column in roles.items()}
    if not all(given[role] for role in ("unit", "time", "value")):
        units = f"Units are in `{shown['unit']}`" if "unit" in roles else "There is one unit"
        table.note(
            f"{units}, times in `{shown['time']}` and readings in `{shown['value']}` "
            "(--unit, --time and --value say otherwise)."
        )
    times, dated = times_in(table, roles["time"])
    values = numbers_in(table, roles["value"])
    units_of_rows = _fill_down(table, roles["unit"]) if "unit" in roles else ["1"] * len(values)
    if "unit" not in roles:
        _check_single_unit(table, times, values)
    note_covariates(table, roles, units_of_rows)
    maintained = None
    if "resets" in roles:
        marks = [label.casefold() for label in table.labels(roles["resets"])]
        maintained = np.array([not (mark in _NO or cells.is_missing(mark)) for mark in marks])
        if resets is None:
            table.note(f"`{shown['resets']}` marks maintenance (--resets none ignores it).")
    return Readings(
        units_of_rows, times, values, table.rows, dated, shown["time"], shown["value"], maintained
    )


def _fill_down(table: DataTable, column: int) -> list[str]:
    """Unit names, where a name is written only on the first of its rows."""
    units = table.units(column)
    blank = [i for i, name in enumerate(units) if name == ""]
    written = [name for name in units if name]
    if blank and (blank[0] == 0 or len(set(written)) < len(written)):
        table.fail(f"`{table.names[column]}` names no unit on {row_list(table.rows[blank])}")
    for i in blank:
        units[i] = units[i - 1]
    if blank:
        table.note("A row without a unit's name belongs to the unit above it.")
    return units


def _check_single_unit(table: DataTable, times: np.ndarray, values: np.ndarray) -> None:
    """Refuse to weave several units, listed one after another, into one path."""
    restarts = np.flatnonzero(np.diff(times) < 0) + 1
    steps = np.diff(values[np.argsort(times, kind="stable")])
    if 0 < len(restarts) <= len(times) / 2 and (steps < 0).any() and (steps > 0).any():
        table.fail(
            f"the times go back on {row_list(table.rows[restarts])}, as if another unit began, but "
            "no column names the units. Give one with --unit, or sort one unit's rows by time"
        )
