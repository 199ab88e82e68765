"""Reads a fleet's present state: one value of each of a model's variables for each unit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cbmlang.analysis.data import cells, names
from cbmlang.analysis.data.sheets import cell_of
from cbmlang.analysis.data.tables import DataTable, listed, row_list
from cbmlang.compiler.overrides import did_you_mean
from cbmlang.compiler.system import Variable
from cbmlang.dsl.diagnostics import CbmError

_TRUTH = dict.fromkeys(("true", "yes", "y", "t", "1", "wahr", "ja", "vrai", "oui"), 1.0)
_TRUTH |= dict.fromkeys(("false", "no", "n", "f", "0", "falsch", "nein", "faux", "non"), 0.0)


@dataclass(frozen=True)
class Gauge:
    """A name under which a variable may be read: the reading is `offset + factor * variable`."""

    name: str
    variable: Variable
    offset: float = 0.0
    factor: float = 1.0


@dataclass
class Fleet:
    units: list[str]
    state: dict[str, np.ndarray] = field(default_factory=dict)
    readings: dict[str, tuple[Variable, np.ndarray]] = field(default_factory=dict)  # as given
    warnings: list[str] = field(default_factory=list)


def read_fleet(
    table: DataTable,
    gauges: list[Gauge],
    needs: Mapping[str, str],
    unit: str | None,
    time: str | None,
    columns: Mapping[str, str],
    assume: Mapping[str, object],
) -> Fleet:
    """`needs` marks each variable as `required`, `defaulted` (with a warning) or `unused`."""
    assumed = {_gauge(gauges, name, "--assume"): value for name, value in assume.items()}
    matched = _match(table, gauges, columns, assumed)
    others = [i for i in range(len(table.columns)) if i not in matched.values()]
    known = {gauge.variable.name for gauge in (*matched, *assumed)}
    missing = [name for name, need in needs.items() if name not in known and need != "unused"]
    required = [name for name in missing if needs[name] == "required" or not known]
    if required:
        name = [gauge.name for gauge in gauges if gauge.variable.name == required[0]][-1]
        table.fail(
            f"the model needs {listed([f'`{n}`' for n in (name, *required[1:])])} for each unit, "
            f"but the columns are {table.listing()}. Name the column with --column {name}=COLUMN, "
            f"or give every unit one value with --assume {name}=VALUE"
        )

    table, units, used = _latest(table, matched, others, unit, time)
    fleet = Fleet(units)
    for gauge, column in matched.items():
        _take(fleet, table, gauge, column)
    for gauge, value in assumed.items():
        single = DataTable("--assume", [gauge.name], 0, [[cell_of(value)]], np.zeros(1, int), [])
        single.decimal = "point"
        values = np.repeat(_values(single, gauge, 0), len(units))
        fleet.state[gauge.variable.name] = (values - gauge.offset) / gauge.factor
        table.note(f"Every unit is taken to have {gauge.name} = {gauge.variable.show(values[0])}.")
    variables = {gauge.variable.name: gauge for gauge in reversed(gauges)}
    for name in needs.keys() - known:
        fleet.state[name] = np.full(len(units), variables[name].variable.start)
    for name in missing:
        shown, variable = variables[name].name, variables[name].variable
        fleet.warnings.append(
            f"No column gives `{shown}`, so every unit is taken to have its starting value, "
            f"{variable.show(variable.start)} (--column {shown}=COLUMN or --assume {shown}=VALUE)."
        )
    unused = [i for i in others if i not in used]
    if unused:
        table.note(f"The model does not use {table.listing(unused)}.")
    return fleet


def _gauge(gauges: list[Gauge], name: str, option: str) -> Gauge:
    found = [g for g in gauges if g.name == name] or [
        g for g in gauges if g.name.casefold() == str(name).casefold()
    ]
    if len(found) != 1:
        advice = did_you_mean(str(name), [gauge.name for gauge in gauges], "variables")
        raise CbmError(f"the model has no variable `{name}` ({option}). {advice}")
    return found[0]


def _match(
    table: DataTable,
    gauges: list[Gauge],
    columns: Mapping[str, str],
    assumed: Mapping[Gauge, object],
) -> dict[Gauge, int]:
    matched = {
        _gauge(gauges, n, "--column"): table.named(c, "--column") for n, c in columns.items()
    }
    given = [gauge.variable.name for gauge in (*matched, *assumed)]
    if len(set(given)) < len(given):
        raise CbmError(f"--column and --assume give `{max(given, key=given.count)}` twice")
    exact = {gauge.name for gauge in gauges}
    for gauge in gauges:
        if gauge.variable.name in given:
            continue
        column = table.find(gauge.name)
        if column is None or table.names[column] in exact - {gauge.name}:
            continue
        if column in matched.values():
            continue
        matched[gauge] = column
        given.append(gauge.variable.name)
        if names.key(table.names[column]) != names.key(gauge.name):
            table.note(f"`{table.names[column]}` is read as `{gauge.name}`, in the model's units.")
    return matched


def _latest(
    table: DataTable,
    matched: dict[Gauge, int],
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
    clocks = [i for gauge, i in matched.items() if gauge.variable.kind == "clock"]
    # A date is safest: a clock goes back to 0 when a unit is replaced.
    stamp = (
        stamp or table.suggested(names.DATE, rest) or table.suggested(names.TIME, rest) or clocks
    )
    if len(stamp) != 1:
        table.fail(
            f"{example}, and nothing says which is the latest. Name the column of dates or times "
            "with --time, or keep one row for each unit"
        )
    times, _ = table.times(stamp[0])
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


def _take(fleet: Fleet, table: DataTable, gauge: Gauge, column: int) -> None:
    variable, readings = gauge.variable, _values(table, gauge, column)
    values = (readings - gauge.offset) / gauge.factor
    fleet.state[variable.name] = values
    fleet.readings[gauge.name] = variable, readings


def _values(table: DataTable, gauge: Gauge, column: int) -> np.ndarray:
    variable, name = gauge.variable, table.names[column]

    def refuse(wrong: np.ndarray, expected: str) -> None:
        if wrong.any():
            first = cells.text_of(table.columns[column][int(wrong.argmax())])
            place = f" on {row_list(table.rows[wrong])}" if table.rows[0] else ""
            table.fail(
                f"`{name}` must be {expected}, but is {f'`{first}`' if first else 'empty'}{place}"
            )

    if variable.kind in ("enum", "bool", "hazard"):
        words, expected = _TRUTH, "true or false"
        if variable.kind == "enum":
            words = {names.key(label): float(i) for i, label in enumerate(variable.labels)}
            words |= {label: float(i) for i, label in enumerate(variable.labels)}
            expected = f"one of {', '.join(variable.labels)}"
        texts = table.labels(column)
        folded = names.key if variable.kind == "enum" else str.casefold
        meaning = {text: words.get(text, words.get(folded(text), np.nan)) for text in set(texts)}
        values = np.array([meaning[text] for text in texts])
        refuse(np.isnan(values), expected)
        return values
    readings = table.numbers(column)
    refuse(np.isnan(readings), "a number")
    values = (readings - gauge.offset) / gauge.factor
    low = 0.0 if variable.kind == "clock" else variable.low
    wrong = (values < low) | (values > variable.high)
    if variable.discrete:
        wrong |= values != np.rint(values)
    least, most = sorted(gauge.offset + gauge.factor * end for end in (low, variable.high))
    span = (
        f"from {least:g} to {most:g}" if math.isfinite(most - least) else f"of at least {least:g}"
    )
    refuse(wrong, f"a {'whole ' * variable.discrete}number {span}")
    return readings
