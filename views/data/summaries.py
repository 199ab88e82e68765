"""Fits, their uncertainty and work lists as words and tables. Their charts are in `plots`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import TypeAlias

from ...analysis.results.data import Advice, Fit, FitUncertainty, Spread
from ...compiler.laws.registry import wear_law
from ...data.fitting.starter import law_title
from .. import wording
from ..blocks import Block, Cell, Figure, Table, Text, View
from .plots import advice_charts, fit_charts, uncertainty_charts

__all__ = ["advice_charts", "fit_charts", "uncertainty_charts"]

DataRecord: TypeAlias = Fit | FitUncertainty | Advice

SHOWN_UNITS = 40
_REPORTED_UNITS = 2000
_LIFE_TITLES = {"0.05": "Life 5%", "0.5": "Life 50%", "0.95": "Life 95%"}


def summary(record: DataRecord) -> list[Block]:
    if isinstance(record, Fit):
        lead, *rest = fit_summary(record)
        body: list[Block] = [fit_table(record), _parameter_table(record), *map(Text, rest)]
        body.append(Text(record.best.declaration, "code"))
        title, notes = f"Fit to {PurePath(record.source).name}", record.assumptions
    elif isinstance(record, FitUncertainty):
        lead, *rest = uncertainty_summary(record)
        body = [*map(Text, rest), uncertainty_table(record)]
        title, notes = "What the fit's uncertainty does to the decision", []
    else:
        lead, *rest = advice_summary(record)
        body = [*map(Text, rest), advice_table(record, SHOWN_UNITS)]
        title, notes = f"Work list: {record.model.title or record.source}", record.assumptions
    if notes:
        body.append(Table("Assumed", [""], [(note,) for note in notes]))
    warnings = [Text(warning, "warning") for warning in record.warnings]
    return [Text(title, "title"), Text(lead, "lead"), *body, *warnings]


def views(record: DataRecord) -> list[View]:
    if isinstance(record, Fit):
        return [View("fit", "Paths and residuals", lambda: [*fit_charts(record)])]
    if isinstance(record, FitUncertainty):
        return [View("resamples", "Resamples", lambda: [*uncertainty_charts(record)])]
    found = [View("fleet", "The fleet", lambda: [*advice_charts(record)])]
    if len(record.unit) > SHOWN_UNITS:
        found.append(View("list", "Work list", lambda: [advice_table(record, _REPORTED_UNITS)]))
    return found


def fit_summary(fit: Fit) -> list[str]:
    best, units = fit.best, len({path.unit for path in fit.paths})
    lines = [
        f"Best by AIC is {law_title(best.law, best.trend)}, on {fit.increments:,} increments from "
        f"{wording.counted(units, 'unit', 'units')}."
    ]
    close = [one for one in fit.fits[1:] if one.converged and one.aic - best.aic < 2]
    # A power trend holds the linear one, so always comes within 2 of it.
    close = [one for one in close if (one.law, one.trend) != (best.law, "power")]
    if close:
        others = " and ".join(law_title(one.law, one.trend) for one in close)
        lines.append(f"The data support {others} about as well.")
    for reason in dict.fromkeys(out.reason for out in fit.excluded):
        ruled = [out for out in fit.excluded if out.reason == reason]
        laws = list(dict.fromkeys(wear_law(out.law).title for out in ruled))
        subject = f"The {' and '.join(laws)} {'laws are' if len(laws) > 1 else 'law is'}"
        if all(out.trend == "power" for out in ruled):
            subject += ", with a power trend,"
        lines.append(f"{subject} ruled out: {reason}.")
    return lines


def fit_table(fit: Fit) -> Table:
    rows: list[Sequence[Cell]] = [
        (
            wear_law(one.law).title,
            one.trend,
            Figure(one.log_likelihood, f"{one.log_likelihood:.3f}"),
            Figure(one.aic, f"{one.aic:.2f}"),
            "yes" if one.converged else "NO",
            ", ".join(f"{name} {wording.number(x, 4)}" for name, x in one.parameters.items()),
        )
        for one in fit.fits
    ]
    columns = ("Law", "Trend", "Log-likelihood", "AIC", "Converged", "Parameters")
    return Table("Ranking", columns, rows)


def _parameter_table(fit: Fit) -> Table:
    rows: list[Sequence[Cell]] = [
        (name, value, *fit.best.intervals.get(name, (None, None)))
        for name, value in fit.best.parameters.items()
    ]
    return Table("Best fit, with 95% intervals", ("Parameter", "Estimate", "From", "To"), rows)


def uncertainty_summary(study: FitUncertainty) -> list[str]:
    size = abs(study.objective.nominal)

    def extra(amount: float) -> str:
        share = f" ({wording.percent(amount / size, 2).text})" if size else ""
        return wording.number(amount, 3) + share

    return [
        f"Keeping the nominal policy adds {extra(study.mean_regret)} to the cost on average, and "
        f"at most {extra(study.regret.high)} in 95% of the resamples.",
        f"Policy `{study.policy}` was solved for {len(study.resamples)} resamples of "
        f"{law_title(study.law, study.trend)}. The numerical error of the added cost is about "
        f"{wording.number(study.error, 1)}.",
    ]


def uncertainty_table(study: FitUncertainty) -> Table:
    def row(name: str, spread: Spread) -> Sequence[Cell]:
        values = spread.nominal, spread.low, spread.median, spread.high
        return name, *(Figure(value, wording.number(value, 4)) for value in values)

    rows = [row(f"best {name}", spread) for name, spread in study.decisions.items()]
    rows += [row("least cost", study.objective), row("added by the nominal policy", study.regret)]
    return Table("Over the resamples", ("", "Nominal", "5%", "Median", "95%"), rows)


def advice_summary(advice: Advice) -> list[str]:
    counts = ", ".join(f"{count:,} {action}" for action, count in Counter(advice.action).items())
    failed = f", {sum(advice.failed):,} of them failed" if any(advice.failed) else ""
    values = f" with {wording.assignments(advice.decisions)}" if advice.decisions else ""
    return [
        f"{wording.counted(len(advice.unit), 'unit', 'units')}{failed}: {counts}.",
        f"Policy `{advice.policy}`{values}.",
    ]


def advice_table(advice: Advice, limit: int | None = None) -> Table:
    """The work list as people read it."""
    count = min(len(advice.unit), limit or len(advice.unit))

    def action(i: int) -> str:
        given = {name: c[i] for name, c in advice.arguments.items() if c[i] is not None}
        text = advice.action[i] + (f"({wording.assignments(given)})" if given else "")
        return text + (f", then {advice.then[i]}" if advice.then[i] else "")

    def time(value: float | None, otherwise: str = "") -> Cell:
        return (otherwise or None) if value is None else Figure(value, wording.number(value, 4))

    def chance(value: float | None) -> Cell:
        if value is None:
            return None
        return Figure(value, "<0.01%") if value < 1e-4 else wording.percent(value, 2)

    columns: dict[str, Sequence[Cell]] = {"Action": [action(i) for i in range(count)]}
    heading = wording.labelled("Next inspection", advice.model.units.get("time"))
    columns[heading] = [time(value) for value in advice.next_inspection[:count]]
    if advice.remaining_life:
        columns["Failure risk"] = [chance(value) for value in advice.failure_probability[:count]]
    for p, values in advice.remaining_life.items():
        columns[_LIFE_TITLES[p]] = [time(value, "unbounded") for value in values[:count]]
    units = [
        name + " (failed)" * failed
        for name, failed in zip(advice.unit[:count], advice.failed, strict=False)
    ]
    state = [column[:count] for column in advice.state.values()]
    note = "Times count from each unit's reading."
    if advice.remaining_life:
        note += (
            " Failure risk: the chance of failing before that inspection, after the action. "
            "Life: quantiles of the remaining life if nothing is done."
        )
    if count < len(advice.unit):
        note += f" These are the first {count:,} of {len(advice.unit):,}: --output writes them all."
    rows = list(zip(units, *state, *columns.values(), strict=True))
    return Table("Most urgent first", ["Unit", *advice.state, *columns], rows, note)


def advice_rows(advice: Advice) -> tuple[list[str], Iterator[Sequence[Cell]]]:
    """The work list for a file: one plain value a cell."""
    columns: list[tuple[str, Sequence[Cell]]] = [
        ("unit", advice.unit),
        *((name, values) for name, values in advice.state.items() if name != "failed"),
        ("failed", advice.failed),
        ("action", advice.action),
        *((f"action_{name}", values) for name, values in advice.arguments.items()),
        ("then", advice.then),
        ("next_inspection", advice.next_inspection),
        ("failure_probability", advice.failure_probability),
        *((f"remaining_life_{p}", values) for p, values in advice.remaining_life.items()),
    ]
    return [name for name, _ in columns], zip(*(values for _, values in columns), strict=True)
