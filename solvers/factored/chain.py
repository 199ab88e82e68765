"""Evaluates one policy of a network as a renewal-reward chain on the cut.

With P, c and t the chain's transitions, costs and times, the gain g and bias h satisfy

    h + g t = c + P h,    h(start) = 0.

Discounting at rate r takes the same form, with value h + g / r, since each row of P then sums to
1 - r t. That keeps a rate near 0 well conditioned. A process that ends has g = 0 and value h.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..errors import NotConvergedError, TimelessLoopError
from ..smdp.process import SMDP
from .aggregation import Aggregation
from .krylov import Equations
from .order import strong_components
from .sweep import Decide, NetworkSweep, Policy, following

_MOST_DENSE = 1500
_CHEAP_WORK, _MOST_WORK = 3e6, 5e9
_NOISE = 1e-14
_MOST_IDLE_STEPS = 12


@dataclass(frozen=True)
class Values:
    gain: np.ndarray  # for each node of the cut; it varies only with several closed classes
    bias: np.ndarray
    residual: float = 0.0  # the largest, in any node's equation
    rough: bool = False  # whether it stopped short of the precision that was asked for


class ExplicitChain:
    def __init__(
        self,
        sweep: NetworkSweep,
        cost: np.ndarray,
        time: np.ndarray,
        moves: np.ndarray | sparse.csr_array,
    ) -> None:
        self.network, self.start = sweep.network, sweep.start
        self.cost, self.time, self.moves = cost, time, moves

    @staticmethod
    def of(
        sweep: NetworkSweep,
        cost: np.ndarray,
        decide: Decide,
        repeats: Callable[[], bool] | None = None,
    ) -> ExplicitChain:
        """`decide` sees the columns cost, time, then the chance of next meeting each cut node."""
        size, time = len(sweep.cut), sweep.network.time
        if size == 1 and not sweep.network.ends:
            # A plain renewal: whatever discounting leaves comes back.
            costs, times = sweep.backward(np.zeros((2, 1)), [cost, time], decide, repeats=repeats)
            moves = 1 - sweep.network.discount_rate * times[None]
            return ExplicitChain(sweep, costs, np.maximum(times, 0), moves)
        together = max(int(2e7 // sweep.network.size), 6)
        blocks = []
        for first in range(0, size, together):
            count = min(together, size - first)
            boundary = np.vstack([np.zeros((2, size)), np.eye(count, size, first)])
            found = sweep.backward(boundary, [cost, time], decide, repeats=repeats)
            moves = np.where(found[2:] > _NOISE, found[2:], 0).T
            blocks.append(moves if size <= _MOST_DENSE else sparse.csr_array(moves))
        joined = np.hstack(blocks) if size <= _MOST_DENSE else sparse.hstack(blocks, "csr")
        return ExplicitChain(sweep, found[0], np.maximum(found[1], 0), joined)

    @cached_property
    def _bordered(self) -> np.ndarray | None:
        """The system's matrix, or None where the general solver must take over."""
        network, moves = self.network, self.moves
        if not isinstance(moves, np.ndarray):
            return None
        if network.ends:
            return np.eye(len(moves)) - moves
        if not network.discount_rate and len(moves) > 1 and _closed_classes(moves) > 1:
            return None
        # Each diagonal entry from the rest of its row: 1 - p would lose a rare exit.
        matrix = -moves
        np.fill_diagonal(matrix, 0)
        np.fill_diagonal(matrix, network.discount_rate * self.time - matrix.sum(1))
        matrix[:, self.start] = self.time
        return matrix

    def values(
        self, guess: Values | None = None, precision: float = 0.0, forcing: float = 0.0
    ) -> Values:
        size = len(self.cost)
        if self._bordered is None:
            from ..smdp.chain import evaluate_policy

            found = evaluate_policy(self._flat())
            if found.bias is None:
                return Values(np.zeros(size), found.values)
            return Values(found.values, found.bias)
        return _values(_solved(self._bordered, self.cost), self.start, self.network.ends)

    def visits(self) -> np.ndarray:
        """Per unit of time, or in all if the process ends."""
        if self._bordered is not None:
            return _solved(self._bordered.T, np.eye(1, len(self.cost), self.start)[0])
        from ..smdp.chain import occupancy

        return occupancy(self._flat(), start=self.start) * (self.network.discount_rate or 1)

    def _flat(self) -> SMDP:
        fades = self.network.ends or self.network.discount_rate
        moves = sparse.csr_array(self.moves)
        if not fades:
            moves = sparse.diags_array(1 / moves.sum(1)) @ moves
        return SMDP(moves, self.cost, self.time, discount=1 if fades else None)


def _closed_classes(moves: np.ndarray) -> int:
    source, target = np.nonzero(moves)
    component = strong_components(source, target, len(moves))
    leaving = component[source] != component[target]
    return int(component.max() + 1 - len(np.unique(component[source[leaving]])))


def _solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        raise TimelessLoopError("the policy loops without time passing") from None


def _values(solution: np.ndarray, start: int, ends: bool) -> Values:
    gain = np.full(len(solution), 0.0 if ends else solution[start])
    if not ends:
        solution[start] = 0
    return Values(gain, solution)


class ImplicitChain:
    """A chain too large to write down, solved by GMRES with one sweep for each product."""

    def __init__(self, sweep: NetworkSweep, cost: np.ndarray, policy: Policy | None) -> None:
        self.sweep, self.policy, self.row_cost = sweep, policy, cost
        self.ends, self.start = sweep.network.ends, sweep.start
        rewards = [cost, sweep.network.time]
        self.cost, time = sweep.backward(np.zeros((2, len(sweep.cut))), rewards, following(policy))
        self.unit = float(time.mean()) or 1.0
        self.time = time / self.unit

    def values(
        self, guess: Values | None = None, precision: float = 0.0, forcing: float = 0.0
    ) -> Values:
        """To `precision` times a small cost, or to `forcing` times the residual of the guess."""

        def product(unknown: np.ndarray) -> np.ndarray:
            ahead = self.sweep.backward(unknown[None], [], following(self.policy))[0]
            return (
                unknown
                - ahead
                + (0 if self.ends else self.time * unknown[self.start])
                - self._fade * unknown[self.start]
            )

        first = np.zeros(len(self.cost)) if guess is None else guess.bias + guess.gain * self.unit
        equations = Equations(product, self.cost)
        sizes = np.abs(self.cost[self.cost != 0])
        small = np.quantile(sizes, 0.25) * len(self.cost) ** 0.5 if len(sizes) else 0.0
        enough = max(precision * small, equations.finest)
        allowed = max(enough, forcing * float(np.linalg.norm(equations.residual(first))))
        aggregation = self._aggregation
        solution = equations.solve(first, allowed, aggregation.of_values if aggregation else None)
        if solution is None:
            return self._explicit.values()
        gain = 0.0 if self.ends else solution[self.start]
        residual = float(np.abs(equations.residual(solution)).max())
        return Values(
            np.full(len(solution), gain / self.unit), solution - gain, residual, allowed > enough
        )

    def may_stand_still(self) -> bool:
        """Whether some node takes many steps and no time, as one in a loop does."""
        still = idle = 1.0 * (self.time == 0)
        for _ in range(_MOST_IDLE_STEPS):
            if still.max() < 0.5:
                return False
            still = idle * self.sweep.backward(still[None], [], following(self.policy))[0]
        return True

    @cached_property
    def _aggregation(self) -> Aggregation | None:
        aggregates, cut = self.sweep.network.aggregates, self.sweep.cut
        if aggregates is None or cut[-1] >= len(aggregates):
            return None
        return Aggregation(self.sweep, self.policy, aggregates[cut])

    @cached_property
    def _fade(self) -> np.ndarray | float:
        """What discounting takes from a constant, so that the unknown can be bias plus gain."""
        return self.sweep.network.discount_rate * self.unit * self.time

    def visits(self) -> np.ndarray:
        def product(unknown: np.ndarray) -> np.ndarray:
            balance = unknown - self.sweep.forward(unknown, self.policy)
            if not self.ends:
                balance[self.start] += unknown @ (self.time - self._fade)
            return balance

        equations = Equations(product, np.eye(1, len(self.cost), self.start)[0])
        precondition = self._aggregation.of_visits if self._aggregation else None
        visits = equations.solve(np.zeros(len(self.cost)), equations.finest, precondition)
        if visits is None or not (
            self.ends or self.sweep.network.discount_rate or self._one_class(visits)
        ):
            return self._explicit.visits()
        return visits if self.ends else visits / self.unit

    def _one_class(self, visits: np.ndarray) -> bool:
        """Whether the busiest node leads to all the rest. GMRES would misweigh several classes."""
        seen = fresh = np.arange(len(visits)) == visits.argmax()
        while np.abs(visits[~seen]).sum() > 1e-7 * visits.sum():
            fresh = (self.sweep.forward(1.0 * fresh, self.policy, support=True) > _NOISE) & ~seen
            if not fresh.any():
                return False
            seen = seen | fresh
        return True

    @cached_property
    def _explicit(self) -> ExplicitChain:
        if _work(self.sweep) > _MOST_WORK:
            raise NotConvergedError(
                f"the equations of its {len(self.cost):,} states did not converge: the process "
                "forgets its starting state very slowly, or never"
            )
        return ExplicitChain.of(self.sweep, self.row_cost, following(self.policy))


def _work(sweep: NetworkSweep) -> float:
    return len(sweep.cut) * float(sweep.network.size + sweep.network.links.nnz)


Chain: TypeAlias = ExplicitChain | ImplicitChain


def chain_of(sweep: NetworkSweep, cost: np.ndarray, policy: Policy | None) -> Chain:
    if len(sweep.cut) <= 24 or (len(sweep.cut) <= _MOST_DENSE and _work(sweep) <= _CHEAP_WORK):
        return ExplicitChain.of(sweep, cost, following(policy))
    return ImplicitChain(sweep, cost, policy)
