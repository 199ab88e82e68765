"""One look for each kind of action and cost, in every view."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ..analysis.results.actions import Effect, effects_of, is_failure
from ..analysis.results.provenance import Provenance, checked_text
from ..dsl import tree
from .blocks import BLUE, GREEN, GREY, ORANGE, PINK, QUIET, RED, SKY, YELLOW, Symbol

# The first of each is the colour that means it. Further actions of that kind take the others.
SHADES: dict[Effect | None, tuple[str, ...]] = {
    "nothing": (QUIET, "#AEB6C0", GREY),
    "inspection": (SKY, "#A9DCF7", "#2A93B8"),
    "repair": (ORANGE, YELLOW, "#8F6A00"),
    "replacement": (BLUE, "#00395C", "#5B6FD6"),
    "failure": (RED, "#8A2B00", "#F09A66"),
    None: (GREEN, PINK, "#6B4C9A", GREY, "#9CCB86", "#7A2E5A", "#00563F", "#C9B8E8"),
}
_SYMBOLS: dict[Effect, Symbol] = {
    "nothing": "circle",
    "inspection": "diamond",
    "repair": "triangle",
    "replacement": "square",
    "failure": "square",
}


class Look(NamedTuple):
    color: str
    symbol: Symbol


def shaded(effects: Mapping[str, Effect | None]) -> dict[str, str]:
    used, colors = Counter[Effect | None](), {}
    for name, effect in effects.items():
        effect = effect if used[effect] < len(SHADES[effect]) else None
        colors[name] = SHADES[effect][used[effect] % len(SHADES[effect])]
        used[effect] += 1
    return colors


def action_looks(origin: Provenance, names: Iterable[str] = ()) -> dict[str, Look]:
    """By full name, and a member's action by its own name too. Any other of `names` is neutral."""
    model = checked_text(origin.text)
    effects, looks = effects_of(model) if model else {}, dict[str, Look]()
    for owner in dict.fromkeys(map(tree.owner_of, effects)):
        own = {name: effect for name, effect in effects.items() if tree.owner_of(name) == owner}
        for name, color in shaded(own).items():
            looks[name] = Look(color, _SYMBOLS[own[name]])
            looks.setdefault(tree.own_name(name), looks[name])
    others = shaded(dict.fromkeys(name for name in names if name not in looks))
    return looks | {name: Look(color, "circle") for name, color in others.items()}


def account_colors(origin: Provenance, names: Iterable[str]) -> dict[str, str]:
    """An account has the colour of what it pays for, if that is one thing."""
    model = checked_text(origin.text)
    causes: dict[str, set[Effect | None]] = {
        n: set() for n in (*(model.accounts if model else ()), *names)
    }
    for action, effect in effects_of(model).items() if model else ():
        body = model.actions[action].body if model else ()
        costs = [statement for statement in body if isinstance(statement, tree.CostStatement)]
        cause: Effect | None = effect
        if effect in ("nothing", "inspection"):  # where one cost alone is that of looking
            alone = sum(not is_failure(cost.when) for cost in costs) == 1
            ours = tree.owner_of(action) or not (model and model.components)
            cause = "inspection" if alone and ours else None
        for statement in costs:
            causes[statement.account].add("failure" if is_failure(statement.when) else cause)
    for cost in model.running_costs if model else ():
        causes[cost.account].add("failure" if is_failure(cost.when) else None)
    # An action's account comes first, so that it has the very colour of its action.
    running = {cost.account for cost in model.running_costs} if model else set()
    both = {"replacement", "failure"}
    return shaded(
        {
            name: "replacement" if own == both else own.pop() if len(own) == 1 else None
            for name, own in sorted(causes.items(), key=lambda item: item[0] in running)
        }
    )
