"""Fits every law and trend to a set of readings, and ranks them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Literal, get_args

import numpy as np

from ...analysis.results.data import Exclusion, Fit, Law, LawFit, Trend
from ...compiler.laws.registry import wear_law
from ...dsl.diagnostics import CbmError
from ...dsl.vocabulary import LAWS
from ..prose import row_list
from ..tables.columns import DataTable
from ..tables.reading import Data, check_choice, read_table
from . import likelihood
from .histories import Histories, increments_of
from .layout import LAYOUTS, find_readings, keep_where
from .likelihood import Increments
from .preparation import DAYS_IN, build_histories
from .residuals import doubts_about
from .starter import declaration, law_title


def fit(
    data: Data,
    *,
    unit: str | None = None,
    time: str | None = None,
    value: str | None = None,
    layout: Literal["long", "rows", "columns"] | None = None,
    where: Mapping[str, object] | None = None,
    start: float | None = None,
    resets: str | None = None,
    resolution: float | None = None,
    time_unit: Literal["hour", "day", "week", "month", "year"] | None = None,
    law: Law | None = None,
    trend: Trend | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    dates: Literal["dmy", "mdy"] | None = None,
) -> Fit:
    """Gamma, Wiener and inverse Gaussian processes by maximum likelihood, best AIC first.

    `data` is a CSV, TSV or xlsx file, or a mapping of column names to arrays. The options are
    those of `cbm fit`. What is left out is worked out from the data, and said in `assumptions`.
    """
    check_choice("layout", layout, LAYOUTS)
    check_choice("time_unit", time_unit, list(DAYS_IN))
    check_choice("law", law, list(LAWS))
    check_choice("trend", trend, get_args(Trend))
    if start is not None and not (isinstance(start, Real) and math.isfinite(start)):
        raise CbmError(f"start must be a number, not {start!r}")
    if resolution is not None and not (isinstance(resolution, Real) and 0 < resolution < math.inf):
        raise CbmError(f"resolution must be a number above 0, not {resolution!r}")

    table = read_table(data, sheet=sheet, encoding=encoding, decimal=decimal, dates=dates)
    table = keep_where(table, where or {})
    readings = find_readings(table, unit, time, value, layout, resets)
    histories = build_histories(table, readings, start, resets != "none", time_unit)
    paths, falling = histories.paths(), histories.sign < 0
    rows = histories.row[histories.later]
    steps = increments_of(paths, falling, None)
    _check_enough(table, steps)
    steps = increments_of(paths, falling, _resolution(table, histories, steps, resolution))

    fits, excluded = [], []
    for a_law in [law] if law else list(LAWS):
        for a_trend in [trend] if trend else get_args(Trend):
            reason = _objection(a_law, a_trend, steps, rows, falling)
            if reason:
                excluded.append(Exclusion(law=a_law, trend=a_trend, reason=reason))
                continue
            optimum = likelihood.maximise(wear_law(a_law), steps, a_trend == "power")
            parameters = optimum.parameters()
            if not all(map(math.isfinite, parameters.values())) or optimum.log_likelihood < -1e299:
                reason = "the likelihood has no maximum that numbers can hold"
                excluded.append(Exclusion(law=a_law, trend=a_trend, reason=reason))
                continue
            fits.append(
                LawFit(
                    law=a_law,
                    trend=a_trend,
                    parameters=parameters,
                    intervals=optimum.intervals(),
                    log_likelihood=optimum.log_likelihood,
                    aic=2 * len(parameters) - 2 * optimum.log_likelihood,
                    converged=optimum.covariance is not None,
                    declaration=declaration(
                        a_law, parameters, readings.value_name, histories.start, falling
                    ),
                )
            )
    if not fits:
        first = excluded[0]
        table.fail(f"{law_title(first.law, first.trend)} cannot be fitted: {first.reason}")
    fits.sort(key=lambda one: (not one.converged, one.aic))
    return Fit(
        source=table.source,
        fits=fits,
        excluded=excluded,
        time_name=histories.time_name,
        value_name=readings.value_name,
        start=float(histories.start),
        falling=falling,
        resolution=steps.resolution,
        increments=len(rows),
        assumptions=table.notes,
        warnings=doubts_about(fits, steps, histories),
        paths=paths,
    )


def _check_enough(table: DataTable, steps: Increments) -> None:
    count = len(steps.rise)
    if count < 3:
        table.fail(
            f"a fit needs at least 3 changes between readings of a unit, and there are {count}"
        )
    if not steps.rise.any():
        table.fail("the readings never change, so there is no wear to fit")
    speed = steps.rise / (steps.after - steps.before)
    if np.ptp(speed) <= 1e-9 * abs(speed[0]):
        table.fail(
            f"every reading changes by exactly {speed[0]:.6g} per unit of time, so there is "
            "nothing random to fit. Check that --value names the readings"
        )


def _resolution(
    table: DataTable, histories: Histories, steps: Increments, given: float | None
) -> float | None:
    """The rounding step. It matters, and so is looked for, only where readings tie."""
    ties = steps.rise == 0
    if given is not None or not ties.any():
        return None if given is None else float(given)
    sizes = np.abs(steps.rise[~ties])
    step = float(sizes.min())
    # The coarsest lattice that holds every increment, if there is one near the smallest of them.
    for parts in range(1, 101):
        multiples = sizes / (step / parts)
        if np.abs(multiples - np.rint(multiples)).max() < 1e-4:
            step /= parts
            break
    step = float(f"{step:.9g}")
    table.note(
        f"Readings repeat the one before on {row_list(histories.row[histories.later][ties])}. The "
        f"fit allows for rounding to the nearest {step:.6g} (--resolution sets it)."
    )
    return step


def _objection(law: Law, trend: Trend, steps: Increments, rows: np.ndarray, falling: bool) -> str:
    if not wear_law(law).can_fall and (steps.rise < 0).any():
        move = "rise" if falling else "fall"
        places = row_list(rows[steps.rise < 0])
        return f"such wear never goes back, but the readings {move} on {places}"
    if trend == "power":
        if not (np.ptp(steps.before) or np.ptp(steps.after)):
            return "every increment covers the same ages, which cannot show a curve"
        if len(steps.rise) < 4:
            return "three parameters need at least 4 increments"
    return ""
