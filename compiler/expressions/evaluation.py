"""Evaluates expressions on arrays of states, and explains a value that does not exist."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..budget import spend
from .expr import Expr
from .operations import OPERATIONS, look_up


class Evaluator:
    """Values of expressions at `values`, which broadcast. Shared parts are computed once.

    A truth value comes back as a bool array, or as floats where some entry is NaN. A result that
    reads no array is a NumPy scalar. Results may alias the inputs, so treat them as read-only.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = values
        self._known: dict[Expr, Any] = {}
        self._entries = 0

    def __call__(self, expr: Expr) -> Any:
        if not expr.args or expr in self._known:
            return self._value(expr)
        self._entries, known = 0, len(self._known)
        with np.errstate(all="ignore"):
            found = self._value(expr)
        spend("operation", self._entries, len(self._known) - known)
        return found

    def _value(self, expr: Expr) -> Any:
        op = expr.op
        if op == "const":
            return np.float64(expr.value)
        if op == "var":
            return np.asarray(self.values[expr.value])
        found = self._known.get(expr)
        if found is None:
            args = [self._value(arg) for arg in expr.args]
            if op in OPERATIONS:
                found = OPERATIONS[op](*args)
            elif op == "table":
                found = look_up(expr.value.values, args)
            else:
                found = expr.value(op, args)
            self._known[expr] = found
            self._entries += getattr(found, "size", 1)
        return found


def evaluate(expr: Expr, values: Mapping[str, Any]) -> Any:
    return Evaluator(values)(expr)


def explain(expr: Expr, state: Mapping[str, float]) -> str:
    """Why `expr` is NaN or infinite in one state, such as `it divides by zero`."""
    value = Evaluator(state)
    while True:
        args = expr.args
        if expr.op == "if" and math.isfinite(value(args[0])):
            args = (args[1] if value(args[0]) else args[2],)
        culprit = next((arg for arg in args if not math.isfinite(value(arg))), None)
        if culprit is None:
            return _cause(expr, [float(value(arg)) for arg in expr.args])
        expr = culprit


def _cause(expr: Expr, args: list[float]) -> str:
    if expr.op == "table":
        for index, length in zip(args, expr.value.values.shape, strict=True):
            if index not in range(length):
                return f"index {index:g} is outside a list whose indices are 0 to {length - 1}"
        return f"the table has no entry at {''.join(f'[{index:g}]' for index in args)}"
    if expr.op in ("/", "mod") and args[1] == 0:
        return "it divides by zero"
    if expr.op in ("log", "sqrt"):
        return f"it takes {expr.op}({args[0]:g})"
    if expr.op == "^":
        return f"it raises {args[0]:g} to the power {args[1]:g}"
    if expr.op in OPERATIONS:
        return "it is too large to hold"
    if expr.op in ("const", "var"):
        return "it is not a finite number"
    if expr.op.startswith(("rul_", "reliability")):
        return f"`{expr.op}` has no finite value there"
    return (
        "it is infinite or undefined for part of the run, or for some wear that the run can reach"
    )
