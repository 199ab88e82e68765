"""A fit in the model language: its `degradation` line, and a whole model to start from."""

from __future__ import annotations

import math
import re
import unicodedata
from numbers import Real
from pathlib import PurePath

from ... import dsl
from ...analysis.model import Model
from ...analysis.results.data import Fit, Law, LawFit, Trend
from ...compiler.laws.registry import wear_law
from ...dsl import vocabulary
from ...dsl.diagnostics import CbmError, Source
from ..tables import names
from .likelihood import moments

STARTER_NAME = "the starter model"

_TAKEN = {"shape", "rate", "drift", "sigma", "power", "age", "limit", "interval", "max_age"}
_TAKEN |= {"failure_level", *vocabulary.RESERVED, *vocabulary.KEYWORDS, *vocabulary.VALUES}
_TAKEN |= {*vocabulary.FUNCTIONS, *vocabulary.LAWS, *vocabulary.DISTRIBUTIONS}
_TAKEN |= {f"{kind}_cost" for kind in ("inspection", "replacement", "failure", "downtime")}

_STARTER = """\
# Fitted to {source}: {law}.
# Only the law comes from the data. Replace each placeholder with your own figure.
{beyond_data}model "Starter for {title}"
{units}
{fitted}

{figures}

{wear}
failed when {signal} {beyond} failure_level

cost downtime: downtime_cost per time when failed

action inspect when not failed{young} {{
  run interval
  cost inspection: inspection_cost
}}

action replace when not failed {{
  cost preventive: replacement_cost
  renew
  do inspect
}}

action rebuild when failed {{
  cost corrective: failure_cost
  renew
  do inspect
}}

policy control_limit {{
{rules}
}}

# The same, where the interval is yours to choose too.
policy limit_and_interval {{
  tune interval: real {intervals}
{rules}
}}

# The best of all policies at the written interval.
policy best optimal

minimize cost rate
"""
_BEYOND_DATA = (
    "# A life of about {life} is an extrapolation: the readings end at an age of {oldest}.\n"
)
_RULES = """\
  tune limit: real {limits} = {limit}  # the reading that calls for replacement
  when failed: rebuild
  when {signal} {beyond} limit{old}: replace
  else: inspect"""


def law_title(law: Law, trend: Trend) -> str:
    return f"the {wear_law(law).title} law with a {trend} trend"


def chosen_fit(fit: Fit, law: Law | None, trend: Trend | None) -> LawFit:
    """The best fit of that law and trend."""
    if not isinstance(fit, Fit):
        raise CbmError(f"expected what `fit` returns, not {type(fit).__name__}")
    for one in fit.fits:
        if law in (None, one.law) and trend in (None, one.trend):
            if not one.converged:
                raise CbmError(f"the fit of {law_title(one.law, one.trend)} did not converge")
            return one
    for out in fit.excluded:
        if law in (None, out.law) and trend in (None, out.trend):
            raise CbmError(f"{law_title(out.law, out.trend)} is ruled out: {out.reason}")
    fitted = ", ".join(f"{one.law} {one.trend}" for one in fit.fits)
    raise CbmError(
        f"there is no fit of {law or 'any law'} with {trend or 'any'} trend, only {fitted}"
    )


def signal_name(column: str) -> str:
    """The column's name as a model may spell it, so that `advise` finds it again."""
    bare = unicodedata.normalize("NFKC", names.split_unit(column)[0]).lower()
    name = "_".join(re.findall(r"[^\W_]+", bare))[:60]
    generic = re.fullmatch(r"(v|x|column_)\d+", name)
    return "wear" if generic or name in _TAKEN or not name.isidentifier() else name


def declaration(
    law: Law, parameters: dict[str, float], column: str, start: float, falling: bool
) -> str:
    written = {name: f"{value:.6g}" for name, value in parameters.items()}
    return _declaration(law, written, column, _written(start), falling)


def _written(value: float) -> str:
    return f"{value + 0.0:.12g}"


def _declaration(law: Law, written: dict[str, str], column: str, start: str, falling: bool) -> str:
    age = f"age^{written['power']}" if "power" in written else "t"
    arguments = wear_law(law).written(written, age)
    name = signal_name(column)
    lines = ["clock age"] if "power" in written else []
    if falling:
        loss, name = ("wear", name) if name != "wear" else ("drop", name)
        lines += [f"degradation {loss} ~ {law}({arguments})", f"let {name} = {start} - {loss}"]
    else:
        lines.append(f"degradation {name} ~ {law}({arguments})" + f" = {start}" * (start != "0"))
    return "\n".join(lines)


def starter_model(
    fit: Fit,
    *,
    failure_level: float | None = None,
    law: Law | None = None,
    trend: Trend | None = None,
) -> str:
    """The text of a model with the best fit (of that law and trend), which solves as it stands.

    `failure_level` is the reading at which a unit has failed. Without it, the most worn reading
    stands in. The costs are placeholders.
    """
    best = chosen_fit(fit, law, trend)
    sign = -1 if fit.falling else 1
    level = _failure_level(fit, failure_level)
    room = sign * (level - fit.start)
    can_fall = wear_law(best.law).can_fall
    mean, variance, power = moments(wear_law(best.law), best.parameters)
    # The exposure that drift, or failing that chance alone, needs to use up the room.
    exposure = min(room / mean if mean > 0 else math.inf, 4 * room**2 / variance)
    try:
        life = max(exposure, 0 if can_fall else variance / mean**2) ** (1 / power)
    except OverflowError:
        life = math.inf
    if not 0 < life < 1e100:
        raise CbmError(f"by this fit a unit would never reach the failure level {level:g}")
    # A power trend makes age part of the state, and wear that wanders may never reach the limit.
    aged = best.trend == "power" or (can_fall and mean * room < 2 * variance)

    guessed = "placeholder: " if failure_level is None else ""
    figures = [
        ("param failure_level", _written(level), f"{guessed}the reading at failure"),
        ("param inspection_cost", "1", "placeholder"),
        ("param replacement_cost", "50", "placeholder"),
        ("param failure_cost", "200", "placeholder: a replacement after failure"),
        ("param downtime_cost", _rough(500 / life), "placeholder: per unit of time spent failed"),
        ("param interval", _rough(life / 10), "placeholder: time between inspections"),
    ]  # fmt: skip
    if aged:
        figures.append(("param max_age", _rough(3 * life), "placeholder: no unit is kept longer"))
    near = _near(fit.start + sign * 0.1 * room, room)
    limits = f"failure_level..{near}" if fit.falling else f"{near}..failure_level"
    limit = _near(fit.start + sign * 0.7 * room, room)
    wear = _declaration(
        best.law,
        {name: name for name in best.parameters},
        fit.value_name,
        _written(fit.start),
        fit.falling,
    )
    time_unit = _plain(names.split_unit(fit.time_name)[1] or fit.time_name).lower()
    time_unit = time_unit.removesuffix("s") if len(time_unit) > 3 else time_unit
    known_unit = time_unit in names.TIME - names.DATE - {"t", "time", "timepoint", "age", "zeit"}
    oldest = max(path.age[-1] for path in fit.paths)
    words = {"signal": signal_name(fit.value_name), "beyond": "<=" if fit.falling else ">="}
    old = " or age >= max_age" if aged else ""
    return _STARTER.format(
        source=_plain(PurePath(fit.source).name),
        beyond_data=_BEYOND_DATA.format(life=_rough(life), oldest=_rough(oldest))
        * (life > 2 * oldest),
        title=_plain(PurePath(fit.source).stem),
        law=law_title(best.law, best.trend),
        units=f'units time "{time_unit}"\n' if known_unit else "",
        fitted=_aligned(
            [
                (f"param {name}", f"{value:.6g}", _describe(best, name))
                for name, value in best.parameters.items()
            ]
        ),
        figures=_aligned(figures),
        wear=("clock age\n" if aged and best.trend == "linear" else "") + wear,
        young=" and age < max_age" if aged else "",
        rules=_RULES.format(limits=limits, limit=limit, old=old, **words),
        intervals=f"{_rough(life / 20)}..{_rough(life)}",
        **words,
    )


def parsed_starter(text: str) -> Model:
    return Model(dsl.parse(Source(text, STARTER_NAME)))


def _failure_level(fit: Fit, given: float | None) -> float:
    sign = -1 if fit.falling else 1
    if given is None:
        worst = max(sign * (value - fit.start) for path in fit.paths for value in path.value)
        if worst <= 0:
            raise CbmError("no reading is more worn than a new unit. Give --failure-level")
        return float(_near(fit.start + sign * worst, worst))
    if not (isinstance(given, Real) and 0 < sign * (given - fit.start) < math.inf):
        raise CbmError(
            f"the readings {'fall' if fit.falling else 'rise'} from {fit.start:g}, so the failure "
            f"level must be a number {'below' if fit.falling else 'above'} that, not {given!r}"
        )
    return float(given)


def _describe(best: LawFit, name: str) -> str:
    low, high = best.intervals[name]
    return f"fitted {name}; 95% interval {low:.4g} to {high:.4g}"


def _rough(value: float) -> str:
    return _written(float(f"{value:.2g}"))


def _near(value: float, room: float) -> str:
    """`value` to about a hundredth of `room`."""
    return _written(round(value, 2 - math.floor(math.log10(room))))


def _plain(text: str) -> str:
    """Text that is safe in a comment or a title."""
    return re.sub(r"[^\w .,()%-]+", " ", text).strip()


def _aligned(lines: list[tuple[str, str, str]]) -> str:
    width = max(len(name) + len(value) for name, value, _ in lines) + 3
    return "\n".join(f"{f'{name} = {value}':{width}}  # {note}" for name, value, note in lines)
