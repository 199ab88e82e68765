"""Works out where a table keeps its units, times and readings."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cbmlang.analysis.data import cells, names
from cbmlang.analysis.data.sheets import Cell, cell_of
from cbmlang.analysis.data.tables import DataTable, listed, row_list

LAYOUTS = ("long", "rows", "columns")
_CHOOSE_VALUE = (
    "Choose with --value. If each is a unit, give --layout columns; if a time, --layout rows"
)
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
            keep = table.numbers(column) == number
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
    times = [i for i in everything if i not in timed]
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
            row = table.read_dates(written, np.full(len(timed), table.header_row), "the header")
            if row is None:
                row = table.read_numbers(written, np.full(len(timed), table.header_row), "the row")
            if np.all(np.diff(row) > 0) and not _rises(table.headless(), 0):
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


def _rises(table: DataTable, column: int) -> bool:
    return table.is_numeric(column) and bool(np.all(np.diff(table.times(column)[0]) > 0))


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
    days = table.read_dates(written, places, "the header")
    times = table.read_numbers(written, places, "the header") if days is None else days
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
    values = np.column_stack([table.numbers(i) for i in timed])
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
    times, dated = table.times(column)
    table.note(
        f"`{table.names[column]}` holds the times, and each of {table.listing(others)} is one "
        "unit (--layout says otherwise)."
    )
    values = np.array([table.numbers(i) for i in others])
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
    _assign_by_name(table, roles, find_resets=resets is None)
    _assign_by_shape(table, roles)
    shown = {role: table.names[column] for role, column in roles.items()}
    if not all(given[role] for role in ("unit", "time", "value")):
        units = f"Units are in `{shown['unit']}`" if "unit" in roles else "There is one unit"
        table.note(
            f"{units}, times in `{shown['time']}` and readings in `{shown['value']}` "
            "(--unit, --time and --value say otherwise)."
        )
    times, dated = table.times(roles["time"])
    values = table.numbers(roles["value"])
    units_of_rows = _fill_down(table, roles["unit"]) if "unit" in roles else ["1"] * len(values)
    if "unit" not in roles:
        _check_single_unit(table, times, values)
    _note_covariates(table, roles, units_of_rows)
    maintained = None
    if "resets" in roles:
        marks = [label.casefold() for label in table.labels(roles["resets"])]
        maintained = np.array([not (mark in _NO or cells.is_missing(mark)) for mark in marks])
        if resets is None:
            table.note(f"`{shown['resets']}` marks maintenance (--resets none ignores it).")
    return Readings(
        units_of_rows, times, values, table.rows, dated, shown["time"], shown["value"], maintained
    )


def _free(table: DataTable, roles: dict[str, int]) -> list[int]:
    """Columns without a role that hold anything."""
    return [
        i
        for i, column in enumerate(table.columns)
        if i not in roles.values() and not all(map(cells.is_missing, column))
    ]


def _assign_by_name(table: DataTable, roles: dict[str, int], find_resets: bool) -> None:
    if find_resets:
        for i in _free(table, roles):
            if names.says(table.names[i], names.RESET) == 2 and len(set(table.columns[i])) <= 3:
                roles["resets"] = i
    if "time" not in roles:
        numeric = [i for i in _free(table, roles) if table.is_numeric(i)]
        plain = [i for i in numeric if not names.says(table.names[i], names.VALUE)]
        found = table.suggested(names.TIME, plain) or [
            i for i in numeric if cells.read_date(cells.text_of(table.columns[i][0]))
        ]
        if len(found) > 1:
            table.fail(f"the times could be in {table.listing(found)}. Choose with --time")
        if found:
            roles["time"] = found[0]
    if "unit" not in roles:
        free = [i for i in _free(table, roles) if not names.says(table.names[i], names.VALUE)]
        # A row number is often called `id`, and `unit` may hold `mm`: neither groups readings.
        found = [
            i
            for i in free
            if names.says(table.names[i], names.UNIT)
            and 1 < len(set(table.columns[i])) < len(table.rows)
        ]
        if "time" in roles and len(found) > 1:
            found = [i for i in found if _distinct(table, i, roles["time"])] or found
        found = table.suggested(names.UNIT, found)
        if len({_grouping(table.labels(i)) for i in found}) > 1:
            table.fail(f"the units could be in {table.listing(found)}. Choose with --unit")
        if found:
            roles["unit"] = found[0]
    if "value" not in roles:
        numeric = [i for i in _free(table, roles) if table.is_numeric(i)]
        found = [i for i in numeric if names.says(table.names[i], names.VALUE)]
        found = [i for i in found if not _constant_within(table, i, roles.get("unit"))] or found
        if len(found) > 1:
            table.fail(f"the readings could be in {table.listing(found)}. {_CHOOSE_VALUE}")
        if found:
            roles["value"] = found[0]


def _assign_by_shape(table: DataTable, roles: dict[str, int]) -> None:
    if "unit" not in roles:
        groups = [i for i in _free(table, roles) if _could_group(table, i)]
        if "time" in roles:
            stamps = table.columns[roles["time"]]
            fitting = [i for i in groups if _distinct(table, i, roles["time"])]
            if len(set(stamps)) == len(stamps):
                # One unit could have all these times, so ask for some further sign of several.
                restarts = not _rises(table, roles["time"])
                fitting = [
                    i
                    for i in fitting
                    if _spans(table, i) or (restarts and _runs_in_blocks(table, i))
                ]
            groups = fitting
        elif len(groups) > 1:
            groups = _fewest_blocks(table, groups)
        if len({_grouping(table.labels(i)) for i in groups}) > 1:
            table.fail(f"the units could be in {table.listing(groups)}. Choose with --unit")
        if groups:
            roles["unit"] = groups[0]
    numeric = [i for i in _free(table, roles) if table.is_numeric(i)]
    moving = [i for i in numeric if not _constant_within(table, i, roles.get("unit"))] or numeric
    if "time" not in roles:
        # Units share their inspection times, but not their readings.
        counts = {i: len(set(table.columns[i])) for i in moving}
        shared = [i for i in moving if counts[i] <= 0.6 * len(table.rows)]
        shared = [i for i in shared if _distinct(table, roles.get("unit", i), i)]
        found = moving if "value" in roles else shared
        if len(found) != 1:
            table.fail(
                f"no column is plainly the time. Name it with --time: the columns are "
                f"{table.listing()}"
            )
        roles["time"] = found[0]
    if "value" not in roles:
        found = [i for i in moving if i != roles["time"]]
        if len(found) > 1:
            found = [i for i in found if not _counts_rows(table, i)] or found
        if not found:
            table.fail(f"no column holds readings (--value). The columns are {table.listing()}")
        if len(found) > 1:
            table.fail(f"the readings could be in {table.listing(found)}. {_CHOOSE_VALUE}")
        roles["value"] = found[0]


def _grouping(labels: list[str]) -> tuple[int, ...]:
    """Equal for two columns that group the rows alike."""
    codes: dict[str, int] = {}
    return tuple(codes.setdefault(label, len(codes)) for label in labels)


def _distinct(table: DataTable, first: int, second: int) -> bool:
    """Whether the two columns tell nearly all rows apart."""
    pairs = set(zip(table.columns[first], table.columns[second], strict=True))
    return len(pairs) >= 0.8 * len(table.rows)


def _could_group(table: DataTable, column: int) -> bool:
    labels = set(table.labels(column))
    whole = not table.is_numeric(column) or all(label.isdigit() for label in labels)
    return whole and "" not in labels and 1 < len(labels) <= 0.6 * len(table.rows)


def _blocks(table: DataTable, column: int) -> int:
    return sum(1 for _ in itertools.groupby(table.columns[column]))


def _runs_in_blocks(table: DataTable, column: int) -> bool:
    return _blocks(table, column) == len(set(table.columns[column]))


def _spans(table: DataTable, column: int) -> bool:
    """Whether a column of text has the look of serial numbers, rather than of remarks."""
    return not table.is_numeric(column) and all(re.search(r"\d", s) for s in table.labels(column))


def _fewest_blocks(table: DataTable, groups: list[int]) -> list[int]:
    """Of columns that could name units: text, else the first if its rows stay together."""
    text = [i for i in groups if not table.is_numeric(i)]
    return text or (groups[:1] if _runs_in_blocks(table, groups[0]) else groups)


def _constant_within(table: DataTable, column: int, unit: int | None) -> bool:
    if unit is None:
        return len(set(table.columns[column])) == 1
    pairs = set(zip(table.columns[unit], table.columns[column], strict=True))
    return len(pairs) == len(set(table.columns[unit]))


def _counts_rows(table: DataTable, column: int) -> bool:
    labels = table.labels(column)
    return any(labels == [str(i + first) for i in range(len(labels))] for first in (0, 1))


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


def _note_covariates(table: DataTable, roles: dict[str, int], units: list[str]) -> None:
    for i in _free(table, roles):
        levels = list(dict.fromkeys(table.labels(i)))
        if 1 < len(levels) <= len(set(units)) / 2 and _constant_within(table, i, roles.get("unit")):
            name = table.names[i]
            table.note(
                f"Units differ in `{name}` ({listed(levels)}), but are fitted together. "
                f'--where "{name}={levels[0]}" fits one group.'
            )
