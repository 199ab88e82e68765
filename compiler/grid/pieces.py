"""Splits the cells that a condition cuts through.

Without this, cost would be a staircase in every threshold that does not lie on a cell edge.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product

import numpy as np

from ..budget import spend
from ..expressions.evaluation import Evaluator
from ..expressions.expr import Expr, apply, parts, threshold
from ..expressions.names import width_of
from ..expressions.operations import COMPARISONS
from ..expressions.rows import Columns, full, pick, subset
from ..ir.usage import smooth_reads

_FAN, _ROUNDS = 16, 3  # a crossing is placed to 1 / 4096 of its cell
_INSIDE = 0.5 - 1e-6


def find_switches(
    exprs: Iterable[Expr], cells: Collection[str], edges: Mapping[str, np.ndarray]
) -> list[Expr]:
    """The parts of `exprs` that can jump inside a cell, rather than on one of the `edges`."""
    switches = []
    for part in parts(*exprs):
        if part.op in (*COMPARISONS, "floor", "ceil", "mod") and not part.reads.isdisjoint(cells):
            found = threshold(part)
            levels = edges.get(found[0], ()) if found else ()
            aligned = found and any(
                math.isclose(found[2], level, rel_tol=1e-10) for level in levels
            )
            if not aligned and any(not smooth_reads(arg).isdisjoint(cells) for arg in part.args):
                switches.append(
                    apply("floor", part.args[0] / part.args[1]) if part.op == "mod" else part
                )
    return switches


def on_other_boundaries(switches: Iterable[Expr], done: Collection[Expr]) -> list[Expr]:
    """Leaves out those that turn where one that is `done` does.

    A piece is a box, and has a corner on the far side of its boundary. To split it there again
    would undo, for that corner, what the first split decided.
    """

    def boundary(switch: Expr) -> object:
        return frozenset(switch.args) if switch.op in COMPARISONS else switch

    known = set(map(boundary, done))
    return [switch for switch in switches if boundary(switch) not in known]


def split(
    switches: Sequence[Expr], values: Columns, count: int
) -> tuple[np.ndarray, np.ndarray, Columns] | None:
    """Boxes within which nothing switches: the row of each, its share of it, and its values."""
    read = frozenset().union(*[switch.reads for switch in switches])
    names = [name for name in values if name in read and np.any(values.get(width_of(name), 0))]
    if not names:
        return None
    values = {**values, **{k: full(values[k], count) for n in names for k in (n, width_of(n))}}

    def signature(rows: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Equal where all switches agree. `offsets`: (row, point, variable), in cell widths."""
        given = {name: pick(values[name], rows[:, None]) for name in read}
        for i, name in enumerate(names):
            given[name] = given[name] + offsets[..., i] * values[width_of(name)][rows, None]
        value = Evaluator(given)
        spend("operation", len(rows) * offsets.shape[1] * (4 * len(names) + 6 * len(switches)))
        code = np.zeros((len(rows), offsets.shape[1]), np.int64)
        for switch in switches:
            outcome = value(switch)
            if outcome.dtype != np.bool_:
                outcome = np.clip(np.nan_to_num(outcome, nan=-7919), -1e15, 1e15)
            code = code * 1_000_003 + outcome.astype(np.int64)
        return code

    corners = np.array(list(product((-_INSIDE, _INSIDE), repeat=len(names))))
    codes = signature(np.arange(count), corners[None])
    mixed = (codes != codes[:, :1]).any(1)
    if not mixed.any():
        return None
    cube = codes[mixed].reshape(-1, *[2] * len(names))
    turns = np.stack(
        [(np.diff(cube, axis=i + 1) != 0).reshape(len(cube), -1).sum(1) for i in range(len(names))],
        1,
    )

    # Each cut cell becomes strips that run across the boundary, two wide in other directions.
    rows, main = np.flatnonzero(mixed), turns.argmax(1)
    centres, sizes = np.zeros(turns.shape), np.ones(turns.shape)
    for i in range(len(names)):
        halved = (turns[:, i] > 0) & (main != i)
        again = np.concatenate([np.arange(len(rows)), np.flatnonzero(halved)])
        sizes[halved, i] = 0.5
        centres[halved, i] = -0.25
        rows, main, turns, centres, sizes = (x[again] for x in (rows, main, turns, centres, sizes))
        centres[len(halved) :, i] = 0.25

    strips = np.arange(len(rows))
    strip, start, length = strips, np.full(len(rows), -_INSIDE), 2 * _INSIDE
    for _ in range(_ROUNDS):
        length /= _FAN
        points = start[:, None] + length * np.arange(_FAN + 1)
        along = (np.arange(len(names)) == main[strip, None])[:, None]
        codes = signature(rows[strip], np.where(along, points[..., None], centres[strip, None]))
        which, step = np.nonzero(codes[:, 1:] != codes[:, :-1])
        strip, start = strip[which], points[which, step]
        if len(strip) > 8 * len(rows):
            break  # something that switches all the time, which finer cells must resolve

    strip = np.concatenate([strips, strip])
    low = np.concatenate([np.full(len(rows), -0.5), start + length / 2])
    order = np.lexsort([low, strip])
    strip, low = strip[order], low[order]
    high = np.where(np.diff(strip, append=-1) == 0, np.roll(low, -1), 0.5)
    centres, sizes = centres[strip], sizes[strip]
    boxes = np.arange(len(strip))
    centres[boxes, main[strip]], sizes[boxes, main[strip]] = (low + high) / 2, high - low

    whole = np.flatnonzero(~mixed)
    rows = np.concatenate([whole, rows[strip]])
    spend("sort", len(rows) + 4 * len(strip))
    spend("operation", 2 * len(rows) * (len(values) + 6 * len(names)))
    order = np.argsort(rows, kind="stable")
    centres = np.vstack([np.zeros((len(whole), len(names))), centres])[order]
    sizes = np.vstack([np.ones((len(whole), len(names))), sizes])[order]
    values = subset(values, rows[order])
    for i, name in enumerate(names):
        values[name] = values[name] + centres[:, i] * values[width_of(name)]
        values[width_of(name)] = values[width_of(name)] * sizes[:, i]
    return rows[order], sizes.prod(1), values
