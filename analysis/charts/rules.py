"""An optimal policy as a table that people can follow."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from cbmlang.analysis.charts.spec import Cell, Figure, Table
from cbmlang.analysis.charts.wording import number, value_text
from cbmlang.analysis.results import ControlLimit, OptimalPolicy, Region

_DIGITS = 3  # cost is flat around the best limit, so the limit is known less well than the cost
_TRENDS = {
    "falling": "The limits are monotone: they fall with age.",
    "rising": "The limits are monotone: they rise with age.",
    "constant": "The limit is the same at every age.",
    "no": "The limits are not monotone in age.",
    None: "",
}

_Row = tuple[Mapping[str, Any], tuple[Cell, ...]]  # a state, and what is done there


def policy_table(policy: OptimalPolicy) -> Table | None:
    """Control limits where the policy has that form, else its regions, if it has any."""
    if policy.control_limits:
        variable = policy.control_limits[0].variable
        return _table(
            f"Control limits on {variable}",
            ["Limit", "Below it", "From there to failure"],
            [(limit.state, _limit(limit)) for limit in policy.control_limits],
            _TRENDS[policy.monotone],
        )
    if not policy.regions:
        return None
    by_state: dict[str, list[Region]] = defaultdict(list)
    for region in policy.regions:
        by_state[repr(region.state)].append(region)
    name = next((region.variable for region in policy.regions if region.variable), None)
    rows: list[_Row] = [(found[0].state, (_regions(found),)) for found in by_state.values()]
    return _table("The optimal policy", [f"Action, as {name} rises" if name else "Action"], rows)


def _limit(limit: ControlLimit) -> tuple[Cell, ...]:
    if limit.limit is None:
        action = limit.below or limit.above
        return None, action, action
    return Figure(limit.limit, number(limit.limit, _DIGITS)), limit.below, limit.above


def _regions(regions: list[Region]) -> str:
    by_range: dict[tuple[float | None, float | None], list[str]] = defaultdict(list)
    for region in regions:
        by_range[region.low, region.high].append(_action(region))
    parts = []
    for (low, high), actions in by_range.items():
        if high is not None:
            where = f" {'at' if low == high else 'up to'} {number(high, _DIGITS)}"
        else:
            where = " beyond" if parts else ""
        parts.append(" or ".join(actions) + where)
    return "; ".join(parts)


def _action(region: Region) -> str:
    arguments = ", ".join(f"{name} {_span(*ends)}" for name, ends in region.arguments.items())
    share = f" ({number(100 * region.probability, 3)}%)" if region.probability < 1 else ""
    return region.action + (f"({arguments})" if arguments else "") + share


def _span(low: Any, high: Any, digits: int = _DIGITS) -> str:
    return " to ".join(dict.fromkeys((value_text(low, digits), value_text(high, digits))))


def _table(title: str, columns: list[str], rows: Sequence[_Row], note: str = "") -> Table:
    """One row for each block of neighbouring states in which the same thing is done."""
    names = list(dict.fromkeys(name for state, _ in rows for name in state))
    levels = [_levels([state.get(name, "") for state, _ in rows]) for name in names]
    places = [{level: i for i, level in enumerate(found)} for found in levels]
    blocks = {
        tuple((places[k][state.get(name, "")],) * 2 for k, name in enumerate(names)): outcome
        for state, outcome in rows
    }
    # The variable with the most values goes last, and is merged first.
    order = sorted(range(len(names)), key=lambda k: len(levels[k]))
    for k in reversed(order):
        if all(type(level) in (int, float) for level in levels[k]):
            blocks = _merged(blocks, k)
    lines = [
        [*(_span(*(levels[k][i] for i in block[k]), digits=5) for k in order), *blocks[block]]
        for block in sorted(blocks, key=lambda block: [block[k] for k in order])
    ]
    return Table(title, [*(names[k] for k in order), *columns], lines, note)


def _levels(values: list[Any]) -> list[Any]:
    distinct = list(dict.fromkeys(values))
    return distinct if any(isinstance(value, str) for value in distinct) else sorted(distinct)


_Blocks = dict[tuple[tuple[int, ...], ...], tuple[Cell, ...]]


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
