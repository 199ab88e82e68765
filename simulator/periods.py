"""What replications do and pay in each of some periods."""

from __future__ import annotations

import numpy as np

from ..compiler.budget import spend
from ..compiler.expressions.evaluation import evaluate
from ..compiler.ir.system import ELAPSED, Run, System
from .horizons import check_length
from .replications import FAILURES, REPLICATION, TIME, UPTIME, Replications, select, size
from .run_path import PathPoint, RunPath, Segment
from .stepper import Stepper

_SLACK = 1e-9  # of a period
_HALVINGS = 12


class FailureTimes:
    """An observer, which notes when in its run each replication first fails."""

    def __init__(self, system: System, count: int) -> None:
        self._failed, self.times = system.failed, np.full(count, np.inf)

    def _is_failed(self, path: RunPath, segment: Segment, point: PathPoint) -> np.ndarray:
        failed = evaluate(self._failed, path.state(segment.rows, point)) == 1
        return np.broadcast_to(failed, path.ids(segment.rows).shape)

    def ran(self, path: RunPath, segment: Segment) -> None:
        ids = path.ids(segment.rows)
        fresh = self._is_failed(path, segment, segment.end) & np.isinf(self.times[ids])
        if not fresh.any():
            return
        segment, ids = segment.select(np.flatnonzero(fresh)), ids[fresh]
        for _ in range(_HALVINGS if not self._is_failed(path, segment, segment.start).all() else 0):
            spend("run", 4 * len(ids))
            middle = path.inside(segment, (segment.start.time + segment.end.time) / 2)
            past = self._is_failed(path, segment, middle)
            segment = Segment(
                segment.rows,
                _either(past, segment.start, middle),
                _either(past, middle, segment.end),
            )
        self.times[ids] = path.elapsed(segment.rows, segment.start.time)

    def decided(self, action: str, states: Replications) -> None:
        pass

    def moved(self, states: Replications) -> None:
        pass


def _either(which: np.ndarray, first: PathPoint, second: PathPoint) -> PathPoint:
    wear = {name: np.where(which, x, second.wear[name]) for name, x in first.wear.items()}
    return PathPoint(np.where(which, first.time, second.time), wear)


class PeriodTotals:
    """Empties a stepper's ledger after each statement. `totals` are measures by periods by futures.

    Periods count from each replication's `origin`, and `future` says which total it adds to. What
    falls due before the origin counts in the first period. A run's costs are spread evenly over it.
    """

    def __init__(
        self,
        stepper: Stepper,
        edges: np.ndarray,
        origin: np.ndarray,
        future: np.ndarray,
        failures: FailureTimes | None = None,
    ) -> None:
        self._stepper, self._ledger, self._edges = stepper, stepper.ledger, edges
        self._origin, self._future, self._slack = origin, future, _SLACK * np.diff(edges).min()
        self.names = [n for n in self._ledger.names if n != TIME and not n.endswith(UPTIME)]
        self.totals = np.zeros((len(self.names), len(edges) - 1, future.max() + 1))
        self.spanned = False  # whether some run lay in several periods
        self._last, self._began = np.zeros((2, len(origin)))
        self.failures = failures

    def follow(self, states: Replications) -> None:
        """To the end of the last period."""
        stepper = self._stepper
        while True:
            left = (
                self._edges[-1] - self._slack + self._origin[states[REPLICATION]] - states[ELAPSED]
            )
            if not (left > 0).all():
                states = select(states, np.flatnonzero(left > 0))
            if not size(states):
                return
            check_length(stepper, states, float((states[ELAPSED] + left.max()).max()))
            self.deciding(states)
            states = stepper.step(states, self.after)
            self._close()

    def deciding(self, states: Replications) -> None:
        ids = states[REPLICATION]
        self._last[ids] = self._began[ids] = states[ELAPSED] - self._origin[ids]

    def _close(self) -> None:
        """For `at end`, which comes after the last statement."""
        if self._stepper.system.at_end:
            ids = np.arange(len(self._last))
            self._book(ids, self._last, self._last, False)

    def after(self, states: Replications, action: str, position: int) -> Replications:
        ids = states[REPLICATION]
        start, end = self._last[ids], states[ELAPSED] - self._origin[ids]
        self._book(
            ids,
            start,
            end,
            isinstance(self._stepper.system.actions[action].body[position - 1], Run),
        )
        self._last[ids] = end
        return states

    def _period(self, times: np.ndarray, closing: np.ndarray | bool) -> np.ndarray:
        """On an edge, the end of an action is in the earlier period, a decision in the later."""
        moved = times + np.where(closing, -self._slack, self._slack)
        return np.maximum(np.searchsorted(self._edges, moved, "right") - 1, 0)

    def _book(self, ids: np.ndarray, start: np.ndarray, end: np.ndarray, ran: bool) -> None:
        for total, name in zip(self.totals, self.names, strict=True):
            row = self._ledger.row(name)
            if not row.any() or not len(some := np.flatnonzero(row[ids])):
                continue
            own, first, last = ids[some], start[some], end[some]
            amounts, row[own] = row[own], 0
            if ran and name == FAILURES and self.failures:
                first = last = np.minimum(self.failures.times[own] - self._origin[own], last)
            if "frequency:" in name:
                self._add(total, self._period(self._began[own], False), own, amounts)
            elif not ran or first is last:
                self._add(total, self._period(first, first > self._began[own]), own, amounts)
            else:
                self._spread(total, first, last, own, amounts, name.endswith(FAILURES))
        if ran and self.failures:
            self.failures.times[ids] = np.inf

    def _add(
        self, total: np.ndarray, periods: np.ndarray, ids: np.ndarray, amounts: np.ndarray
    ) -> None:
        places = np.minimum(periods, len(total)) * total.shape[1] + self._future[ids]
        total += np.bincount(places, amounts, total.size + total.shape[1])[: total.size].reshape(
            total.shape
        )

    def _spread(
        self,
        total: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        ids: np.ndarray,
        amounts: np.ndarray,
        unseen: bool,
    ) -> None:
        """What has accrued before the origin is past, unless it is still `unseen`."""
        period, last = (
            self._period(start, False),
            np.minimum(self._period(end, True), len(total) - 1),
        )
        lows = np.append(-np.inf if unseen else 0.0, self._edges[1:])
        length = end - start
        self.spanned |= bool((last > period).any())
        while len(rows := np.flatnonzero(period <= last)):
            own = period[rows]
            inside = np.minimum(end[rows], self._edges[own + 1]) - np.maximum(
                start[rows], lows[own]
            )
            share = np.divide(
                np.maximum(inside, 0), length[rows], out=np.ones(len(rows)), where=length[rows] > 0
            )
            self._add(total, own, ids[rows], amounts[rows] * share)
            period = period + 1
