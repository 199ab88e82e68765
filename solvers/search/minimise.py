"""A seeded global search over integer, real and vector variables, under constraints.

The function comes at three accuracies. The rough one is enumerated, or sampled and descended
from many starts. The optima that might be best, given how much the accuracies are seen to differ,
are polished on the fine one. The exact one judges them, and settles them onto their constraints.
Work goes out in batches that do not depend on who does it, so neither does the answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from .active_constraints import settle
from .descent import Descent
from .evaluations import Evaluation, Function, Outcome, Ranking
from .exploration import Exploration
from .space import Point, Space

Stage: TypeAlias = Literal["explore", "polish", "final"]
Mapper: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@dataclass(frozen=True, kw_only=True)
class Problem:
    space: Space
    rough: Function
    sharpen: Callable[[Evaluation], Function]  # the fine function, given the best rough evaluation
    exact: Function
    tol: float = 1e-3  # relative differences in the objective below this hardly matter
    most_enumerated: int = 256
    scan_points: int = 0  # if the function is piecewise constant, the places to try along each axis
    noisy: bool = False  # the cheap functions are rough in the small, as Monte Carlo figures are


def minimise(
    problem: Problem,
    guess: Point | None = None,
    *,
    seed: int = 0,
    mapper: Mapper = map,
    observe: Callable[[Stage, Evaluation], None] = lambda stage, evaluation: None,
) -> Evaluation | None:
    """The best feasible point, or else the one that comes closest, with its exact outcome.

    None means that the function had no value at any point. `observe` sees each evaluation once.
    """
    return _Search(problem, mapper, observe).run(guess, np.random.default_rng(seed))


class _Search:
    ranking: Ranking
    fine: Function

    def __init__(
        self, problem: Problem, mapper: Mapper, observe: Callable[[Stage, Evaluation], None]
    ) -> None:
        self.problem, self.space = problem, problem.space
        self.mapper, self.observe = mapper, observe
        self.known: dict[Stage, dict[Point, Evaluation]] = {
            "explore": {},
            "polish": {},
            "final": {},
        }

    def run(self, guess: Point | None, rng: np.random.Generator) -> Evaluation | None:
        exploration = Exploration(
            space=self.space,
            function=self.problem.rough,
            scan_points=self.problem.scan_points,
            noisy=self.problem.noisy,
            rng=rng,
            evaluate=partial(self.evaluate, "explore"),
            descend=partial(self.descend, "explore"),
            known=self.known["explore"],
        )
        everything = self.space.every_point(self.problem.most_enumerated)
        if everything is None:
            sample = exploration.sample(guess)
        else:
            sample = self.evaluate("explore", everything)
        if not any(evaluation.outcome.valid for evaluation in sample):
            return None
        self.ranking = Ranking.from_sample([evaluation.outcome for evaluation in sample])
        optima = exploration.optima(sample, self.ranking) if everything is None else sample
        self.fine = self.problem.sharpen(self.ranking.best(optima))
        gradual = everything is None and bool(sample[0].point.gradual_axes)
        polish = self.polish if everything is None else partial(self.evaluate, "polish")
        polished = self.promote(optima, "polish", polish, most=4 if gradual else 40)
        if len(polished) > 1:
            self.evaluate(
                "explore", [evaluation.point for evaluation in polished]
            )  # for their `gain`
        judged = self.promote(polished, "final", self.judge, most=3 if gradual else 10)
        if not any(evaluation.outcome.feasible for evaluation in judged):
            for reserve in self.reserves():
                judged += self.evaluate("final", [reserve])
                if judged[-1].outcome.feasible:
                    break
        valid = [evaluation for evaluation in judged if evaluation.outcome.valid]
        return self.ranking.best(valid) if valid else None

    def record(self, stage: Stage, evaluation: Evaluation) -> None:
        if evaluation.point not in self.known[stage]:
            self.known[stage][evaluation.point] = evaluation
            self.observe(stage, evaluation)

    def evaluate(self, stage: Stage, points: Sequence[Point]) -> list[Evaluation]:
        problem, known = self.problem, self.known[stage]
        function = self.fine if stage == "polish" else problem.rough
        if stage == "final":
            function = problem.exact
        elif stage == "polish" and function is problem.rough:
            known.update(self.known["explore"])
        new = [point for point in dict.fromkeys(points) if point not in known]
        mapper = map if stage == "final" else self.mapper
        for point, outcome in zip(new, mapper(function, [p.values for p in new]), strict=True):
            self.record(stage, Evaluation(point, outcome))
        return [known[point] for point in points]

    def descend(self, stage: Stage, descent: Descent, starts: Sequence[Point]) -> list[Evaluation]:
        ends = []
        for end, evaluations in self.mapper(descent, starts):
            ends.append(end)
            for evaluation in evaluations:
                self.record(stage, evaluation)
        return ends

    def polish(self, starts: Sequence[Point]) -> list[Evaluation]:
        tol = self.problem.tol
        descent = Descent(
            space=self.space,
            function=self.fine,
            ranking=replace(self.ranking, slack=tol / 10),
            tol=tol / 100,
            step=0.015,
            last_step=min(math.sqrt(tol) / 20, 0.005),
            effort=15,
            thorough=True,
            scan_points=self.problem.scan_points,
        )
        if self.problem.noisy:
            # Short steps would only chase the noise.
            descent = replace(descent, tol=tol / 3, step=0.05, last_step=0.01, thorough=False)
        return self.descend("polish", descent, starts)

    def judge(self, starts: Sequence[Point]) -> list[Evaluation]:
        def fine(points: Sequence[Point]) -> list[Evaluation]:
            return self.evaluate("polish", points)

        def exact(point: Point) -> Evaluation:
            return self.evaluate("final", [point])[0]

        tol, noisy = self.problem.tol, self.problem.noisy
        tol, difference = (tol / 2, 2e-2) if noisy else (tol / 100, 1e-3)
        return [
            settle(self.space, start, fine, exact, self.ranking, tol, difference)
            for start in starts
        ]

    def promote(
        self,
        candidates: list[Evaluation],
        stage: Stage,
        improve: Callable[[Sequence[Point]], list[Evaluation]],
        most: int,
    ) -> list[Evaluation]:
        """Take to the next accuracy each candidate that may turn out best there."""
        movable = any(evaluation.point.real_axes for evaluation in candidates)
        ranking = replace(self.ranking, slack=1e-2 if movable else 0)
        waiting = sorted(
            (evaluation for evaluation in candidates if evaluation.outcome.valid), key=ranking.key
        )
        if not waiting:
            return []
        first = ranking.best(waiting)
        waiting.sort(key=lambda evaluation: evaluation is not first)
        # With many reals a polish is dear, and not worth a gain well within the tolerance.
        worth = self.problem.tol / 4 if len(first.point.real_axes) > 2 else 0
        shifts: list[np.ndarray] = []
        done: list[Evaluation] = []

        def measure(batch: list[Evaluation]) -> list[Evaluation]:
            after = self.evaluate(stage, [evaluation.point for evaluation in batch])
            pairs = zip(batch, after, strict=True)
            shifts.extend(_row(new) - _row(old) for old, new in pairs if new.outcome.valid)
            return after

        def hope(evaluation: Evaluation) -> Evaluation:
            """The candidate as it may look at best, judging by how others have shifted."""
            if not shifts:
                return evaluation
            usual = np.mean(shifts, axis=0)
            doubt = np.abs(usual) * (0.1 if len(shifts) > 2 else 0.5) + np.ptp(shifts, axis=0)
            # One that gained on the leader from rough to fine may gain as much again, and more.
            doubt[0] += 1.5 * self.gain(evaluation.point, first.point)
            row = _row(evaluation) + usual
            return Evaluation(
                evaluation.point, Outcome(row[0] - doubt[0], tuple(row[1:] + doubt[1:]))
            )

        # A few looks at the cheap accuracy show how far to trust the order of the rest.
        rivals = measure(waiting[: 3 if stage == "polish" else 1])
        rival = min(rivals, key=lambda evaluation: evaluation.outcome.objective)
        batch = waiting[:1] + [
            evaluation
            for evaluation in waiting[1:2]
            if stage == "polish" and _cheaper(hope(evaluation), rival)
        ]
        while batch and len(done) < most:
            waiting = [
                evaluation
                for evaluation in waiting
                if not any(evaluation is other for other in batch)
            ]
            measure(batch)
            done += improve([evaluation.point for evaluation in batch])
            strict = ranking if stage == "polish" else self.ranking
            best = min(done, key=strict.key)
            hopeful = [
                evaluation
                for evaluation in waiting
                if ranking.better(hope(evaluation), best, worth)
            ]
            batch = hopeful[: 2 if stage == "polish" else 1]
        return done

    def gain(self, point: Point, leader: Point) -> float:
        """How much of the leader's advantage over `point` the fine function is known to remove."""
        rough, fine = self.known["explore"], self.known["polish"]
        if not all(
            p in known and known[p].outcome.valid
            for p in (point, leader)
            for known in (rough, fine)
        ):
            return 0
        before, after = (
            k[point].outcome.objective - k[leader].outcome.objective for k in (rough, fine)
        )
        return max(before - after, 0)

    def reserves(self) -> list[Point]:
        """Points ever further inside the constraints, for when the leaders fail the last test."""
        points = []
        for stage in ("polish", "explore"):
            evaluations = [
                evaluation
                for evaluation in self.known[stage].values()
                if evaluation.outcome.feasible
            ]
            for depth in (0, 1e-3, 1e-2, 1e-1, 1):
                deep = [p for p in evaluations if (self.ranking.margins(p.outcome) >= depth).all()]
                if deep:
                    points.append(self.ranking.best(deep).point)
        return list(dict.fromkeys(points))


def _row(evaluation: Evaluation) -> np.ndarray:
    return np.array([evaluation.outcome.objective, *evaluation.outcome.margins])


def _cheaper(evaluation: Evaluation, other: Evaluation) -> bool:
    return evaluation.outcome.objective < other.outcome.objective
