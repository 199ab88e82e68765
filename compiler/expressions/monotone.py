"""Tells from its form whether an expression can only rise as some variables do."""

from __future__ import annotations

from collections.abc import Collection

from .expr import Expr, parts

_KEEPING = {"+", "min", "max", "and", "or", "exp", "sqrt", "log", "floor", "ceil", "tanh"}
_TURNING = {"neg": (-1,), "not": (-1,), "-": (1, -1)}
_TURNING |= {">": (1, -1), ">=": (1, -1), "<": (-1, 1), "<=": (-1, 1)}


def only_rises(expr: Expr, rising: Collection[str], moving: Collection[str]) -> bool:
    """Any other of the `moving` variables may go either way. A condition rises from 0 to 1."""
    ways: dict[Expr, set[int]] = {}
    for part in parts(expr):
        signs = (1,) * len(part.args) if part.op in _KEEPING else _TURNING.get(part.op)
        if part.op in ("*", "/") and part.args[1].constant:
            signs = (1 if part.args[1].value > 0 else -1,) * 2
        elif part.op == "*" and part.args[0].constant:
            signs = (1 if part.args[0].value > 0 else -1,) * 2
        if part.reads.isdisjoint(moving):
            ways[part] = set()
        elif part.op == "var" and part.value in rising:
            ways[part] = {1}
        elif signs is None:
            ways[part] = {1, -1}
        else:
            pairs = zip(signs, part.args, strict=True)
            ways[part] = {sign * way for sign, arg in pairs for way in ways[arg]}
    return -1 not in ways[expr]
