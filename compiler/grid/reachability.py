"""Which broken states of a network matter, and where time can stand still."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...dsl.diagnostics import ModelError
from ...solvers.factored.network import LinkLayer, Network
from ...solvers.factored.policy_iteration import any_allowed
from ...solvers.factored.sweep import NetworkSweep
from .assembly import Fault

# A rule policy that meets a fault more rarely than this is taken never to meet it.
NEGLIGIBLE = 1e-12
_ROUNDS = 200


def reached_fault(sweep: NetworkSweep, faults: Sequence[Fault]) -> ModelError | None:
    """The fault met first. For an optimal policy, any that some policy could meet counts."""
    policy = any_allowed(sweep)
    flows = np.zeros(len(sweep.network.cost))
    start = np.eye(1, len(sweep.cut), sweep.start)[0]
    seen, fresh = start > 0, start > 0
    while fresh.any():
        fresh = (sweep.forward(1.0 * fresh, policy, flows, support=True) > 1e-13) & ~seen
        seen |= fresh
        if error := met(faults, flows, 0.0):
            break
    if not error or policy is not None:
        return error
    leaving = start
    for _ in range(_ROUNDS):
        leaving = sweep.forward(leaving, None, flows)
        if error := met(faults, flows, NEGLIGIBLE):
            return error
    return None  # one that is met later shows in the long-run visits


def met(faults: Sequence[Fault], flows: np.ndarray, floor: float) -> ModelError | None:
    """The error at the most visited row of any fault, if that is above the floor."""
    visits = [flows[fault.rows] for fault in faults]
    worst = max(range(len(faults)), key=lambda i: visits[i].max(), default=None)
    if worst is None or visits[worst].max() <= floor:
        return None
    return faults[worst].error(int(visits[worst].argmax()))


def timeless_nodes(network: Network) -> np.ndarray | None:
    """The nodes from which no choice ever lets time pass, or None if there are none."""
    linked = [layer for layer in network.layers if isinstance(layer, LinkLayer)]
    moving = np.ones(network.size)  # a kernel is only ever entered in a run that takes time
    instant = []
    for layer in reversed(linked):
        waiting = network.time[layer.rows].reshape(layer.choices, -1) == 0
        if layer.blocked is not None:
            waiting |= layer.blocked
        nodes = np.flatnonzero(waiting.all(0))
        moving[layer.first + nodes] = 0
        instant.append((layer, nodes))
    if not len(instant[-1][1]):
        return None  # every loop passes through the first layer
    ended = np.diff(network.links.indptr) == 0
    while True:
        onward, changed = (network.links @ moving > 0) | ended, False
        for layer, nodes in instant:
            rows = onward[layer.rows].reshape(layer.choices, -1)[:, nodes]
            found = (rows if layer.blocked is None else rows & ~layer.blocked[:, nodes]).any(0)
            changed |= bool((found > moving[layer.first + nodes]).any())
            moving[layer.first + nodes] = found
        if moving[linked[0].nodes].all():
            return None
        if not changed:
            return moving == 0
