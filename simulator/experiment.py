"""Chooses how to sample a system, and samples until the error is small enough."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..compiler.ir.rules import Chooser
from ..compiler.ir.system import System
from .cycles import Cycles, NoRenewal, can_renew
from .figures import Figures, standard_error
from .horizons import MOST_DECISIONS, Horizons
from .long_paths import FIRST_DECISIONS, LongPaths
from .randomness import CommonStream, Stream
from .replications import FAILURES, TIME, UPTIME, WorkBudget
from .static_analysis import stakes
from .stepper import Stepper

Z95 = 1.959963984540054
MOST_WORK = 300_000_000  # in the WorkBudget's units: roughly half a minute
_FIRST = 256
_BATCH = {Cycles: 262_144, Horizons: 32_768, LongPaths: 8192}
_PATIENCE, _PILOT = 8192, 80
# An event that was never seen in n trials has a chance below 3 / n, at 95% confidence.
_UNSEEN = 3.0

Sampler = Cycles | Horizons | LongPaths


@dataclass(frozen=True)
class Sampled:
    """Errors are standard errors. They allow for rare events that the sample may have missed."""

    rates: dict[str, np.ndarray]  # figures, named as `require` names them
    unseen: dict[str, float]  # that allowance, for each measure that `require` can read
    costs: dict[str, float]  # by account, as shares of the objective
    objective: float
    error: float
    availability_error: float
    samples: int
    spell: float  # the typical time between renewals, or another time that shows the pattern
    converged: bool = True
    warnings: tuple[str, ...] = ()


class Experiment:
    """`report` is told the samples so far, about how many are needed, and the estimate."""

    def __init__(
        self,
        system: System,
        chooser: Chooser,
        seed: int,
        report: Callable[[int, int | None, float | None], None] | None = None,
    ) -> None:
        self._system = system
        self._status: tuple[int, int | None, float | None] = (0, None, None)
        self._budget = WorkBudget((lambda: report(*self._status)) if report else None)
        self._stepper = Stepper(system, chooser, Stream(seed), self._budget)
        self._stakes = stakes(system)

    def run(self, tol: float, samples: int | None = None) -> Sampled:
        """Takes `samples` samples, or else enough for a 95% interval within `tol`."""
        if self._system.criterion == "total":
            return self._sample(Horizons(self._stepper), tol, samples)
        try:
            if can_renew(self._system):
                return self._sample(Cycles(self._stepper, _PATIENCE), tol, samples)
        except NoRenewal:
            pass
        return self._sample(LongPaths(self._stepper), tol, samples)

    def _sample(self, sampler: Sampler, tol: float, samples: int | None) -> Sampled:
        budget, count = self._budget, _FIRST
        if samples:  # several kinds of cycle must share them
            count = max(2, min(count, samples // 4 if isinstance(sampler, Cycles) else samples))
        batch = _BATCH[type(sampler)]
        while True:
            before = budget.work
            sampler.grow(count)
            spent, left = budget.work - before, MOST_WORK - budget.work
            outcome = self._outcome(sampler)
            if isinstance(sampler, LongPaths) and self._is_unsettled(sampler, outcome, tol):
                room = 4 * self._stepper.decisions < MOST_DECISIONS
                if room and 4 * spent * min(1, 2000 / count) < left:
                    sampler.lengthen()
                    count = min(_FIRST, samples or _FIRST)
                    continue
                if not samples or sampler.samples >= samples:
                    return self._unsettled(sampler, outcome)
            wanted = tol * abs(outcome.objective)
            shortfall = (
                min(Z95 * outcome.error / wanted, 1e6) if wanted else 1e6 * (outcome.error > 0)
            )
            needed = samples or int(sampler.samples * shortfall**2) + 1
            if sampler.samples >= needed if samples else shortfall <= 1:
                return outcome
            if not samples and left < spent / 2:
                return self._capped(outcome, tol)
            affordable = max(int(count * left / spent), _FIRST)
            total = samples or min(needed, sampler.samples + affordable)
            self._status = (sampler.samples, total, outcome.objective)
            more = total - sampler.samples
            count = min(more if samples else max(more, sampler.samples // 16), batch, 32 * count)

    def _outcome(self, sampler: Sampler) -> Sampled:
        system, figures = self._system, sampler.figures()
        rates, scale = figures.rates, system.objective_scale
        costs = {account: rates[f"rate:{account}"] for account in system.accounts}
        cost = sum(costs.values(), 0 * rates[TIME])
        if not np.isfinite(standard_error(cost)):
            raise system.source.error(
                system.policy_span, f"the costs of policy `{system.policy}` are too large to add up"
            )
        unseen = self._unseen(figures)
        unseen_downtime = unseen[UPTIME]
        unseen_cost = max((unseen[f"rate:{account}"] for account in costs), default=0.0)
        drift = sampler.drift(2) if isinstance(sampler, LongPaths) else (0.0, 0.0)
        warnings = []
        if unseen[FAILURES] and not system.failed.constant and not rates[FAILURES][0]:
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
            availability_error=float(
                np.hypot(standard_error(rates[UPTIME]), unseen_downtime) + drift[1]
            ),
            samples=sampler.samples,
            spell=figures.spell,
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
        return bool(paths.growing) or cost > allowed or uptime > tol / 20

    def _unsettled(self, paths: LongPaths, outcome: Sampled) -> Sampled:
        sign = f"`{paths.growing}` is" if paths.growing else "the figures are"
        warning = (
            f"The simulated system has not settled: {sign} still moving at time {paths.length:.3g},"
            " so the result may be further off than its error says."
        )
        return replace(outcome, converged=False, warnings=(*outcome.warnings, warning))

    def _capped(self, outcome: Sampled, tol: float) -> Sampled:
        warning = (
            f"The simulation reached its limit on work after {outcome.samples:,} samples, with an "
            f"error of {Z95 * outcome.error:.2g}, which is more than the tolerance of {tol:g} "
            "allows. Ask for more samples, or for a wider tolerance."
        )
        return replace(outcome, converged=False, warnings=(*outcome.warnings, warning))


def common_rates(system: System, chooser: Chooser, samples: int, seed: int) -> dict[str, float]:
    """The rates from common random numbers, with an amount of work that a search can rely on."""

    def stepper() -> Stepper:
        return Stepper(system, chooser, CommonStream(seed), WorkBudget())

    def cycles(count: int, **limit: int) -> Cycles | None:
        try:
            (found := Cycles(stepper(), _PATIENCE // 4, **limit)).cover(count)
        except NoRenewal:
            return None
        return found

    def paths(decisions: int = FIRST_DECISIONS) -> LongPaths:
        # A long path holds as many decisions as a good many cycles.
        (found := LongPaths(stepper(), decisions)).grow(max(samples * 8 // decisions, 64))
        return found

    sampler: Sampler
    if system.criterion == "total":
        (sampler := Horizons(stepper())).grow(samples)
    elif not can_renew(system):
        sampler = paths()
    elif cycles(_PILOT, longest=_PILOT):
        sampler = cycles(samples) or paths()
    else:
        # Several components are seldom all new at once, though each of them often is.
        short = paths(_PILOT)
        sampler = short if short.mixing and not any(short.drift(4)) else cycles(samples) or paths()
    return {name: float(figure[0]) for name, figure in sampler.figures().rates.items()}
