"""A policy as alpha vectors, and their improvement by backups at a set of points.

A vector holds the cost to go of one plan from each hidden state, less the gain g for each unit of
time. The policy begins the plan that is cheapest for its belief. A backup at a belief b is

    alpha = c - g t + sum over outcomes o of M[o] alpha[o],

with alpha[o] the best vector for the belief that o leads to, and the choice that is best for b.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .controller import BeliefPolicy, Controller
from .points import Growing, PointSet
from .process import COST, TIME, BeliefProcess, Meter, groups

# From keys and beliefs to the choices that each allows, where that depends on the belief.
Guard: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]

_SCORES_AT_ONCE = 400_000
_SALT = np.random.default_rng(0).integers(2**62, size=4096)


@dataclass(frozen=True, eq=False)
class AlphaVectors:
    keys: np.ndarray
    choices: np.ndarray
    values: np.ndarray
    gain: float

    @cached_property
    def _by_key(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        return {key: (rows, self.values[rows].T) for key, rows in groups(self.keys)}

    def best(
        self, keys: np.ndarray, beliefs: np.ndarray, allowed: np.ndarray | None, meter: Meter
    ) -> np.ndarray:
        """The cheapest vector for each belief, among those whose choice it allows, if any."""
        found = np.zeros(len(keys), np.intp)
        for key, rows in groups(keys):
            own, values = self._by_key[key]
            most = max(_SCORES_AT_ONCE // len(own), 1)
            for first in range(0, len(rows), most):
                some = rows[first : first + most]
                scores = beliefs[some] @ values
                if allowed is not None:
                    scores[~allowed[some][:, self.choices[own]]] = np.inf
                found[some] = own[scores.argmin(1)]
            meter(1, len(rows) * (len(own) + len(values)) / 2, len(rows) * values.size)
        return found

    def policy(self, process: BeliefProcess, guard: Guard | None = None) -> BeliefPolicy:
        def choose(keys: np.ndarray, beliefs: np.ndarray) -> tuple[np.ndarray, ...]:
            allowed = guard(keys, beliefs) if guard else None
            choices = self.choose(keys, beliefs, allowed, process.meter)
            return choices, choices, np.zeros(len(keys))

        return choose

    def choose(
        self, keys: np.ndarray, beliefs: np.ndarray, allowed: np.ndarray | None, meter: Meter
    ) -> np.ndarray:
        choices = self.choices[self.best(keys, beliefs, allowed, meter)]
        if allowed is None:
            return choices
        fits = allowed[np.arange(len(keys)), choices] | ~allowed.any(1)
        return np.where(fits, choices, allowed.argmax(1))

    def value(self, process: BeliefProcess, keys: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
        return dots(self.values[self.best(keys, beliefs, None, process.meter)], beliefs)

    def look_ahead(
        self, process: BeliefProcess, keys: np.ndarray, beliefs: np.ndarray, choices: np.ndarray
    ) -> np.ndarray:
        """The cost to go of each choice, if the vectors take over after it."""
        costs = np.empty(len(keys))
        for transition, rows in process.batches(keys, choices):
            process.note(transition, len(rows), 3)
            charges, joint = beliefs[rows] @ transition.charges, transition.forward(beliefs[rows])
            costs[rows] = charges[:, COST] - self.gain * charges[:, TIME]
            for key, outcomes in groups(transition.keys):
                values = self._by_key[key][1]
                process.meter(
                    0,
                    len(rows) * len(outcomes) * values.shape[1],
                    len(rows) * len(outcomes) * values.size,
                )
                scores = joint[:, outcomes].reshape(-1, process.size) @ values
                costs[rows] += scores.min(1).reshape(len(rows), -1).sum(1)
        return costs

    def unpooled(self, process: BeliefProcess, met: Controller) -> float:
        """The cost of the policy itself, from a controller that follows it roughly.

        It is what the vectors promise, and what one more backup would add wherever the policy goes.
        That is small, so it hardly matters that the controller's visits are not quite the policy's.
        """
        start = float(self.value(process, np.array([process.start_key]), process.start[None])[0])
        promised = start if process.ends else self.gain + process.discount_rate * start
        best = self.best(met.keys, met.beliefs, None, process.meter)
        ahead = self.look_ahead(process, met.keys, met.beliefs, self.choices[best])
        return promised + float(met.visits @ (ahead - dots(self.values[best], met.beliefs)))


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", first, second)


class Backups:
    """They begin from the `first` vectors. A choice of -1 marks one that belongs to no plan.

    `worth` is the value of each successor, and `costs` that of each choice at each point.
    """

    def __init__(self, points: PointSet, first: AlphaVectors, guard: Guard | None) -> None:
        self.set, self.process, self.gain, self._guard = points, points.process, first.gain, guard
        self._of_key = {
            key: (first.choices[rows], first.values[rows]) for key, rows in groups(first.keys)
        }
        self._plans = np.zeros(0, np.intp)  # the best vector of its key, for each successor
        self.worth = np.zeros(0)
        self._of_successors: dict[int, np.ndarray] = {}
        self.catch_up()

    @property
    def vectors(self) -> AlphaVectors:
        choices, values = zip(*self._of_key.values(), strict=True)
        keys = np.repeat(list(self._of_key), [len(own) for own in choices])
        return AlphaVectors(keys, np.concatenate(choices), np.concatenate(values), self.gain)

    @property
    def estimate(self) -> float:
        """Of the policy's cost: per unit of time, or in all if the process ends."""
        process = self.process
        start = float((self._of_key[process.start_key][1] @ process.start).min())
        return start if process.ends else self.gain + process.discount_rate * start

    def catch_up(self) -> None:
        """Values what was added to the set."""
        points, successors, first = self.set.points, self.set.successors, len(self._plans)
        self._plans = np.pad(self._plans, (0, successors.count - first))
        self.worth = np.pad(self.worth, (0, successors.count - first))
        for key, rows in groups(successors.keys[first:]):
            self._of_successors[key] = np.append(
                self._of_successors.get(key, rows[:0]), first + rows
            )
            self._value(key, first + rows)
        allowed = self.process.allowed[points.keys]
        if self._guard:
            guarded = allowed & self._guard(points.keys, points.beliefs)
            allowed = np.where(guarded.any(1, keepdims=True), guarded, allowed)
        idle = self._idle()
        allowed &= ~(idle & (allowed & ~idle).any(1, keepdims=True))
        # A tie must not go to a choice that takes no time: it might never end.
        tie = 1e-7 * np.abs(self.worth).max(initial=0)
        self._handicaps = np.where(allowed, (points.times == 0) * tie, np.inf)

    @property
    def costs(self) -> np.ndarray:
        points = self.set.points
        onward = self.set.expected(self.worth)
        return points.costs - self.gain * points.times + onward + self._handicaps

    def _value(self, key: int, rows: np.ndarray) -> None:
        choices, values = self._of_key[key]
        beliefs, most = self.set.successors.beliefs, max(_SCORES_AT_ONCE // len(values), 1)
        self.process.meter(1, len(rows) * (len(values) + len(beliefs[0])), len(rows) * values.size)
        for first in range(0, len(rows), most):
            some = rows[first : first + most]
            scores = beliefs[some] @ values.T
            best = scores.argmin(1)
            if self._guard and choices[0] >= 0:
                allowed = self._guard(np.full(len(some), key), beliefs[some])[:, choices]
                best = np.where(allowed, scores, np.inf).argmin(1)
            self._plans[some], self.worth[some] = best, scores[np.arange(len(some)), best]

    def _idle(self) -> np.ndarray:
        """The choices that take no time and change nothing."""
        points, successors, links = self.set.points, self.set.successors, self.set.links
        idle = np.zeros(points.times.shape, bool)
        sure = np.flatnonzero((points.times.ravel()[links.rows] == 0) & (links.weights > 1 - 1e-9))
        rows, targets = links.rows[sure], links.targets[sure]
        point = rows // self.process.choices
        same = np.abs(points.beliefs[point] - successors.beliefs[targets]).sum(1) < 1e-9
        idle.ravel()[rows] = same & (points.keys[point] == successors.keys[targets])
        return idle

    def sweep(self, visits: np.ndarray) -> float:
        """Backs up every point. Returns how far the gain or the total may still be off.

        Later keys go first, so that one sweep carries values through an age or a horizon.
        """
        process, points = self.process, self.set.points
        changes, spans = np.zeros(points.count), np.zeros(points.count)
        ahead = np.zeros(len(self._of_key))  # the time over which a key's values are new
        table = _Table(self._of_key)
        for key in sorted(self._of_key, reverse=True):
            members, transitions = self.set.members[key], process.transitions[key]
            costs = points.costs[members] - self.gain * points.times[members]
            for choice in transitions:
                targets, weights = self.set.after[key, choice]
                costs[:, choice] += dots(weights, self.worth[targets])
            chosen, made = (costs + self._handicaps[members]).argmin(1), []
            for choice, rows in groups(chosen):
                transition = transitions[choice]
                targets, weights = (part[rows] for part in self.set.after[key, choice])
                spans[members[rows]] = weights @ ahead[transition.keys]
                plans = self._plans[targets] + table.first[transition.keys]
                # Points that have the same plan share a vector.
                salt = np.resize(_SALT, plans.shape[1])
                plans = plans[np.unique(plans @ salt, return_index=True)[1]]
                process.note(transition, len(plans), 2)
                charge = transition.charges[:, COST] - self.gain * transition.charges[:, TIME]
                made.append((choice, charge + transition.backward(table.values[plans])))
            beliefs = points.beliefs[members]
            choices = np.repeat([choice for choice, _ in made], [len(new) for _, new in made])
            values = np.concatenate([new for _, new in made])
            scores = beliefs @ values.T
            changes[members] = scores.min(1) - (beliefs @ self._of_key[key][1].T).min(1)
            spans[members] += points.times[members, chosen]
            ahead[key] = np.average(spans[members], weights=visits[members] + 1e-300)
            kept = np.arange(len(values)) if self._guard else np.unique(scores.argmin(1))
            self._of_key[key] = choices[kept], values[kept]
            table.set(key, values[kept])
            process.meter(4, 2 * scores.size, 2 * scores.size * process.size)
            self._value(key, self._of_successors[key])
        if process.ends:
            return float(np.abs(changes[self.set.start]))
        span = max(visits @ spans, 0.5)
        self.gain += visits @ changes / span
        return float(visits @ np.abs(changes) / span)


class _Table:
    """Every key's vectors in one array, in which a key's new ones are put at the end."""

    def __init__(self, of_key: dict[int, tuple[np.ndarray, np.ndarray]]) -> None:
        self._rows, self.first = Growing(), np.zeros(len(of_key), np.intp)
        for key, (_, values) in of_key.items():
            self.set(key, values)

    def set(self, key: int, values: np.ndarray) -> None:
        self.first[key] = self._rows.extend(values=values)[0]

    @property
    def values(self) -> np.ndarray:
        return self._rows.values
