"""Builds the syntax tree as the parser reduces: one method for each rule of grammar.lark."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

from cbmlang.dsl import tree
from cbmlang.dsl.diagnostics import Span
from cbmlang.dsl.tokens import Token
from cbmlang.dsl.vocabulary import DISTRIBUTIONS
from cbmlang.dsl.walk import cover

# The tokens and nodes that a rule matched, with None for an absent `[option]`.
Parts: TypeAlias = list[Any]


class LineError(Exception):
    """Why a line cannot be read."""

    def __init__(self, span: Span, message: str, hint: str = "") -> None:
        super().__init__(message)
        self.span, self.message, self.hint = span, message, hint


# Declarations that a checked model holds in another form.


@dataclass(frozen=True)
class Title(tree.Node):
    text: str


@dataclass(frozen=True)
class Units(tree.Node):
    units: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Failure(tree.Node):
    condition: tree.Expression


@dataclass(frozen=True)
class Require(tree.Node):
    condition: tree.Expression


class _Clause(NamedTuple):
    """A part of a line that has no node of its own."""

    span: Span
    content: Any


def _cover(parts: Parts) -> Span:
    return cover(parts[0], next(part for part in reversed(parts) if part is not None))


def _content(clause: _Clause | None, absent: Any = None) -> Any:
    return clause.content if clause else absent


def _items(parts: Parts) -> tuple[Any, ...]:
    """What stands between the brackets and the commas."""
    return tuple(parts[1:-1:2])


def _text(string: Token) -> str:
    return string.text[1:-1]


class Builder:
    """Blocks and descriptions are left empty: the parser fills them in."""

    # Declarations

    def title(self, parts: Parts) -> Title:
        return Title(_cover(parts), _text(parts[1]))

    def units(self, parts: Parts) -> Units:
        return Units(_cover(parts), tuple(unit.content for unit in parts[1::2]))

    def unit(self, parts: Parts) -> _Clause:
        return _Clause(_cover(parts), (parts[0].text, _text(parts[1])))

    def param(self, parts: Parts) -> tree.Param:
        return tree.Param(_cover(parts), parts[1].text, parts[3], "")

    def let(self, parts: Parts) -> tree.Let:
        parameters = parts[3].content if parts[2].text == "(" else ()
        return tree.Let(_cover(parts), parts[1].text, parameters, parts[-1])

    def state(self, parts: Parts) -> tree.State:
        return tree.State(_cover(parts), parts[1].text, parts[3], parts[5])

    def clock(self, parts: Parts) -> tree.Clock:
        return tree.Clock(_cover(parts), parts[1].text)

    def degradation(self, parts: Parts) -> tree.Degradation:
        return tree.Degradation(_cover(parts), parts[1].text, parts[3], _content(parts[4]))

    def hazard(self, parts: Parts) -> tree.Hazard:
        return tree.Hazard(_cover(parts), parts[1].text, parts[3])

    def failure(self, parts: Parts) -> Failure:
        return Failure(_cover(parts), parts[1].content)

    def running_cost(self, parts: Parts) -> tree.RunningCost:
        return tree.RunningCost(_cover(parts), parts[1].text, parts[3], _content(parts[6]))

    def action(self, parts: Parts) -> tree.Action:
        _, name, parameters, guard, _ = parts
        return tree.Action(
            _cover(parts[:-1]), name.text, _content(parameters, ()), _content(guard), ()
        )

    def rule_policy(self, parts: Parts) -> tree.Policy:
        return tree.Policy(_cover(parts[:-1]), parts[1].text, False, (), (), ())

    def optimal_policy(self, parts: Parts) -> tree.Policy:
        using = parts[4].content if len(parts) > 3 else ()
        return tree.Policy(_cover(parts), parts[1].text, True, using, (), ())

    def objective(self, parts: Parts) -> tree.Objective:
        if parts[1].text == "cost":
            return tree.Objective(_cover(parts), "rate", None)
        return tree.Objective(_cover(parts), parts[1].text, parts[4])

    def require(self, parts: Parts) -> Require:
        return Require(_cover(parts), parts[1])

    # Parts of lines

    def names(self, parts: Parts) -> _Clause:
        return _Clause(_cover(parts), tuple(name.text for name in parts[::2]))

    def guard(self, parts: Parts) -> _Clause:
        return _Clause(_cover(parts), parts[1])

    start = length = until = guard

    def bracketed(self, parts: Parts) -> _Clause:
        return _Clause(_cover(parts), _items(parts))

    def parameter(self, parts: Parts) -> tree.Parameter:
        return tree.Parameter(_cover(parts), parts[0].text, parts[2] if parts[1:] else None)

    def integer_domain(self, parts: Parts) -> tree.Domain:
        return tree.Domain(_cover(parts), "integer", parts[0], parts[2])

    def real_domain(self, parts: Parts) -> tree.Domain:
        return tree.Domain(_cover(parts), "real", *parts[1::2])

    def bool_domain(self, parts: Parts) -> tree.Domain:
        return tree.Domain(_cover(parts), "bool")

    def enum_domain(self, parts: Parts) -> tree.Domain:
        return tree.Domain(_cover(parts), "enum", labels=tuple(x.text for x in _items(parts)))

    def law(self, parts: Parts) -> tree.Law:
        """An argument without a name is kept under its position, as a digit."""
        arguments: dict[str, tree.Expression] = {}
        for position, (span, (name, value)) in enumerate(_items(parts[1:])):
            if name in arguments:
                raise LineError(span, f"`{name}` is given twice")
            arguments[name or str(position)] = value
        return tree.Law(_cover(parts), parts[0].text, arguments)

    def law_argument(self, parts: Parts) -> _Clause:
        return _Clause(_cover(parts), (parts[0].text if parts[1:] else "", parts[-1]))

    # Statements

    def run(self, parts: Parts) -> tree.Run:
        return tree.Run(_cover(parts), _content(parts[3]), parts[1], parts[2] is not None)

    def stop(self, parts: Parts) -> tree.Stop:
        return tree.Stop(_cover(parts), _content(parts[2]), parts[1])

    def cost(self, parts: Parts) -> tree.Cost:
        return tree.Cost(_cover(parts), _content(parts[4]), parts[1].text, parts[3])

    def assign(self, parts: Parts) -> tree.Assign:
        name, sign, value, guard = parts
        if sign.text != "=":
            value = tree.Binary(_cover(parts[:3]), sign.text[0], self.name([name]), value)
        return tree.Assign(_cover(parts), _content(guard), name.text, value)

    def draw(self, parts: Parts) -> tree.Draw:
        name, _, law, guard = parts
        # Where an argument could be a rate or a scale, its position says nothing.
        if law.name in DISTRIBUTIONS and law.name not in ("gamma", "exponential"):
            positions = {str(i): key for i, key in enumerate(DISTRIBUTIONS[law.name].forms[0])}
            named = {positions.get(key, key): value for key, value in law.arguments.items()}
            if len(named) < len(law.arguments):
                twice = next(key for key in positions.values() if key in law.arguments)
                raise LineError(law.span, f"`{twice}` is given twice, by position and by name")
            law = replace(law, arguments=named)
        return tree.Draw(_cover(parts), _content(guard), name.text, law)

    def reset(self, parts: Parts) -> tree.Reset:
        return tree.Reset(_cover(parts), _content(parts[2]), parts[1].content)

    def renew(self, parts: Parts) -> tree.Renew:
        return tree.Renew(_cover(parts), _content(parts[1]))

    def do(self, parts: Parts) -> tree.Do:
        return tree.Do(_cover(parts), _content(parts[3]), parts[1].text, _content(parts[2], ()))

    # Policies

    def tune(self, parts: Parts) -> tree.Tune:
        _, name, length, _, domain, increasing, value = parts
        return tree.Tune(
            _cover(parts),
            name.text,
            _content(length),
            domain,
            bool(increasing),
            _content(value),
            "",
        )

    def rule(self, parts: Parts) -> tree.Rule:
        when = parts[0].content if isinstance(parts[0], _Clause) else None
        return tree.Rule(_cover(parts), when, parts[2].text, _content(parts[3], ()))

    # Expressions

    def conditional(self, parts: Parts) -> tree.Conditional:
        return tree.Conditional(_cover(parts), *parts[1::2])

    def binary(self, parts: Parts) -> tree.Binary:
        return tree.Binary(_cover(parts), parts[1].text, parts[0], parts[2])

    def comparison(self, parts: Parts) -> tree.Binary:
        """`a < b < c` becomes `a < b and b < c`."""
        chain = self.binary(parts[:3])
        for at in range(2, len(parts) - 1, 2):
            link = self.binary(parts[at : at + 3])
            chain = tree.Binary(_cover([chain, link]), "and", chain, link)
        return chain

    def unary(self, parts: Parts) -> tree.Expression:
        if parts[0].text == "+":
            return replace(parts[1], span=_cover(parts))
        return tree.Unary(_cover(parts), parts[0].text, parts[1])

    def number(self, parts: Parts) -> tree.Number:
        return tree.Number(parts[0].span, float(parts[0].text))

    def truth(self, parts: Parts) -> tree.Truth:
        return tree.Truth(parts[0].span, parts[0].text == "true")

    def name(self, parts: Parts) -> tree.Name:
        return tree.Name(parts[0].span, parts[0].text)

    def call(self, parts: Parts) -> tree.Call:
        return tree.Call(_cover(parts), parts[0].text, parts[1].content)

    def index(self, parts: Parts) -> tree.Index:
        return tree.Index(_cover(parts), parts[0], parts[2])

    def list_of(self, parts: Parts) -> tree.ListOf:
        return tree.ListOf(_cover(parts), _items(parts))

    def group(self, parts: Parts) -> tree.Expression:
        return replace(parts[1], span=_cover(parts))
