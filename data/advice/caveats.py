"""Warns of units in states that the model or its policy does not provide for."""

from __future__ import annotations

import numpy as np

from ...analysis.results.result import Result
from ...compiler.grid.action_table import ActionTable
from ...compiler.ir.system import ELAPSED, System
from ..prose import listed
from .fleet import Fleet
from .observed import needs_of, restarting, run_clock


def caveats(system: System, result: Result, fleet: Fleet) -> list[str]:
    found = [*_better_than_new(system, fleet), *_under_way(system, fleet)]
    if result.optimal is not None:
        table = ActionTable.unpack(result.optimal.table)
        found += _not_solved_for(system, table, fleet)
        if table.chances.size:
            found.append(
                "To meet its requirements, this policy leaves some choices to chance. Those are "
                "drawn here, so two units in one state may be given different actions."
            )
    return found


def _better_than_new(system: System, fleet: Fleet) -> list[str]:
    found = []
    for name, process in system.processes.items():
        variable = system.variables[name]
        below = fleet.state[name] < variable.start
        if not process.law.can_fall and below.any():
            start = variable.show(variable.start)
            found.append(
                f"`{name}` is below that of a new unit ({start}) for {fleet.named(below)}."
            )
    return found


def _under_way(system: System, fleet: Fleet) -> list[str]:
    worn = {
        name: fleet.state[name] != system.variables[name].start
        for name in restarting(system)
        if name in system.processes
    }
    which = np.logical_or.reduce([np.zeros(len(fleet.units), bool), *worn.values()])
    if clock := run_clock(system):
        which &= fleet.state[clock] == 0
    if not which.any():
        return []
    return [
        f"Every action of this model ends with {listed([f'`{name}`' for name in worn])} as new, so "
        f"it is part of the way through one for {fleet.named(which)}. No clock says how far: "
        "deduct the time already run from the next inspection."
    ]


def _not_solved_for(system: System, table: ActionTable, fleet: Fleet) -> list[str]:
    """An optimal policy knows only the states that a new unit can reach."""
    needs, resumed = needs_of(system), restarting(system)
    keys = {
        name: table.keys.get(name, np.array([variable.start]))
        for name, variable in system.variables.items()
        if needs[name] != "unused" and name not in table.axes and name not in resumed
    }
    if ELAPSED in table.keys:
        keys[ELAPSED] = table.keys[ELAPSED]
    found = []
    for name, column in keys.items():
        known, values = np.unique(column), fleet.state[name]
        nearest = known[np.rint(np.interp(values, known, np.arange(len(known)))).astype(int)]
        absent = ~np.isclose(values, nearest, rtol=1e-6, atol=0)
        if absent.any():
            show = system.variables[name].show if name != ELAPSED else "{:.6g}".format
            found.append(
                f"The optimal policy was found for `{'elapsed' if name == ELAPSED else name}` = "
                f"{listed([show(value) for value in known], 4)}. The action at the nearest of "
                f"those is given for {fleet.named(absent)}, and may not be the best."
            )
    return found
