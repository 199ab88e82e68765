"""How a search closed in on its answer."""

from __future__ import annotations

import math

from ...analysis.results.result import Result
from .. import wording
from ..blocks import GREY, INK, Block, Chart, ChartAxis, Layer, Line, NotApplicable, Points, color
from ..scales import ceiling

_MOST_POINTS = 1500


def search_view(result: Result) -> list[Block]:
    tried = [
        (n, t, t.objective) for n, t in enumerate(result.history, 1) if t.objective is not None
    ]
    if len(tried) < 2:
        raise NotApplicable("There was no search: this result did not tune any variable.")
    sign = -1 if result.criterion == "availability" else 1
    top = ceiling([cost for _, _, cost in tried], result.objective) if sign > 0 else None
    shown = [entry for entry in tried if top is None or entry[2] <= top]
    thinned = shown[:: len(shown) // _MOST_POINTS + 1]
    stages = dict.fromkeys(trial.stage for trial in result.history)
    groups = {"Infeasible": [entry for entry in thinned if not entry[1].feasible]}
    groups |= {
        s.capitalize(): [e for e in thinned if e[1].feasible and e[1].stage == s] for s in stages
    }
    layers: list[Layer] = [
        Points(
            label,
            [n for n, _, _ in group],
            [cost for _, _, cost in group],
            color(index - 1) if index else GREY,
            "circle" if index else "cross",
            size=5,
            notes=[f"{wording.assignments(t.decisions)}: {wording.number(c)}" for _, t, c in group],
        )
        for index, (label, group) in enumerate(groups.items())
        if group
    ]
    steps, best = [], sign * math.inf
    for n, trial, cost in tried:
        if trial.feasible and sign * cost < sign * best:
            steps += [(n, best), (n, cost)]
            best = cost
    if steps:
        x, y = zip(*steps[1:], (len(result.history), best), strict=True)
        layers.append(Line("Best so far", x, y, INK))
    note = f"{len(result.history):,} settings were tried; early stages use a rougher estimate."
    if len(shown) < len(tried):
        note += f" {len(tried) - len(shown):,} of them lie above the chart."
    cost_axis = ChartAxis(wording.objective_label(result.criterion, result.model.units), high=top)
    return [Chart("Progress of the search", ChartAxis("Trial"), cost_axis, layers, note)]
