"""Which views each kind of result has. To add a view, write its builder and list it here."""

from __future__ import annotations

import functools
import importlib
from typing import Any

from ..analysis.results.record import Record, kind_of
from ..analysis.results.result import Result, Simulation
from ..analysis.results.summaries import Comparison, Sweep
from . import wording
from .blocks import Block, NotApplicable, Text, View

# Views that draw what the result holds, without computing on its model.
INSTANT = frozenset(("summary", "costs", "search", "comparison", "sweep"))

# Views that take `progress`.
SLOW = frozenset(("landscape", "sensitivity"))

# key: (title, builder). Builders are imported on use, because most of them need NumPy.
_VIEWS = {
    "costs": ("Costs", "policy.costs.cost_view"),
    "policy": ("Policy", "policy.policy_map.policy_view"),
    "rule": ("Simple rule", "policy.simple_rule.simple_rule_view"),
    "landscape": ("Cost curve", "policy.landscape.landscape_view"),
    "sensitivity": ("Sensitivity", "policy.sensitivity.sensitivity_view"),
    "search": ("Search", "policy.search.search_view"),
    "paths": ("Sample paths", "policy.paths.paths_view"),
    "life": ("Remaining life", "policy.life.life_view"),
    "distribution": ("State distribution", "policy.distribution.distribution_view"),
    "spread": ("Spread of cost", "policy.costs.spread_view"),
    "comparison": ("Side by side", "studies.comparison.comparison_view"),
    "sweep": ("Sweep", "studies.sweeps.sweep_view"),
}
# For a system of components, these take the place of a single unit's. None leaves one out.
_OF_COMPONENTS = {
    "policy": "policy.members.choices_view",
    "paths": "policy.members.member_paths_view",
    **dict.fromkeys(("rule", "life", "distribution")),
}
_KEYS = {
    "result": (
        "costs",
        "policy",
        "rule",
        "landscape",
        "sensitivity",
        "search",
        "paths",
        "life",
        "distribution",
        "spread",
    ),
    "simulation": ("costs", "policy", "paths", "life", "spread"),
    "comparison": ("comparison",),
    "sweep": ("sweep",),
}
_SUMMARIES = {
    "result": "policy.summary",
    "simulation": "policy.summary",
    "comparison": "studies.comparison",
    "sweep": "studies.sweeps",
}


def _module(name: str) -> Any:
    return importlib.import_module(f".{name}", __package__)


def summary(record: Record) -> list[Block]:
    """The result in words and tables, as the terminal prints it."""
    return _module(_SUMMARIES.get(kind_of(record), "data.summaries")).summary(record)


def views(record: Record) -> list[View]:
    """The views that this result may have, the summary first. Listing them computes nothing."""
    first = View("summary", "Summary", functools.partial(summary, record))
    if kind_of(record) not in _KEYS:
        return [first, *_module("data.summaries").views(record)]
    keys = list(_KEYS[kind_of(record)])
    if isinstance(record, Result):
        needs: dict[str, object] = {
            "search": record.history,
            "landscape": record.decisions,
            "rule": record.lower_bound is not None,
        }
        keys = [key for key in keys if needs.get(key, True)]
    if isinstance(record, Result | Simulation) and not record.costs:
        keys = [key for key in keys if key not in ("costs", "spread")]
    keys = [key for key in keys if _builder(record, key)]
    return [first, *(View(k, _title(record, k), functools.partial(build, record, k)) for k in keys)]


def _title(record: Record, key: str) -> str:
    if key == "landscape" and getattr(record, "criterion", "") == "availability":
        return "Availability curve"
    return _VIEWS[key][0]


def _builder(record: Record, key: str) -> str | None:
    usual = _VIEWS[key][1]
    return _OF_COMPONENTS.get(key, usual) if getattr(record, "members", None) else usual


def build(record: Record, key: str, **options: Any) -> list[Block]:
    """One view, with the options that its builder takes. Raises NotApplicable."""
    if key in _KEYS.get(kind_of(record), ()) and (builder := _builder(record, key)):
        module, function = builder.rsplit(".", 1)
        return getattr(_module(module), function)(record, **options)
    for view in views(record):
        if view.key == key:
            return view.build()
    raise NotApplicable(f"This kind of result has no `{key}` view.")


def headline(record: Record) -> str:
    """One short line that tells this result from others."""
    if not isinstance(record, Result | Simulation | Comparison | Sweep):
        return next((block.text for block in summary(record) if isinstance(block, Text)), "Result")
    if isinstance(record, Comparison):
        detail = wording.counted(len(record.rows), "policy", "policies") + " compared"
    elif isinstance(record, Sweep):
        detail = f"{record.policy} over {', '.join(record.over)}"
    else:
        detail = f"{record.policy}, {wording.with_error(record.objective, record.error)}"
    return f"{record.model.title}: {detail}" if record.model.title else detail
