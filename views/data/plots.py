"""Charts of fits, their uncertainty and work lists."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ...analysis.results.data import Advice, Fit, FitUncertainty
from .. import blocks as spec
from .. import wording
from ..blocks import Bars, Chart, ChartAxis, Layer, Line, Marker, Points
from ..colors import action_looks
from .grade_plots import grade_charts
from .life_plots import lifetime_charts, repair_charts
from .thinning import MOST_POINTS, thinned, thinning_note
from .wear_plots import wear_charts

_MOST_NAMED = 15
_CHARTS = {
    "wear": wear_charts,
    "lifetimes": lifetime_charts,
    "repairs": repair_charts,
    "grades": grade_charts,
}


def fit_charts(fit: Fit, index: int = 0) -> list[Chart]:
    """The data against `fit.fits[index]`."""
    return _CHARTS[fit.data_kind](fit, fit.fits[index])


def uncertainty_charts(study: FitUncertainty) -> list[Chart]:
    samples = study.resamples
    notes = [wording.assignments(sample.parameters) for sample in samples]
    costs = [sample.objective for sample in samples]
    cost_axis = ChartAxis(wording.labelled("Least cost", study.model.units.get("cost")))
    charts = [
        Chart(
            f"The best {name} for each resample",
            ChartAxis(name),
            cost_axis,
            [
                Points(
                    "Resamples",
                    [sample.decisions.get(name, math.nan) for sample in samples],
                    costs,
                    notes=notes,
                ),
                Points("Nominal", [at.nominal], [study.objective.nominal], spec.RED, "star", 13),
            ],
        )
        for name, at in list(study.decisions.items())[:6]
    ]
    added = [max(sample.nominal_objective - sample.objective, 0) for sample in samples]
    return [
        *charts,
        Chart(
            "What keeping the nominal policy adds",
            cost_axis,
            ChartAxis("Added cost", low=0),
            [
                Points("Resamples", costs, added, notes=notes),
                Marker("Mean", "y", study.mean_regret),
            ],
        ),
    ]


def advice_charts(advice: Advice) -> list[Chart]:
    counts = Counter(advice.action)
    looks = action_looks(advice.model, counts)
    bars: list[Layer] = [
        Bars(
            "", [i - 0.35], [i + 0.35], [0], [count], looks[action].color, [f"{action}: {count:,}"]
        )
        for i, (action, count) in enumerate(counts.items())
    ]
    charts = [
        Chart(
            "Today's actions",
            ChartAxis("Action", ticks=list(enumerate(counts))),
            ChartAxis("Units", 0),
            bars,
        )
    ]
    if not advice.remaining_life:
        return charts
    shown = thinned(len(advice.unit), MOST_POINTS // 4).tolist()
    low, median, high = (
        np.array([values[i] for i in shown], dtype=float)
        for values in advice.remaining_life.values()
    )
    rank = np.array(shown) + 1.0
    gap = np.full(len(shown), np.nan)
    layers: list[Layer] = [
        Line(
            "5% to 95%",
            np.repeat(rank, 3).tolist(),
            np.column_stack([low, high, gap]).ravel().tolist(),
            spec.GREY,
            width=1.0,
        )
    ]
    for action in counts:
        own = [k for k, i in enumerate(shown) if advice.action[i] == action]
        names = [advice.unit[shown[k]] for k in own]
        layers.append(
            Points(
                action,
                rank[own].tolist(),
                median[own].tolist(),
                looks[action].color,
                looks[action].symbol,
                notes=names,
            )
        )
    life = Chart(
        "Remaining life if nothing is done",
        ChartAxis("Unit, most urgent first", ticks=list(enumerate(advice.unit, 1)))
        if len(advice.unit) <= _MOST_NAMED
        else ChartAxis("Place in the work list"),
        ChartAxis(wording.labelled("Remaining life", advice.model.units.get("time")), 0),
        layers,
        "Points are medians, coloured by today's action."
        + thinning_note(len(advice.unit), MOST_POINTS // 4, "units"),
    )
    return [*charts, life]
