"""An optimal policy as a table that people can follow."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...analysis.results.optimal import ControlLimit, OptimalPolicy, Region
from ...analysis.results.result import Result
from ..blocks import Cell, Figure, Table
from ..scales import ticks
from ..wording import number, roughly, value_text

_DIGITS = 3  # cost is flat around the best limit, so the limit is known less well than the cost
_TRENDS = {
    "falling": "The limits are monotone: they fall with {}.",
    "rising": "The limits are monotone: they rise with {}.",
    "constant": "The limit does not change with {}.",
    "no": "The limits are not monotone in {}.",
    None: "",
}
_RARE = "States that come up in under one decision in a million are left out."
_MOST_SAMPLED = 4  # regions whose arguments get rows of their own
_SAMPLES = 8

_Row = tuple[Mapping[str, Any], tuple[Cell, ...]]  # a state, and what is done there
# For each variable, the places of its first and last value in the block.
_Blocks = dict[tuple[tuple[int, ...], ...], tuple[Cell, ...]]


def policy_tables(result: Result) -> list[Table]:
    """The optimal policy, if tables can hold it, then any arguments that vary with the state."""
    if result.optimal is None or not result.optimal.regions:
        return []
    varying = [
        region
        for region in result.optimal.regions
        if region.probability == 1 and any(low != high for low, high in region.arguments.values())
    ]
    sampled = varying if len(varying) <= _MOST_SAMPLED else []
    return [policy_table(result.optimal), *(_argument_table(result, r) for r in sampled)]


def policy_table(policy: OptimalPolicy) -> Table:
    """Control limits where the policy has that form, else its regions."""
    listed: Sequence[ControlLimit | Region] = policy.control_limits or policy.regions
    state, variable = listed[0].state, listed[0].variable
    clocks = [name for name, value in state.items() if isinstance(value, float)]
    note = _RARE if state and (variable or clocks) else ""
    if policy.control_limits:
        points = {repr(r.state): r.low for r in policy.regions if r.low == r.high}
        trend = _TRENDS[policy.monotone].format(
            clocks[0] if len(clocks) == 1 else "the first clock"
        )
        return _table(
            f"Control limits on {variable}",
            ["Limit", "Below it", "From there to failure"],
            [
                (limit.state, _limit(limit, points.get(repr(limit.state))))
                for limit in policy.control_limits
            ],
            f"{trend} {note}".strip(),
        )
    by_state: dict[str, list[Region]] = defaultdict(list)
    for region in policy.regions:
        by_state[repr(region.state)].append(region)
    title = "The optimal policy"
    if variable and not state:
        return Table(title, [variable, "Action"], list(_ranges(policy.regions)))
    rows: list[_Row] = [(found[0].state, (_sentence(found),)) for found in by_state.values()]
    return _table(title, [f"Action, as {variable} rises" if variable else "Action"], rows, note)


def _argument_table(result: Result, region: Region) -> Table:
    name = region.variable or ""
    met = [
        end
        for marginal in result.distribution
        if marginal.variable == name
        for end in (*marginal.low, *marginal.high)
        if math.isfinite(end)
    ]
    low = min(met, default=0.0) if region.low is None else region.low
    high = max(met, default=0.0) if region.high is None else region.high
    rows: list[list[Cell]] = []
    for level, text in ticks(low, high, _SAMPLES) if low < high else ():
        decision = result.action(**region.state, **{name: level})
        if decision.action == region.action:
            given = [
                roughly(v, _DIGITS) if type(v) is float else v for v in decision.arguments.values()
            ]
            rows.append([Figure(level, text), *given])
    where = "".join(f", at {key} = {value_text(value)}" for key, value in region.state.items())
    return Table(f"What {region.action} is given{where}", [name, *region.arguments], rows)


def _limit(limit: ControlLimit, only: float | None) -> tuple[Cell, ...]:
    if only is not None:
        met = f"{limit.variable} is always {number(only, _DIGITS)}"
        return Figure(math.nan, met), limit.below or limit.above, None
    if limit.limit is None:
        action = limit.below or limit.above
        return Figure(math.nan, "none"), action, action
    return Figure(limit.limit, number(limit.limit, _DIGITS)), limit.below, limit.above


def _choices(regions: list[Region]) -> Iterator[tuple[str | None, str | None, str]]:
    """The two ends of each range, and what is done in it."""
    by_range: dict[tuple[float | None, float | None], list[str]] = defaultdict(list)
    for region in regions:
        by_range[region.low, region.high].append(_action(region))
    for ends, actions in by_range.items():
        low, high = (None if end is None else number(end, _DIGITS) for end in ends)
        yield low, high, " or ".join(actions)


def _ranges(regions: list[Region]) -> Iterator[tuple[str, str]]:
    for low, high, action in _choices(regions):
        if low and high:
            yield _span(low, high), action
        else:
            yield f"above {low}" if low else f"up to {high}" if high else "any", action


def _sentence(regions: list[Region]) -> str:
    parts: list[str] = []
    for low, high, action in _choices(regions):
        where = f" {'at' if low == high else 'up to'} {high}" if high else " beyond" * bool(parts)
        parts.append(action + where)
    return "; ".join(parts)


def _action(region: Region) -> str:
    arguments = ", ".join(
        f"{name} = {_span(ends[0], ends[-1])}" for name, ends in region.arguments.items()
    )
    share = f" ({number(100 * region.probability, 3)}%)" if region.probability < 1 else ""
    return region.action + (f"({arguments})" if arguments else "") + share


def _span(low: Any, high: Any, digits: int = _DIGITS) -> str:
    return " to ".join(dict.fromkeys((value_text(low, digits), value_text(high, digits))))


def _table(title: str, columns: list[str], rows: Sequence[_Row], note: str) -> Table:
    """One row for each block of neighbouring states in which the same thing is done."""
    names = list(dict.fromkeys(name for state, _ in rows for name in state))
    levels = [_levels([state.get(name, "") for state, _ in rows]) for name in names]
    places = [{level: i for i, level in enumerate(found)} for found in levels]
    blocks: _Blocks = {
        tuple((places[k][state.get(name, "")],) * 2 for k, name in enumerate(names)): outcome
        for state, outcome in rows
    }
    # The variable with the most values goes last, and is merged first.
    order = sorted(range(len(names)), key=lambda k: len(levels[k]))
    for k in reversed(order):
        if all(type(level) in (int, float) for level in levels[k]):
            blocks = _merged(blocks, k)
    lines = [
        [*(_span(levels[k][block[k][0]], levels[k][block[k][1]], 5) for k in order), *blocks[block]]
        for block in sorted(blocks, key=lambda block: [block[k] for k in order])
    ]
    return Table(title, [*(names[k] for k in order), *columns], lines, note)


def _levels(values: list[Any]) -> list[Any]:
    distinct = list(dict.fromkeys(values))
    return distinct if any(isinstance(value, str) for value in distinct) else sorted(distinct)


def _merged(blocks: _Blocks, k: int) -> _Blocks:
    """Joins blocks that read alike and are neighbours in variable `k`."""
    runs: dict[object, list[tuple[Any, tuple[Cell, ...]]]] = defaultdict(list)
    for block in sorted(blocks):
        outcome = blocks[block]
        reading = tuple(cell.text if isinstance(cell, Figure) else cell for cell in outcome)
        run = runs[block[:k], block[k + 1 :], reading]
        if run and run[-1][0][k][1] + 1 == block[k][0]:
            first, outcome = run.pop()
            block = (*block[:k], (first[k][0], block[k][1]), *block[k + 1 :])
        run.append((block, outcome))
    return dict(entry for run in runs.values() for entry in run)
