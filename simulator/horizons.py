"""Independent paths from the starting state to a horizon."""

from __future__ import annotations

import numpy as np

from ..compiler.budget import OutOfTime, WorkBudget
from ..compiler.ir.rules import Chooser
from ..compiler.ir.system import ELAPSED, System, undiscounted
from .components import stepper_for
from .figures import Figures, Moments
from .randomness import Stream
from .replications import TIME, Replications, fewer, size
from .sampler import Sampler
from .stepper import Stepper

MOST_DECISIONS = 200_000  # on one path
_SPREAD_PATHS = 20_000
_SPREAD_WORK = 3.0


def check_length(stepper: Stepper, states: Replications, end: float) -> None:
    """Refuses a path that at its present pace would take far too many decisions to reach `end`."""
    reached = states[ELAPSED].min() / end
    pace_known = stepper.decisions > MOST_DECISIONS / 20
    if stepper.decisions > MOST_DECISIONS or (
        pace_known and stepper.decisions > 10 * MOST_DECISIONS * reached
    ):
        system = stepper.system
        raise system.source.error(
            system.policy_span,
            f"policy `{system.policy}` decides too often to be simulated up to time {end:g}: "
            f"{stepper.decisions:,} decisions reach only time {reached * end:g}",
            "lengthen the actions, or shorten the horizon",
        )


def run_to_horizon(stepper: Stepper, count: int) -> None:
    """Leaves the totals of `count` paths in the stepper's ledger."""
    stepper.open(count)
    states = stepper.begin(count)
    while size(states):
        check_length(stepper, states, stepper.horizon)
        states = stepper.step(states)


def total_costs(
    system: System,
    chooser: Chooser,
    stream: Stream,
    horizon: float,
    most: int | None,
) -> np.ndarray:
    """The undiscounted cost of each of enough paths for a histogram, but no more than `most`."""
    # More times in each run, so that their own noise does not widen the spread.
    stepper = stepper_for(undiscounted(system), chooser, stream, horizon=horizon, pairs=4)
    left, count = (
        min(most or _SPREAD_PATHS, _SPREAD_PATHS),
        fewer(system, 50 if system.components else 1000),
    )
    costs: list[np.ndarray] = []
    with WorkBudget() as budget:
        while left and budget.work < _SPREAD_WORK:
            try:
                run_to_horizon(stepper, min(count, left))
            except OutOfTime:
                if not costs:
                    raise
                break
            costs.append(stepper.ledger.cost())
            left, count = left - len(costs[-1]), fewer(system, 5000)
            if system.components:  # whose policies can take long to decide
                affordable = sum(map(len, costs)) * (_SPREAD_WORK / max(budget.work, 1e-9) - 1)
                count = min(count, max(int(affordable), 16))
    return np.concatenate(costs)


class Horizons(Sampler):
    def __init__(self, stepper: Stepper) -> None:
        super().__init__(stepper)
        self._moments = Moments(len(stepper.ledger.names))

    @property
    def samples(self) -> int:
        return self._moments.count

    def draw(self, count: int) -> Moments:
        run_to_horizon(self._stepper, count)
        return Moments.of(self._stepper.ledger.totals, self._stepper.stream.group)

    def add(self, drawn: Moments) -> None:
        self._moments.add(drawn)

    def figures(self) -> Figures:
        horizon = self._stepper.horizon
        totals = dict(zip(self._stepper.ledger.names, self._moments.nudged(), strict=True))
        rates = {name: total / totals[TIME] for name, total in totals.items()}
        return Figures(rates, exposure=self.samples * horizon, spell=horizon)
