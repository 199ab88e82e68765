"""A system of components: its figures by member, what members are given, and their paths."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ...analysis.results.actions import effects_of
from ...analysis.results.provenance import Provenance
from ...analysis.results.result import Result, Simulation
from .. import wording
from ..blocks import (
    RED,
    Bars,
    Block,
    Cell,
    Chart,
    ChartAxis,
    Figure,
    Layer,
    Line,
    NotApplicable,
    Table,
    color,
)
from ..colors import action_looks

if TYPE_CHECKING:
    import numpy as np

    from ...compiler.ir.system import Component, System

_BINS, _PATHS = 24, 200


def member_table(result: Result | Simulation) -> Table | None:
    actions = list(dict.fromkeys(name for member in result.members for name in member.frequencies))
    units, rows = result.model.units, list[list[Cell]]()
    for member in result.members:
        between = member.mean_time_between_failures
        rows.append(
            [
                member.name if member.count == 1 else f"{member.name} (mean of {member.count:,})",
                wording.figure(member.cost, max(member.cost_error, 1e-4 * abs(member.cost))),
                wording.percent_within(member.availability, member.availability_error, 4),
                None if between is None else wording.roughly(between, 3),
                *[
                    wording.roughly(member.frequencies[a], 3) if a in member.frequencies else None
                    for a in actions
                ],
            ]
        )
    columns = [
        "Member",
        wording.cost_label(result.criterion, units),
        "Availability",
        wording.labelled("Between failures", units.get("time")),
        *actions,
    ]
    note = (
        "A member's own costs, without those that the system pays. Actions are counted "
        f"{wording.per_time(units)}."
    )
    return Table("By member", columns, rows, note) if rows else None


def price_table(result: Result) -> Table | None:
    unit = wording.objective_unit(result.criterion, result.model.units)
    rows: list[list[Cell]] = []
    for price in result.prices:
        if price.error is None:
            text = (
                f"about {wording.number(price.saving, 2)}"
                if abs(price.saving) > 1e-6 * abs(result.objective)
                else "next to nothing"
            )
        else:
            text = wording.with_error(price.saving, max(price.error, 1e-6 * abs(result.objective)))
        rows.append([price.limit, Figure(price.saving, text)])
    verb = "gain" if result.criterion == "availability" else "save"
    rough = any(price.error is None for price in result.prices)
    note = (
        "`About` marks the change in a bound or on a coarse grid. Solve with the higher limit to "
        "be sure." * rough
    )
    return (
        Table(
            "The price of each limit",
            ["Limit", wording.labelled(f"One more would {verb}", unit)],
            rows,
            note,
        )
        if rows
        else None
    )


def choices_view(result: Result | Simulation) -> list[Block]:
    """What a member is given depends on the others too, so it is shown as shares."""
    from ...analysis.accuracy.sampling import rules_of, runnable
    from ...simulator.member_paths import decisions_met
    from ...simulator.randomness import Stream
    from ...simulator.replications import fewer
    from .subject import subject_of

    subject = subject_of(result)
    system = subject.system
    chooser = runnable(subject.solved)[1] if subject.solved else rules_of(system)
    count = max(fewer(system, _PATHS) // (1 + system.members // 500), 1)
    met = decisions_met(system, chooser, Stream(subject.settings.seed), count, subject.horizon)
    charts: list[Block] = [
        chart for c in system.components.values() for chart in _shares(result.model, system, c, met)
    ]
    if not charts:
        raise NotApplicable(
            "The policy chooses nothing for the members, so there is nothing to draw."
        )
    return charts


def _shares(
    origin: Provenance, system: System, component: Component, met: dict[str, np.ndarray]
) -> Iterator[Chart]:
    import numpy as np

    from ...compiler.ir.members import chosen, kinds
    from ...compiler.ir.usage import expressions
    from ...dsl.tree import own_name
    from ...simulator.member_paths import DRAWN_MEMBERS, leading_variable

    name, actions = leading_variable(component), chosen(system, component)
    if name is None or not actions:
        return
    variable, kind = component.member.variables[name], kinds(component, expressions(system))
    apart = 0 < kind.max() < DRAWN_MEMBERS
    for number in range(kind.max() + 1 if apart else 1):
        members = np.flatnonzero((kind == number) | (not apart))
        values, given = met[name][members].ravel(), met[component.choice][members].ravel()
        levels = np.unique(values)
        if len(levels) <= 2 * _BINS:
            half = 0.45 * np.diff(levels).min(initial=np.ptp(levels) or 1.0)
            left, right, place = levels - half, levels + half, np.searchsorted(levels, values)
        else:
            edges = np.linspace(levels[0], np.quantile(values, 0.998), _BINS + 1)
            left, right, place = (
                edges[:-1],
                edges[1:],
                np.searchsorted(edges[1:-1], values, "right"),
            )
        counts, bottom = np.bincount(place, minlength=len(left)), np.zeros(len(left))
        layers: list[Layer] = []
        looks = action_looks(origin)
        for position, action in actions.items():
            shares = 100 * np.bincount(place, given == position, len(left)) / np.maximum(counts, 1)
            notes = [
                f"{action}: {share:.0f}% of {count:,} decisions"
                for share, count in zip(shares, counts, strict=True)
            ]
            layers.append(
                Bars(
                    action,
                    left.tolist(),
                    right.tolist(),
                    bottom.tolist(),
                    (bottom := bottom + shares).tolist(),
                    looks[f"{component.name}.{action}"].color,
                    notes,
                )
            )
        ticks = (
            [(float(x), variable.show(x)) for x in levels]
            if variable.discrete and len(levels) <= 12
            else []
        )
        who = (
            f"{component.name}[{members[0]}]" + " and its like" * (len(members) > 1)
            if apart
            else f"a member of {component.name}"
        )
        hidden = f" The policy cannot see the true {own_name(name)}." * (name in system.hidden)
        yield Chart(
            f"What {who} is given",
            ChartAxis(own_name(name), ticks=ticks),
            ChartAxis("Share of decisions (%)", 0, 100),
            layers,
            f"From simulated paths. The choice also depends on the other members.{hidden}",
        )


def _held(label: str, time: Sequence[float], counts: Sequence[float], shade: str) -> Line:
    """A count stays until the next decision. A slope would show parts of a member."""
    twice = [[x for x in series for _ in range(2)] for series in (time, counts)]
    return Line(label, twice[0][1:], twice[1][:-1], shade)


def member_paths_view(
    result: Result | Simulation, count: int = 5, horizon: float | None = None
) -> list[Block]:
    """One simulated path, at each decision."""
    from .subject import subject_of

    subject = subject_of(result)
    known = result.paths if isinstance(result, Simulation) and horizon is None else []
    path = (known or (subject.simulate(None, 1, horizon).paths if horizon else subject.paths))[0]
    time, charts = ChartAxis(wording.labelled("Time", subject.units.get("time"))), list[Block]()
    looks, effects = action_looks(result.model), effects_of(subject.model._checked)
    note = "One simulated path, as it stands at each decision."
    for name in subject.system.components:
        counts = {
            key[len(name) + 7 : -1]: x
            for key, x in path.values.items()
            if key.startswith(f"count({name}.")
        }
        lines = [
            _held(key, path.time, x, RED if key == "failed" else looks[f"{name}.{key}"].color)
            for key, x in counts.items()
            if effects.get(f"{name}.{key}") != "nothing"
        ]
        if lines:
            charts.append(
                Chart(
                    f"Members of {name} that have failed, or are worked on",
                    time,
                    ChartAxis("Members", 0),
                    lines,
                    note,
                )
            )
        own = [key for key in path.values if key.startswith(f"{name}[")]
        if own:
            lines = [
                Line(key.partition(".")[0], path.time, path.values[key], color(shade), width=1.5)
                for shade, key in enumerate(own)
            ]
            charts.append(
                Chart(
                    f"The first members of {name}",
                    time,
                    ChartAxis(own[0].partition(".")[2]),
                    lines,
                    note,
                )
            )
    for name in subject.system.variables:
        charts.append(
            Chart(
                f"The system's {name}",
                time,
                ChartAxis(name),
                [Line("", path.time, path.values[name])],
                note,
            )
        )
    if not charts:
        raise NotApplicable("No state variable moves, so there is no path to draw.")
    return charts
