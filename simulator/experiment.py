"""Chooses how to sample a system, and samples until the error is small enough."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..compiler.budget import (
    GRACE,
    OutOfTime,
    TimeLimit,
    WorkBudget,
    allowed_work,
    seconds_left,
    stop_cause,
)
from ..compiler.ir.rules import Chooser
from ..compiler.ir.system import System
from .components import caveats, stepper_for
from .cycles import LONGEST, Cycles, NoRenewal, can_renew
from .figures import Figures, standard_error
from .horizons import MOST_DECISIONS, Horizons
from .long_paths import FIRST_DECISIONS, LongPaths
from .randomness import CommonStream, Stream
from .replications import FAILURES, UPTIME, fewer
from .sampler import Mapper, Sampler
from .static_analysis import stakes
from .stepper import Stepper

Z95 = 1.959963984540054
_FIRST, _FIRST_CYCLES = 256, 2048
_BATCH: dict[type[Sampler], int] = {Cycles: 262_144, Horizons: 32_768, LongPaths: 32_768}
_WIDEST = 131_072
_BATCH_BYTES = 200e6
_PATIENCE, _PILOT = 8192, 80
_LONG_CYCLE = 768  # decisions. If one of the first cycles takes more, paths are tried.
_FIRST_BATCH = 6.0  # work by which a pilot may overrun, since half a batch gives nothing
# An event that was never seen in n trials has a chance below 3 / n, at 95% confidence.
_UNSEEN = 3.0
_STUCK = "`{}` changes too seldom for its long run to show"
_LEAST_PART, _MOST_PARTS = 0.6, 8  # the work that repays sending it to another process


@dataclass(frozen=True)
class Sampled:
    """Errors are standard errors. They allow for rare events that the sample may have missed."""

    rates: dict[str, np.ndarray]  # figures, named as `require` names them
    unseen: dict[str, float]  # that allowance, for each measure that `require` can read
    costs: dict[str, float]  # by account, as shares of the objective
    objective: float
    error: float
    unseen_cost: float  # the part of `error` that is that allowance
    availability_error: float
    failures_error: float
    samples: int
    spell: float  # the typical time between renewals, or another time that shows the pattern
    converged: bool = True
    settled: bool = True  # whether the paths were long enough
    whole: bool = True  # whether they ran to a renewal or the horizon, so that nothing was cut off
    work_to_go: float = 0.0  # to reach the tolerance
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Batch:
    """What a batch took. Each step has an overhead, however few replications are still in it."""

    count: int
    overhead: float
    each: float  # the further work for one sample
    seconds: float

    @property
    def width(self) -> int:
        """Replications at a time that make the overhead a small part of the work."""
        return int(min(3 * self.overhead / self.each, _WIDEST))

    def work(self, count: float) -> float:
        # The longest replication, and so the overhead, grows with the logarithm of their number.
        return self.overhead * math.log(max(count, 2), max(self.count, 2)) + self.each * count

    def affordable(self, work: float) -> float:
        most = min(max(work, 0) / self.each, 1e12)
        return most - (self.work(most) / self.each - most)


class Experiment:
    """`report` is told the samples so far, about how many are needed, and the estimate.

    `mapper` shares out the parts of a large batch.
    """

    def __init__(
        self,
        system: System,
        chooser: Chooser,
        stream: Stream,
        report: Callable[[int, int | None, float | None], None] | None = None,
        mapper: Mapper = map,
    ) -> None:
        self._system, self._chooser, self._first = system, chooser, fewer(system, _FIRST)
        self._status: tuple[int, int | None, float | None] = (0, None, None)
        self._report = (lambda: report(*self._status)) if report else None
        self.budget, self._mapper = WorkBudget(report=self._report), mapper
        with TimeLimit(grace=GRACE):
            self._stepper = stepper_for(system, chooser, stream)
            self._stakes = stakes(system)
        self._sampler: Sampler | None = None
        self._last: Sampled | None = None  # stands if time runs out
        self._batches: dict[int | None, _Batch] = {}  # the last of each kind, and the first of all
        self._patient = False  # whether long cycles are waited for

    def pilot(self, tol: float, work: float, overrun: float = _FIRST_BATCH) -> Sampled | None:
        """As `run`, but None where even the fewest samples would take far more work."""
        with WorkBudget(1.5 * work + overrun):
            return self.run(tol, most_work=work)
        self._sampler = None  # it is part way through a batch
        return None

    def run(
        self, tol: float, samples: int | None = None, most_work: float | None = None
    ) -> Sampled:
        """Takes `samples` samples, or else enough for a 95% interval within `tol`.

        Another call goes on where this one stopped. `most_work` is for all of them together.
        """
        most_work = most_work or allowed_work()
        try:
            with self.budget:
                while True:
                    try:
                        return self._unless_stuck(self._sample(tol, samples, most_work))
                    except NoRenewal:
                        with TimeLimit(grace=GRACE * (self._last is None)):
                            self._sampler = self._without_renewal(samples)
            raise AssertionError("a budget without a limit is never exhausted")
        except OutOfTime:
            if self._last is None:
                raise
            self._sampler, last = None, self._last  # it may be part way through a batch
            return _flagged(
                last, f"The simulation stopped at {last.samples:,} samples: {stop_cause()}."
            )

    def _new_sampler(self) -> Sampler:
        if self._system.criterion == "total":
            return Horizons(self._stepper)
        if can_renew(self._system, self._chooser):
            return Cycles(self._stepper, _PATIENCE, LONGEST if self._patient else _LONG_CYCLE)
        return LongPaths(self._stepper)

    def _without_renewal(self, samples: int | None) -> Sampler:
        """Paths do for long cycles if every variable keeps returning. Otherwise, wait longer."""
        paths = LongPaths(self._stepper)
        self._grow(paths, max(2, min(self._first, samples or self._first)))
        if paths.mixing or paths.forgotten or self._patient:
            return paths
        self._patient = True
        return self._new_sampler()

    def _sample(self, tol: float, samples: int | None, most_work: float) -> Sampled:
        with TimeLimit(grace=GRACE * (self._last is None)):
            sampler = self._sampler = self._sampler or self._new_sampler()
            if not sampler.samples:
                self._grow(sampler, self._first_batch(sampler, samples))
        while True:
            batch, left = self._batch(sampler.next_kind), most_work - self.budget.work
            outcome = self._last = self._outcome(sampler)
            if isinstance(sampler, LongPaths) and self._is_unsettled(sampler, outcome, tol):
                self._last = self._too_short(sampler, outcome)
                room = 4 * self._stepper.decisions < MOST_DECISIONS
                if room and 4 * batch.work(min(batch.count, 2000)) < left:
                    sampler.lengthen()
                    self._grow(sampler, min(self._first, samples or self._first))
                    continue
                if self._is_swamped(sampler, outcome):
                    self._last = outcome
                elif not samples or sampler.samples >= samples:
                    return self._last
            wanted = tol * self._system.objective_size(outcome.objective, outcome.costs.values())
            shortfall = (
                min(Z95 * outcome.error / wanted, 1e6) if wanted else 1e6 * (outcome.error > 0)
            )
            needed = samples or int(sampler.samples * _growth(outcome, shortfall)) + 1
            if sampler.samples >= needed if samples else shortfall <= 1:
                return outcome
            affordable = int(batch.affordable(left))
            if not samples and affordable < max(sampler.samples // 16, self._first):
                each = sum(self._batch(kind).each * share for kind, share in sampler.mix().items())
                to_go = replace(batch, each=each).work(needed - sampler.samples)
                return replace(self._capped(outcome, tol), work_to_go=to_go)
            total = samples or min(needed, sampler.samples + affordable)
            self._status = (sampler.samples, total, outcome.objective)
            more = total - sampler.samples
            if not samples:  # a batch that falls just short would cost its overhead again
                spare = batch.overhead / batch.each
                more = int(min(max(1.05 * more + spare / 2, sampler.samples / 16), affordable))
                more = sampler.due(more)
            more, largest = min(more, self._in_time(batch)), self._largest_batch(batch)
            shared = not samples and sampler.divisible
            if shared and (parts := self._parts(batch, more, largest, left)):
                self._grow(sampler, *parts)
            else:
                self._grow(sampler, min(more, largest))

    def _first_batch(self, sampler: Sampler, samples: int | None) -> int:
        if not isinstance(sampler, Cycles):
            return max(2, min(self._first, samples or self._first))
        if samples:  # which several kinds of cycle must share
            return max(2, min(self._first, samples // 4))
        # The longest cycle sets the work, and a few hundred would say little of the work to go.
        return self._first if self._stepper.agent or self._patient else _FIRST_CYCLES

    def _parts(
        self, batch: _Batch, more: int, largest: int, work: float
    ) -> tuple[int, int, int] | None:
        """The size of a batch, the batches in a part, and the parts. None for too little work.

        They take about half of a large need, since the estimate of that is rough.
        """
        if batch.each * more < 2 * max(_LEAST_PART, batch.overhead):
            return None
        # A small batch overrates the work of a sample, and would set the parts too small.
        if more > 2 * largest > 32 * batch.count:
            return None
        each = min(max(largest, int(_LEAST_PART / batch.each)), more // 2, 16 * largest)
        batches, parts = -(-each // largest), 2 * min(max(more // (4 * each), 1), _MOST_PARTS // 2)
        # Each batch has its own overhead, which `work` must cover.
        count = min(each // batches, int(batch.affordable(work / (batches * parts))))
        return (count, batches, parts) if count >= self._first else None

    def _batch(self, kind: int) -> _Batch:
        return self._batches.get(kind) or self._batches[None]

    def _grow(self, sampler: Sampler, count: int, batches: int = 1, parts: int = 1) -> None:
        began, kind = time.monotonic(), sampler.next_kind if sampler.samples else None
        if kind is None:
            self._batches = {}
        elif isinstance(sampler, Cycles):
            sampler.pool = max(sampler.pool, self._batch(kind).width // 2)
            sampler.longest, self._patient = LONGEST, True
        with WorkBudget() as spent:
            if parts > 1:
                sampler.grow_in_parts([count] * batches, parts, self._mapper, self._report)
            else:
                sampler.grow(count)
        batches *= parts
        each, seconds = (spent.work - spent.overhead) / count, time.monotonic() - began
        took = (spent.overhead, each, seconds)
        self._batches[kind] = _Batch(count, *[part / batches for part in took])

    def _in_time(self, batch: _Batch) -> int:
        """The most samples to begin on. Those under way when time runs out are lost."""
        pace = batch.work(batch.count) / max(batch.seconds, 1e-6)
        return max(int(batch.affordable(pace * seconds_left() * 0.6)), self._first)

    def _largest_batch(self, batch: _Batch) -> int:
        assert self._sampler is not None
        # A sample's totals and variables are each held several times over.
        size = 8 * 8 * (len(self._stepper.ledger.names) + len(self._system.variables))
        size += 8 * 8 * sum(c.size * (len(c.columns) + 4) for c in self._system.components.values())
        size += 48 * self._stepper.agent.size if self._stepper.agent else 0
        # Short arrays suit the processor's cache, unless the overhead outweighs that.
        most = max(min(16 * batch.count, _BATCH[type(self._sampler)]), batch.width)
        return max(int(min(most, _BATCH_BYTES / size)), self._first)

    def _outcome(self, sampler: Sampler) -> Sampled:
        system, figures = self._system, sampler.figures()
        rates, scale = figures.rates, system.objective_scale
        costs = {account: rates[f"rate:{account}"] for account in system.accounts}
        cost = system.minimised(rates)
        if not np.isfinite(standard_error(cost)):
            raise system.source.error(
                system.policy_span, f"the costs of policy `{system.policy}` are too large to add up"
            )
        unseen = self._unseen(figures)
        unseen_downtime = unseen[UPTIME]
        unseen_cost = max((unseen[f"rate:{account}"] for account in costs), default=0.0)
        if system.objective == "availability":
            unseen_cost = unseen_downtime
        if system.baseline is not None:
            # It allows for every event. Only a decision of a kind that was never seen can move it.
            pace = sum(float(rates[f"frequency:{action}"][0]) for action in system.actions)
            unseen_cost = unseen[FAILURES] * abs(float(cost[0])) / (pace or 1.0)
        drift = sampler.drift(2) if isinstance(sampler, LongPaths) else (0.0, 0.0)
        warnings = self._stepper.agent.caveats if self._stepper.agent else []
        warnings = [*warnings, *caveats(system)]
        ever_up = rates[UPTIME][0] > 1e-9  # or it sees no failure because it is failed throughout
        if unseen[FAILURES] and not system.failed.constant and not rates[FAILURES][0] and ever_up:
            warnings.append(
                "The simulation saw no failure. At 95% confidence, failures come less often than "
                f"once in {figures.exposure / _UNSEEN:.2g} units of time; "
                "the errors allow for that."
            )
        return Sampled(
            rates=rates,
            unseen=unseen,
            costs={account: scale * float(figure[0]) for account, figure in costs.items()},
            objective=scale * float(cost[0]),
            error=scale * float(np.hypot(standard_error(cost), unseen_cost) + drift[0]),
            unseen_cost=scale * unseen_cost,
            availability_error=float(
                np.hypot(standard_error(rates[UPTIME]), unseen_downtime) + drift[1]
            ),
            failures_error=float(np.hypot(standard_error(rates[FAILURES]), unseen[FAILURES])),
            samples=sampler.samples,
            spell=figures.spell,
            whole=not isinstance(sampler, LongPaths),
            warnings=tuple(warnings),
        )

    def _unseen(self, figures: Figures) -> dict[str, float]:
        """What an event too rare to have been seen could add to each measure."""
        system, most = self._system, self._stakes
        random = self._stepper.stream.used or (system.optimal and system.requirements)
        rate = _UNSEEN / figures.exposure / Z95 if random else 0.0
        unseen = dict.fromkeys(figures.rates, rate)
        running = figures.spell * float(figures.rates[UPTIME][0])
        unseen[UPTIME] = min(rate * (most.stop + running * (not system.failed.constant)), 0.5)
        for account in system.accounts:
            name = f"rate:{account}"
            diluted = abs(float(figures.rates[name][0])) * most.stop
            unseen[name] *= most.lump[account] + most.running[account] * running + diluted
        return unseen

    def _is_unsettled(self, paths: LongPaths, outcome: Sampled, tol: float) -> bool:
        cost, uptime = paths.drift(3)
        allowed = tol / 20 * abs(outcome.objective) / self._system.objective_scale
        return bool(paths.growing or paths.stuck) or cost > allowed or uptime > tol / 20

    def _is_swamped(self, paths: LongPaths, outcome: Sampled) -> bool:
        """Whether the drift is small beside the error reached, and discounting ends it."""
        if not (paths.forgotten and outcome.objective):
            return False
        reached = Z95 * outcome.error / abs(outcome.objective)
        return not self._is_unsettled(paths, outcome, reached)

    def _too_short(self, paths: LongPaths, outcome: Sampled) -> Sampled:
        if paths.stuck:
            return _unsettled(outcome, _STUCK.format(paths.stuck))
        sign = f"`{paths.growing}` is" if paths.growing else "the figures are"
        return _unsettled(outcome, f"{sign} still moving at time {paths.length:.3g}")

    def _unless_stuck(self, outcome: Sampled) -> Sampled:
        stuck = isinstance(self._sampler, Cycles) and self._sampler.stuck
        return _unsettled(outcome, _STUCK.format(stuck)) if stuck else outcome

    def _capped(self, outcome: Sampled, tol: float) -> Sampled:
        warning = (
            f"The simulation reached its limit on work after {outcome.samples:,} samples, with an "
            f"error of {Z95 * outcome.error:.2g}, which is more than the tolerance of {tol:g} "
            "allows. Ask for more time, or for a wider tolerance."
        )
        return _flagged(outcome, warning)


def _growth(outcome: Sampled, shortfall: float) -> float:
    """How many times the samples must grow for the error to fall `shortfall` times.

    Noise falls with their root, and the allowance for unseen events with their number.
    """
    unseen = (outcome.unseen_cost / outcome.error) ** 2 if outcome.error else 0.0
    noise = (1 - unseen) * shortfall**2
    return noise / 2 + math.sqrt(noise**2 / 4 + unseen * shortfall**2)


def _flagged(outcome: Sampled, warning: str) -> Sampled:
    return replace(outcome, converged=False, warnings=(*outcome.warnings, warning))


def _unsettled(outcome: Sampled, sign: str) -> Sampled:
    warning = (
        f"The simulated system has not settled: {sign},"
        " so the result may be further off than its error says."
    )
    return replace(_flagged(outcome, warning), settled=False, work_to_go=math.inf)


def common_rates(system: System, chooser: Chooser, samples: int, seed: int) -> dict[str, float]:
    """The rates from common random numbers, with an amount of work that a search can rely on."""

    samples = samples * 4 // max(system.members, 4)  # each member adds samples of its own

    def stepper() -> Stepper:
        return stepper_for(system, chooser, CommonStream(seed))

    def cycles(count: int, **limit: int) -> Cycles | None:
        try:
            (found := Cycles(stepper(), _PATIENCE // 4, **limit)).cover(count)
        except NoRenewal:
            return None
        return found

    def paths(decisions: int = FIRST_DECISIONS) -> LongPaths:
        # A long path holds as many decisions as a good many cycles.
        (found := LongPaths(stepper(), decisions)).grow(
            max(samples * 8 // decisions, fewer(system, 64))
        )
        return found

    sampler: Sampler
    if system.criterion == "total":
        (sampler := Horizons(stepper())).grow(max(samples, 16))
    elif system.components and (short := paths(_PILOT)).mixing and not any(short.drift(4)):
        sampler = short
    elif not can_renew(system, chooser):
        sampler = paths()
    elif cycles(_PILOT, longest=_PILOT):
        sampler = cycles(samples) or paths()
    else:
        # Several components are seldom all new at once, though each of them often is.
        short = paths(_PILOT)
        sampler = short if short.mixing and not any(short.drift(4)) else cycles(samples) or paths()
    return {name: float(figure[0]) for name, figure in sampler.figures().rates.items()}
