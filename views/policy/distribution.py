"""Where the state is found when the policy decides."""

from __future__ import annotations

import numpy as np

from ...analysis.model import system_of
from ...analysis.results.provenance import model_of
from ...analysis.results.result import Marginal, Result
from ...compiler.ir.system import System
from ..blocks import (
    GREEN,
    GREY,
    RED,
    Bars,
    Block,
    Chart,
    ChartAxis,
    Layer,
    Marker,
    NotApplicable,
)
from ..wording import labelled, number, percent
from .states import StateAxis, levels

_MOST_BARS = 120
_MOST_CLOCK_BARS = 18  # random durations land unevenly on neighbouring cells
_TAIL = 2e-4  # the probability left off each end
_SCOPE = {
    "rate": "Over all decisions, in the long run.",
    "discounted": "Over all decisions, each weighted by its discount.",
    "total": "Over all decisions within the horizon.",
    "life_cycle": "Over all decisions within the horizon, each weighted by its discount.",
    "availability": "Over all decisions, in the long run.",
}


def distribution_view(result: Result) -> list[Block]:
    if result.method == "simulate" and not result.states:
        raise NotApplicable("The distribution comes from a grid, and this result was simulated.")
    system = system_of(model_of(result.model), result.policy, result.decisions)
    charts: list[Block] = [
        _chart(result, system, marginal)
        for marginal in sorted(result.distribution, key=lambda m: m.low == m.high)
        if marginal.variable in system.variables
        and (np.count_nonzero(marginal.probability) > 1 or marginal.low != marginal.high)
    ]
    if not charts:
        raise NotApplicable("Every decision is taken in the same state.")
    return charts


def _chart(result: Result, system: System, marginal: Marginal) -> Chart:
    name, variable = marginal.variable, system.variables[marginal.variable]
    order = np.lexsort((marginal.high, marginal.low))
    low, high, mass = (
        np.array(a)[order] for a in (marginal.low, marginal.high, marginal.probability)
    )
    spread = (low < high) & np.isfinite(low) & np.isfinite(high) & (mass > 0)
    label = labelled(name, result.model.units.get("time" if variable.kind == "clock" else name))
    notes = [_SCOPE[result.criterion]]
    if spread.any():
        most = _MOST_CLOCK_BARS if variable.kind == "clock" else _MOST_BARS
        bars = _densities(low[spread], high[spread], mass[spread], most)
        y = ChartAxis("Probability density")
        apart = [i for i in np.argsort(-mass) if not spread[i] and mass[i] >= _TAIL][:4]
        if apart:
            shares = (f"{percent(mass[i]).text} {_place(low[i], high[i])}" for i in apart)
            notes.append(f"Not drawn: {', '.join(shares)}.")
    else:
        bars, y = (
            _shares(np.where(np.isfinite(low), low, high), mass),
            ChartAxis("Share of decisions (%)"),
        )
    layers: list[Layer] = [bars]
    if variable.discrete:
        names = ("false", "true") if variable.kind in ("bool", "hazard") else variable.labels
        x = StateAxis(name, label, low[0], high[-1], variable.start, True, names).axis()
    else:
        x = ChartAxis(label)
        failure = levels([system.failed], name)
        layers += [Marker("Failure level", "x", level, RED) for level in failure]
        for level in levels([rule.when for rule in system.rules or ()], name):
            if level not in failure and bars.left[0] <= level <= bars.right[-1]:
                layers.append(Marker("Policy's threshold", "x", level, GREEN))
    return Chart(f"Distribution of {name}", x, y, layers, " ".join(notes))


def _place(low: float, high: float) -> str:
    if low == high:
        return f"at exactly {number(low)}"
    return f"above {number(low)}" if np.isfinite(low) else f"below {number(high)}"


def _body(mass: np.ndarray) -> np.ndarray:
    below = np.cumsum(mass) / mass.sum()
    return (below > _TAIL) & (below - mass / mass.sum() < 1 - _TAIL)


def _densities(low: np.ndarray, high: np.ndarray, mass: np.ndarray, most: int) -> Bars:
    """Bins are uneven, so a bar's area is its probability. Fine bins are joined."""
    kept = _body(mass)
    low, high, mass = low[kept], high[kept], mass[kept]
    firsts = np.arange(0, len(mass), len(mass) // most + 1)
    low, high, mass = low[firsts], np.maximum.reduceat(high, firsts), np.add.reduceat(mass, firsts)
    notes = [
        f"{number(a, 4)} to {number(b, 4)}: {percent(p).text}"
        for a, b, p in zip(low, high, mass, strict=True)
    ]
    heights = (mass / (high - low)).tolist()
    return Bars("", low.tolist(), high.tolist(), [0.0] * len(mass), heights, GREY, notes)


def _shares(values: np.ndarray, mass: np.ndarray) -> Bars:
    kept = _body(mass)
    values, mass = values[kept], mass[kept]
    gaps = np.diff(np.unique(values))
    half = 0.4 * max(gaps.min(), gaps.sum() / 300) if gaps.size else 0.4
    notes = [f"{number(v)}: {percent(p).text}" for v, p in zip(values, mass, strict=True)]
    left, right = (values - half).tolist(), (values + half).tolist()
    return Bars("", left, right, [0.0] * len(mass), (100 * mass).tolist(), GREY, notes)
