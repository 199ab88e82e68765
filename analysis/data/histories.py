"""Turns readings into paths of wear against age: order, direction, maintenance and the start."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cbmlang.analysis.data import names
from cbmlang.analysis.data.layout import Readings
from cbmlang.analysis.data.likelihood import Increments, best_power
from cbmlang.analysis.data.results import ObservedPath
from cbmlang.analysis.data.tables import DataTable, listed, row_list

DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
# Chi-square with one degree of freedom at 0.1%: an assumed start is given up only when absurd.
_IMPLAUSIBLE = 10.83


@dataclass
class Histories:
    """Readings sorted by unit and time. `first` marks the first reading of each path."""

    unit_names: list[str]
    unit: np.ndarray
    age: np.ndarray
    value: np.ndarray
    row: np.ndarray
    marked: np.ndarray
    first: np.ndarray
    time_name: str
    sign: float = 1.0  # -1 for a falling signal
    start: float = 0.0

    def take(self, index: np.ndarray) -> None:
        for name in ("unit", "age", "value", "row", "marked", "first"):
            setattr(self, name, getattr(self, name)[index])

    @property
    def later(self) -> np.ndarray:
        """The readings that end an increment."""
        return np.flatnonzero(~self.first)

    @property
    def path(self) -> np.ndarray:
        return np.cumsum(self.first) - 1

    def rises(self) -> np.ndarray:
        """Each reading's wear since the row before it."""
        return self.sign * np.diff(self.value, prepend=self.value[:1])

    def begin_new(self, before: np.ndarray) -> None:
        """Put the reading of a new unit, at age 0, ahead of these first readings."""
        index = np.sort(np.r_[np.arange(len(self.age)), before])
        self.take(index)
        added = np.flatnonzero(np.diff(index) == 0)
        self.age[added], self.value[added], self.first[added + 1] = 0.0, self.start, False

    def paths(self) -> list[ObservedPath]:
        starts = np.flatnonzero(self.first)
        ages, values = np.split(self.age, starts[1:]), np.split(self.value, starts[1:])
        return [
            ObservedPath(unit=self.unit_names[unit], age=age.tolist(), value=value.tolist())
            for unit, age, value in zip(self.unit[starts], ages, values, strict=True)
        ]


def increments_of(paths: list[ObservedPath], falling: bool, resolution: float | None) -> Increments:
    before = np.array([age for path in paths for age in path.age[:-1]])
    after = np.array([age for path in paths for age in path.age[1:]])
    rise = np.concatenate([np.diff(path.value) for path in paths]) * (-1 if falling else 1)
    # What arithmetic in a spreadsheet leaves of a tie is still a tie.
    size = max(abs(value) for path in paths for value in path.value)
    return Increments(before, after, np.where(abs(rise) <= 4e-15 * size, 0.0, rise), resolution)


def build_histories(
    table: DataTable,
    readings: Readings,
    start: float | None,
    detect_resets: bool,
    time_unit: str | None,
) -> Histories:
    data = _ordered(table, _with_ages(table, readings, time_unit))
    _find_direction(data)
    _order_simultaneous(data)
    known = _starting_level(table, data, start)
    if readings.maintained is not None:
        _split_at_marks(table, data)
    elif detect_resets:
        _split_at_drops(table, data)
    _refuse_simultaneous(table, data)
    _join_to_start(table, data, given=start is not None, known=known)
    alone = data.first & np.r_[data.first[1:], True]
    if alone.any():
        table.note(f"A lone reading shows no change, so is not used: {row_list(data.row[alone])}.")
    if data.sign < 0:
        table.note(f"The readings fall, so the laws describe their drop from {data.start:.6g}.")
    return data


def _ordered(table: DataTable, readings: Readings) -> Histories:
    empty = np.isnan(readings.value)
    untimed = np.isnan(readings.time) & ~empty
    if untimed.any():
        table.fail(f"there is a reading but no time on {row_list(readings.row[untimed])}")
    if empty.all():
        table.fail(f"`{readings.value_name}` holds no readings")
    size = np.abs(readings.time)
    absurd = (np.fmax(size, np.abs(readings.value)) > 1e60) | ((size > 0) & (size < 1e-60))
    if absurd.any():
        table.fail(f"a number on {row_list(readings.row[absurd])} is too extreme to be real")
    if empty.any():
        table.note(f"Empty readings are passed over, on {row_list(readings.row[empty])}.")
    marked = np.zeros(len(empty), bool) if readings.maintained is None else readings.maintained
    if (marked & empty).any():
        table.fail(
            f"maintenance is marked without a reading on {row_list(readings.row[marked & empty])}. "
            "Give the reading just before it or just after it"
        )
    unit_names, unit = np.unique(np.array(readings.unit, dtype=object), return_inverse=True)
    data = Histories(
        unit_names.tolist(),
        unit,
        readings.time,
        readings.value,
        readings.row,
        marked,
        empty,
        readings.time_name,
    )
    order = np.lexsort((~marked, readings.value, readings.time, unit))
    data.take(order[~empty[order]])
    same = (np.diff(data.unit) == 0) & (np.diff(data.age) == 0) & (np.diff(data.value) == 0)
    if same.any():
        table.note(f"Repeats of another row count once: {row_list(data.row[1:][same])}.")
        data.take(np.flatnonzero(np.r_[True, ~same]))
    data.first = np.diff(data.unit, prepend=-1) != 0
    return data


def _with_ages(table: DataTable, readings: Readings, time_unit: str | None) -> Readings:
    times, name = readings.time, readings.time_name
    if time_unit and not readings.dated:
        table.fail(f"--time-unit applies to dates, and `{name}` holds plain numbers")
    calendar = names.says(name, names.DATE | {"year"})
    years = calendar and not readings.dated and not ((times < 1900) | (times > 2200)).any()
    if not (readings.dated or years):
        if (times < 0).any():
            table.fail(f"times are ages, but are negative on {row_list(readings.row[times < 0])}")
        return readings
    _, unit = np.unique(np.array(readings.unit, dtype=object), return_inverse=True)
    first = np.full(unit.max() + 1, np.nan)
    np.fmin.at(first, unit, times)
    step = "year" if years else time_unit or "day"
    option = "" if years or time_unit else " (--time-unit takes another unit)"
    table.note(f"Each unit's age is counted in {step}s from its first date{option}.")
    ages = (times - first[unit]) / (1 if years else DAYS_IN[step])
    return replace(readings, time=ages, time_name=f"age ({step}s)")


def _find_direction(data: Histories) -> None:
    """Wear goes the way of most steps if they clearly agree, which outweighs a few large resets."""
    steps = data.rises()[~data.first & (np.diff(data.age, prepend=0) > 0)]
    votes = np.sign(steps).sum()
    clear = abs(votes) >= max(0.4 * np.count_nonzero(steps), 1)
    data.sign = -1.0 if (votes if clear else steps.sum()) < 0 else 1.0


def _order_simultaneous(data: Histories) -> None:
    """Of two readings at one time, the more worn is the one before the maintenance."""
    first = data.first
    data.take(np.lexsort((-data.sign * data.value, data.age, data.unit)))
    data.first = first


def _starting_level(table: DataTable, data: Histories, start: float | None) -> bool:
    """Set the reading of a new unit, and tell whether the data or the user gave it."""
    new = data.value[data.first & (data.age == 0)]
    if start is not None:
        data.start = start
    elif len(new):
        data.start = float(new[0] if np.ptp(new) == 0 else f"{new.mean():.6g}")
        if np.ptp(new):
            table.note(
                f"Readings at age 0 run from {new.min():.6g} to {new.max():.6g}. A new unit is "
                f"taken to start at their mean, {data.start:.6g} (--start sets it)."
            )
    else:
        data.start = 0.0 if data.sign > 0 else float(data.value.max())
    return start is not None or bool(len(new))


def _split_at_marks(table: DataTable, data: Histories) -> None:
    """A mark may be on the last reading before the maintenance or the first after: the data say."""
    if not data.marked.any():
        return
    fell = (data.rises() < 0) & ~data.first
    follows_mark = np.r_[False, data.marked[:-1]] & ~data.first
    if (fell & data.marked).sum() >= (fell & follows_mark).sum():
        fresh = data.marked & ~data.first
        table.note(
            f"Age restarts at the readings just after maintenance: {row_list(data.row[fresh])}."
        )
        _restart(data, fresh, data.age)
    else:
        rows = row_list(data.row[data.marked])
        table.note(f"Maintenance follows the readings on {rows}, and makes the unit as new.")
        _restart(data, follows_mark, np.r_[0, data.age[:-1]])


def _restart(data: Histories, fresh: np.ndarray, maintained_at: np.ndarray) -> None:
    data.first = data.first | fresh
    data.age = data.age - np.where(fresh, maintained_at, 0.0)[data.first][data.path]


def _split_at_drops(table: DataTable, data: Histories) -> None:
    """A reset undoes most of the wear, and is far outside what the other steps do."""
    rise, gap = data.rises(), np.diff(data.age, prepend=0)
    wear = data.sign * data.value
    floor = wear[data.first].min() if not (data.age == 0).any() else data.sign * data.start
    had = wear - rise - floor
    deep = ~data.first & (had > 0) & (-rise > 0.5 * had) & (-rise < 1.5 * had)
    timed = ~data.first & (gap > 0)
    usual = timed & ~deep
    if not deep.any() or usual.sum() < 3:
        return
    steady = usual.sum() >= max(10, 2 * deep.sum()) and not (rise[usual] < 0).any()
    span = np.where(gap > 0, gap, np.median(gap[usual]))
    sure = deep
    while True:
        usual = timed & ~sure
        drift = rise[usual].sum() / gap[usual].sum()
        variance = np.mean((rise[usual] - drift * gap[usual]) ** 2 / gap[usual])
        extreme = -special.stdtrit(usual.sum() - 1, 1e-3 / timed.sum())
        outside = sure & (rise - drift * span < -extreme * np.sqrt(variance * span))
        if steady:  # where nothing else ever falls, a drop need only be more than a step
            sure = deep & (outside | (-rise > drift * span))
        if steady or (outside == sure).all():
            break
        sure = outside  # the other drops were noise, so they count towards its size
    # A slip of the pen is followed by a leap back.
    recovery = np.r_[np.where(data.first, 0, rise - drift * gap)[1:], 0]
    sure &= ~((recovery > -0.7 * rise) & (recovery > 3 * np.sqrt(variance * np.roll(span, -1))))
    if not sure.any():
        return
    as_new = np.abs(wear - floor) <= 0.1 * drift * span
    table.note(
        f"Most of the wear vanishes on {row_list(data.row[sure])}. That is taken as maintenance: "
        "the drop is not fitted and the age restarts (--resets none keeps such drops)."
    )
    data.marked = sure
    _restart(data, sure, np.where(as_new, data.age, data.age - gap))


def _refuse_simultaneous(table: DataTable, data: Histories) -> None:
    twice = np.flatnonzero(~data.first & (np.diff(data.age, prepend=0) == 0))
    if len(twice):
        i = twice[0]
        who = f"unit {data.unit_names[data.unit[i]]}" if len(data.unit_names) > 1 else "one unit"
        table.fail(
            f"{row_list(data.row[i - 1 : i + 1])} give {who} different readings at one time "
            f"({listed([f'{v:.6g}' for v in data.value[i - 1 : i + 1]])}). Keep one of them, name "
            "the column that tells units apart with --unit, or pick a group with --where"
        )


def _join_to_start(table: DataTable, data: Histories, given: bool, known: bool) -> None:
    """Count the wear before each path's first reading, if its starting level can be trusted."""
    # When maintenance that nobody recorded took place is unknown.
    late = np.flatnonzero(data.first & (data.age > 0) & ~data.marked)
    if not len(late):
        return
    if given:
        data.begin_new(late)
        return
    plausible, estimate = _test_start(data, late, known)
    if plausible and (known or data.sign > 0):
        table.note(
            f"Where there is no reading at age 0, it is taken as {data.start:.6g} "
            "(--start sets it)."
        )
        data.begin_new(late)
        return
    if not known:
        data.start = estimate
    origin = "is taken to read" if known else "would, by the trend, read about"
    table.note(
        "Not every unit has a reading at age 0, and the level there is not plain, so only changes "
        f"between readings are fitted. A new unit {origin} {data.start:.6g} (--start sets it)."
    )


def _test_start(data: Histories, late: np.ndarray, known: bool) -> tuple[bool, float]:
    """A likelihood-ratio test of the assumed start against a free one, under Wiener wear.

    Also gives the free estimate, kept on the unworn side of every first reading.
    """
    later = data.later
    gained = data.sign * (data.value[late] - data.start)
    steps = Increments(
        np.r_[np.zeros(len(late)), data.age[later - 1]],
        np.r_[data.age[late], data.age[later]],
        np.r_[gained, data.rises()[later]],
    )
    opening = np.r_[np.ones(len(late)), np.zeros(len(later))]

    def solve(power: float, free: bool) -> tuple[float, float]:
        root = np.sqrt(steps.exposure(power))
        design = np.column_stack([root, opening / root][: 1 + free])
        design /= (sizes := np.abs(design).max(axis=0))
        weights = np.linalg.lstsq(design, steps.rise / root)[0]
        with np.errstate(all="ignore"):
            squares = np.mean((steps.rise / root - design @ weights) ** 2) + 1e-300
        return -len(root) / 2 * math.log(squares) - np.log(root).sum(), weights[-1] / sizes[-1]

    if len(later) < 3:
        return True, data.start
    fixed, _ = solve(best_power(lambda q: solve(q, False)[0]), False)
    free, offset = solve(best_power(lambda q: solve(q, True)[0]), True)
    offset = min(offset, gained.min())
    if data.sign > 0 and not known and gained.min() >= 0:
        offset = max(offset, 0.0)
    plausible = 2 * (free - fixed) < _IMPLAUSIBLE
    return plausible, float(f"{data.start + data.sign * offset:.4g}")
