"""Finds rules that never decide and conditions that never hold, by trying every distinct case.

A quantity that is compared with numbers takes a value at each of them and between them. Any other
condition can be true or false, whatever the rest are, so a rule is never blamed wrongly.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Collection, Hashable, Iterator
from itertools import pairwise

from .. import tree
from ..walk import literal, wording
from .flow import Premise

_MOST_CASES = 1 << 16
_TESTS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_MIRRORED = str.maketrans("<>", "><")


def unreachable_rules(
    policy: tree.PolicyDef, model: tree.CheckedModel
) -> Iterator[tuple[tree.RuleDef, str, str]]:
    """Each with a message and a hint. `else` is required, so it is never among them."""
    rules = [(rule, rule.when) for rule in policy.rules if rule.when]
    cases = _Cases(model, {tune.name for tune in policy.tunes})
    for _, condition in rules:
        cases.holding(condition)
    if not cases.lay_out():
        return
    caveat = ", with the params as written" if cases.reads_params else ""
    covered = 0
    earlier: dict[int, int] = {}  # the cases of each rule, by its line
    for rule, condition in rules:
        holding = cases.holding(condition)
        if not holding:
            yield rule, f"this rule is unreachable: its condition never holds{caveat}", ""
        elif not holding & ~covered:
            line = next((line for line, its in earlier.items() if not holding & ~its), None)
            culprit = f"the rule on line {line} decides" if line else "earlier rules decide"
            hint = "rules are tried in order, so put the narrower condition first"
            yield rule, f"this rule is unreachable: {culprit} first{caveat}", hint
        covered |= holding
        earlier[rule.span.line] = holding


def can_hold(premises: Collection[Premise], model: tree.CheckedModel) -> bool:
    """False only if they contradict one another, whatever values the params take."""
    cases = _Cases(model, set(model.params))
    for premise in premises:
        cases.holding(premise.condition)
    if not cases.lay_out():
        return True
    left = cases.all
    for condition, holds in premises:
        left &= cases.holding(condition) if holds else ~cases.holding(condition)
    return bool(left)


class _Cases:
    """A set of cases is the bits of an integer. Until `lay_out`, `holding` only collects levels."""

    def __init__(self, model: tree.CheckedModel, tuned: set[str]) -> None:
        self._model, self._tuned = model, tuned
        self._levels: dict[Hashable, set[float]] = {}
        self._where: dict[Hashable, dict[float, int]] = {}  # the cases in which it has each value
        self.all = 0
        self.reads_params = False

    def holding(self, condition: tree.Expression) -> int:
        match condition:
            case tree.Truth():
                return self.all if condition.value else 0
            case tree.Unary():
                return self.all & ~self.holding(condition.operand)
            case tree.Binary(operator="and"):
                return self.holding(condition.left) & self.holding(condition.right)
            case tree.Binary(operator="or"):
                return self.holding(condition.left) | self.holding(condition.right)
            case tree.Name(name="failed") if self._model.failed:
                return self.holding(self._model.failed)
            case tree.Name(name=name) if name in self._model.lets:
                return self.holding(self._model.lets[name].value)
            case tree.Binary(operator=sign, left=left, right=right):
                if (level := self._level(right)) is not None and self._level(left) is None:
                    return self._compared(wording(left), sign, level)
                if (level := self._level(left)) is not None and self._level(right) is None:
                    return self._compared(wording(right), sign.translate(_MIRRORED), level)
                return self._compared((wording(left), wording(right)), sign, 0.0)
        return self._compared(wording(condition), ">", 0.0)

    def lay_out(self) -> bool:
        """Numbers the cases. False if there are too many."""
        values = {key: self._values(key, sorted(levels)) for key, levels in self._levels.items()}
        count = 1
        for possible in values.values():
            count *= len(possible)
            if not 0 < count <= _MOST_CASES or len(possible) ** 2 > _MOST_CASES:
                return False
        self.all, stride = (1 << count) - 1, 1
        for key, possible in values.items():
            period = stride * len(possible)
            first = int(("0" * (period - stride) + "1" * stride) * (count // period), 2)
            self._where[key] = {value: first << i * stride for i, value in enumerate(possible)}
            stride = period
        return True

    def _compared(self, key: Hashable, sign: str, level: float) -> int:
        self._levels.setdefault(key, set()).add(level)
        where = self._where.get(key, {})
        return sum(cases for value, cases in where.items() if _TESTS[sign](value, level))

    def _level(self, node: tree.Expression) -> float | None:
        if isinstance(node, tree.Name) and node.name not in self._tuned:
            param = self._model.params.get(node.name)
            level = literal(param.value) if param else None
            self.reads_params |= level is not None
            return level
        return node.index if isinstance(node, tree.Label) else literal(node)

    def _values(self, key: Hashable, levels: list[float]) -> list[float]:
        between = [below / 2 + above / 2 for below, above in pairwise(levels)]
        values = {-math.inf, *levels, *between, math.inf}
        variable = self._model.variables.get(key) if isinstance(key, str) else None
        if not isinstance(variable, tree.StateDef) or variable.domain.kind == "bool":
            return sorted(values)
        domain = variable.domain
        low, high = literal(domain.low), literal(domain.high)
        if domain.kind == "enum":
            low, high = 0, len(domain.labels) - 1
        if domain.kind != "real":
            values = {math.floor(level) + step for level in levels for step in (-1, 0, 1)}
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        return sorted({min(max(value, low), high) for value in values})
