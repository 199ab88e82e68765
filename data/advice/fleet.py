"""Reads a fleet's present state: one value of each of a model's variables for each unit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...compiler.binding.overrides import did_you_mean
from ...compiler.ir.system import Variable
from ...dsl.diagnostics import CbmError
from ..prose import listed, row_list
from ..tables import cells, names
from ..tables.columns import DataTable
from ..tables.quantities import numbers_in
from ..tables.sheets import cell_of
from .latest_readings import latest_rows
from .observed import ObservedVariable

_TRUTH = dict.fromkeys(("true", "yes", "y", "t", "1", "wahr", "ja", "vrai", "oui"), 1.0)
_TRUTH |= dict.fromkeys(("false", "no", "n", "f", "0", "falsch", "nein", "faux", "non"), 0.0)


@dataclass
class Fleet:
    units: list[str]
    state: dict[str, np.ndarray] = field(default_factory=dict)
    readings: dict[str, tuple[Variable, np.ndarray]] = field(default_factory=dict)  # as given
    warnings: list[str] = field(default_factory=list)

    def named(self, which: np.ndarray) -> str:
        return listed([self.units[i] for i in np.flatnonzero(which)])


def read_fleet(
    table: DataTable,
    observed: list[ObservedVariable],
    needs: Mapping[str, str],
    unit: str | None,
    time: str | None,
    columns: Mapping[str, str],
    assume: Mapping[str, object],
) -> Fleet:
    """`needs` marks each variable as `required`, `defaulted` (with a warning) or `unused`."""
    assumed = {_named(observed, name, "--assume"): value for name, value in assume.items()}
    matched = _match(table, observed, columns, assumed)
    others = [i for i in range(len(table.columns)) if i not in matched.values()]
    known = {source.variable.name for source in (*matched, *assumed)}
    missing = [name for name, need in needs.items() if name not in known and need != "unused"]
    required = [name for name in missing if needs[name] == "required"]
    if not (required or known):
        required = missing
    if required:
        spellings = [[o.name for o in observed if o.variable.name == name] for name in required]
        wanted = listed([" or ".join(f"`{name}`" for name in each) for each in spellings])
        name = spellings[0][-1]  # a `let` of the wear is what is measured
        table.fail(
            f"the model needs {wanted} for each unit, but the columns are {table.listing()}. "
            f"Name the column with --column {name}=COLUMN, or give every unit one value with "
            f"--assume {name}=VALUE"
        )

    table, units, used = latest_rows(table, matched, others, unit, time)
    fleet = Fleet(units)
    for source, column in matched.items():
        _take(fleet, table, source, column)
    for source, value in assumed.items():
        single = DataTable("--assume", [source.name], 0, [[cell_of(value)]], np.zeros(1, int), [])
        single.decimal = "point"
        values = np.repeat(_values(single, source, 0), len(units))
        fleet.state[source.variable.name] = (values - source.offset) / source.factor
        table.note(
            f"Every unit is taken to have {source.name} = {source.variable.show(values[0])}."
        )
    variables = {source.variable.name: source for source in reversed(observed)}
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
    return _by_name(fleet)


def _by_name(fleet: Fleet) -> Fleet:
    """So that neither a tie nor a random choice depends on the order of the rows."""
    order = sorted(range(len(fleet.units)), key=fleet.units.__getitem__)
    return Fleet(
        [fleet.units[i] for i in order],
        {name: column[order] for name, column in fleet.state.items()},
        {name: (variable, column[order]) for name, (variable, column) in fleet.readings.items()},
        fleet.warnings,
    )


def _named(observed: list[ObservedVariable], name: str, option: str) -> ObservedVariable:
    found = [o for o in observed if o.name == name] or [
        o for o in observed if o.name.casefold() == str(name).casefold()
    ]
    if len(found) != 1:
        advice = did_you_mean(str(name), [source.name for source in observed], "variables")
        raise CbmError(f"the model has no variable `{name}` ({option}). {advice}")
    return found[0]


def _match(
    table: DataTable,
    observed: list[ObservedVariable],
    columns: Mapping[str, str],
    assumed: Mapping[ObservedVariable, object],
) -> dict[ObservedVariable, int]:
    matched = {
        _named(observed, n, "--column"): table.named(c, "--column") for n, c in columns.items()
    }
    given = [source.variable.name for source in (*matched, *assumed)]
    if len(set(given)) < len(given):
        raise CbmError(f"--column and --assume give `{max(given, key=given.count)}` twice")
    exact = {source.name for source in observed}
    for source in observed:
        if source.variable.name in given:
            continue
        column = table.find(source.name)
        if column is None or table.names[column] in exact - {source.name}:
            continue
        if column in matched.values():
            continue
        matched[source] = column
        given.append(source.variable.name)
        if names.key(table.names[column]) != names.key(source.name):
            table.note(f"`{table.names[column]}` is read as `{source.name}`, in the model's units.")
    return matched


def _take(fleet: Fleet, table: DataTable, source: ObservedVariable, column: int) -> None:
    variable, readings = source.variable, _values(table, source, column)
    values = (readings - source.offset) / source.factor
    fleet.state[variable.name] = values
    fleet.readings[source.name] = variable, readings


def _values(table: DataTable, source: ObservedVariable, column: int) -> np.ndarray:
    variable, name = source.variable, table.names[column]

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
    readings = numbers_in(table, column)
    refuse(np.isnan(readings), "a number")
    values = (readings - source.offset) / source.factor
    low = 0.0 if variable.kind == "clock" else variable.low
    wrong = (values < low) | (values > variable.high)
    if variable.discrete:
        wrong |= values != np.rint(values)
    least, most = sorted(source.offset + source.factor * end for end in (low, variable.high))
    span = (
        f"from {least:g} to {most:g}" if math.isfinite(most - least) else f"of at least {least:g}"
    )
    refuse(wrong, f"a {'whole ' * variable.discrete}number {span}")
    return readings
