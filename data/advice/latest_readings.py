"""Names a fleet's units, and keeps the latest row of each."""

from __future__ import annotations

import numpy as np

from ..prose import row_list
from ..tables import names
from ..tables.columns import DataTable
from ..tables.quantities import times_in
from .observed import ObservedVariable


def latest_rows(
    table: DataTable,
    matched: dict[ObservedVariable, int],
    others: list[int],
    unit: str | None,
    time: str | None,
) -> tuple[DataTable, list[str], list[int]]:
    """Each unit's last row, its name, and the columns that settled those."""
    naming = [i for i in others if not _holds_measure(table, i)]
    found = [table.named(unit, "--unit")] if unit else table.suggested(names.UNIT, naming)
    found = found or [i for i in naming if not table.is_numeric(i) and any(table.columns[i])]
    if len(found) > 1:
        unique = [i for i in found if len(set(table.columns[i])) == len(table.rows)]
        if len(unique) < len(found) and (not unique or table.suggested(names.UNIT, found)):
            table.fail(f"the units could be in {table.listing(found)}. Choose with --unit")
        found = unique
    stamp = [table.named(time, "--time")] if time else []
    if not found:
        table.note("No column names the units, so each row is one (--unit names the column).")
        return table, [f"row {row}" for row in table.rows], stamp
    column = found[0]
    if not unit and names.says(table.names[column], names.UNIT) < 2:
        table.note(f"Units are named in `{table.names[column]}` (--unit says otherwise).")
    units = table.units(column)
    if "" in units:
        rows = row_list(table.rows[[name == "" for name in units]])
        table.fail(f"`{table.names[column]}` names no unit on {rows}")
    codes: dict[str, int] = {}
    code = np.array([codes.setdefault(name, len(codes)) for name in units])
    if len(codes) == len(units):
        return table, units, [column, *stamp]

    repeated = int(np.argmax(np.bincount(code) > 1))
    example = f"unit {list(codes)[repeated]} is on {row_list(table.rows[code == repeated])}"
    for i in others if unit is None else ():
        places = names.says(table.names[i], names.UNIT | names.PLACE)
        pairs = set(zip(code.tolist(), table.labels(i), strict=True))
        if places and i != column and len(codes) < len(pairs) and _repeats(table, i):
            table.fail(
                f"{example}, and `{table.names[i]}` differs within units, so these may be several "
                "units of one name. Give each its own name, or confirm the column with --unit"
            )
    rest = [i for i in others if i != column and table.is_numeric(i)]
    clocks = [i for source, i in matched.items() if source.variable.kind == "clock"]
    # A date is safest: a clock goes back to 0 when a unit is replaced.
    stamp = (
        stamp or table.suggested(names.DATE, rest) or table.suggested(names.TIME, rest) or clocks
    )
    if len(stamp) != 1:
        table.fail(
            f"{example}, and nothing says which is the latest. Name the column of dates or times "
            "with --time, or keep one row for each unit"
        )
    times, _ = times_in(table, stamp[0])
    name = table.names[stamp[0]]
    if np.isnan(times).any():
        table.fail(f"`{name}` is empty on {row_list(table.rows[np.isnan(times)])}")
    order = np.lexsort((times, code))
    last = order[np.r_[np.diff(code[order]) != 0, True]]
    for row in np.flatnonzero((times == times[last][code]) & (np.arange(len(code)) != last[code])):
        if any(
            table.columns[i][row] != table.columns[i][last[code[row]]] for i in matched.values()
        ):
            rows = row_list(table.rows[[row, last[code[row]]]])
            table.fail(f"{rows} give unit {units[row]} different readings at the same `{name}`")
    table.note(
        f"Where a unit has several rows, the latest by `{name}` counts (--time names another)."
    )
    keep = np.zeros(len(units), bool)
    keep[last] = True
    return table.select(keep), [units[i] for i in np.flatnonzero(keep)], [column, *stamp]


def _repeats(table: DataTable, column: int) -> bool:
    return len(set(table.columns[column])) < len(table.rows)


def _holds_measure(table: DataTable, column: int) -> bool:
    """A column called `unit` may hold `mm` throughout."""
    labels = {label.casefold() for label in table.labels(column)}
    return len(labels) == 1 and labels <= names.UNITS_OF_MEASURE - {"a"}
