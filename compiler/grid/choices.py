"""Builds the network of an optimal policy, whose first leg offers every allowed action."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...solvers.factored.network import LinkLayer
from ..expressions.evaluation import Evaluator
from ..expressions.rows import Columns, full, subset
from ..integrals.closure import CELLS
from ..ir.faults import guard_check, no_action
from ..lowering.instructions import UNREACHED, minimised_measures
from .builder import Builder, CoarseEstimates, Offer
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
        ended = np.zeros(layer.blocked.shape, bool)  # rows that follow no leg
        if deciders is self.states:
            self.grids.append((deciders, layer))
        for nodes in deciders.chunks():
            states = self._values(deciders, nodes)
            for entry, offer in zip(entries, self.offers, strict=True):
                for batch in self._offered(offer, layer, nodes, states):
                    allowed = full(Evaluator(batch.values)(entry.allowed), len(batch))
                    layer.blocked.ravel()[batch.rows - layer.first_row] = allowed == 0
                    if allowed.dtype != np.bool_ and np.isnan(allowed).any():
                        check = guard_check(offer.action, entry.allowed)
                        self.fault(check, batch.where(np.isnan(allowed)))
                        ended.ravel()[batch.rows - layer.first_row] = np.isnan(allowed)
            if self.estimates:
                estimates = self.estimates({n: full(c, len(nodes)) for n, c in states.items()})
                ended.ravel()[self._leave_out(layer, nodes, estimates) - layer.first_row] = True
            for leg, offer in zip(epoch.legs, self.offers, strict=True):
                for batch in self._offered(offer, layer, nodes, states):
                    places = batch.rows - layer.first_row
                    closed = layer.blocked.ravel()[places] | ended.ravel()[places]
                    self._start_leg(epoch, leg, batch.where(~closed))
        stuck = np.flatnonzero(layer.blocked.all(0))
        if len(stuck):
            layer.blocked[0, stuck] = False
            assembly.fault(
                layer.first_row + stuck,
                1.0,
                lambda i: no_action(self.system, deciders.states(stuck[i])),
            )

    def _offered(
        self, offer: Offer, layer: LinkLayer, nodes: np.ndarray, states: Columns
    ) -> Iterator[Batch]:
        count = offer.choices.stop - offer.choices.start
        for some in chunks(count, max(ROWS_AT_ONCE // len(nodes), 1)):
            values = crossed(subset(offer.positions, some), len(some), states, len(nodes))
            choices = offer.choices.start + some
            yield Batch(
                (layer.first_row + choices[:, None] * layer.size + nodes).ravel(), 1.0, values
            )

    def _leave_out(
        self, layer: LinkLayer, nodes: np.ndarray, estimates: CoarseEstimates
    ) -> np.ndarray:
        """Blocks the needless choices, and notes their regrets. Returns the rows that end here."""
        blocked, each = layer.blocked, np.arange(len(nodes))
        assert blocked is not None
        known = np.empty((layer.choices, len(nodes)))
        poor = np.empty(known.shape, bool)
        for index, offer in enumerate(self.offers):
            known[offer.choices] = estimates.regrets[index]
            poor[offer.choices] = estimates.poor[index]
            for column, best in zip(
                offer.positions.values(), estimates.positions[index], strict=False
            ):
                # A slight slope marks the best arguments.
                known[offer.choices] += (
                    1e-6 * np.abs(column[:, None] - best) * (1e-6 + estimates.regrets[index])
                )
        known[blocked[:, nodes]] = np.inf
        best = known.argmin(0)
        sure = ~poor[best, each] & (known.max(0, where=np.isfinite(known), initial=0) < 1e299)
        sure &= np.isfinite(known[best, each])
        out = (poor | ~estimates.reached) & sure & np.isfinite(known)
        out[best, each] = False
        choice, node = np.nonzero(out)
        self.left_out.append((choice, nodes[node], known[choice, node] - known[best[node], node]))
        blocked[choice, nodes[node]] = True
        ends = sure & ~estimates.reached
        rows = layer.first_row + best[ends] * layer.size + nodes[ends]
        # A value is the cost to go, less that of the start unless the process ends.
        self.assembly.charge(UNREACHED, rows, 1.0)
        self.assembly.charge(minimised_measures(self.system)[0], rows, estimates.values[ends])
        if self.system.criterion != "total":
            self.assembly.link(rows, self.assembly.start, 1.0)
        return rows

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
