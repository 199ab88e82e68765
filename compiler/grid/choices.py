"""Builds the network of an optimal policy, whose first leg offers every allowed action."""

from __future__ import annotations

import numpy as np

from ..expressions.evaluation import Evaluator
from ..expressions.rows import full, subset
from ..integrals.closure import CELLS
from ..ir.faults import guard_check, no_action
from .builder import Builder, Offer
from .pieces import split
from .states import ROWS_AT_ONCE, Grid, chunks
from .walk import Batch, candidates, crossed, row_count


class ChoiceBuilder(Builder):
    def _decide(self) -> None:
        assembly, epoch, entries = self.assembly, self.trace.epoch, self.trace.entries
        starts = self._split_by_guards()
        deciders = self.deciders
        sample = self._values(deciders, np.arange(deciders.size)) if self._has_counts() else {}
        first = 0
        for entry in entries:
            assert entry.action is not None
            positions = candidates(entry.action, sample, self.cells)
            self.offers.append(
                Offer(entry.action, slice(first, first := first + row_count(positions)), positions)
            )
        layer = assembly.link_layer(starts, first)
        layer.blocked = np.ones((first, deciders.size), bool)
        if deciders is self.states:
            self.grids.append((deciders, layer))
        for nodes in deciders.chunks():
            states = self._values(deciders, nodes)
            for entry, leg, offer in zip(entries, epoch.legs, self.offers, strict=True):
                count = offer.choices.stop - offer.choices.start
                for some in chunks(count, max(ROWS_AT_ONCE // len(nodes), 1)):
                    values = crossed(subset(offer.positions, some), len(some), states, len(nodes))
                    choices = offer.choices.start + some
                    rows = (layer.first_row + choices[:, None] * layer.size + nodes).ravel()
                    allowed = full(Evaluator(values)(entry.allowed), len(rows))
                    layer.blocked.ravel()[rows - layer.first_row] = allowed == 0
                    batch = Batch(rows, 1.0, values)
                    if allowed.dtype != np.bool_ and np.isnan(allowed).any():
                        check = guard_check(offer.action, entry.allowed)
                        self.fault(check, batch.where(np.isnan(allowed)))
                    self._start_leg(epoch, leg, batch.where(allowed == 1))
        stuck = np.flatnonzero(layer.blocked.all(0))
        if len(stuck):
            layer.blocked[0, stuck] = False
            assembly.fault(
                layer.first_row + stuck,
                1.0,
                lambda i: no_action(self.system, deciders.states(stuck[i])),
            )

    def _has_counts(self) -> bool:
        return any(p.kind != "real" for a in self.system.actions.values() for p in a.parameters)

    def _split_by_guards(self) -> np.ndarray:
        """Lets each side of a guard that cuts a cell decide for itself. Returns the blocks."""
        states, epoch = self.states, self.trace.epoch
        switches = self._find_switches([entry.allowed for entry in self.trace.entries], epoch)
        switches = [switch for switch in switches if switch.reads <= {*epoch.live, CELLS}]
        pieces = switches and split(
            switches, self._values(states, np.arange(states.size)), states.size
        )
        if not pieces:
            return states.starts
        rows, share, values = pieces
        layer = self.assembly.link_layer(states.starts)
        self.grids.append((states, layer))
        self.assembly.link(layer.first_row + rows, layer.size + np.arange(len(rows)), share)
        self.deciders, self.state_of_decider = Grid(values, len(rows), (), {}), rows
        return np.searchsorted(rows, states.starts)
