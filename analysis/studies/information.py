"""What it is worth to see a model's hidden state, and what its readings are worth."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from ...compiler.budget import OutOfTime, TimeLimit, seconds_left, stop_cause
from ...compiler.ir.beliefs import read_to_decide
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
    from ...compiler.belief.information import Information

    checked, name = model._checked, optimal.policy if optimal else _POLICY
    span = next(iter(checked.policies.values())).span
    policy = tree.PolicyDef(span, name, True, tuple(checked.actions), (), ())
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
        return Model(changed, {n: x for n, x in model.overrides.items() if n in checked.params})

    rows, warnings = [], []
    cases: dict[Any, Collection[str]] = {"everything": (), "readings": checked.hidden}
    try:
        system = system_of(hiding(checked.hidden), name)
    except CbmError:
        return [], []
    # A reading that an action's `when` needs cannot be taken away.
    needed = frozenset().union(system.failed.reads, *[e.reads for e in read_to_decide(system)])
    if readings := set(Information(system).readings) - needed:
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
