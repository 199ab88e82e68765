"""Wear whose law follows wear. It has no exact draw, so a run is cut into short steps.

Each step takes the law at the wear that is expected half way through it. Once the step's end is
known, the trapezoidal rule says what its mean and variance should have been, and the next step
makes up the difference. The bias then falls with the square of a step, whatever the size of jumps.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..compiler.expressions.evaluation import Evaluator
from ..compiler.expressions.expr import ZERO, parts, substitution, var
from ..compiler.expressions.names import internal
from ..compiler.expressions.operations import COMPARISONS
from ..compiler.ir.increments import TO, increment
from ..compiler.ir.system import RUNNING_TIME, System
from .replications import Replications, column, size

_CHANGE = 0.04  # of a law within one step, as a share of itself
_FEWEST = 8  # steps in a run
_MOST_CUTS = 12  # of one step
_STEP, _PLANNED = internal("last step"), internal("planned")
_TINY = 1e-300


def _seen(name: str) -> str:
    return internal("seen", name)


def _owed(name: str, moment: int) -> str:
    return internal("owed", name, moment)


def _makeup(name: str, moment: int) -> str:
    """A factor on a moment. The mean of wear that can fall may be 0, so it gets a drift instead."""
    return internal("make-up", name, moment)


class Followers:
    """`processes` are the system's, with laws that read the columns which `step` gives."""

    def __init__(self, system: System) -> None:
        self._system, laws = system, system.processes
        self._leaders = {n: sorted(p.follows.intersection(laws)) for n, p in laws.items()}
        self._leaders = {name: leaders for name, leaders in self._leaders.items() if leaders}
        self._followed = sorted({name for names in self._leaders.values() for name in names})
        self._moments = {name: increment(system, p, ZERO, var(TO)) for name, p in laws.items()}
        totals = [e for name in self._leaders for e in (laws[name].mean, laws[name].variance)]
        jumps = [
            part for part in parts(*totals) if part.op in (*COMPARISONS, "floor", "ceil", "mod")
        ]
        self._stepwise = [name for name in self._followed if any(name in j.reads for j in jumps)]
        self.processes = dict(laws)
        for name, leaders in self._leaders.items():
            process = laws[name]
            as_seen = substitution({leader: var(_seen(leader)) for leader in leaders})
            mean, makeup = as_seen(process.mean), var(_makeup(name, 0))
            mean = mean + makeup * var(RUNNING_TIME) if process.law.can_fall else mean * makeup
            variance = as_seen(process.variance) * var(_makeup(name, 1))
            self.processes[name] = replace(process, mean=mean, variance=variance)

    def begin(self, planned: np.ndarray) -> Replications:
        """Columns to carry through a run. `planned` is NaN where it has no length."""
        if not self._leaders:
            return {}
        owed = {_owed(n, m): np.zeros(len(planned)) for n in self._leaders for m in (0, 1)}
        return {**owed, _PLANNED: planned, _STEP: np.where(np.isnan(planned), 1e-3, planned)}

    def _over(self, name: str, states: Replications, time: Any, wear: Replications) -> list[Any]:
        value = Evaluator({**states, **wear, TO: time})
        return [column(value(moment), size(states)) for moment in self._moments[name]]

    def step(
        self, states: Replications, most: np.ndarray, left: np.ndarray
    ) -> tuple[np.ndarray, Replications]:
        """The length of the next step, and the columns for it."""
        if not self._leaders:
            return most, {}
        planned = states[_PLANNED]
        # Nothing makes up for the last step, so the steps shorten towards the end.
        longest = np.fmin(planned / _FEWEST, np.maximum(left / 3, planned / (8 * _FEWEST)))
        trial = np.fmin(2 * states[_STEP], longest)
        shortest = np.fmin(self._shortest(states, trial), planned / (4 * _FEWEST))
        for _ in range(_MOST_CUTS):
            excess = np.clip(self._change(states, trial) / _CHANGE, 1, 16)
            usual = trial = np.maximum(trial / excess, np.minimum(shortest, trial))
            if ((excess < 16) | (trial <= shortest)).all():
                break
        usual = np.maximum(usual, _TINY)  # a run may have no length
        length = np.minimum(usual, most)
        middle = {n: states[n] + self._over(n, states, length / 2, {})[0] for n in self._followed}
        columns = {_STEP: usual, **{_seen(name): wear for name, wear in middle.items()}}
        for name in self._leaders:
            for moment, amount in enumerate(self._over(name, states, length, middle)):
                owed = states[_owed(name, moment)]
                if self._is_drift(name, moment):
                    columns[_makeup(name, moment)] = owed / np.maximum(length, usual)
                else:
                    share = owed / np.maximum(amount, _TINY) * np.minimum(length / usual, 1)
                    columns[_makeup(name, moment)] = np.clip(1 + share, 0.1, 10)
        return length, columns

    def _shortest(self, states: Replications, time: np.ndarray) -> np.ndarray:
        """No step makes a jump in a law small. Wear stays near one until drift outruns noise."""
        stays = []
        for name in self._stepwise:
            mean, variance = self._over(name, states, time, {})
            stays.append(time * np.maximum(variance / np.maximum(mean**2, _TINY), 1e-2) / 8)
        return np.min(stays, 0) if stays else 0 * time

    def _is_drift(self, name: str, moment: int) -> bool:
        return self._system.processes[name].law.can_fall and not moment

    def _change(self, states: Replications, time: np.ndarray) -> np.ndarray:
        """About the share by which a law changes in that time. Noise counts by its square."""
        own = {
            name: self._over(name, states, time, {}) for name in {*self._followed, *self._leaders}
        }
        change = np.zeros(len(time))
        for name, leaders in self._leaders.items():
            mean, variance = own[name]
            noise = np.sqrt(variance) * self._system.processes[name].law.can_fall
            scales = np.abs(mean) + noise + _TINY, variance + _TINY
            for leader in leaders:
                rise, spread = own[leader][0], np.sqrt(own[leader][1])
                falls = self._system.processes[leader].law.can_fall
                for shift, power in ((rise, 1), (spread, 2), (-spread, 2))[: 2 + falls]:
                    moved = self._over(name, states, time, {leader: states[leader] + shift})
                    for new, old, scale in zip(moved, own[name], scales, strict=True):
                        share = np.nan_to_num(np.abs(new - old) / scale, nan=np.inf)
                        change = np.maximum(change, share**power)
        return change

    def correct(self, before: Replications, after: Replications, time: Any) -> Replications:
        """What each law is owed, once a step that lasted for `time` has ended."""
        ends = {name: after[name] for name in self._followed}
        middle = {name: before[_seen(name)] for name in self._followed}
        owed = {}
        for name in self._leaders:
            first, last, used = (self._over(name, before, time, w) for w in ({}, ends, middle))
            for moment in (0, 1):
                makeup, amount = before[_makeup(name, moment)], used[moment]
                given = amount + makeup * time if self._is_drift(name, moment) else amount * makeup
                due = (first[moment] + last[moment]) / 2
                owed[_owed(name, moment)] = before[_owed(name, moment)] + due - given
        return owed
