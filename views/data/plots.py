"""Charts of fits, their uncertainty and work lists."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np
from scipy import special

from ...analysis.results.data import Advice, Fit, FitUncertainty, LawFit
from ...compiler.laws.registry import wear_law
from ...data.fitting import likelihood
from ...data.fitting.histories import increments_of
from ...data.fitting.residuals import normal_scores
from ...data.fitting.starter import law_title
from .. import blocks as spec
from .. import wording
from ..blocks import Band, Bars, Chart, ChartAxis, Layer, Line, Marker, Points

_MOST_PATHS, _MOST_POINTS, _MOST_NAMED = 100, 2000, 15


def _thinned(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _thinning_note(count: int, most: int, what: str) -> str:
    return f" {most:,} of the {count:,} {what} are drawn." if count > most else ""


def fit_charts(fit: Fit, index: int = 0) -> list[Chart]:
    """The paths against the band of `fit.fits[index]`, and its residuals."""
    one = fit.fits[index]
    steps = increments_of(fit.paths, fit.falling, fit.resolution)
    scores = normal_scores(one.law, one.parameters, steps)
    units = [f"unit {path.unit}" for path in fit.paths for _ in path.age[1:]]
    shown = _thinned(len(scores), _MOST_POINTS)
    ranked = np.argsort(scores)[shown]
    expected = special.ndtri((shown + 0.5) / len(scores)).tolist()
    thinning = _thinning_note(len(scores), _MOST_POINTS, "increments")
    residual = ChartAxis("Residual (standard deviations)")
    by_age: list[Layer] = [
        Points(
            "Increments",
            steps.after[shown].tolist(),
            scores[shown].tolist(),
            size=5,
            notes=[units[i] for i in shown],
        ),
        Marker("95% expected between", "y", 1.96, spec.GREY),
        Marker("", "y", -1.96, spec.GREY),
    ]
    by_rank: list[Layer] = [
        Line("A perfect fit", expected[:: len(shown) - 1], expected[:: len(shown) - 1], spec.GREY),
        Points(
            "Increments",
            expected,
            scores[ranked].tolist(),
            size=5,
            notes=[units[i] for i in ranked],
        ),
    ]
    return [
        _path_chart(fit, one),
        Chart(
            "Residuals by age",
            ChartAxis(fit.time_name),
            residual,
            by_age,
            f"Each increment's place in its law. A slope or curve means the wrong trend.{thinning}",
        ),
        Chart(
            "Residuals against the normal law",
            ChartAxis("Expected (standard deviations)"),
            residual,
            by_rank,
            f"A curve means the wrong law.{thinning}",
        ),
    ]


def _path_chart(fit: Fit, one: LawFit) -> Chart:
    mean, variance, power = likelihood.moments(wear_law(one.law), one.parameters)
    sign = -1 if fit.falling else 1
    ages = max(path.age[-1] for path in fit.paths) * np.linspace(0, 1, 121) ** 1.5
    exposure = ages[1:] ** power

    def reading(wear: np.ndarray) -> list[float]:
        return (fit.start + sign * np.r_[0, wear]).tolist()

    edges = [
        reading(wear_law(one.law).quantile(p, mean * exposure, variance * exposure))
        for p in (0.05, 0.95)[::sign]
    ]
    paths = [fit.paths[i] for i in _thinned(len(fit.paths), _MOST_PATHS)]
    x: list[float] = []
    y: list[float] = []
    for path in paths:
        kept = _thinned(len(path.age), 200)
        x += [*(path.age[i] for i in kept), math.nan]
        y += [*(path.value[i] for i in kept), math.nan]
    return Chart(
        f"Readings against {law_title(one.law, one.trend)}",
        ChartAxis(fit.time_name),
        ChartAxis(fit.value_name),
        [
            Line("Units", x, y, spec.GREY, width=1.0),
            Band("90% of new units", ages.tolist(), edges[0], edges[1]),
            *(Line("", ages.tolist(), edge, dashed=True, width=1.2) for edge in edges),
            Line("Fitted mean", ages.tolist(), reading(mean * exposure), width=2.5),
        ],
        f"About one reading in ten should lie outside the band, which starts at {fit.start:.6g}."
        + _thinning_note(len(fit.paths), _MOST_PATHS, "paths"),
    )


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
    colors = {action: spec.color(i) for i, action in enumerate(sorted(counts))}
    bars: list[Layer] = [
        Bars("", [i - 0.35], [i + 0.35], [0], [count], colors[action], [f"{action}: {count:,}"])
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
    shown = _thinned(len(advice.unit), _MOST_POINTS // 4).tolist()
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
    for action, color in colors.items():
        own = [k for k, i in enumerate(shown) if advice.action[i] == action]
        names = [advice.unit[shown[k]] for k in own]
        layers.append(Points(action, rank[own].tolist(), median[own].tolist(), color, notes=names))
    life = Chart(
        "Remaining life if nothing is done",
        ChartAxis("Unit, most urgent first", ticks=list(enumerate(advice.unit, 1)))
        if len(advice.unit) <= _MOST_NAMED
        else ChartAxis("Place in the work list"),
        ChartAxis(wording.labelled("Remaining life", advice.model.units.get("time")), 0),
        layers,
        "Points are medians, coloured by today's action."
        + _thinning_note(len(advice.unit), _MOST_POINTS // 4, "units"),
    )
    return [*charts, life]
