"""Warns of a running cost whose condition holds in no run, such as the downtime of a `stop`."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import reduce
from typing import TypeAlias

from .. import tree
from ..syntax.report import Report
from ..walk import is_spelt_out, wording
from .coverage import can_hold
from .flow import Flow, Passage, Premise

# The constants that a state can hold, by their wording. None stands for any other value.
_Values: TypeAlias = dict[Hashable, tree.Expression | None]
_ANY: _Values = {None: None}
_MOST_VALUES = 16
# Only a generated model has so many pairs of a cost and a run, and trying them all takes long.
_MOST_PAIRS = 10_000


def uncharged_costs(flow: Flow, report: Report) -> None:
    model = flow.model
    needs = [
        (cost, [*([Premise(cost.when)] if cost.when else []), *flow.switches(cost.rate)])
        for cost in model.running_costs
        if not cost.including_stops
    ]
    read = flow.reads(*(premise.condition for _, needed in needs for premise in needed))
    spells = list(_spells(flow, read - flow.moving)) if needs else []
    for cost, needed in needs[: _MOST_PAIRS // max(len(spells), 1)]:
        met = (spell for spell, known in spells if can_hold([*needed, *known], model))
        # The runs come first.
        spell = next(met, None)
        if isinstance(spell, tree.RunStatement):
            continue
        message = f"`{cost.account}` is never charged: a cost `per time` adds up only during a run"
        hint = f"charge it in an action, as in `cost {cost.account}: amount`"
        if any(isinstance(run, tree.RunStatement) for run, _ in spells):
            alive = Premise(model.failed, False) if model.failed else None
            if alive and can_hold(needed, model) and not can_hold([*needed, alive], model):
                message += ", and no run goes on after a failure"
            else:
                message += ", and its condition holds in none"
        if spell:
            hint = f"to charge the `stop` on line {spell.span.line}, add `including stops`"
        report.caveat(cost.span, message, hint)


def _spells(
    flow: Flow, states: set[str]
) -> Iterator[tuple[tree.RunStatement | tree.StopStatement, list[Premise]]]:
    """The runs and then the stops, each with what holds all through it."""
    held = [_held(flow, name) for name in sorted(states)]
    for kind in (tree.RunStatement, tree.StopStatement):
        for at, passage in enumerate(flow.passages):
            if not isinstance(spell := passage.statement, kind):
                continue
            known = flow.lasting(passage.known, spell)
            if isinstance(spell, tree.RunStatement) and spell.until:
                known += flow.guard(spell.until, passage.parameters, holds=False)
            yield spell, [*known, *(premise for each in held if (premise := each[at]))]


def _held(flow: Flow, name: str) -> list[Premise | None]:
    """At each passage, that the state is one of the constants that it can have been given."""
    state = flow.model.variables[name]
    assert isinstance(state, tree.StateDef)
    start = _constant(state.start)

    def along(body: list[Passage], values: _Values) -> list[_Values]:
        found = [values]
        for statement, guards, _, _ in body:
            if name in flow.changes(statement):
                given = _ANY if isinstance(statement, tree.DrawStatement) else start
                if isinstance(statement, tree.AssignStatement):
                    given = _constant(statement.value)
                values = values | given if guards else given
            found.append(values)
        return found

    at_decisions = dict(start)
    for body in flow.actions.values():
        at_decisions |= along(body, {})[-1]
    return [
        _one_of(state, values)
        for body in flow.actions.values()
        for values in along(body, at_decisions)[:-1]
    ]


def _constant(node: tree.Expression) -> _Values:
    return {wording(node): node} if is_spelt_out(node) else _ANY


def _one_of(state: tree.StateDef, values: _Values) -> Premise | None:
    if None in values or len(values) > _MOST_VALUES:
        return None
    name, span = tree.Name(state.span, state.name), state.span

    def equals(value: tree.Expression) -> tree.Expression:
        if isinstance(value, tree.Truth):
            return name if value.value else tree.Unary(span, "not", name)
        return tree.Binary(span, "==", name, value)

    options = [equals(value) for value in values.values() if value]
    return Premise(reduce(lambda left, right: tree.Binary(span, "or", left, right), options))
