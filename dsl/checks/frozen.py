"""Warns of a law that reads something that moves, and takes it as fixed for a whole run."""

from __future__ import annotations

from .. import tree
from ..prose import listing
from ..syntax.report import Report
from ..walk import parts
from .coverage import can_hold
from .flow import Flow, Premise


def frozen_laws(flow: Flow, report: Report) -> None:
    runs = [p.statement for p in flow.passages if isinstance(p.statement, tree.RunStatement)]
    if not runs:
        return
    past_failure = not all(
        isinstance(run.until, tree.Name) and run.until.name == "failed" for run in runs
    )
    for variable in flow.model.variables.values():
        if not isinstance(variable, tree.DegradationDef):
            continue
        arguments = variable.law.arguments.values()
        mentioned = flow.mentions(*arguments)
        frozen = [
            name
            for name in (*flow.model.variables, "failed")
            if name in mentioned - {*variable.following} and _moves(name, past_failure, flow)
        ]
        if not frozen:
            continue
        places = (node.span for node in parts(*arguments) if _names_it(node, frozen, flow))
        message = (
            f"the law of `{variable.name}` is frozen for each run: it reads {listing(frozen)} "
            "as the run begins, and misses any change during it"
        )
        hint = (
            f"end the line with `following {', '.join([*variable.following, *frozen])}`. "
            "If the value at the start is meant, copy it to a state before the run and read that"
        )
        report.caveat(min(places, key=lambda span: (span.line, span.column)), message, hint)


def _names_it(node: tree.Expression, frozen: list[str], flow: Flow) -> bool:
    """Whether this is a frozen name, or a let that reads one."""
    if isinstance(node, tree.Call) and (let := flow.model.lets.get(node.function)):
        return not flow.mentions(let.value, hidden=let.parameters).isdisjoint(frozen)
    return isinstance(node, tree.Name) and not flow.mentions(node).isdisjoint(frozen)


def _moves(name: str, past_failure: bool, flow: Flow) -> bool:
    """Whether a run can go on after `name` has changed. A law does follow a clock."""
    model = flow.model
    variable = model.variables.get(name)
    if name == "failed":
        return past_failure and bool(flow.reads(model.failed) & flow.moving)
    if isinstance(variable, tree.HazardDef) and model.failed and not past_failure:
        fired = Premise(tree.Name(variable.span, name))
        return can_hold([fired, Premise(model.failed, False)], model)
    return name in flow.moving and not isinstance(variable, tree.ClockDef)
