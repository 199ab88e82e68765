"""A result's policy for components, and its figures by member."""

from __future__ import annotations

from collections.abc import Mapping

from ...compiler.ir.members import chosen, labels, member_measure
from ...compiler.ir.system import System
from .result import MemberFigures


def member_figures(
    system: System, rates: Mapping[str, float], errors: Mapping[str, float]
) -> list[MemberFigures]:
    found = []
    for component in system.components.values():
        names = labels(system, component)
        count, scale = component.size // len(names), system.objective_scale
        for label in names:
            actions = list(chosen(system, component).values())
            figures = ("cost", "availability", "failures", *[f"frequency:{a}" for a in actions])
            cost, uptime, failures, *paces = (
                rates[member_measure(label, f)] / count for f in figures
            )
            found.append(
                MemberFigures(
                    name=label,
                    count=count,
                    cost=scale * cost,
                    cost_error=scale * errors[member_measure(label, "cost")] / count,
                    availability=min(max(uptime, 0.0), 1.0),
                    availability_error=errors[member_measure(label, "availability")] / count,
                    mean_time_between_failures=1 / failures if failures > 1e-12 else None,
                    frequencies={a: max(pace, 0.0) for a, pace in zip(actions, paces, strict=True)},
                )
            )
    return found
