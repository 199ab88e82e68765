"""Turns readings into paths of wear against age: order, direction, maintenance and the start."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..prose import listed, row_list
from ..tables import names
from ..tables.columns import DataTable
from .histories import Histories
from .layout import Readings
from .origin import join_to_start, starting_level
from .resets import split_at_drops, split_at_marks

DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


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
    known = starting_level(table, data, start)
    if readings.maintained is not None:
        split_at_marks(table, data)
    elif detect_resets:
        split_at_drops(table, data)
    _refuse_simultaneous(table, data)
    join_to_start(table, data, given=start is not None, known=known)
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
