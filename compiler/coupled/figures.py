"""A policy's figures from its visits to the joint states, named as the simulator names them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...solvers.coupled.joint import JointProcess, JointVisits
from ...solvers.coupled.operators import CouplingTable
from ..ir.members import chosen, labels, member_measure
from ..lowering.instructions import DOWNTIME, FAILURES
from .kinds import SeenKind
from .problem import CoupledProblem, Group
from .separation import LIMIT
from .units import shared_account


def figures_from(
    problem: CoupledProblem, groups: Sequence[Group], joint: JointProcess, visits: JointVisits
) -> dict[str, float]:
    """Like members that are counted together share their figures equally."""
    system, totals, found = (
        problem.system,
        defaultdict[str, float](float),
        defaultdict[str, float](float),
    )
    options = [*problem.options, *filter(None, [problem.separation.last])]
    for option, operator in zip(options, visits.steps, strict=True):
        outlays = problem.outlays(option, groups)
        found[f"frequency:{option.action.name}"] += visits.steps[operator]
        for measure, amount in option.fixed.items():
            totals[measure] += amount * visits.steps[operator]
        for place, term in enumerate(option.terms):
            if term.measure != LIMIT:
                table = CouplingTable(problem.coupling(option, place, outlays), operator.groups)
                for chain, flows in visits.decisions:
                    totals[term.measure] += sum(
                        float(flows[states] @ table.at(pairs))
                        for own, states, pairs, _ in chain.parts
                        if own is operator
                    )
        for (kind, members), outlay, flows in zip(
            groups, outlays, visits.members[operator], strict=True
        ):
            component = kind.unit.component
            charged = dict(
                zip(kind.measures, np.tensordot(flows, outlay.charges, 2).tolist(), strict=True)
            )
            for account in system.accounts:
                totals[f"cost:{account}"] += (
                    charged[f"cost:{account}"] + charged[f"cost:{shared_account(account)}"]
                )
            own = {"cost": sum(charged[f"cost:{account}"] for account in system.accounts)}
            if DOWNTIME in charged and option in problem.options:
                own |= {
                    "availability": flows.sum() * operator.time - charged[DOWNTIME],
                    "failures": charged[FAILURES],
                }
            counts = dict(zip(kind.unit.choices(option), flows.sum(1), strict=True))
            own |= {
                f"frequency:{name}": counts.get(at, 0.0)
                for at, name in chosen(system, component).items()
            }
            names = labels(system, component)
            for label in [names[i] for i in members] if len(names) > 1 else names:
                for figure, value in own.items():
                    found[member_measure(label, figure)] += float(value) / (
                        len(members) if len(names) > 1 else 1
                    )
    found.pop("frequency:", None)
    figures = {f"frequency:{name}": 0.0 for name in system.actions} | dict(found)
    figures |= {f"rate:{account}": totals[f"cost:{account}"] for account in system.accounts}
    if problem.figures or system.objective == "availability":
        figures["availability"] = 1 - totals[DOWNTIME]
    return figures | ({FAILURES: totals[FAILURES]} if problem.figures else {})


def leaks(
    problem: CoupledProblem, groups: Sequence[Group], visits: Sequence[Sequence[np.ndarray]]
) -> dict[tuple[str, int], float]:
    """The share of decisions beyond each range of the grid. `visits` are by group and option."""
    found: dict[tuple[str, int], float] = {}
    for (kind, _), own in zip(groups, visits, strict=True):
        for side, mass in (
            kind.leaks(problem.by_action(kind, own)).items() if isinstance(kind, SeenKind) else ()
        ):
            found[side] = max(mass, found.get(side, 0.0))
    return found
