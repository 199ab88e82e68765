"""Expressions as sums of weighted terms, so that `now >= H` and `H - now <= 0` can be matched."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import TypeAlias

from .. import tree
from ..walk import wording

# The weight of each term, by its wording. The constant is under None, and no weight is 0.
Terms: TypeAlias = dict[Hashable, float]


def added(left: Terms, right: Terms, weight: float = 1) -> Terms:
    total = {key: left.get(key, 0) + weight * right.get(key, 0) for key in left | right}
    return {key: value for key, value in total.items() if value}


def number(terms: Terms) -> float | None:
    return terms.get(None, 0) if terms.keys() <= {None} else None


class LinearForms:
    """Lets are written out, and so are params, except those that are `free` to vary."""

    def __init__(self, model: tree.CheckedModel, free: Collection[str]) -> None:
        self._values = {name: let.value for name, let in model.lets.items()}
        self._values |= {name: p.value for name, p in model.params.items() if name not in free}
        self._named: dict[str, Terms] = {}

    def terms(self, node: tree.Expression, hidden: Collection[str] = ()) -> Terms:
        match node:
            case tree.Number():
                return added({}, {None: node.value})
            case tree.Name(name=name) if name in self._values and name not in hidden:
                if name not in self._named:
                    self._named[name] = self.terms(self._values[name])
                return self._named[name]
            case tree.Unary(operator="-"):
                return added({}, self.terms(node.operand, hidden), -1)
            case tree.Binary(operator="+" | "-" | "*" | "/" as sign):
                left, right = self.terms(node.left, hidden), self.terms(node.right, hidden)
                if sign in "+-":
                    return added(left, right, 1 if sign == "+" else -1)
                if factor := number(right):
                    return added({}, left, factor if sign == "*" else 1 / factor)
                if sign == "*" and (factor := number(left)) is not None:
                    return added({}, right, factor)
        return {wording(node): 1}
