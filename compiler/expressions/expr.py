"""Expressions over state variables, with constants folded.

Equal expressions are one object, so comparing and caching them is cheap, and a `let` that is
used many times is computed once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any, cast
from weakref import WeakValueDictionary

import numpy as np

from .operations import COMPARISONS, OPERATIONS, look_up


class Expr:
    """`op` is `const`, `var`, `table`, a remaining-life function, or a key of OPERATIONS."""

    __slots__ = ("__weakref__", "args", "op", "reads", "value")
    op: str
    args: tuple[Expr, ...]
    value: Any
    reads: frozenset[str]

    @property
    def constant(self) -> bool:
        return self.op == "const"

    def __repr__(self) -> str:
        if self.op in ("const", "var"):
            return str(self.value)
        return f"{self.op}({', '.join(map(repr, self.args))})"

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process interns it afresh. A flat list, since a long sum nests deeply."""
        places = {part: place for place, part in enumerate(parts(self))}
        return _unpickled, ([(p.op, [places[arg] for arg in p.args], p.value) for p in places],)

    def __add__(self, other: Expr | float) -> Expr:
        return apply("+", self, other)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("-", self, other)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("*", self, other)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("/", self, other)

    def __and__(self, other: Expr) -> Expr:
        return apply("and", self, other)

    def __or__(self, other: Expr) -> Expr:
        return apply("or", self, other)

    def __invert__(self) -> Expr:
        return apply("not", self)


_interned: WeakValueDictionary[Hashable, Expr] = WeakValueDictionary()


def node(op: str, args: tuple[Expr, ...], value: Hashable = None) -> Expr:
    """The one expression with these parts, without folding."""
    key = (op, args, value)
    found = _interned.get(key)
    if found is None:
        found = Expr()
        found.op, found.args, found.value = op, args, value
        if op == "var":
            found.reads = frozenset((cast(str, value),))
        else:
            found.reads = frozenset().union(*[arg.reads for arg in args])
        _interned[key] = found
    return found


def _unpickled(flat: list[tuple[str, list[int], Hashable]]) -> Expr:
    built: list[Expr] = []
    for op, args, value in flat:
        built.append(node(op, tuple(built[place] for place in args), value))
    return built[-1]


def const(value: float) -> Expr:
    return node("const", (), float(value) if value == value else math.nan)


def var(name: str) -> Expr:
    return node("var", (), name)


ZERO = FALSE = const(0)
ONE = TRUE = const(1)


class LookupTable:
    """A list or table of numbers. Rows shorter than the longest are padded with NaN."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        self._key = (values.shape, values.tobytes())
        self._hash = hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return LookupTable, (self.values,)  # a hash holds in one process only

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LookupTable) and self._key == other._key


def entry(table: LookupTable, indices: tuple[Expr, ...]) -> Expr:
    if all(index.constant for index in indices):
        value = float(look_up(table.values, [index.value for index in indices]))
        if value == value:
            return const(value)
    return node("table", indices, table)


# A search builds much the same expressions at every point.
@lru_cache(maxsize=8192)
def apply(op: str, *operands: Expr | float) -> Expr:
    """An operation, simplified. One with no value, such as 0/0, is kept so that it can be named."""
    args = tuple([x if isinstance(x, Expr) else const(x) for x in operands])
    constants = [arg.op == "const" for arg in args]
    if all(constants):
        with np.errstate(all="ignore"):
            value = float(OPERATIONS[op](*[np.float64(arg.value) for arg in args]))
        return const(value) if math.isfinite(value) else node(op, args)
    return _simplify(op, args) or node(op, args)


def _simplify(op: str, args: tuple[Expr, ...]) -> Expr | None:
    first, last = args[0], args[-1]
    if op == "if":
        if first.constant:
            return args[1] if first.value else last
        return last if args[1] is last else None
    if op == "not":
        return first.args[0] if first.op == "not" else None
    if op in ("and", "or", "*", "+"):
        neutral = ONE if op in ("and", "*") else ZERO
        if first is neutral or last is neutral:
            return last if first is neutral else first
        if op != "+" and (ZERO if neutral is ONE else ONE) in args:
            return ZERO if neutral is ONE else ONE
        if op == "+" and last.op == "-" and last.args[1] is first:
            return last.args[0]
        if op in ("and", "or"):
            if first is last:
                return first
            if (first.op == "not" and first.args[0] is last) or (
                last.op == "not" and last.args[0] is first
            ):
                return FALSE if op == "and" else TRUE
    elif op == "-":
        if first.op == "+" and first.args[0] is last:
            return first.args[1]
        return first if last is ZERO else ZERO if first is last else None
    elif op in ("/", "^") and last is ONE:
        return first
    elif op in COMPARISONS and first is last:
        return TRUE if op in ("<=", ">=", "==") else FALSE
    elif op in ("<", "<=", ">", ">=") and first.op in ("min", "max"):
        # As separate comparisons, each can fall on a cell edge.
        joint = "or" if (first.op == "max") == (op[0] == ">") else "and"
        return apply(joint, *[apply(op, arg, last) for arg in first.args])
    elif op in ("<", "<=", ">", ">=") and first.op == "abs":
        return apply(op, apply("max", first.args[0], apply("neg", first.args[0])), last)
    return None


def choose(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    return apply("if", condition, then, otherwise)


def total(terms: Iterable[Expr], op: str = "+") -> Expr:
    """Terms joined by `op` in a balanced tree, so that a long list does not nest deeply."""
    items = list(terms)
    if len(items) < 2:
        return items[0] if items else ZERO
    middle = len(items) // 2
    return apply(op, total(items[:middle], op), total(items[middle:], op))


def rebuild(expr: Expr, args: tuple[Expr, ...]) -> Expr:
    if args == expr.args:
        return expr
    if expr.op == "table":
        return entry(expr.value, args)
    return apply(expr.op, *args) if expr.op in OPERATIONS else node(expr.op, args, expr.value)


def rewriter(replace: Callable[[Expr], Expr | None]) -> Callable[[Expr], Expr]:
    """A function that swaps each part for which `replace` gives something, and folds the rest."""
    return partial(_rewrite, replace, {})


def _rewrite(replace: Callable[[Expr], Expr | None], done: dict[Expr, Expr], expr: Expr) -> Expr:
    found = done.get(expr)
    if found is None:
        found = done[expr] = replace(expr) or rebuild(
            expr, tuple([_rewrite(replace, done, arg) for arg in expr.args])
        )
    return found


def substitution(values: Mapping[str, Expr]) -> Callable[[Expr], Expr]:
    def replace(expr: Expr) -> Expr | None:
        if expr.reads.isdisjoint(values):
            return expr
        return values[expr.value] if expr.op == "var" else None

    return rewriter(replace)


def substitute(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    read = tuple([pair for pair in values.items() if pair[0] in expr.reads])
    return _substituted(expr, read) if read else expr


@lru_cache(maxsize=1024)
def _substituted(expr: Expr, pairs: tuple[tuple[str, Expr], ...]) -> Expr:
    return substitution(dict(pairs))(expr)


def parts(*roots: Expr) -> Iterator[Expr]:
    """Every distinct part of the expressions, each after its own parts."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        expr, ready = stack.pop()
        if ready:
            yield expr
        elif expr not in seen:
            seen.add(expr)
            stack.append((expr, True))
            stack.extend([(arg, False) for arg in reversed(expr.args)])


def linear_form(expr: Expr) -> dict[Expr, float]:
    """`expr` as a sum of constant multiples of other expressions. ONE holds the constant term."""
    forms: dict[Expr, dict[Expr, float]] = {}

    def form(part: Expr) -> dict[Expr, float]:
        if part in forms:
            return forms[part]
        op, args = part.op, part.args
        if op == "const":
            return {ONE: part.value}
        if op in ("+", "-"):
            weighted = [(args[0], 1.0), (args[1], 1.0 if op == "+" else -1.0)]
        elif op == "neg":
            weighted = [(args[0], -1.0)]
        elif op == "*" and args[0].constant:
            weighted = [(args[1], args[0].value)]
        elif op in ("*", "/") and args[1].constant and args[1].value:
            weighted = [(args[0], args[1].value if op == "*" else 1 / args[1].value)]
        else:
            return {part: 1.0}
        terms: dict[Expr, float] = {}
        for arg, weight in weighted:
            for term, factor in form(arg).items():
                terms[term] = terms.get(term, 0.0) + weight * factor
        forms[part] = {term: factor for term, factor in terms.items() if factor}
        return forms[part]

    return form(expr)


def factored(expr: Expr) -> tuple[float, Expr]:
    """A constant, and what it multiplies to give `expr`."""
    op, args = expr.op, expr.args
    if op == "const" and expr.value and math.isfinite(expr.value):
        return expr.value, ONE
    if op == "*":
        (first, left), (second, right) = map(factored, args)
        return first * second, left * right
    if op == "if" and ZERO in args[1:]:
        (first, then), (second, otherwise) = map(factored, args[1:])
        return first * second, choose(args[0], then, otherwise)
    return 1.0, expr


_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


@lru_cache(maxsize=1024)
def threshold(expr: Expr) -> tuple[str, str, float] | None:
    """(variable, operator, level) for a comparison of one variable with a constant level."""
    if expr.op not in COMPARISONS or len(expr.reads) != 1:
        return None
    terms = dict(linear_form(expr.args[0] - expr.args[1]))
    offset = terms.pop(ONE, 0.0)
    if len(terms) != 1:
        return None
    ((term, factor),) = terms.items()
    if term.op != "var":
        return None
    return term.value, expr.op if factor > 0 else _MIRRORED[expr.op], -offset / factor + 0.0
