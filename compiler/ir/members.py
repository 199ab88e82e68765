"""Which members are alike, and the groups that results are given for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ...dsl.tree import own_name
from ..expressions.aggregates import ONE_MEMBER, is_aggregate
from ..expressions.evaluation import evaluate
from ..expressions.expr import Expr, parts
from .system import Component, System

MOST_LISTED = 16  # members that results give one by one
FIGURES = ("cost", "availability", "failures")


def labels(system: System, component: Component) -> list[str]:
    """One for each member, or one for them all."""
    if system.members > MOST_LISTED or component.size == 1:
        return [component.name]
    return [f"{component.name}[{index}]" for index in range(component.size)]


def chosen(system: System, component: Component) -> dict[int, str]:
    """The actions that a member may be given, by position."""
    used = {p for action in system.actions.values() for p in action.chooses.get(component.name, ())}
    return {p: own_name(name) for p, name in enumerate(component.member.actions) if p in used}


def member_measure(label: str, figure: str) -> str:
    """`figure` is one of FIGURES, or `frequency:<action>`. It is summed over a label's members."""
    return f"member {label} {figure}"


def member_measures(system: System) -> Iterator[str]:
    for component in system.components.values():
        figures = [*FIGURES, *[f"frequency:{name}" for name in chosen(system, component).values()]]
        yield from (
            member_measure(n, figure) for n in labels(system, component) for figure in figures
        )


def kinds(component: Component, exprs: Iterable[Expr]) -> np.ndarray:
    """A number from 0 for each member, the same for those that `exprs` cannot tell apart."""
    index, every = component.index, np.arange(float(component.size))
    marks: list[np.ndarray] = [np.zeros(component.size)]
    roots = list(exprs)

    def alone(expr: Expr) -> bool:
        return expr.reads == {index} and not any(map(is_aggregate, parts(expr)))

    def value(expr: Expr) -> np.ndarray:
        return np.nan_to_num(1.0 * evaluate(expr, {index: every}), nan=-1e300)

    marks += [value(root) for root in roots if alone(root)]
    for part in parts(*roots):
        if part.op == ONE_MEMBER and part.value.component == component.name:
            marks.append(every == part.args[1].value if part.args[1].constant else every)
        for place, arg in enumerate(() if alone(part) else part.args):
            if alone(arg):
                marks.append(_rows(part, place, value(arg)) if part.op == "table" else value(arg))
    _, first, kind = np.unique(np.transpose(marks), axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[kind.ravel()]


def _rows(look_up: Expr, axis: int, positions: np.ndarray) -> np.ndarray:
    """Members that pick equal rows of a table are alike."""
    table = np.moveaxis(np.nan_to_num(look_up.value.values, nan=-1e300), axis, 0)
    same = np.unique(table.reshape(len(table), -1), axis=0, return_inverse=True)[1].ravel()
    known = np.isin(positions, np.arange(len(table)))
    return np.where(known, same[np.where(known, positions, 0).astype(np.intp)], -1)
