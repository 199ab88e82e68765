"""Finds hidden states that stay apart for ever, which a long-run rate cannot pool.

Where they never mix, a mean belief is a fixed point whatever its weights. The controller's nodes
then drift towards one class, and its cost is that class's alone.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..smdp.chain import communicating_classes
from .controller import Controller
from .process import TIME, BeliefProcess, Transition


def lasting_classes(process: BeliefProcess, met: Controller, optimal: bool) -> list[np.ndarray]:
    """Closed classes of hidden states that `met` has pooled, if they differ in what they cost.

    An `optimal` policy could leave them by any choice, at no cost in the long run.
    """
    if process.discount_rate or process.ends or not met.pooled:
        return []
    used = np.zeros_like(process.allowed)
    used[met.keys[met.visits > 0], met.choices[met.visits > 0]] = True
    fresh = set(met.keys[met.visits > 0].tolist()) if optimal else set()
    done = set(fresh)
    while fresh:
        key = fresh.pop()
        used[key] = process.allowed[key]
        onward = {k for own in process.transitions[key].values() for k in own.keys.tolist()} - done
        fresh, done = fresh | onward, done | onward
    taken = [(key, process.transitions[key][choice]) for key, choice in np.argwhere(used).tolist()]
    graph = sparse.csr_array((process.size, process.size))
    for key, transition in taken:
        sources, targets = transition.moves.nonzero()
        process.meter(1, 4 * len(sources), 0)
        kept = process.reachable[key, sources]
        pairs = sources[kept], targets[kept] % process.size
        graph += sparse.csr_array((np.ones(kept.sum()), pairs), graph.shape)
    labels, closed = communicating_classes(graph)
    # A state with no move at all is one that these choices never meet.
    held = np.intersect1d(labels[graph.nonzero()[0]], labels[met.beliefs.any(0)])
    classes = [np.flatnonzero(labels == c) for c in held[closed[held]]]
    differ = len(classes) > 1 and any(_tells_apart(process, *own, classes) for own in taken)
    return classes if differ else []


def _tells_apart(
    process: BeliefProcess, key: int, transition: Transition, classes: list[np.ndarray]
) -> bool:
    """By its cost, its time, or the key that it leads to."""
    beliefs = np.zeros((len(classes), process.size))
    for belief, states in zip(beliefs, classes, strict=True):
        belief[states] = process.reachable[key, states]
    beliefs = beliefs[beliefs.any(1)]
    beliefs /= beliefs.sum(1, keepdims=True)
    process.note(transition, len(beliefs))
    onward = transition.chances(beliefs) @ (transition.keys[:, None] == np.unique(transition.keys))
    effects = np.hstack([beliefs @ transition.charges[:, : TIME + 1], onward])
    return not np.allclose(effects, effects[:1], 1e-6, 1e-9)
