"""A policy for many members, from the values that each has by itself at some prices.

A member's gain from an action is what that saves, now and by those values later. The members are
served in order of gain for each unit of what is scarce. A few such joint choices are costed in
full, shared costs included, and the cheapest is taken.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...solvers.belief.process import groups as grouped
from ...solvers.coupled.process import BARRED, Coupling
from ...solvers.coupled.relaxation import PricedBound, Relaxation
from ..budget import spend
from ..expressions.aggregates import over_members
from ..expressions.evaluation import Evaluator
from ..ir.faults import fault, state_at
from ..ir.rules import some_states
from ..ir.serving import Limits, States, conjuncts
from .agent import Decided, MemberPolicy
from .hidden_kinds import HiddenKind, distinct_positions
from .joint_policies import blank_choices
from .kinds import Positions
from .member_vectors import MemberVectors
from .problem import CoupledProblem

_PRICE_FACTORS = (0.0, 1.0, 0.5, 3.0)


class Prospects(NamedTuple):
    """Of a group in one option. Each is choices by positions."""

    cost: np.ndarray  # now and later, without what the choice settles for certain of shared terms
    limited: np.ndarray  # the price of what it adds to limits
    shared: np.ndarray  # and to those shared costs
    burden: np.ndarray  # how much it takes of what is scarce, or brings a set-up about
    totals: list[np.ndarray]  # what it adds to each of those costs, along a last axis


class RankingPolicy(MemberPolicy):
    def __init__(
        self, problem: CoupledProblem, relaxation: Relaxation, relaxed: PricedBound
    ) -> None:
        self.problem, self._relaxation, self._relaxed = problem, relaxation, relaxed
        process, system = relaxation.process, problem.system
        self._limits = [Limits(system, option.guarded) for option in problem.options]
        self._certain: list[list[int]] = []  # for each option, its costs that a choice settles
        self._places: list[dict[Coupling, int]] = []
        for option, step in zip(problem.options, process.steps, strict=True):
            counted = [place for place, term in enumerate(option.terms) if problem.counts(term)]
            self._places.append(dict(zip(step.couplings, counted, strict=True)))
            self._certain.append(
                [
                    place
                    for coupling, place in self._places[-1].items()
                    if not coupling.bars
                    and all(((own == 0) | (own == 1)).all() for own in coupling.chances)
                    and not any(own.reads & system.hidden for own in option.terms[place].sums)
                ]
            )
        random = any(
            sum(not c.bars for c in step.couplings) > len(certain)
            for step, certain in zip(process.steps, self._certain, strict=True)
        )
        if problem.exact and not random and not (process.last and process.last.couplings):
            starts = zip(process.counts, process.starts, relaxed.values, strict=True)
            self.baseline = process.start_weight * sum(
                n * float(p @ own[0]) for n, p, own in starts
            )
        self._vectors = {
            group: self._as_vectors(group, kind)
            for group, (kind, _) in enumerate(problem.groups)
            if isinstance(kind, HiddenKind) and not kind.exact
        }
        self._of_states = cache(
            lambda group, number, period: self._prospects(
                group, number, period, problem.groups[group].kind.states
            )
        )

    def _as_vectors(self, group: int, kind: HiddenKind) -> MemberVectors:
        process, costs = self._relaxation.process, self._relaxed.costs[group]
        if not (process.discount_rate or process.periods):
            pairs = zip(costs, self._relaxed.visits[group], strict=True)
            gain = sum(float(own[flows > 0] @ flows[flows > 0]) for own, flows in pairs)
            costs = [
                own - gain * step.duration for own, step in zip(costs, process.steps, strict=True)
            ]
        last = self._relaxed.values[group][-1]
        return MemberVectors(kind, self.problem.by_action(kind, costs), last, process.periods)

    def at(self, prices: np.ndarray) -> RankingPolicy:
        return RankingPolicy(
            self.problem, self._relaxation, self._relaxation.at(prices, afresh=True)
        )

    @property
    def shares_costs(self) -> bool:
        return any(not c.bars for step in self._relaxation.process.steps for c in step.couplings)

    @property
    def cycle(self) -> int:
        """About the number of decisions between the times that a member is worked on."""
        shares = [np.concatenate([own.sum(1) for own in group]) for group in self._relaxed.visits]
        return round(max(1 / max(1 - own.max() / own.sum(), 0.01) for own in shares))

    def directions(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each line that couples members: the places of its prices, and their reach.

        Costs that are left to chance come first, since the bound's prices serve those worst.
        """
        counts, found = self._relaxation.process.counts, dict[tuple[Any, ...], list[np.ndarray]]()
        for number, option in enumerate(self.problem.options):
            visits = [own[number] / max(own[number].sum(), 1e-300) for own in self._relaxed.visits]
            for priced in self._relaxation.priced[number]:
                place, loads = self._places[number][priced.coupling], priced.coupling.loads
                term = option.terms[place]
                rank = 2 if priced.coupling.bars else place in self._certain[number]
                usual = sum(
                    n * np.tensordot(v, own, 2)
                    for n, v, own in zip(counts, visits, loads, strict=True)
                )
                places = np.arange(priced.place.start, priced.place.stop)
                found.setdefault((rank, term.span, term.sums), []).append(
                    np.array([places, priced.chords(np.asarray(usual))])
                )
        for _, parts in sorted(found.items(), key=lambda item: item[0][0]):
            places, chords = np.hstack(parts)
            yield places.astype(np.intp), chords

    def _values(self, group: int, period: int) -> np.ndarray:
        values = self._relaxed.values[group]
        return values[min(period, len(values) - 1)]

    def _prospects(self, group: int, number: int, period: int, positions: Positions) -> Prospects:
        problem, prices = self.problem, self._relaxed.prices
        option, step = problem.options[number], self._relaxation.process.steps[number]
        kind, vectors = problem.groups[group].kind, self._vectors.get(group)
        outlay = problem.outlay(kind, option, positions, onward=vectors is None)
        if vectors:
            later = vectors.later(kind.unit.actions[option, None], positions, period)
        else:
            later = (outlay.step.moves @ self._values(group, period + 1)).reshape(
                outlay.step.costs.shape
            )
            later *= self._relaxation.process.discount(step)
        cost = outlay.step.costs + later
        limited, shared, burden = np.zeros((3, *cost.shape))
        loads = [
            chances @ patterns
            for chances, patterns in zip(outlay.chances, outlay.patterns, strict=True)
        ]
        for priced in self._relaxation.priced[number]:
            coupling, place = priced.coupling, self._places[number][priced.coupling]
            added = priced.of(loads[place])
            if coupling.bars:
                limited += added @ prices[priced.place]
                burden += added[..., 0] / (priced.most or 1)
            elif place not in self._certain[number]:
                cost += added @ prices[priced.place]
            else:
                shared += added @ prices[priced.place]
                if all((own == own[:, :1]).all() for own in coupling.chances):
                    burden += 1e-3 * added @ np.sign(priced.chords(np.zeros(added.shape[2])))
        burden[outlay.step.costs >= BARRED] = BARRED
        return Prospects(
            cost, limited, shared, burden, [loads[place] for place in self._certain[number]]
        )

    def decide(self, states: States, positions: list[Positions], limited: bool = True) -> Decided:
        problem, periods = self.problem, self.periods(states)
        process, known = self._relaxation.process, []
        for group, own in zip(problem.groups, positions, strict=True):
            some, place = (None, own.keys) if own.beliefs is None else distinct_positions(own)
            known.append((some, place.reshape(len(group.members), -1)))
        options, excess = np.zeros(len(periods), np.intp), np.zeros(len(periods))
        choices, best = blank_choices(problem, len(periods)), np.full(len(periods), np.inf)
        for period, cases in grouped(periods):
            whole = len(cases) == len(periods)
            here, places = (
                states if whole else some_states(states, cases),
                [p if whole else p[:, cases] for _, p in known],
            )
            now = 0.0
            watched = () if self.baseline is None else zip(known, places, strict=True)
            for g, ((some, _), place) in enumerate(watched):
                values = self._values(g, period)
                now += (problem.groups[g].kind.weights(some) @ values if some else values)[
                    place
                ].sum(0)
            for number, step in enumerate(process.steps):
                prospects = [
                    self._prospects(g, number, period, some)
                    if some
                    else self._of_states(g, number, period)
                    for g, (some, _) in enumerate(known)
                ]
                idle = (
                    0.0
                    if process.discount_rate or process.periods
                    else self._relaxed.bound * step.duration
                )
                for given, score in self._candidates(number, here, prospects, places, limited):
                    if len(better := np.flatnonzero(score - idle < best[cases])):
                        rows = cases[better]
                        best[rows], excess[rows], options[rows] = (
                            (score - idle)[better],
                            (score - now)[better],
                            number,
                        )
                        for name, column in choices.items():
                            column[:, rows] = given[name][:, better]
        if (stuck := best > math.sqrt(BARRED) * 1e5).any():
            system, message = problem.system, "found no choice for the members that is allowed"
            hint = "let the `when` of some action hold if the members are left alone"
            raise fault(
                system,
                system.policy_span,
                f"policy `{system.policy}` {message}",
                state_at(states, stuck),
                "",
                hint,
            )
        return self.decided(options, choices, excess)

    def _candidates(
        self,
        number: int,
        states: States,
        prospects: list[Prospects],
        places: list[np.ndarray],
        limited: bool,
    ) -> Iterator[tuple[dict[str, np.ndarray], np.ndarray]]:
        """Joint choices, each with its cost now and later."""
        problem, option, count = self.problem, self.problem.options[number], places[0].shape[1]
        couplings = self._relaxation.process.steps[number].couplings

        def spread(tables: list[np.ndarray], as_choices: bool = True) -> dict[str, np.ndarray]:
            """From a value at each position to one for each member."""
            spend("statement", count * problem.system.members)
            found = blank_choices(problem, count)
            for (kind, members), table, place in zip(problem.groups, tables, places, strict=True):
                own = np.take(kind.unit.choices(option), table) if as_choices else table
                found[kind.unit.component.choice][members] = own[place]
            return found

        # What a member does while it waits: the least burden, and of those the cheapest.
        waiting = [
            np.where(p.burden <= p.burden.min(0) + 1e-9, p.cost, np.inf).argmin(0)
            for p in prospects
        ]
        fallbacks = [waiting]
        if any(c.bars and not c.limit for c in couplings):
            fallbacks.append([(p.cost < BARRED).argmax(0) for p in prospects])
        shared = any(c.reads_choices and not c.bars for c in couplings)
        graded = any(len(p.cost) > 2 for p in prospects) or any(
            c.reads_choices and not c.bars and any((own != own[:, :1]).any() for own in c.chances)
            for c in couplings
        )
        for fallback in fallbacks:
            otherwise = spread(fallback)
            if shared:
                yield otherwise, self._score(number, states, prospects, places, otherwise, limited)
            for factor in _PRICE_FACTORS if graded else _PRICE_FACTORS[:1]:
                wishes = [
                    (p.cost + factor * (p.shared + limited * p.limited)).argmin(0)
                    for p in prospects
                ]
                given = spread(wishes)
                if limited and self._limits[number].conditions:
                    gains = [
                        _gain(p, factor, wish, other)
                        for p, wish, other in zip(prospects, wishes, fallback, strict=True)
                    ]
                    given = self._limits[number].serve(
                        states, given, otherwise, spread(gains, False)
                    )
                yield given, self._score(number, states, prospects, places, given, limited)

    def _score(
        self,
        number: int,
        states: States,
        prospects: list[Prospects],
        places: list[np.ndarray],
        given: States,
        limited: bool,
    ) -> np.ndarray:
        problem, option = self.problem, self.problem.options[number]
        score: Any = problem.fixed(option)
        totals: list[Any] = [0.0] * len(self._certain[number])
        for (kind, members), own, place in zip(problem.groups, prospects, places, strict=True):
            spend("statement", place.size * (2 + len(totals)))
            choice = kind.unit.places(option, given[kind.unit.component.choice][members])
            pairs = choice * own.cost.shape[1] + place
            score += over_members(own.cost.ravel()[pairs])
            totals = [
                t + added.reshape(own.cost.size, -1)[pairs].sum(0)
                for t, added in zip(totals, own.totals, strict=True)
            ]
        for term, total in zip(self._certain[number], totals, strict=True):
            score += problem.price(option.terms[term], np.transpose(total))
        value = Evaluator({**states, **given})
        for condition in conjuncts(option.guarded.when):
            if limited or condition not in self._limits[number].conditions:
                score = np.where(value(condition) == 1, score, np.inf)
        return np.asarray(score)


def _gain(own: Prospects, factor: float, wanted: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    every, cost = np.arange(len(wanted)), own.cost + factor * own.shared
    taken = np.maximum(own.burden[wanted, every] - own.burden[fallback, every], 1e-9)
    return (cost[fallback, every] - cost[wanted, every]) / taken
