"""A problem on one grid, solved: how often each row is visited, and the figures that follow."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from ...dsl.diagnostics import ModelError, Span
from ...solvers.errors import SolverError, TimelessLoopError
from ...solvers.factored.chain import Chain, chain_of
from ...solvers.factored.policy_iteration import Optimum, choice_values, optimise
from ...solvers.factored.sweep import Policy
from ...solvers.smdp.column_generation import best_mixture
from ..expressions.expr import ONE, linear_form, substitute, var
from ..ir.periods import periods
from ..ir.system import Requirement, System
from ..lowering.instructions import FAILURES, UNREACHED, charged_as
from .problem import GridProblem
from .reachability import NEGLIGIBLE, met

_EARLY_SWEEPS = 8
_KEPT_CORNERS = 3  # the last that were tried lie about the optimum


class UnsolvedError(ModelError):
    """The solver gave up, on a model that may well be sound."""


class GridSolution:
    """Visits and figures are per unit of time, which is discounted where costs are."""

    def __init__(self, problem: GridProblem, report: Callable[[], None] = lambda: None) -> None:
        self.problem, self.system, self._report = problem, problem.system, report
        self._cost = problem.network.cost
        self._optimum: Optimum | None = None
        self._flows: np.ndarray | None = None
        self.mixed = False  # whether a requirement makes the policy choose at random
        self.feasible = True
        # For each requirement: the margin that is asked of it, and the objective's rise with that.
        self.shifts = self.prices = np.zeros(len(self.system.requirements))
        self._corners: list[tuple[np.ndarray, np.ndarray]] = []
        self._finish()

    def tightened(self, shifts: np.ndarray) -> GridSolution:
        """The optimal policy that meets each requirement with that margin, which may be below 0."""
        other = copy.copy(self)
        for name in ("figures", "lost_mass", "choice_values"):
            vars(other).pop(name, None)
        other.shifts = shifts
        other._finish()
        return other

    def _finish(self) -> None:
        problem = self.problem
        with _explained(problem):
            self._solve()
        if problem.builder.unsettled:
            problem.builder.settle(self.flows)
            self.objective = self.system.objective_scale * self.system.minimised(self.figures)
        faults = problem.assembly.faults
        if faults and (error := met(faults, self.flows, NEGLIGIBLE * self.flows.max())):
            raise error

    def _solve(self) -> None:
        if not self.system.optimal:
            self._follow(chain_of(self.problem.sweep, self._cost, None), None)
        elif self.system.requirements:
            self._constrain()
        else:
            self._optimise(self._cost)

    @property
    def flows(self) -> np.ndarray:
        """Visits to each row."""
        if self._flows is None:
            self._flows = np.zeros(len(self._cost))
            self.problem.sweep.forward(self._visits, self._policy, self._flows)
            np.maximum(self._flows, 0, out=self._flows)
        return self._flows

    @cached_property
    def figures(self) -> dict[str, float]:
        """By the names that `require` reads, and FAILURES. One that was not charged is 0."""
        system = self.system
        names = [f"rate:{a}" for a in system.accounts] + [f"frequency:{a}" for a in system.actions]
        names += ["availability", FAILURES]
        names += [n for r in system.requirements for n in r.left.reads | r.right.reads]
        totals = {name: self.problem.assembly.total(charged_as(name), self.flows) for name in names}
        return {**totals, "availability": 1 - totals["availability"]}

    @property
    def cost_scale(self) -> float:
        """A size for rounding errors: the objective, were the dearest step paid all the time."""
        network = self.problem.network
        rate = np.abs(network.cost).max() / max(network.time.max(), 1e-300)
        return self.system.objective_scale * float(rate)

    @property
    def choice_flows(self) -> np.ndarray:
        """Visits to each (choice, deciding node)."""
        layer = self.problem.network.decisions
        return self.flows[layer.rows].reshape(layer.choices, -1)

    @property
    def state_flows(self) -> np.ndarray:
        """The share of decisions that is taken in each state."""
        layer = self.problem.builder.grids[0][1]
        visits = self.flows[layer.rows].reshape(layer.choices, -1).sum(0)
        return visits / visits.sum()

    @cached_property
    def lost_mass(self) -> dict[tuple[str, int], float]:
        return self.problem.lost_mass(self.flows) if self.problem.lossy_rows else {}

    def unfinished(self) -> dict[Span, float]:
        """For each run that is followed only so far, the share of decisions that go further."""
        runs, assembly = self.problem.builder.open_ended, self.problem.assembly
        decisions = self.choice_flows.sum() if runs else 1.0
        return {span: assembly.total(name, self.flows) / decisions for name, span in runs.items()}

    def crowded(self, clocks: bool = False) -> dict[str, float]:
        """Better tops for the working ranges of which the policy uses only the bottom."""
        states, system, tops = self.problem.states, self.system, {}
        ageing = set(system.clocks).difference(periods(system)) if clocks else set()
        for name in ageing.union(system.processes).intersection(states.spanned):
            axis, index = states.axes[name], states.spanned.index(name) + 1
            mass = np.moveaxis(self.state_flows.reshape(states.count, *states.shape), index, -1)
            beyond = 1 - mass.reshape(-1, axis.size).sum(0).cumsum()
            low, top = axis.extent.low, axis.high[np.argmax(beyond < 1e-4)]
            if name in ageing:  # whose points at thresholds may lie in a tail
                if low < top < low + (axis.extent.high - low) / 1.6:
                    tops[name] = float(top)
            elif low < top < low + (axis.extent.high - low) / 7.5:
                tops[name] = float(max(2 * top - low, *axis.extent.points))
        return {name: top for name, top in tops.items() if top < states.axes[name].extent.high}

    @cached_property
    def choice_values(self) -> np.ndarray:
        """The cost to go of each (choice, deciding node), with requirements priced in."""
        assert self._optimum is not None
        values = choice_values(self.problem.sweep, self._cost, self._optimum)
        least = values.min(0)
        for choices, nodes, regrets in self.problem.builder.left_out:
            values[choices, nodes] = least[nodes] + regrets
        return values

    def visits_if_straying(self, allowed: np.ndarray, chance: float) -> np.ndarray:
        """To each deciding node, were the policy with that chance to make any allowed choice."""
        assert self._optimum is not None
        best = self._optimum.policy == np.arange(len(allowed))[:, None]
        allowed = allowed | best | (self.choice_flows > 0)
        policy = (1 - chance) * best + chance * allowed / allowed.sum(0)
        other = copy.copy(self)
        other._follow(chain_of(sweep := self.problem.sweep, self._cost, policy), policy)
        # The long run may never return to the start, and a new unit needs its policy too.
        early = np.eye(1, len(sweep.cut), sweep.start)[0] * other._visits.sum() / _EARLY_SWEEPS
        for _ in range(_EARLY_SWEEPS):
            other._visits, early = other._visits + early, sweep.forward(early, policy)
        return other.choice_flows.sum(0)

    @property
    def unreached(self) -> float:
        """The share of decisions in states that were left out, as ones that no policy reaches."""
        return self.problem.assembly.total(UNREACHED, self.flows) / self.choice_flows.sum()

    @property
    def one_gain(self) -> bool:
        """Whether an optimal policy has the same long run from every state."""
        assert self._optimum is not None
        gain = self._optimum.values.gain
        return bool(np.ptp(gain) <= 1e-9 * np.abs(gain).max())

    def _follow(self, chain: Chain, policy: Policy | None) -> None:
        self._policy, self._flows = policy, None
        length = self.system.objective_scale if self.problem.network.ends else 1
        self._visits = chain.visits() / length
        self.objective = self.system.objective_scale * float(self._visits @ chain.cost)

    def _optimise(self, cost: np.ndarray) -> None:
        self._cost = cost
        builder, near = self.problem.builder, self._optimum
        precision = 1e-4 / builder.cells**2 if builder.axes else 0.0  # well within a grid's error
        self._optimum = optimise(self.problem.sweep, cost, self._report, near, precision)
        self._follow(self._optimum.chain, self._optimum.policy)

    def _constrain(self) -> None:
        """The linear programme over visits, whose corners are the policies that never randomise."""
        forms = [_linear(self.system, requirement) for requirement in self.system.requirements]
        charges = [self.problem.assembly.per_row(form) for form, _ in forms]
        rows = np.array([self.problem.network.cost, *charges])
        corners: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_KEPT_CORNERS)

        def corner(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if not weights[0]:
                # A trace of the cost, or a costly action that takes no time would be a free loop.
                sizes = np.abs(rows).max(1)
                weights = np.append(1e-8 * (weights @ sizes) / (sizes[0] or 1), weights[1:])
            else:
                weights = weights / weights[0]  # so that the values of the choices are costs
            self._optimise(weights @ rows)
            corners.append((self.flows, rows @ self.flows))
            return corners[-1]

        # A policy would pay anything for the last trace of a shortfall, in the tail of a law.
        leeway = 1e-3 if self.problem.builder.axes else 0.0
        gap = 1e-3 / self.problem.builder.cells**2 if leeway else 0.0  # well within a grid's error
        limits = np.array([limit for _, limit in forms]) - self.shifts
        mixture = best_mixture(corner, limits, leeway, gap, self._corners)
        self._corners, self.feasible = list(corners), mixture.feasible
        self.prices = self.system.objective_scale * mixture.duals
        self.mixed = len(mixture.policies) > 1 or not mixture.feasible or bool(mixture.duals.any())
        self._flows = mixture.shares @ np.array(mixture.policies)
        self.objective = self.system.objective_scale * float(mixture.totals[0])


def _linear(system: System, requirement: Requirement) -> tuple[Mapping[str, float], float]:
    """The requirement as weights of measures, and a limit on their sum."""
    sign = 1 if requirement.operator == "<=" else -1
    downtime = {"availability": ONE - var("availability")}
    terms = dict(linear_form(substitute(requirement.left - requirement.right, downtime)))
    limit = -sign * terms.pop(ONE, 0.0)
    if any(term.op != "var" for term in terms):
        raise system.source.error(
            requirement.span,
            "an optimal policy can meet only a requirement that is linear in its measures",
            "multiply out any ratio, as in `rate(a) <= 0.2 * rate(b)`",
        )
    return {charged_as(term.value): sign * weight for term, weight in terms.items()}, limit


@contextmanager
def _explained(problem: GridProblem) -> Iterator[None]:
    system = problem.system
    try:
        yield
    except TimelessLoopError:
        layer, network = problem.network.decisions, problem.network
        earning = ((network.time == 0) & (network.cost < 0))[layer.rows].reshape(layer.choices, -1)
        action = next((o.action for o in problem.builder.offers if earning[o.choices].any()), None)
        raise system.source.error(
            action.span if action else system.policy_span,
            f"policy `{system.policy}` can loop for ever without time passing"
            + (f", and earn without limit from `{action.name}`" if action else ""),
            "give the action a `run` or `stop`, or a `when` that keeps it from being repeated",
        ) from None
    except SolverError as error:
        message = f"policy `{system.policy}` could not be solved: {error}"
        raise UnsolvedError(system.source.diagnostic(system.policy_span, message)) from None
