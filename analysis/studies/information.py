"""What it is worth to see a model's hidden state, and what its readings are worth."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from ...compiler.budget import OutOfTime, TimeLimit, seconds_left, stop_cause
from ...compiler.ir.beliefs import read_to_decide
from ...compiler.ir.system import OnMembers, System
from ...dsl import tree
from ...dsl.diagnostics import CbmError, ModelError
from ..model import Model, system_of
from ..results.result import Result
from ..results.summaries import InformationRow

_POLICY = "optimal"


def worth_of_information(
    model: Model, optimal: Result | None, solved: Callable[[Model, str], Result]
) -> tuple[list[InformationRow], list[str]]:
    """And warnings. `optimal` is the model's own best policy, if it has one."""
    checked, name = model._checked, optimal.policy if optimal else _POLICY
    span = next(iter(checked.policies.values())).span
    policy = tree.PolicyDef(
        span, name, True, tuple(n for n in checked.actions if not tree.owner_of(n)), (), ()
    )
    policy = checked.policies[name] if optimal else policy
    domains = [p.domain for a in policy.using for p in checked.actions[a].parameters]
    if not all(domain and (domain.kind != "real" or domain.low) for domain in domains):
        return [], ["The worth of information needs a range for every parameter of an action."]

    def hiding(hidden: Collection[str]) -> Model:
        variables = {
            n: v if isinstance(v, tree.ClockDef) else replace(v, hidden=n in hidden)
            for n, v in checked.variables.items()
        }
        changed = replace(checked, variables=variables, policies={name: policy})
        changed = replace(changed, failure_hidden=checked.failure_hidden and bool(hidden))
        members = {
            n: replace(c, failure_hidden=c.failure_hidden and bool(hidden))
            for n, c in checked.components.items()
        }
        changed = replace(changed, components=members)
        return Model(changed, {n: x for n, x in model.overrides.items() if n in checked.params})

    rows, warnings = [], []
    cases: dict[Any, Collection[str]] = {"everything": (), "readings": checked.hidden}
    try:
        system = system_of(hiding(checked.hidden), name)
    except CbmError:
        return [], []
    # A reading that an action's `when` needs cannot be taken away.
    needed = frozenset().union(system.failed.reads, *[e.reads for e in read_to_decide(system)])
    if readings := set(_readings(system)) - needed:
        cases["no readings"] = checked.hidden | readings
    for done, (seen, hidden) in enumerate(cases.items()):
        try:
            with TimeLimit(seconds_left() / (len(cases) - done)):
                found = optimal if optimal and seen == "readings" else solved(hiding(hidden), name)
        except (CbmError, OutOfTime) as error:
            cause = error.diagnostics[0].message if isinstance(error, ModelError) else str(error)
            warnings.append(f"There is no optimum with {seen} seen: {cause or stop_cause()}.")
            continue
        figures = {n: getattr(found, n) for n in ("objective", "error", "converged", "lower_bound")}
        rows.append(InformationRow(seen=seen, **figures))
    return rows, warnings


def _readings(system: System) -> list[str]:
    from ...compiler.belief.information import Information

    # A member's statements are the system's, as far as what follows from what is concerned.
    variables = dict(system.variables)
    for component in system.components.values():
        variables |= {name: component.member.variables[name] for name in component.own}
    actions = {
        name: replace(
            a,
            body=tuple(
                s for own in a.body for s in (own.body if isinstance(own, OnMembers) else [own])
            ),
        )
        for name, a in system.actions.items()
    }
    found = Information(replace(system, variables=variables, actions=actions)).readings
    return [name for name in found if name not in system.members_moving]
