"""A forecast as text, a table and charts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

from ...analysis.results.data import Forecast, Outcomes
from .. import wording
from ..blocks import (
    GREEN,
    INK,
    RED,
    Bars,
    Block,
    Cell,
    Chart,
    ChartAxis,
    Figure,
    Layer,
    Line,
    Table,
)
from ..colors import account_colors, action_looks

_MOST_SHOWN = 8  # actions


def _shown(value: float, error: float) -> str:
    return wording.number(value, wording.supported_digits(value, error, 4))


def _interval(own: Outcomes, period: int) -> str:
    return f"{wording.number(own.low[period], 3)} to {wording.number(own.high[period], 3)}"


def forecast_summary(forecast: Forecast) -> list[str]:
    units, spend, failures = forecast.model.units, forecast.spend, forecast.failures
    span = wording.duration(wording.number(forecast.edges[-1], 6), units)
    money = f"{_shown(spend.mean[-1], spend.error[-1])} {units.get('cost', '')}".strip()
    verb = "is" if forecast.units == 1 else "are"
    values = f" with {wording.assignments(forecast.decisions)}" if forecast.decisions else ""
    today = f" Today is {forecast.dates[0]}." if forecast.dates else ""
    return [
        f"Over the next {span}, {wording.counted(forecast.units, 'unit')} {verb} expected to cost "
        f"{money} ({_interval(spend, -1)}), "
        f"with {_shown(failures.mean[-1], failures.error[-1])} failures "
        f"({_interval(failures, -1)}).",
        f"Policy `{forecast.policy}`{values}. Intervals hold 95% of futures.{today}",
    ]


def _periods(forecast: Forecast) -> list[str]:
    edges = forecast.dates or [wording.number(edge, 6) for edge in forecast.edges]
    return [*[f"{start} to {end}" for start, end in pairwise(edges)], "In all"]


def _done(forecast: Forecast) -> dict[str, Outcomes]:
    """The actions that are ever taken. Beside members', a system's only action says nothing."""
    own = [name for name in forecast.actions if "." not in name]
    skipped = own if len(own) == 1 < len(forecast.actions) else []
    done = [name for name, x in forecast.actions.items() if x.mean[-1] and name not in skipped]
    return {name: forecast.actions[name] for name in done[:_MOST_SHOWN]}


def forecast_table(forecast: Forecast) -> Table:
    def means(own: Outcomes) -> list[Cell]:
        return [Figure(x, _shown(x, error)) for x, error in zip(own.mean, own.error, strict=True)]

    def intervals(own: Outcomes) -> list[Cell]:
        return [_interval(own, period) for period in range(len(own.mean))]

    units = forecast.model.units
    columns: list[tuple[str, Sequence[Cell]]] = [
        (
            "Period" if forecast.dates else wording.labelled("Period", units.get("time")),
            _periods(forecast),
        ),
        (wording.labelled("Spend", units.get("cost")), means(forecast.spend)),
        ("Interval", intervals(forecast.spend)),
        ("Failures", means(forecast.failures)),
        ("Interval", intervals(forecast.failures)),
    ]
    if forecast.system_failures:
        columns.append(("System failures", means(forecast.system_failures)))
    columns += [(name, means(own)) for name, own in _done(forecast).items()]
    rows = list(zip(*[cells for _, cells in columns], strict=True))
    note = "An export (--output) has every account and interval."
    return Table("By period", [name for name, _ in columns], rows[len(rows) == 2 :], note)


def forecast_rows(forecast: Forecast) -> tuple[list[str], Iterator[Sequence[Cell]]]:
    """For a file: a row for each period, and one plain value a cell."""
    count = len(forecast.edges) - 1
    columns: list[tuple[str, Sequence[Cell]]] = [
        ("period", [*range(1, count + 1), "total"]),
        ("start", [*forecast.edges[:-1], 0.0]),
        ("end", [*forecast.edges[1:], forecast.edges[-1]]),
    ]
    if dates := forecast.dates:
        columns += [("start_date", [*dates[:-1], dates[0]]), ("end_date", [*dates[1:], dates[-1]])]
    quantities = {"spend": forecast.spend, "failures": forecast.failures}
    quantities |= {"system_failures": forecast.system_failures} if forecast.system_failures else {}
    quantities |= {f"action_{name}": own for name, own in forecast.actions.items()}
    quantities |= {f"cost_{name}": own for name, own in forecast.costs.items()}
    for name, own in quantities.items():
        columns += [
            (name, own.mean),
            (f"{name}_low", own.low),
            (f"{name}_high", own.high),
            (f"{name}_error", own.error),
        ]
    return [name for name, _ in columns], zip(*[cells for _, cells in columns], strict=True)


def forecast_charts(forecast: Forecast) -> list[Block]:
    edges, units = forecast.edges, forecast.model.units
    margins = [0.08 * (end - start) for start, end in pairwise(edges)]
    left = [start + margin for start, margin in zip(edges, margins, strict=False)]
    right = [end - margin for end, margin in zip(edges[1:], margins, strict=True)]
    middles = [(a + b) / 2 for a, b in zip(left, right, strict=True)]
    time = ChartAxis(
        wording.labelled(
            f"Time from {forecast.dates[0] if forecast.dates else 'today'}", units.get("time")
        )
    )

    def bars(name: str, own: Outcomes, bottom: Sequence[float], shade: str) -> Bars:
        top = [base + x for base, x in zip(bottom, own.mean, strict=False)]
        notes = [
            f"{period}: {name} {wording.number(x, 4)}"
            for period, x in zip(_periods(forecast), own.mean[:-1], strict=False)
        ]
        return Bars(name, left, right, bottom, top, shade, notes)

    def whiskers(own: Outcomes) -> Line:
        ends = [
            y
            for low, high in zip(own.low[:-1], own.high, strict=False)
            for y in (low, high, float("nan"))
        ]
        return Line("95% of futures", [x for x in middles for _ in range(3)], ends, INK, width=1.5)

    floor, costs = [0.0] * len(left), {n: own for n, own in forecast.costs.items() if own.mean[-1]}
    stack: list[Layer] = []
    colors, looks = (
        account_colors(forecast.model, costs),
        action_looks(forecast.model, forecast.actions),
    )
    for name, own in costs.items() if all(min(x.mean) >= 0 for x in costs.values()) else ():
        stack.append(
            bars(name, own, getattr(stack[-1], "top", floor) if stack else floor, colors[name])
        )
    spend: list[Layer] = [
        *(stack or [bars("Spend", forecast.spend, floor, GREEN)]),
        whiskers(forecast.spend),
    ]
    charts: list[Block] = [
        Chart(
            "Spend in each period",
            time,
            ChartAxis(wording.labelled("Spend", units.get("cost"))),
            spend,
        )
    ]
    for name, own in {"Failures": forecast.failures, **_done(forecast)}.items():
        title = (
            "Failures in each period" if own is forecast.failures else f"How often {name} is done"
        )
        layers: list[Layer] = [
            bars("Expected", own, floor, RED if own is forecast.failures else looks[name].color),
            whiskers(own),
        ]
        charts.append(Chart(title, time, ChartAxis("In the period", 0), layers))
    return charts
