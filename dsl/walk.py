"""Ways through a syntax tree, and through the names that depend on one another."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, Protocol, TypeVar

from . import tree
from .diagnostics import Span
from .vocabulary import RESERVED_FUNCTIONS

T = TypeVar("T")


class Placed(Protocol):
    @property
    def span(self) -> Span: ...


def children(node: tree.Expression) -> tuple[tree.Expression, ...]:
    match node:
        case tree.Binary():
            return node.left, node.right
        case tree.Unary():
            return (node.operand,)
        case tree.Conditional():
            return node.condition, node.then, node.otherwise
        case tree.Call():
            return node.arguments
        case tree.ListOf():
            return node.items
        case tree.Index():
            return node.target, node.index
        case tree.OfMember():
            return node.index, node.value
        case tree.Random():
            return tuple(node.law.arguments.values())
    return ()


def parts(*roots: tree.Expression | None) -> Iterator[tree.Expression]:
    """Each part of the expressions once. A chain of comparisons shares its middle terms."""
    stack = [root for root in roots if root]
    seen: set[int] = set()
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            stack.extend(children(node))


def expressions_in(part: object) -> Iterator[tree.Expression]:
    """The whole expressions in a declaration or statement, or in a collection of them."""
    if isinstance(part, tree.Expression):
        yield part
    elif isinstance(part, tree.Node):
        yield from expressions_in(vars(part))
    elif isinstance(part, dict | tuple):
        for inner in part.values() if isinstance(part, dict) else part:
            yield from expressions_in(inner)


def cover(first: Placed, last: Placed) -> Span:
    start, end = first.span, last.span
    return Span(start.line, start.column, end.end_line, end.end_column)


def names_in(*roots: tree.Expression | None) -> list[str]:
    """The values and lets that the expressions mention, in a repeatable order."""
    names: dict[str, None] = {}
    accounts_and_actions: set[int] = set()
    for node in parts(*roots):
        if isinstance(node, tree.Name) and id(node) not in accounts_and_actions:
            names[node.name] = None
        elif isinstance(node, tree.Call) and node.function not in RESERVED_FUNCTIONS:
            names[node.function] = None
        elif isinstance(node, tree.Call) and node.function in ("rate", "frequency"):
            accounts_and_actions.update(map(id, node.arguments))
    return list(names)


def hides_function(let: tree.LetDef | None) -> bool:
    """Whether a call of this name means the let, and not a built-in function."""
    return let is not None and bool(let.parameters)


def conjuncts(condition: tree.Expression) -> list[tree.Expression]:
    """The conditions that `and` joins."""
    found, stack = [], [condition]
    while stack:
        node = stack.pop()
        if isinstance(node, tree.Binary) and node.operator == "and":
            stack += [node.right, node.left]
        else:
            found.append(node)
    return found


def literal(node: tree.Expression | None) -> float | None:
    """The value of a number that is written out, with its sign."""
    if isinstance(node, tree.Unary) and isinstance(node.operand, tree.Number):
        return -node.operand.value
    return node.value if isinstance(node, tree.Number) else None


def is_spelt_out(node: tree.Expression) -> bool:
    """Whether it is a number, a truth value or a label, with nothing to work out."""
    return isinstance(node, tree.Truth | tree.Label) or literal(node) is not None


def wording(node: tree.Expression) -> Hashable:
    """The same for expressions that are written alike."""
    if isinstance(node, tree.Name):
        return node.name
    if isinstance(node, tree.Random):
        return node.span  # no two draws are alike
    own = [value for value in vars(node).values() if isinstance(value, str | float | bool)]
    return (type(node).__name__, *own, *map(wording, children(node)))


def substituted(part: T, replacements: Mapping[int, tree.Node]) -> T:
    """A copy of `part` with other nodes in place of those whose ids are listed."""

    def copy(value: Any) -> Any:
        if isinstance(value, tree.Node):
            return replacements.get(id(value)) or type(value)(*map(copy, vars(value).values()))
        if isinstance(value, dict):
            return dict(zip(value, map(copy, value.values()), strict=True))
        return tuple(map(copy, value)) if isinstance(value, tuple) else value

    return copy(part)


def dependency_order(
    needs: Mapping[str, Iterable[str]], on_cycle: Callable[[list[str]], None]
) -> list[str]:
    """The keys, each after those that it needs. Those in a cycle are reported and left out.

    A cycle is given from its earliest key, and ends with that key again.
    """
    rank = {name: position for position, name in enumerate(needs)}
    graph = {name: [other for other in needs[name] if other in needs] for name in needs}
    while True:
        try:
            return [name for name in TopologicalSorter(graph).static_order() if name in graph]
        except CycleError as error:
            cycle = error.args[1][:0:-1]
            first = cycle.index(min(cycle, key=rank.__getitem__))
            on_cycle([*cycle[first:], *cycle[: first + 1]])
            for name in cycle:
                del graph[name]


def route(cycle: list[str]) -> str:
    return " -> ".join(cycle if len(cycle) <= 8 else [*cycle[:6], "...", cycle[-1]])
