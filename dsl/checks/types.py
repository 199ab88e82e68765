"""What is known of an expression without computing it: its type, and what it reads."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

from .. import tree
from ..limits import MAX_COMPONENTS


class Type(NamedTuple):
    # `unknown` follows an error and fits everything, so that one fault gives one message.
    kind: Literal["number", "truth", "label", "unknown"]
    dimensions: int = 0  # 1 for a list, 2 for a table
    domains: frozenset[tuple[str, ...]] = frozenset()  # those that a label may belong to

    @property
    def item(self) -> Type:
        return Type(self.kind, max(self.dimensions - 1, 0), self.domains)

    @property
    def listed(self) -> Type:
        return self if self.kind == "unknown" else self._replace(dimensions=self.dimensions + 1)

    def __str__(self) -> str:
        noun = {"number": "number", "truth": "condition"}.get(self.kind, "label")
        if self.dimensions > 2:
            text = f"a table of {noun}s with {self.dimensions} dimensions"
        else:
            text = (f"a {noun}", f"a list of {noun}s", f"a table of {noun}s")[self.dimensions]
        if self.domains:
            labels = min(self.domains)
            text += f" from {{{', '.join(labels[:8])}{', ...' if labels[8:] else ''}}}"
        return text


NUMBER = Type("number")
TRUTH = Type("truth")
UNKNOWN = Type("unknown")
NUMBERS = NUMBER.listed


def common(first: Type, second: Type) -> Type | None:
    """The type that both can have."""
    if first == second:
        return first
    if UNKNOWN in (first, second):
        return UNKNOWN
    shared = first.domains & second.domains
    return first._replace(domains=shared) if shared and first[:2] == second[:2] else None


def domain_type(domain: tree.Domain | None) -> Type:
    if domain and domain.kind == "enum":
        return Type("label", 0, frozenset({domain.labels}))
    return TRUTH if domain and domain.kind == "bool" else NUMBER


def variable_type(variable: tree.Variable) -> Type:
    if isinstance(variable, tree.StateDef):
        return domain_type(variable.domain)
    return TRUTH if isinstance(variable, tree.HazardDef) else NUMBER


# What an expression reads, as bits. A constant has none.
STATE = 1  # a variable other than a clock, or an action's parameter
CLOCK = 2
TIME = 4  # `t`
CURVED = 8  # `t`, other than linearly
LIFE = 16  # a remaining-life function
MEASURE = 32  # availability, rate or frequency
HIDDEN = 64  # what a policy cannot see. It comes with STATE
BELIEF = 128  # probability, mean or sd
AGGREGATE = 256  # a value over members, or that of one member by its position
CHOICE = 512  # which action a member has been given
# One further bit for each component: the value differs from member to member.
FIRST_COMPONENT = 1024
MEMBERS = FIRST_COMPONENT * (2**MAX_COMPONENTS - 1)
MOTION = CLOCK | TIME | CURVED
ANYTHING = STATE | MOTION | LIFE | MEASURE | HIDDEN | BELIEF | AGGREGATE | CHOICE | MEMBERS


class Facts(NamedTuple):
    type: Type
    reads: int = 0
    depth: int = 1  # with lets and params written out
    terms: int = 1  # with lets written out


def combined(result: Type, operands: Iterable[Facts], *, linear: bool = False) -> Facts:
    """The facts of an operation. Unless it is `linear`, it curves any `t` in its operands."""
    reads, depth, terms = 0, 0, 1
    for operand in operands:
        reads |= operand.reads
        depth = max(depth, operand.depth)
        terms += operand.terms
    if reads & TIME and not linear:
        reads |= CURVED
    return Facts(result, reads, depth + 1, terms)


class Place(NamedTuple):
    """Where an expression stands, and so what it may read."""

    noun: str
    allowed: int

    def forbids(self, reads: int) -> int:
        """Only a decision, which is where beliefs are read, is kept from what is hidden."""
        return reads & ~self.allowed & ~(0 if self.allowed & BELIEF else HIDDEN)

    def allowing(self, reads: int) -> Place:
        return self._replace(allowed=self.allowed | reads)

    @property
    def all_seeing(self) -> Place:
        return self._replace(allowed=self.allowed | HIDDEN) if self.allowed & BELIEF else self


def constant(noun: str) -> Place:
    return Place(noun, 0)


def in_state(noun: str) -> Place:
    return Place(noun, STATE | CLOCK | LIFE)


def in_decision(noun: str) -> Place:
    return Place(noun, STATE | CLOCK | LIFE | BELIEF)
