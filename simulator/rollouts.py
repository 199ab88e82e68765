"""A quick figure for a policy for components, on random numbers that are common to all."""

from __future__ import annotations

import numpy as np

from ..compiler.ir.rules import Chooser
from ..compiler.ir.system import System
from .components import stepper_for
from .randomness import CommonStream
from .replications import TIME, size

_MEMBERS = 3000  # in all its paths together
_CYCLES, _FEWEST, _MOST = 6, 40, 300  # decisions


def rollout(system: System, chooser: Chooser, cycle: int, seed: int) -> float:
    """What is minimised, per unit of time. `cycle` is the decisions that a member's life takes."""
    stepper, count = (
        stepper_for(system, chooser, CommonStream(seed)),
        max(_MEMBERS // system.members, 4),
    )
    decisions = min(max(_CYCLES * cycle, _FEWEST), _MOST)
    stepper.open(count)
    states = stepper.begin(count)
    while size(states) and (system.criterion == "total" or stepper.decisions < decisions):
        if system.criterion == "rate" and stepper.decisions == decisions // 3:
            stepper.ledger.totals[:] = 0  # the start says little of the long run
        states = stepper.step(states)
    totals = dict(zip(stepper.ledger.names, stepper.ledger.totals.sum(1), strict=True))
    with np.errstate(all="ignore"):  # no time may have passed
        rates = {name: total / np.float64(totals[TIME]) for name, total in totals.items()}
        return float(system.minimised(rates))
