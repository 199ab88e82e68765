"""Builds one view of a result, with the choices that the user has over it. No Qt."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..analysis.results.record import Record
from ..analysis.results.result import Result, Simulation
from ..analysis.results.summaries import Sweep
from ..views import catalogue
from ..views.blocks import Block, Chart, NotApplicable
from .tasks import Report

if TYPE_CHECKING:
    from ..compiler.ir.system import System
    from ..views.policy.states import StateAxis

HELD = "at "  # before a variable's name, the option that holds it at a value


@dataclass(frozen=True)
class Control:
    option: str
    label: str
    value: Any
    choices: Sequence[tuple[str, Any]] = ()  # none for a number that is typed


@dataclass(frozen=True)
class Content:
    blocks: Sequence[Block] = ()
    controls: Sequence[Control] = ()
    absence: str = ""  # why there are no blocks


def build_content(
    record: Record, key: str, options: Mapping[str, Any], *, progress: Report | None = None
) -> Content:
    given = {name: value for name, value in options.items() if not name.startswith(HELD)}
    held = {name[len(HELD) :]: value for name, value in options.items() if name not in given}
    if held:
        given["at"] = {n: v for n, v in held.items() if n not in (given.get("x"), given.get("y"))}
    if key in catalogue.SLOW:
        given["progress"] = progress
    try:
        blocks = catalogue.build(record, key, **given)
    except NotApplicable as reason:
        return Content(absence=str(reason))
    charts = [block for block in blocks if isinstance(block, Chart)]
    return Content(blocks, _controls(record, key, options, charts[0]) if charts else ())


def _controls(record: Record, key: str, options: Mapping[str, Any], chart: Chart) -> list[Control]:
    if isinstance(record, Sweep) and len(record.over) > 1:
        return [Control("x", "Across", chart.x.label, [(name, name) for name in record.over])]
    if isinstance(record, Result) and key == "landscape":
        from ..views.policy.landscape import decision_axes

        names = [(axis.name, axis.name) for axis in decision_axes(record)]
        up = chart.y.label if chart.y.label in dict(names) else ""
        if len(names) > 1:
            return [
                Control("x", "Across", chart.x.label, names),
                Control("y", "Up", up, [*names, ("nothing", "")]),
            ]
    if isinstance(record, Result | Simulation) and key in ("policy", "life"):
        from ..compiler.ir.beliefs import needs_belief
        from ..views.policy.states import state_axes
        from ..views.policy.subject import subject_of

        system, axes = subject_of(record).system, state_axes(record)
        if key == "life":
            return _life_controls(system, axes, options)
        return [] if needs_belief(system) else _plane_controls(system, axes, options, chart)
    if key == "paths":
        counts = [(str(count), count) for count in (1, 5, 10, 20)]
        return [
            Control("count", "Histories", options.get("count", 5), counts),
            Control("horizon", "Over a time of", options.get("horizon")),
        ]
    return [Control("horizon", "Over a time of", options.get("horizon"))] if key == "spread" else []


def _life_controls(
    system: System, axes: list[StateAxis], options: Mapping[str, Any]
) -> list[Control]:
    from ..views.policy.life import telling_variables

    telling = telling_variables(system) - set(system.hazards)
    return _holdings("From", [axis for axis in axes if axis.name in telling], options)


def _plane_controls(
    system: System, axes: list[StateAxis], options: Mapping[str, Any], chart: Chart
) -> list[Control]:
    if system.rules is not None:  # what no rule reads makes no difference to the map
        exprs = [expr for rule in system.rules for expr in (rule.when, *rule.arguments)]
        axes = [axis for axis in axes if any(axis.name in expr.reads for expr in exprs)]
    if len(axes) < 2:
        return []
    names = [(axis.title, axis.name) for axis in axes]
    by_label = {axis.label: axis.name for axis in axes}
    x, y = by_label.get(chart.x.label), by_label.get(chart.y.label)
    return [
        Control("x", "Across", x, names),
        Control("y", "Up", y, names if y else [("nothing", None), *names]),
        *_holdings("At", [axis for axis in axes if axis.name not in (x, y)], options),
    ]


def _holdings(word: str, axes: list[StateAxis], options: Mapping[str, Any]) -> list[Control]:
    return [_holding(axis, "" if index else word, options) for index, axis in enumerate(axes)]


def _holding(axis: StateAxis, word: str, options: Mapping[str, Any]) -> Control:
    option = HELD + axis.name
    few = axis.discrete and axis.high - axis.low <= 50
    values = range(round(axis.low), round(axis.high) + 1) if few else ()
    choices = [(axis.show(value), float(value)) for value in values]
    return Control(option, f"{word} {axis.title}".strip(), options.get(option, axis.start), choices)
