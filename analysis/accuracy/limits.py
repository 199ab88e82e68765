"""The crews and budgets of a model, each with the model that has one more of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from ...compiler.binding.scope import Scope
from ...compiler.expressions.expr import Expr
from ...compiler.ir.serving import Limits
from ...compiler.ir.system import System
from ...dsl import tree
from ...dsl.diagnostics import CbmError, Source, Span
from ...dsl.walk import conjuncts, substituted
from ..model import Model, system_of

_MOST = 4


def eased_systems(model: Model, system: System) -> Iterator[tuple[str, System]]:
    """A limit that several actions write alike is eased in them all."""
    checked, found = model._checked, dict[str, dict[int, tree.Node]]()
    for name, action in system.actions.items():
        when = checked.actions[name].when
        for test in conjuncts(when) if when and Limits(system, action).conditions else ():
            if isinstance(test, tree.Binary) and test.operator in ("<", "<=", ">", ">="):
                side = test.right if "<" in test.operator else test.left
                if _is_constant(checked, system, side):
                    more = tree.Binary(side.span, "+", side, tree.Number(side.span, 1.0))
                    found.setdefault(_text(checked.source, test.span), {})[id(side)] = more
    decisions: Mapping[str, tree.Value] = {n: t.value for n, t in system.tunables.items()}
    for text, changes in list(found.items())[:_MOST]:
        other = Model(
            replace(checked, actions=substituted(checked.actions, changes)), model._overrides
        )
        yield text, system_of(other, system.policy, decisions)


def _is_constant(checked: tree.CheckedModel, system: System, side: tree.Expression) -> bool:
    try:
        bound = Scope(checked, system.params.get).bind(side, {})
    except CbmError:
        return False
    return isinstance(bound, Expr) and bound.constant


def _text(source: Source, span: Span) -> str:
    lines = source.text.split("\n")[span.line - 1 : span.end_line]
    lines[-1] = lines[-1][: span.end_column - 1]
    lines[0] = lines[0][span.column - 1 :]
    return " ".join(line.partition("#")[0].strip() for line in lines)
