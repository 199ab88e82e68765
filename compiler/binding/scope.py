"""Turns the syntax tree's expressions into bound ones: params filled in, `let` written out."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import TypeAlias, cast

import numpy as np

from ...dsl import tree
from ...dsl.diagnostics import Span
from ...dsl.limits import MAX_LIST_ITEMS, MAX_LIST_TERMS, MAX_MEMBERS
from ...dsl.syntax.values import plain_number
from ...dsl.tree import Value
from ...dsl.vocabulary import BELIEF_FUNCTIONS, FUNCTIONS
from ...dsl.walk import hides_function
from ..expressions.aggregates import GREATEST, LEAST, SUM, Members
from ..expressions.evaluation import evaluate, explain
from ..expressions.expr import Expr, LookupTable, apply, choose, const, entry, node, total, var
from ..expressions.names import internal
from ..expressions.operations import ROUNDING
from ..ir.beliefs import DEVIATION, MEAN, SEEN, life_over_belief
from ..ir.system import RUNNING_TIME, choice_of

Bound: TypeAlias = "Expr | tuple[Bound, ...]"
Locals: TypeAlias = "Mapping[str, Bound]"

LIFE_FUNCTIONS = ("rul_mean", "rul_std", "rul_quantile", "reliability")


def drawn_at(span: Span) -> str:
    """Where a statement finds the value of its `~law(...)`."""
    return internal("drawn", span.line, span.column)


def from_value(value: Value) -> Bound:
    return tuple(from_value(item) for item in value) if isinstance(value, list) else const(value)


def snapped(number: float) -> float:
    """The whole number that arithmetic such as `0.3 / 0.1` has just missed, or else the number."""
    whole = float(round(number))
    return whole if math.isclose(number, whole, rel_tol=ROUNDING) else float(number)


@dataclass
class Work:
    """Spent on lists so far. Their lengths are known only once the params have values."""

    items: int = 0
    terms: int = 0


class Scope:
    """`given` supplies the names whose value comes from outside the text, or None."""

    def __init__(
        self,
        model: tree.CheckedModel,
        given: Callable[[str], Value | None],
        life: Callable[[str, tuple[Expr, ...], Span], Expr] | None = None,
        work: Work | None = None,
    ) -> None:
        self.model = model
        self._given = given
        self._life = life
        self._known: dict[Hashable, Bound] = {}
        self._work = work or Work()

    def scalar(self, syntax: tree.Expression, local: Locals | None = None) -> Expr:
        return cast(Expr, self.bind(syntax, local or {}))

    def argument(self, syntax: tree.Expression, local: Locals) -> Bound:
        """One value, or a plain list of them."""
        return self._handled(self.bind(syntax, local), syntax.span)

    def table(self, syntax: tree.Expression) -> list[tuple[Expr, ...]]:
        rows = cast("tuple[Bound, ...]", self.argument(syntax, {}))
        return [_scalars(row) for row in rows]

    def number(self, syntax: tree.Expression) -> float:
        return self.finite(self.scalar(syntax), syntax.span)

    def value(self, syntax: tree.Expression, truth: bool = False) -> Value:
        """A constant as Python holds it."""

        def plain(bound: Bound) -> Value:
            if not isinstance(bound, Expr):
                return [plain(item) for item in bound]
            number = self.finite(bound, syntax.span)
            return bool(number) if truth else plain_number(number)

        return plain(self._handled(self.bind(syntax, {}), syntax.span))

    def bind(self, syntax: tree.Expression, local: Locals) -> Bound:
        match syntax:
            case tree.Number(value=value) | tree.Truth(value=value) | tree.Label(index=value):
                return const(value)
            case tree.Name(name=name):
                return local[name] if name in local else self._name(name, syntax.span)
            case tree.Unary(operator=operator, operand=operand):
                return apply("neg" if operator == "-" else "not", self.scalar(operand, local))
            case tree.Binary(operator=operator, left=left, right=right):
                return apply(operator, self.scalar(left, local), self.scalar(right, local))
            case tree.Conditional():
                condition = self.scalar(syntax.condition, local)
                if condition.constant:
                    return self.bind(syntax.then if condition.value else syntax.otherwise, local)
                branches = self.bind(syntax.then, local), self.bind(syntax.otherwise, local)
                return self._either(condition, *branches, syntax.span)
            case tree.ListOf(items=items):
                return tuple(self.bind(item, local) for item in items)
            case tree.Index():
                return self._index(syntax, local)
            case tree.Call():
                return self._call(syntax, local)
            case tree.OfMember():
                position = self.position(syntax.component, syntax.index, local)
                return self._of_member(syntax.component, self.bind(syntax.value, local), position)
            case tree.Random():
                return var(drawn_at(syntax.span))

    def members(self, component: str) -> Members:
        syntax = self.model.components[component].size
        size = snapped(self.number(syntax)) if syntax else 1.0
        if syntax and not (size.is_integer() and 1 <= size <= MAX_MEMBERS):
            message = f"a component has from 1 to {MAX_MEMBERS:,} members, but this is {size:,.10g}"
            raise self.model.source.error(syntax.span, message)
        return Members(component, int(size))

    def index_of(self, component: str) -> str:
        """The variable that holds each member's position."""
        name = f"{component}.index"
        while name in self.model.variables:
            name += "_"
        return name

    def position(self, component: str, syntax: tree.Expression, local: Locals) -> Expr:
        """Of one member. It has no value where there is no such member."""
        given, size = self.scalar(syntax, local), self.members(component).size
        if given.constant and given.value not in range(size):
            message = f"`{component}` has members 0 to {size - 1}, and no member {given.value:g}"
            raise self.model.source.error(syntax.span, message)
        return entry(LookupTable(np.arange(float(size))), (given,))

    def _of_member(self, component: str, value: Bound, position: Expr) -> Bound:
        if not isinstance(value, Expr):
            return tuple(self._of_member(component, item, position) for item in value)
        if not any(
            tree.owner_of(name) == component or name == choice_of(component) for name in value.reads
        ):
            return value
        return self.members(component).one(value, position)

    def _aggregate(self, function: str, component: str, value: Expr) -> Expr:
        if not component:  # it reads one member only
            return value
        members = self.members(component)
        if function == "all":
            return apply("<=", members.over(SUM, ~value), 0)
        found = members.over({"min": LEAST, "max": GREATEST}.get(function, SUM), value)
        return apply(">=", found, 1) if function == "any" else found

    def _handled(self, bound: Bound, span: Span) -> Bound:
        """Counts its items. Lists that share their rows can be vast, though short to write."""
        if not isinstance(bound, Expr):
            self._spend(span, len(bound))
            for item in bound:
                self._handled(item, span)
        return bound

    def _spend(self, span: Span, items: int = 0, terms: int = 0) -> None:
        work = self._work
        work.items += items
        work.terms += terms
        if work.items > MAX_LIST_ITEMS:
            excess = f"the model's lists have over {MAX_LIST_ITEMS:,} items"
        elif work.terms > MAX_LIST_TERMS:
            excess = f"the model's arithmetic on lists has over {MAX_LIST_TERMS:,} terms"
        else:
            return
        hint = "give a repeated sum or look-up a name, with `param` or `let`"
        raise self.model.source.error(span, f"counted at each use, {excess}", hint)

    def finite(self, expr: Expr, span: Span) -> float:
        if expr.reads:
            raise self.model.source.error(span, "this must be the same for every member")
        number = float(expr.value if expr.constant else evaluate(expr, {}))
        if not math.isfinite(number):
            raise self.model.source.error(span, f"this has no value: {explain(expr, {})}")
        return number

    def _name(self, name: str, span: Span) -> Bound:
        if name not in self._known:
            self._known[name] = self._look_up(name, span)
        return self._known[name]

    def _look_up(self, name: str, span: Span) -> Bound:
        model = self.model
        given = self._given(name)
        if given is not None:
            return from_value(given)
        if name in model.params:
            return from_value(self.value(model.params[name].value))
        if name in model.lets:
            return self.bind(model.lets[name].value, {})
        if name in model.variables:
            return var(name)
        owner, own = tree.owner_of(name), tree.own_name(name)
        if own == "failed":
            return self._failed(owner)
        if own in LIFE_FUNCTIONS and self._life:
            return self._life(name, (), span)
        if owner and name in model.actions:
            actions = [other for other in model.actions if tree.owner_of(other) == owner]
            return apply("==", var(choice_of(owner)), actions.index(name))
        if owner:
            return var(self.index_of(owner))
        built_in = {"t": var(RUNNING_TIME), "pi": const(math.pi), "availability": var(name)}
        if name not in built_in:
            raise model.source.error(span, f"`{name}` has no value here")
        return built_in[name]

    def _failed(self, owner: str) -> Expr:
        failed = self.model.components[owner].failed if owner else self.model.failed
        return self.scalar(failed) if failed else const(0)

    def _estimate(self, function: str, syntax: tree.Expression, local: Locals) -> Expr:
        """`probability`, `mean` or `sd`. What is seen is known exactly."""
        value = self.scalar(syntax, local)
        if value.reads.isdisjoint(self.model.hidden):
            return const(0) if function == "sd" else value
        return node(DEVIATION if function == "sd" else MEAN, (value,))

    def _either(self, condition: Expr, then: Bound, otherwise: Bound, span: Span) -> Bound:
        if isinstance(then, Expr) or isinstance(otherwise, Expr):
            return choose(condition, *_scalars((then, otherwise)))
        if len(then) != len(otherwise):
            raise self.model.source.error(
                span, f"the state chooses between lists of {len(then)} and {len(otherwise)} items"
            )
        self._spend(span, terms=len(then))
        pairs = zip(then, otherwise, strict=True)
        return tuple(self._either(condition, a, b, span) for a, b in pairs)

    def _index(self, syntax: tree.Index, local: Locals) -> Bound:
        indices: list[Expr] = []
        target: tree.Expression = syntax
        while isinstance(target, tree.Index):
            indices.insert(0, self.scalar(target.index, local))
            target = target.target
        return self._pick(self.bind(target, local), tuple(indices), syntax.span)

    def _pick(self, items: Bound, indices: tuple[Expr, ...], span: Span) -> Bound:
        if not indices:
            return items
        items = cast("tuple[Bound, ...]", items)
        first, rest = indices[0], indices[1:]
        if first.constant and first.value in range(len(items)):
            return self._pick(items[int(first.value)], rest, span)
        shape = _shape(self._handled(items, span))
        if len(shape) == len(indices):
            self._spend(span, math.prod(shape))
            table = np.full(shape, np.nan)
            if _fill(table, items):
                return entry(LookupTable(table), indices)
        # The position is looked up too, so that a wrong index is reported as one.
        position = entry(LookupTable(np.arange(float(len(items)))), (first,))
        options = [self._pick(item, rest, span) for item in items]
        return self._select(position, options, span)

    def _select(self, position: Expr, options: list[Bound], span: Span) -> Bound:
        lists = [option for option in options if not isinstance(option, Expr)]
        if lists:
            if len(lists) < len(options) or len({len(row) for row in lists}) > 1:
                hint = "the state picks a whole row here, so fill the short rows with 0"
                raise self.model.source.error(span, "the rows of this table differ in length", hint)
            return tuple(
                self._select(position, list(column), span) for column in zip(*lists, strict=True)
            )
        scalars = _scalars(tuple(options))
        if all(scalar.constant for scalar in scalars):
            index = position.args[0] if position.op == "table" else position
            return entry(LookupTable(np.array([scalar.value for scalar in scalars])), (index,))
        self._spend(span, terms=len(scalars))
        return total(
            choose(apply("==", position, i), scalar, const(0)) for i, scalar in enumerate(scalars)
        )

    def _call(self, call: tree.Call, local: Locals) -> Bound:
        name, span = call.function, call.span
        life = tree.own_name(name) in LIFE_FUNCTIONS
        if not life and (name not in FUNCTIONS or hides_function(self.model.lets.get(name))):
            let = self.model.lets[name]
            given = tuple(self.bind(argument, local) for argument in call.arguments)
            self._handled(given, span)
            if (name, given) not in self._known:
                inner = dict(zip(let.parameters, given, strict=True))
                self._known[name, given] = self.bind(let.value, inner)
            return self._known[name, given]
        first = call.arguments[0] if call.arguments else None
        if name in ("rate", "frequency") and isinstance(first, tree.Name):
            failures = name == "frequency" and first.name not in self.model.actions
            return var("failures" if failures else f"{name}:{first.name}")
        if name in BELIEF_FUNCTIONS:
            return self._estimate(name, call.arguments[0], local)
        arguments = [self.bind(argument, local) for argument in call.arguments]
        if span in self.model.aggregates and isinstance(arguments[0], Expr):
            return self._aggregate(name, self.model.aggregates[span], arguments[0])
        if name == "len" and not isinstance(arguments[0], Expr):
            return const(len(arguments[0]))
        flat = [item for argument in arguments for item in _scalars(argument)]
        self._spend(span, terms=sum(len(items) for items in arguments if isinstance(items, tuple)))
        if name == "sum":
            return total(flat)
        if name in ("min", "max"):
            if not flat:
                raise self.model.source.error(span, f"an empty list has no `{name}`")
            return total(flat, name)
        if name == "phase":
            return total(apply(">=", flat[0], limit) for limit in flat[1:])
        if name == "round":
            return apply("floor", flat[0] + 0.5)
        if name == "interpolate":
            return self._interpolated(flat[0], *map(_scalars, arguments[1:]), span=span)
        if life and self._life:
            return self._life(name, tuple(flat), span)
        return apply(name, *flat)

    def _interpolated(
        self, x: Expr, xs: tuple[Expr, ...], ys: tuple[Expr, ...], *, span: Span
    ) -> Expr:
        if len(xs) != len(ys) or not xs:
            message = f"`interpolate` needs two lists of one length, not {len(xs)} and {len(ys)}"
            raise self.model.source.error(span, message)
        gaps = [high - low for low, high in pairwise(xs)]
        if not all(gap.constant and gap.value > 0 for gap in gaps):
            message = "the first list of `interpolate` must be constant, and must rise"
            raise self.model.source.error(span, message)
        return ys[0] + total(
            apply("min", apply("max", x - low, 0), gap) * ((last - first) / gap)
            for low, gap, (first, last) in zip(xs, gaps, pairwise(ys), strict=False)
        )


class DecisionScope(Scope):
    """For what a policy reads in a model with hidden state. `truth` is the statements' scope."""

    def __init__(self, truth: Scope) -> None:
        super().__init__(truth.model, truth._given, self._expected_life, truth._work)
        self._truth = truth

    def _failed(self, owner: str) -> Expr:
        failed = self._truth._failed(owner)
        unseen = (self.model.components[owner] if owner else self.model).failure_hidden
        plain = unseen or failed.reads.isdisjoint(self.model.hidden)
        return failed if plain else node(SEEN, (failed,))

    def _estimate(self, function: str, syntax: tree.Expression, local: Locals) -> Expr:
        return self._truth._estimate(function, syntax, local)

    def _expected_life(self, function: str, arguments: tuple[Expr, ...], span: Span) -> Expr:
        def life(name: str) -> Expr:
            assert self._truth._life
            return self._truth._life(f"{owner}.{name}".lstrip("."), arguments, span)

        owner, function = tree.owner_of(function), tree.own_name(function)
        if life(function).reads.isdisjoint(self.model.hidden):
            return life(function)
        return life_over_belief(life, function)


def _scalars(bound: Bound) -> tuple[Expr, ...]:
    """One value, or the items of what the checker has found to be a plain list."""
    return (bound,) if isinstance(bound, Expr) else cast("tuple[Expr, ...]", bound)


def _shape(bound: Bound) -> tuple[int, ...]:
    """Of the smallest array that holds it."""
    if isinstance(bound, Expr):
        return ()
    return (len(bound), *map(max, zip_longest(*map(_shape, bound), fillvalue=0)))


def _fill(table: np.ndarray, items: tuple[Bound, ...]) -> bool:
    """Copies constants into an array. False if an entry reads the state."""
    for i, item in enumerate(items):
        if not isinstance(item, Expr):
            if not _fill(table[i], item):
                return False
        elif item.constant:
            table[i] = item.value
        else:
            return False
    return True
