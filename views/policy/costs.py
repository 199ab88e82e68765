"""Where the money goes, and how much the total varies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ...analysis.results.provenance import Provenance
from ...analysis.results.result import CostSpread, Result, Simulation
from .. import wording
from ..blocks import (
    GREEN,
    GREY,
    INK,
    RED,
    Bars,
    Block,
    Chart,
    ChartAxis,
    Marker,
    NotApplicable,
)
from ..colors import account_colors
from ..wording import number
from .summary import cost_table, spread_table


def cost_view(result: Result | Simulation) -> list[Block]:
    table = cost_table(result)
    if table is None:
        raise NotApplicable("The model has no costs.")
    accounts = sorted(result.costs, key=lambda name: -abs(result.costs[name]))
    costs = [result.costs[name] for name in accounts]
    notes = [f"{name}: {number(result.costs[name], 4)}" for name in accounts]
    colors = account_colors(result.model, accounts)
    chart = Chart(
        "Costs by account",
        category_axis("Account", accounts),
        ChartAxis(wording.cost_label(result.criterion, result.model.units)),
        [
            Bars("", [i - 0.32], [i + 0.32], [0.0], [cost], colors[name], [note])
            for i, (name, cost, note) in enumerate(zip(accounts, costs, notes, strict=True))
        ],
        "Income is shown as negative cost." if min(costs) < 0 else "",
    )
    return [chart, table]


def category_axis(label: str, names: Sequence[str]) -> ChartAxis:
    return ChartAxis(label, -0.6, len(names) - 0.4, list(enumerate(names)))


def _bars(
    label: str, bottom: Sequence[float], top: Sequence[float], fill: str, notes: Sequence[str]
) -> Bars:
    places = range(len(top))
    return Bars(
        label, [i - 0.32 for i in places], [i + 0.32 for i in places], bottom, top, fill, notes
    )


def side_by_side(
    whose: str, axis: ChartAxis, results: Sequence[Result | Simulation]
) -> list[Chart]:
    """What the results were judged by comes first. They all measure it as the last one does."""
    last, charts = results[-1], []
    if last.criterion == "availability":
        down = [100 * (1 - result.objective) for result in results]
        notes = [f"Availability: {wording.with_error(r.objective, r.error)}" for r in results]
        bars = _bars("", [0.0] * len(down), down, RED, notes)
        charts.append(Chart(f"Downtime of {whose}", axis, ChartAxis("Share of time (%)"), [bars]))
    if any(result.costs for result in results):
        cost = ChartAxis(wording.cost_label(last.criterion, last.model.units))
        stacks = _stacked_costs(last.model, [result.costs for result in results])
        charts.append(Chart(f"Costs of {whose}", axis, cost, stacks))
    return charts


def _stacked_costs(origin: Provenance, columns: Sequence[Mapping[str, float]]) -> list[Bars]:
    """A stack of accounts for each column: costs upwards and income downwards."""
    layers = []
    above, below = [0.0] * len(columns), [0.0] * len(columns)
    accounts = dict.fromkeys(name for costs in columns for name, cost in costs.items() if cost)
    colors = account_colors(origin, accounts)
    for name in accounts:
        bottom, top, notes = [], [], []
        for column, costs in enumerate(columns):
            cost = costs.get(name, 0.0)
            stack = above if cost >= 0 else below
            bottom.append(stack[column])
            stack[column] += cost
            top.append(stack[column])
            notes.append(f"{name}: {number(cost, 4)}")
        layers.append(_bars(name, bottom, top, colors[name], notes))
    return layers


def spread_view(result: Result | Simulation, horizon: float | None = None) -> list[Block]:
    """The distribution of total cost over `horizon`: by default, many cycles of the policy."""
    from .subject import subject_of

    spread = result.spread if isinstance(result, Simulation) else None
    if spread is None or horizon not in (None, spread.horizon):
        spread = subject_of(result).spread(horizon)
    if spread.standard_deviation <= 1e-9 * abs(spread.mean):
        raise NotApplicable("Every simulated history costs the same, so there is no spread.")
    total, units = sum(spread.counts), result.model.units
    left, right = spread.edges[:-1], spread.edges[1:]
    shares = [100 * count / total for count in spread.counts]
    notes = [
        f"{number(low, 4)} to {number(high, 4)}: {share:.1f}%"
        for low, high, share in zip(left, right, shares, strict=True)
    ]
    chart = Chart(
        f"Spread of cost over {wording.duration(number(spread.horizon), units)}",
        ChartAxis(wording.labelled("Total cost", units.get("cost"))),
        ChartAxis("Share of histories (%)"),
        [
            Bars("", left, right, [0.0] * len(shares), shares, GREEN, notes),
            Marker("Mean", "x", spread.mean, INK),
            *(Marker("5% and 95%", "x", spread.quantiles[p], GREY) for p in ("0.05", "0.95")),
        ],
        f"From {total:,} simulated histories, each from the starting state."
        + _against_long_run(result, spread),
    )
    return [chart, spread_table(spread, result.model)]


def _against_long_run(result: Result | Simulation, spread: CostSpread) -> str:
    """A short horizon leaves out a cost that comes late in each cycle."""
    if result.criterion not in ("rate", "availability"):
        return " These costs are not discounted." * (result.criterion != "total")
    own, usual = spread.mean / spread.horizon, sum(result.costs.values())
    per = wording.per_time(result.model.units)
    return f" The mean is {number(own, 3)} {per}, against {number(usual, 3)} in the long run."
