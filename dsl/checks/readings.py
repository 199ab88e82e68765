"""Warns of an optimal policy that sees the true condition, where rules see only a reading of it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from .. import tree
from ..prose import listing
from ..syntax.report import Report
from ..walk import expressions_in, is_spelt_out
from .flow import REMAINING_LIFE, Flow, Passage
from .linear import LinearForms


def policies_that_see_more(flow: Flow, report: Report) -> None:
    model = flow.model
    optimal = [policy for policy in model.policies.values() if policy.optimal]
    if not optimal or model.hidden:
        return
    readings = _imperfect_readings(flow)
    rules: dict[str, None] = {}
    shown: set[str] = set()
    unseen: set[str] = set()
    for policy in model.policies.values():
        seen = _seen(policy, flow)
        for reading in seen & readings.keys():
            if missed := readings[reading] - seen:
                rules[policy.name] = None
                shown.add(reading)
                unseen |= missed
    for policy in optimal if rules else ():
        truth = listing(sorted(unseen))
        message = (
            f"the optimal policy `{policy.name}` sees the true {truth}, but {listing(rules)} "
            f"{'sees' if len(rules) == 1 else 'see'} only {listing(sorted(shown))}"
        )
        hint = (
            f"its saving includes the worth of knowing {truth} exactly. "
            "Write `hidden` before what cannot be seen, or take its cost as a bound"
        )
        report.caveat(report.find(policy.span, policy.name), message, hint)


def _seen(policy: tree.PolicyDef, flow: Flow) -> set[str]:
    """`failed` shows only that a level was passed, and not the wear behind it."""
    model = flow.model
    seen = flow.mentions(*expressions_in(policy.rules))
    if seen & REMAINING_LIFE:
        return {*model.variables, "failed"}
    failure = flow.meaning(model.failed) if model.failed else None
    if "failed" in seen and isinstance(failure, tree.Name):
        seen.add(failure.name)
    if flow.reads(failure) <= seen:
        seen.add("failed")
    return seen


def _imperfect_readings(flow: Flow) -> dict[str, set[str]]:
    """The states that only report on the system, each with the condition that it reports on."""
    model = flow.model
    writes: dict[str, list[Passage]] = {name: [] for name in model.variables}
    for passage in flow.passages:
        if isinstance(passage.statement, tree.AssignStatement | tree.DrawStatement):
            writes[passage.statement.name].append(passage)
    made_from = {name: {n for p in writes[name] for n in _value(p, flow)} for name in writes}

    wear = {
        n: v
        for n, v in model.variables.items()
        if n in flow.moving and not isinstance(v, tree.ClockDef)
    }
    drivers = expressions_in((model.failed, wear, model.running_costs))
    physical = _closure({*wear, *flow.mentions(*drivers)}, made_from)
    random = {*wear, "failed"}
    random |= {n for n in writes if any(_is_drawn(passage) for passage in writes[n])}
    condition = {n for n in physical if _closure([n], made_from) & random} | {"failed"}

    # A reading can be worked out from others, as a moving average is.
    sources = {
        name: made_from[name] | {n for p in writes[name] for n in _trigger(p, flow)}
        for name in writes.keys() - physical - flow.moving
    }
    return {
        name: shown
        for name in sources
        if (shown := _closure([name], sources) & condition)
        and not _is_exact(name, shown, writes[name], flow)
    }


def _closure(names: Iterable[str], links: Mapping[str, set[str]]) -> set[str]:
    found, pending = set(), list(names)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += links.get(name, ())
    return found


def _is_drawn(passage: Passage) -> bool:
    return isinstance(passage.statement, tree.DrawStatement)


def _is_constant(passage: Passage) -> bool:
    statement = passage.statement
    return isinstance(statement, tree.AssignStatement) and is_spelt_out(statement.value)


def _value(passage: Passage, flow: Flow) -> set[str]:
    """The names in what is assigned or drawn."""
    statement = passage.statement
    roots = (root for root in expressions_in(statement) if root is not statement.when)
    return flow.mentions(*roots, hidden=passage.parameters)


def _trigger(passage: Passage, flow: Flow) -> set[str]:
    """The names that a guard reveals, as in `found ~ bernoulli(0.8) when defect`."""
    if not (_is_drawn(passage) or _is_constant(passage)):
        return set()
    premises = [premise for guard in passage.guards for premise in flow.premises(guard)]
    # `when not failed` says that there is a unit to inspect, and is not what is measured.
    return {
        name
        for condition, holds in premises
        for name in flow.mentions(condition, hidden=passage.parameters)
        if holds or name != "failed"
    }


def _is_exact(name: str, shown: set[str], writes: list[Passage], flow: Flow) -> bool:
    """Whether the state is a copy of one variable, made afresh whenever that moves by chance."""
    if len(shown) > 1:
        return False
    (source,) = shown
    forms = LinearForms(flow.model, ())

    def copies(passage: Passage) -> bool:
        if _is_constant(passage):
            return flow.is_flag(source) and source in _trigger(passage, flow)
        return isinstance(statement := passage.statement, tree.AssignStatement) and (
            forms.terms(statement.value, passage.parameters).keys() - {None} == {source}
        )

    if not all(copies(p) or (_is_constant(p) and not _trigger(p, flow) & shown) for p in writes):
        return False
    failure = flow.reads(flow.model.failed)
    fresh = {id(p) for p in writes if copies(p) and flow.reads(*p.guards) <= shown | failure}
    moved = failure if source == "failed" else shown
    for body in flow.actions.values():
        stale = False
        for passage in body:
            statement = passage.statement
            if isinstance(statement, tree.RunStatement | tree.DrawStatement):
                stale = stale or bool(flow.changes(statement) & moved)
            elif id(passage) in fresh or (
                not passage.guards and flow.changes(statement) >= {name, *moved}
            ):
                stale = False
        if stale:
            return False
    return True
