"""A model's conditions in words, with the values of its params put in."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ...analysis.results.actions import is_failure
from ...compiler.binding.scope import Scope
from ...dsl import tree
from ...dsl.diagnostics import CbmError
from ...dsl.vocabulary import FUNCTIONS
from ...dsl.walk import children, conjuncts, expressions_in, names_in, parts
from .. import wording

_RELATIONS = {
    ">=": "is at least",
    ">": "is above",
    "<=": "is at most",
    "<": "is below",
    "==": "is",
    "!=": "is not",
}
_MIRRORED = {">=": "<=", ">": "<", "<=": ">=", "<": ">"}
_OF_STATE = ("rul_quantile", "reliability", "probability", "mean", "sd", "count", "any", "all")
_TIMES = ("rul_mean", "rul_std", "rul_quantile")


class Conditions:
    """`told` collects the params and decisions whose values have been put in."""

    def __init__(self, model: tree.CheckedModel, values: Mapping[str, tree.Value]) -> None:
        self._model, self._values = model, values
        self._scope = Scope(model, values.get)
        self.told = set[str]()

    def value(self, node: tree.Expression) -> Any:
        """None unless it is a constant."""
        names, pending, written = set[str](), names_in(node), [node]
        while pending:
            if (name := pending.pop()) not in names:
                names.add(name)
                declared = self._model.lets.get(name) or self._model.params.get(name)
                written += (more := list(expressions_in(declared)))
                pending += names_in(*more)
        if not names <= {*self._values, *self._model.lets, *FUNCTIONS, "pi"} or any(
            getattr(part, "function", "") in _OF_STATE for part in parts(*written)
        ):
            return None
        with suppress(CbmError):
            if all(bound.constant for bound in _flat(self._scope.bind(node, {}))):
                self.told |= names
                return self._scope.value(node)
        return None

    def time(self, value: float) -> str:
        return wording.duration(wording.number(value, 6), self._model.units)

    def every(self, value: float) -> str:
        return f"every {self.time(value).removeprefix('1 ').removeprefix('× ')}"

    def amount(self, name: str, value: float) -> str:
        declared = self._model.variables.get(name)
        if isinstance(declared, tree.StateDef) and value in range(len(declared.domain.labels)):
            return declared.domain.labels[int(value)]
        if (isinstance(declared, tree.ClockDef) or name in _TIMES) and "time" in self._model.units:
            return self.time(value)
        unit = self._model.units.get(tree.own_name(name), "") * (name not in ("time", "cost"))
        return f"{wording.number(value, 6)} {unit}".strip()

    def named(self, name: str, value: float) -> str:
        """A unit of measure that only this variable has stands for its name."""
        units, own = self._model.units, tree.own_name(name)
        telling = own in units and list(units.values()).count(units[own]) == 1
        return self.amount(name, value) if telling else f"{own} {self.amount(name, value)}"

    def reached(self, name: str, value: float, estimated: bool = False) -> str:
        own, amount = tree.own_name(name), self.amount(name, value)
        if self.named(name, value) == amount:
            return f"at {'an estimated ' * estimated}{amount}"
        return f"once {'the estimate of ' * estimated}{own} reaches {amount}"

    def level(self, subject: tree.Expression, value: float) -> str:
        if isinstance(subject, tree.Name):
            return self.named(subject.name, value)
        return f"{self.source(subject)} = {wording.number(value, 6)}"

    def clause(self, condition: tree.Expression) -> str:
        """Such as `on failure, or at 6.5 mm`."""
        if isinstance(condition, tree.Binary) and condition.operator == "or":
            sides = [side for side in children(condition) if self.value(side) is None]
            return ", or ".join(map(self.clause, sides))
        first, *rest = [part for part in conjuncts(condition) if self.value(part) is None] or [
            condition
        ]
        head, found = "", self._comparison(first)
        if is_failure(first):
            head = "on failure"
        elif found and found[1] in (">=", ">") and (name := _plain_name(found[0])):
            declared = self._model.variables.get(name)
            whole = isinstance(declared, tree.StateDef) and declared.domain.kind != "real"
            estimated = isinstance(found[0], tree.Call)
            beyond = math.floor(found[2]) + 1 if found[1] == ">" else math.ceil(found[2])
            head = self.reached(name, beyond if whole and not estimated else found[2], estimated)
        if not head:
            return f"when {' and '.join(map(self._statement, [first, *rest]))}"
        return f"{head} if {' and '.join(map(self._statement, rest))}" if rest else head

    def _comparison(self, node: tree.Expression) -> tuple[tree.Expression, str, float] | None:
        if isinstance(node, tree.Binary) and node.operator in _RELATIONS:
            if (level := self.value(node.right)) is not None:
                return node.left, node.operator, level
            if (level := self.value(node.left)) is not None:
                return node.right, _MIRRORED.get(node.operator, node.operator), level
        return None

    def _statement(self, node: tree.Expression) -> str:
        if (found := self._comparison(node)) is None:
            text = self.source(node)
            return f"({text})" if getattr(node, "operator", "") == "or" else text
        subject, operator, level = found
        function = subject.function if isinstance(subject, tree.Call) else ""
        if function == "probability" and isinstance(subject, tree.Call):
            chance = wording.percent(level, 6).text
            event = self._statement(subject.arguments[0])
            return f"the chance that {event} {_RELATIONS[operator]} {chance}"
        if (
            function == "reliability"
            and isinstance(subject, tree.Call)
            and (time := self.value(subject.arguments[0]))
        ):
            relation, chance = (
                _RELATIONS[_MIRRORED.get(operator, operator)],
                wording.percent(round(1 - level, 12), 6).text,
            )
            return f"the chance of failing within {self.time(time)} {relation} {chance}"
        inner = (
            subject.arguments[0]
            if function == "mean" and isinstance(subject, tree.Call)
            else subject
        )
        name = getattr(inner, "name", function)
        what = "the estimate of " * (inner is not subject) + self.source(inner)
        return f"{what} {_RELATIONS[operator]} {self.amount(name, level)}"

    def source(self, node: tree.Expression) -> str:
        """As it is written, with each constant part as its value."""
        if isinstance(node, tree.Label):
            return node.name
        if (value := self.value(node)) is not None:
            return wording.value_text(value, 6)
        inner = [self.source(child) for child in children(node)]
        match node:
            case tree.Name():
                return tree.own_name(node.name)
            case tree.Call():
                return f"{node.function}({', '.join(inner)})"
            case tree.Index():
                return f"{inner[0]}[{inner[1]}]"
            case tree.OfMember():
                return f"{node.component}[{inner[0]}].{inner[1]}"
            case tree.Conditional():
                return "if {} then {} else {}".format(*inner)
            case tree.Unary() | tree.Binary():
                nested = [
                    isinstance(c, tree.Binary | tree.Conditional) and self.value(c) is None
                    for c in children(node)
                ]
                *left, right = (
                    f"({text})" if own else text for text, own in zip(inner, nested, strict=True)
                )
                return " ".join([*left, node.operator, right])
        return f"[{', '.join(inner)}]"


def _plain_name(subject: tree.Expression) -> str:
    """Of a variable, or of the one whose mean it is."""
    estimate = isinstance(subject, tree.Call) and subject.function == "mean"
    inner = children(subject)[0] if estimate else subject
    return inner.name if isinstance(inner, tree.Name) else ""


def _flat(bound: Any) -> list[Any]:
    return (
        [x for item in bound for x in _flat(item)] if isinstance(bound, list | tuple) else [bound]
    )
