"""Where a clock on a grid needs exact points: whole runs before each of its thresholds.

A unit that never fails passes through exactly these times, so they hold mass of their own, and
the cost to go jumps at them.
"""

from __future__ import annotations

import numpy as np

from cbmlang.compiler.expr import substitute
from cbmlang.compiler.system import Run, Stop, System

_MOST_LEVELS = 500


def strides(system: System, stops: bool) -> list[float]:
    """The fixed lengths of runs, and of stops if those count. Runs come first."""
    calls = [(system.actions[rule.action], rule.arguments) for rule in system.rules or ()]
    lengths = []
    for kind in (Run, Stop) if stops else (Run,):
        for action, arguments in calls or [(action, ()) for action in system.actions.values()]:
            given = {p.local: a for p, a in zip(action.parameters, arguments, strict=False)}
            stack = [substitute(s.duration, given) for s in action.body if isinstance(s, kind)]
            while stack:
                length = stack.pop()
                if length.constant:
                    lengths.append(length.value)
                elif length.op == "table":
                    lengths += length.value.values.ravel().tolist()
                elif length.op in ("if", "min", "max"):
                    stack += length.args[-2:]
    return [length for length in dict.fromkeys(lengths) if length > 0]


def led_to(thresholds: list[float], lengths: list[float]) -> list[float]:
    """The thresholds, and the times before them from which whole strides lead to one."""
    levels, top = np.array(thresholds), max(thresholds, default=0.0)
    for length in lengths:
        if top <= 0 or top / length > _MOST_LEVELS:
            continue
        earlier = (levels[:, None] - length * np.arange(1, top / length + 1)).ravel()
        earlier = np.sort(earlier[earlier > 1e-9 * top])
        earlier = earlier[np.diff(earlier, prepend=-np.inf) > 1e-9 * top]
        fresh = earlier[np.abs(earlier[:, None] - levels).min(1) > 1e-9 * top]
        if len(levels) + len(fresh) <= _MOST_LEVELS:
            levels = np.append(levels, fresh)
    return list(levels.tolist())
