"""The long run, or the discounted future, of a system that does not renew.

Each path runs to a common length. The long-run rate comes from its last three quarters, weighted
by a smooth window, which leaves next to no bias from the window's edges or from a periodic policy.
Under discounting the path's own discounted cost is tapered off, and that rate stands for the rest.
The same estimate from the first half of each path shows whether the paths are long enough.
"""

from __future__ import annotations

import numpy as np

from ..compiler.expressions.aggregates import aggregates_in
from ..compiler.expressions.expr import parts
from ..compiler.expressions.operations import COMPARISONS
from ..compiler.ir.beliefs import revealed
from ..compiler.ir.system import ELAPSED
from ..compiler.ir.usage import expressions
from .bounds import Bounds
from .figures import Figures, Moments, standard_error
from .horizons import check_length
from .replications import ALL, FAILURES, REPLICATION, TIME, UPTIME, select, size
from .sampler import Sampler
from .static_analysis import every_variable, memory
from .stepper import Stepper
from .stuck import stuck_variable

FIRST_DECISIONS = 256  # about how many a path takes before it is lengthened
_SCOUTS = 64
_FORGOTTEN = 12.0  # discount rate times time
# Past this, paths are dropped at half the discount rate, and the others count for more (Russian
# roulette). At the full rate, a cost that grows with time could have no variance.
_KEPT = 2.0


def time_taken(stepper: Stepper, decisions: int) -> float:
    """About how long that many decisions take. It is above 0."""
    scouts = max(min(_SCOUTS, 16 * _SCOUTS // (stepper.system.members or 1)), 1)
    stepper.open(scouts)
    states = stepper.begin(scouts)
    rate = stepper.system.discount_rate
    while True:
        states = stepper.step(states)
        time = float(states[ELAPSED].mean())
        if (time > 0 and stepper.decisions >= decisions) or rate * time > _FORGOTTEN:
            return time


class LongPaths(Sampler):
    def __init__(self, stepper: Stepper, decisions: int = FIRST_DECISIONS) -> None:
        super().__init__(stepper)
        self._system = stepper.system
        self._names = stepper.ledger.names
        self._memory = memory(self._system)
        self._blocks = 4 if self._system.discount_rate else 2
        self._restart(time_taken(stepper, decisions))

    def _restart(self, length: float) -> None:
        self.length = length
        self.growing: str | None = None  # a variable on its way to a level that would matter
        self.stuck: str | None = None  # a variable that could change, and has not
        self.mixing = False  # whether every variable keeps coming back to where it was early on
        self._moments = Moments(self._blocks * len(self._names))

    def lengthen(self) -> None:
        """Starts again with longer paths."""
        self._restart(2 * self.length)

    @property
    def samples(self) -> int:
        return self._moments.count

    @property
    def forgotten(self) -> bool:
        """Whether discounting leaves nothing of the time beyond a path."""
        return self._system.discount_rate * self.length >= _FORGOTTEN

    def draw(self, count: int) -> Moments:
        stepper = self._stepper
        stepper.open(count)
        states, totals = stepper.begin(count), stepper.ledger.totals
        sums = np.zeros((self._blocks, *totals.shape))
        progress, rate = np.zeros(count), self._system.discount_rate
        ends = np.full(count, self.length)
        thinned = rate * self.length > _KEPT and bool(self.samples)
        if thinned:
            luck = stepper.stream.ranked(states[REPLICATION], 0.0).uniform(states[REPLICATION])
            ends = np.minimum(ends, (_KEPT - 2 * np.log1p(-luck)) / rate)
        # Each variable's least and greatest value in the first quarter of a path, the second, and
        # the rest, on the first batch.
        extremes = np.full((len(self._memory), 2, 3, count), np.nan)
        while size(states):
            check_length(stepper, states, self.length)
            ids = states[REPLICATION]
            progress[ids] = states[ELAPSED] / self.length
            if not self.samples:
                part = np.searchsorted((0.25, 0.5), progress[ids])
                for (least, greatest), name in zip(extremes, self._memory, strict=True):
                    values = np.atleast_2d(states[name])[0]  # the first member stands for all
                    least[part, ids] = np.fmin(least[part, ids], values)
                    greatest[part, ids] = np.fmax(greatest[part, ids], values)
            states = stepper.step(states)
            rows = ids if 2 * len(ids) < count else ALL
            shares, gained = progress[rows], totals[:, rows]
            if thinned:
                gained = gained * np.exp(np.clip(rate * self.length * shares - _KEPT, 0, 1e3) / 2)
            for block, weight in zip(sums, self._weights(shares), strict=True):
                block[:, rows] += weight * gained
            totals[:, rows] = 0
            if (ended := states[ELAPSED] >= ends[states[REPLICATION]]).any():
                states = select(states, np.flatnonzero(~ended))
        if not self.samples and not self.forgotten:
            self.stuck = self._find_stuck(extremes[:, :, 1:], sums[0])
        if not self.samples:
            least, greatest = extremes[:, 0], extremes[:, 1]
            # A variable that has left its start for good is held to the second quarter alone.
            middle = (least[:, 1] + greatest[:, 1]) / 2
            least[:, 1], greatest[:, 1] = (
                np.fmin.reduce(least[:, :2], 1),
                np.fmax.reduce(greatest[:, :2], 1),
            )
            returned = least[:, 2] <= np.fmax(middle, (least[:, 1] + greatest[:, 1]) / 2)
            self.mixing = bool((returned.mean(1) > 0.95).all())
        if not self.samples and not self.forgotten:
            self.growing = self._find_growth(extremes[:, :, 1:])
        return Moments.of(sums.reshape(-1, count), stepper.stream.group)

    def add(self, drawn: Moments) -> None:
        self._moments.add(drawn)

    def _weights(self, progress: np.ndarray) -> list[np.ndarray]:
        """The window over the whole path and over its first half; then the taper of each."""
        shares = (progress, 2 * progress)
        weights = [_rise(share * 8 / 3 - 2 / 3) * _rise(8 / 3 - share * 8 / 3) for share in shares]
        return weights + [_rise(2 - 2 * share) for share in shares[: self._blocks - 2]]

    def _find_growth(self, extremes: np.ndarray) -> str | None:
        """A variable that keeps setting records, and will tip some comparison if it goes on."""
        tests = [
            part
            for part in parts(*expressions(revealed(self._system)))
            if part.op in COMPARISONS and not any(aggregates_in(part))
        ]
        low = {name: each[0, 1] for name, each in zip(self._memory, extremes, strict=True)}
        high = {name: each[1, 1] for name, each in zip(self._memory, extremes, strict=True)}
        for name, (least, greatest) in zip(self._memory, extremes, strict=True):
            variable, margin = every_variable(self._system)[name], (greatest[0] - least[0]) / 5
            rising, falling = greatest[1] > greatest[0] + margin, least[1] < least[0] - margin
            so_far = Bounds(low, high)
            future = Bounds(
                {**low, name: np.where(falling, variable.low, low[name])},
                {**high, name: np.where(rising, variable.high, high[name])},
            )
            for test in tests:
                if name in test.reads and test.reads <= low.keys():
                    tips = np.equal(*so_far(test)) & np.not_equal(*future(test))
                    if tips.mean() > 0.5:
                        return name
        return None

    def _find_stuck(self, extremes: np.ndarray, totals: np.ndarray) -> str | None:
        least, greatest = np.fmin.reduce(extremes[:, 0], 1), np.fmax.reduce(extremes[:, 1], 1)
        kept = dict(zip(self._memory, np.where(least == greatest, least, np.nan), strict=True))
        seen = dict(zip(self._names, totals > 0, strict=True))
        taken = [name for name in self._system.actions if seen[f"frequency:{name}"].mean() > 0.5]
        return stuck_variable(self._system, kept, taken, seen[FAILURES].any())

    def _rates(self, half: int) -> dict[str, np.ndarray]:
        blocks = self._moments.nudged().reshape(self._blocks, len(self._names), -1)
        time, rate = self._names.index(TIME), self._system.discount_rate
        window = blocks[half]
        rates = window / window[time] if window[time, 0] > 0 else 0 * window
        if rate:
            head = rate * blocks[2 + half]
            rates = head + (1 - head[time]) * rates
        return dict(zip(self._names, rates, strict=True))

    def figures(self) -> Figures:
        exposure = self.samples * self.length / 2
        if rate := self._system.discount_rate:
            exposure = min(exposure, self.samples / rate)
        return Figures(self._rates(0), exposure, spell=exposure / self.samples / 16)

    def drift(self, sigmas: float) -> tuple[float, float]:
        """How far cost rate and availability move as paths double, beyond `sigmas` of chance."""
        late, early = self._rates(0), self._rates(1)
        cost = self._system.minimised(late) - self._system.minimised(early)
        first, second = (
            max(abs(float(change[0])) - sigmas * standard_error(change), 0.0)
            for change in (cost, late[UPTIME] - early[UPTIME])
        )
        # What the whole path leaves out comes a quarter of it later than what its half does. That
        # counts for less, even if costs grow at half the discount rate.
        fading = float(np.exp(-self._system.discount_rate * self.length / 8 * self.forgotten))
        return fading * first, fading * second


def _rise(x: np.ndarray) -> np.ndarray:
    """Goes smoothly from 0 to 1 as `x` does."""
    x = np.clip(x, 0, 1)
    return x * x * x * (10 + x * (6 * x - 15))
