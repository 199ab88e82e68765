"""The wording for names and values that are used in the wrong way."""

from __future__ import annotations

from itertools import pairwise

from .. import tree
from ..prose import listing
from ..syntax.errors import DECIMAL_COMMA
from ..vocabulary import COUNTS, DISTRIBUTIONS, FUNCTIONS, LAWS, RESERVED
from ..walk import children
from .names import Names
from .types import (
    BELIEF,
    CHOICE,
    HIDDEN,
    LIFE,
    MEASURE,
    MEMBERS,
    NUMBER,
    TIME,
    TRUTH,
    Facts,
    Place,
    Type,
)

_NAME_HINTS = {
    "e": "write `exp(x)` for powers of e",
    "π": "write `pi`",
    "time": "declare a clock, as in `clock age`, and read that",
    **dict.fromkeys(("inf", "infinity"), "write a large number, such as `1e9`"),
}
_FUNCTION_HINTS = {
    "ln": "the natural logarithm is `log`",
    "log10": "write `log(x) / log(10)`",
    "pow": "write a power with `^`, as in `x^2`",
    "length": "did you mean `len`?",
    "If": "write `if condition then a else b`",
    "IF": "write `if condition then a else b`",
}


def misplaced(name: str, indirect: bool, facts: Facts, place: Place) -> tuple[str, str]:
    """The message and hint for `name`, which reads what `place` may not, perhaps through a let."""
    forbidden = place.forbids(facts.reads)
    if forbidden & TIME:
        subject = f"`{name}` reads `t`, which" if indirect else "`t`"
        hint = "declare a clock, as in `clock age`, and read that"
        return f"{subject} exists only in the arguments of a degradation law", hint
    if forbidden & MEASURE:
        subject = f"`{name}` reads a long-run figure, which" if indirect else f"`{name}`"
        return f"{subject} can be used only in `require`", ""
    if not place.allowed & ~MEMBERS:
        hint = "write `let` for a value that follows the state" if place.noun == "a param" else ""
        return f"{place.noun} must be constant, but `{name}` changes with the state", hint
    if forbidden & HIDDEN:
        return _hidden(name, indirect, facts, place)
    if forbidden & BELIEF and not place.allowed & MEASURE:
        subject = f"`{name}`, which reads a belief" if indirect else f"`{name}`"
        hint = (
            "only a rule, an action's own `when` and a parameter's domain read beliefs. "
            "A rule can pass the value to an action as an argument"
        )
        return f"{place.noun} cannot use {subject}", hint
    if forbidden & LIFE and not place.allowed & MEASURE:
        subject = f"`{name}`, which reads the remaining life" if indirect else f"`{name}`"
        hint = "the remaining life is computed from the laws, the hazards and `failed`"
        return f"{place.noun} cannot use {subject}", hint
    hint = "it can use params, `availability`, `rate(account)` and `frequency(action)`"
    return f"{place.noun} cannot use `{name}`, which changes with the state", hint


def beyond_members(name: str, forbidden: int, place: Place, names: Names) -> tuple[str, str]:
    """As `misplaced`, for what reads members where it may not."""
    if forbidden & CHOICE:
        hint = "the system's action can, in its `when` and its statements"
        return f"{place.noun} cannot read `{name}`, which tells what a member has been given", hint
    if forbidden & MEMBERS:
        owner = tree.owner_of(name) or next(iter(names.components))
        hint = (
            f"take `count`, `any`, `all`, `sum`, `min` or `max` of it, or pick one member, "
            f"as in `{owner}[0].{tree.own_name(name) if tree.owner_of(name) else 'wear'}`"
        )
        return f"`{name}` has a value for every member, but one value is needed here", hint
    hint = "keep the value in a state of the system, set that in its action, and read it here"
    return f"a member cannot read other members, as `{name}` does", hint


def not_one_component(function: str, components: list[str]) -> tuple[str, str]:
    if components:
        message = f"`{function}` is over one component, but this names {listing(components)}"
        return message, "take it over each, and join the results"
    hint = f"name their values, as in `{function}(pump.failed)`; for a list, write `sum([a, b])`"
    return f"`{function}` is over the members of a component, but this names none", hint


def _hidden(name: str, indirect: bool, facts: Facts, place: Place) -> tuple[str, str]:
    subject = f"`{name}`, which reads something hidden" if indirect else f"the hidden `{name}`"
    offers = {
        "truth": f"`probability({name})`",
        "label": f"`probability({name} == ...)`",
    }.get(facts.type.kind, f"`mean({name})`, `sd({name})` or `probability({name} >= ...)`")
    return f"{place.noun} cannot read {subject}", f"read what is known of it, with {offers}"


def mismatch_hint(found: Type, wanted: Type) -> str:
    if (found, wanted) == (NUMBER, TRUTH):
        return "a number is no condition: compare it, as in `x > 0`, or write `true` or `false`"
    if (found, wanted) == (TRUTH, NUMBER):
        return "write `if condition then 1 else 0`"
    if found.dimensions > wanted.dimensions:
        return "pick an item, as in `list[0]`"
    if found.dimensions < wanted.dimensions:
        return "write a list in square brackets, as in `[1, 2]`"
    if found.kind == wanted.kind == "label":
        return "two domains match only where they list the same labels in the same order"
    if wanted.kind == "label":
        return "a number can pick a label from a list, as in `[good, worn][k]`"
    if found.kind == "label" and wanted == NUMBER:
        return "a label can pick a number from a list, as in `[0, 5, 9][grade]`"
    return ""


def unknown_name_hint(name: str, names: Names) -> str:
    """A hint that is surer than the nearest spelling, or ""."""
    if name.lower() in RESERVED:
        return f"keywords are in lower case: write `{name.lower()}`"
    for policy in names.policies.values():
        if any(tune.name == name for tune in policy.tunes):
            return f"only the policy `{policy.name}` sees it; declare `param {name}` to share it"
    if name in names.components:
        return f"it is a component: name one of its values, as in `{name}.failed`"
    for owner in names.components:
        if f"{owner}.{name}" in (*names.values, f"{owner}.index"):
            return f"outside the component and its `each`, write `{owner}.{name}`"
    if name in FUNCTIONS and name not in (
        *COUNTS,
        "rate",
        "frequency",
        "phase",
        "round",
        "mean",
        "sd",
    ):
        return f"it is a function: write `{FUNCTIONS[name].usage}`"
    if name in names.actions:
        return f"`{name}` is an action, which has no value"
    return _NAME_HINTS.get(name, "")


def unknown_function_hint(name: str) -> str:
    if name in LAWS or name in DISTRIBUTIONS:
        return f"a random value is drawn with `~`, as in `x ~ {name}(...)` or `run ~{name}(...)`"
    if name.lower() in RESERVED and name not in _FUNCTION_HINTS:
        return f"keywords are in lower case: write `{name.lower()}`"
    return _FUNCTION_HINTS.get(name, "")


def argument_count_hint(arguments: tuple[tree.Expression, ...], count: int, usage: str) -> str:
    if len(arguments) > count and any(split_number(*pair) for pair in pairwise(arguments)):
        return f"the form is `{usage}`; {DECIMAL_COMMA}"
    return f"the form is `{usage}`"


def split_number(before: tree.Expression, after: tree.Expression) -> bool:
    """Whether only a comma stands between a digit of one expression and a digit of the next."""
    while isinstance(before, tree.Binary | tree.Unary):
        before = children(before)[-1]
    while isinstance(after, tree.Binary):
        after = after.left
    return (
        isinstance(before, tree.Number)
        and isinstance(after, tree.Number)
        and (before.span.end_line, before.span.end_column + 1)
        == (after.span.line, after.span.column)
    )
