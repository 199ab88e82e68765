"""A policy on beliefs as a map over an estimate and its uncertainty."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from ...analysis.results.policy import Solved, decision
from ...analysis.results.provenance import Provenance
from ...analysis.studies.beliefs_met import BeliefsMet
from ...compiler.expressions.rows import subset
from ...compiler.ir.system import ELAPSED
from ...dsl.diagnostics import CbmError
from ..blocks import INK, Block, CategoryMap, Chart, ChartAxis, Layer, NotApplicable, Points
from ..colors import action_looks, shaded
from ..wording import assignments
from .subject import Subject

_COLUMNS, _ROWS, _MOST_POINTS, _MOST_KINDS = 90, 60, 400, 8


@dataclass(frozen=True)
class _Side:
    """One axis of a map, with its value at each belief that is met."""

    label: str
    values: np.ndarray
    seen: str = ""  # the variable, if it is one that is seen

    def edges(self, count: int, weights: np.ndarray, from_zero: bool = False) -> np.ndarray:
        common = self.values[weights > 1e-4 * weights.sum()]
        common = common if len(common) else self.values
        low, high = 0.0 if from_zero else float(common.min()), float(common.max())
        spare = 0.08 * (high - low) or 0.5
        return np.linspace(low - spare * (low != 0), high + spare * (1 + 2 * from_zero), count + 1)


def belief_maps(subject: Subject) -> list[Block]:
    met = BeliefsMet(subject.solved or cast(Solved, subject.result))
    rows = np.flatnonzero(~met.failed)
    if not (met.hidden_names and len(rows)):
        raise NotApplicable("The policy is never in doubt about the state, so there is no map.")
    name, seen = met.hidden_names[0], subset(met.seen, rows)
    means, deviations = (moment[rows] for moment in met.moments(name))
    flag = len(np.unique(met.problem.hidden.values[name])) == 2
    truth = subject.system.variables[name].kind in ("bool", "hazard")
    estimate = _Side(f"probability({name})" if truth else f"mean({name})", means)
    names = [n for n in (*subject.system.variables, ELAPSED) if len(np.unique(seen.get(n, 0))) > 2]
    maps = [] if flag else [(estimate, _Side(f"sd({name})", deviations))]
    maps += [(_Side("time" if n == ELAPSED else n, seen[n], n), estimate) for n in names[:2]]
    if len(maps) > 1 and names[0] in subject.system.processes:
        maps.reverse()  # wear that is seen counts for more than any estimate
    maps = maps or [(estimate, _Side("", 0 * means))]
    return [
        _map(subject.result.model, met, rows, name, estimate, deviations, *sides) for sides in maps
    ]


def _map(
    origin: Provenance,
    met: BeliefsMet,
    rows: np.ndarray,
    name: str,
    estimate: _Side,
    deviations: np.ndarray,
    x: _Side,
    y: _Side,
) -> Chart:
    problem, weights = met.problem, met.visits[rows]
    spread = y is not estimate and bool(y.label)
    x_edges, y_edges = x.edges(_COLUMNS, weights), y.edges(_ROWS if y.label else 1, weights, spread)
    across, up = (
        grid.ravel() for grid in np.meshgrid(*[(e[1:] + e[:-1]) / 2 for e in (x_edges, y_edges)])
    )
    sizes = np.array([np.ptp(x_edges), np.ptp(y_edges)])
    tree = KDTree(np.column_stack([x.values, y.values]) / sizes)
    nearest = tree.query(np.column_stack([across, up]) / sizes)[1]
    keys, seen = met.keys[rows][nearest], dict(subset(met.seen, rows[nearest]))
    if x.seen:
        seen[x.seen] = across
        keys = problem.visible.nearest(seen, len(keys))
    means = up if x.seen else across
    beliefs, fits = _shaped(
        met,
        keys,
        met.beliefs[rows][nearest],
        name,
        means,
        up if spread else deviations[nearest],
        spread,
    )
    if x.seen:
        fits &= (across >= x.values.min()) & (across <= x.values.max())
    codes, categories = np.full(len(keys), -1), list[tuple[str, str]]()
    try:
        offers, arguments = met.policy.decide(subset(seen, fits), problem.hidden, beliefs[fits])
    except CbmError:  # the rules need not provide for beliefs that never come up
        fits &= False
    else:
        codes[fits], categories = _kinds(origin, met, offers, arguments)
    layers: list[Layer] = [
        CategoryMap(
            x_edges.tolist(), y_edges.tolist(), codes.reshape(-1, _COLUMNS).tolist(), categories
        )
    ]
    shown = np.arange(min(len(rows), _MOST_POINTS))
    shown = shown[(x.values[shown] <= x_edges[-1]) & (x.values[shown] >= x_edges[0])]
    shown = shown[(y.values[shown] <= y_edges[-1]) & (y.values[shown] >= y_edges[0])]
    layers.append(
        Points(
            "Beliefs that come up",
            x.values[shown].tolist(),
            y.values[shown].tolist(),
            INK,
            size=3,
        )
    )
    note = (
        "For a working unit, and a bell-shaped belief. The rest is as at the "
        "nearest dot. Far from the dots, the policy has never had to decide."
    )
    y_axis = ChartAxis(y.label) if y.label else ChartAxis("", ticks=[(0.0, "")])
    return Chart(
        f"The action by {x.label}{f' and {y.label}' * bool(y.label)}",
        ChartAxis(x.label),
        y_axis,
        layers,
        note,
    )


def _shaped(
    met: BeliefsMet,
    keys: np.ndarray,
    like: np.ndarray,
    name: str,
    means: np.ndarray,
    deviations: np.ndarray,
    strict: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The flattest beliefs with those moments, and which of them could be made."""
    hidden, reachable = met.problem.hidden, met.problem.process.reachable[keys]
    levels, place = np.unique(hidden.values[name], return_inverse=True)
    member = 1.0 * (place[:, None] == np.arange(len(levels)))
    base = (reachable @ member > 0) * np.gradient(levels)
    deviations = np.maximum(deviations, 1e-3 * np.ptp(levels))
    scaled = np.clip((levels - means[:, None]) / deviations[:, None], -30, 30)
    powers = np.stack([scaled, scaled**2 - 1], 1)[:, : 1 + (len(levels) > 2)]
    tilt = np.tile([0.0, -0.5][: powers.shape[1]], (len(keys), 1)) * (len(levels) > 2)
    for _ in range(40):  # Newton's method, in short steps
        logs = np.where(base > 0, np.einsum("bk,bkn->bn", tilt, powers), -np.inf)
        chances = base * np.exp(logs - logs.max(1, keepdims=True))
        chances /= chances.sum(1, keepdims=True)
        misses = np.einsum("bn,bkn->bk", chances, powers)
        centred = powers - misses[..., None]
        curvature = (centred * chances[:, None]) @ centred.transpose(0, 2, 1) + 1e-6 * np.eye(
            len(tilt.T)
        )
        step = np.linalg.solve(curvature, misses[..., None])[..., 0]
        tilt -= step / np.maximum(np.abs(step).max(1, keepdims=True), 1)
    # The other hidden variables go with this one as they do in the belief that is `like` it.
    like = like + 1e-12 * reachable + 1e-300
    beliefs = like / (like @ member)[:, place] * chances[:, place]
    steps = np.gradient(levels)[np.abs(scaled).argmin(1)] * (name in hidden.axes)
    fits = np.abs(misses[:, 0]) * deviations < 0.02 * deviations + steps / 2
    return beliefs, fits & ((misses[:, -1] > -0.1) if strict else True) & (
        (misses[:, -1] < 0.1) | (steps > 0) | (not strict)
    )


def _kinds(
    origin: Provenance, met: BeliefsMet, offers: np.ndarray, arguments: np.ndarray
) -> tuple[np.ndarray, list[tuple[str, str]]]:
    """Each different action with its arguments, or without them where they are too many."""
    actions = met.problem.observation.actions
    cases, place = np.unique(np.column_stack([offers, arguments]), axis=0, return_inverse=True)
    made = [decision(actions[int(case[0])], case[1:]) for case in cases]
    labels = [d.action + (f"({assignments(d.arguments)})" if d.arguments else "") for d in made]
    if len(set(labels)) > _MOST_KINDS:
        labels = [each.action for each in made]
    kinds = list(dict.fromkeys(labels))
    # Where arguments tell the actions apart, the first value of each is taken to do least.
    least = {label for label, case in zip(labels, cases, strict=True) if not np.nansum(case[1:])}
    looks, varied = action_looks(origin), [kind for kind in kinds if "(" in kind]
    quiet = least if len(actions) == 1 else ()
    colors = shaded({kind: "nothing" if kind in quiet else None for kind in varied})
    categories = [(kind, colors.get(kind) or looks[kind].color) for kind in kinds]
    return np.array([kinds.index(label) for label in labels], int)[place.ravel()], categories
