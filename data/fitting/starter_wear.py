"""The starter model for wear: periodic inspection, and a reading that calls for replacement."""

from __future__ import annotations

import math
import re
from numbers import Real

from ...analysis.results.data import Fit, LawFit
from ...compiler.laws.registry import wear_law
from ...dsl.diagnostics import CbmError
from .declarations import signal_name, wear_lines
from .likelihood import moments
from .spelling import as_names, identifier, law_title, rough, written
from .starter_text import (
    FAILURE,
    INSPECTED,
    OPTIMAL,
    REPLACEMENT,
    fitted_figures,
    model_text,
    renewal,
)
from .wear_model import SPREADS

_RULES = """\
  tune limit: real {limits} = {limit}  # the reading that calls for replacement
  when failed: rebuild
  when {signal} {beyond} limit{old}: replace
  else: inspect"""
# Where units differ, the same wear is a greater risk on a unit that got there sooner.
_RISK_RULES = """\
  tune risk: real 0.001..0.5 = 0.05  # the chance of failing by the next inspection
  when failed: rebuild
  when reliability(interval) <= 1 - risk{old}: replace
  else: inspect"""


def wear_params(one: LawFit) -> dict[str, float]:
    """The gauge is not part of the wear, and a spread of next to 0 cannot be drawn from."""
    scale = {"drift_sd": abs(one.parameters.get("drift", 1.0)), "unit_cv": 1.0}
    return {
        name: value
        for name, value in one.parameters.items()
        if name != "noise" and not (name in SPREADS and value < 1e-3 * scale[name])
    }


def wear_starter(fit: Fit, best: LawFit, failure_level: object) -> str:
    sign = -1 if fit.falling else 1
    level = _failure_level(fit, failure_level)
    room = sign * (level - fit.start)
    can_fall = wear_law(best.law).can_fall
    mean, variance, power = moments(wear_law(best.law), best.parameters)
    # The exposure that drift, or failing that chance alone, needs to use up the room.
    exposure = min(room / mean if mean > 0 else math.inf, 4 * room**2 / (variance or 1e-300))
    try:
        life = max(exposure, 0 if can_fall else variance / mean**2) ** (1 / power)
    except OverflowError:
        life = math.inf
    if not 0 < life < 1e100:
        raise CbmError(f"by this fit a unit would never reach the failure level {level:g}")
    # A power trend makes age part of the state, and wear that wanders may never reach the limit.
    aged = best.trend == "power" or (can_fall and mean * room < 2 * variance)
    params = wear_params(best)
    aged |= "drift_sd" in params

    guessed = "placeholder: " if failure_level is None else ""
    figures = [
        ("failure_level", written(level), f"{guessed}the reading at failure"),
        ("inspection_cost", "1", "placeholder"),
        REPLACEMENT,
        FAILURE,
        ("downtime_cost", rough(500 / life), "placeholder: per unit of time spent failed"),
        ("interval", rough(life / 10), "placeholder: time between inspections"),
    ]
    if aged:
        figures.append(("max_age", rough(3 * life), "placeholder: no unit is kept longer"))
    near = _near(fit.start + sign * 0.1 * room, room)
    limits = f"failure_level..{near}" if fit.falling else f"{near}..failure_level"
    limit = _near(fit.start + sign * 0.7 * room, room)
    wear = wear_lines(
        best.law, as_names(params), fit.value_name, fit.start, fit.falling, fit.covariates
    )
    wear = ("clock age\n" if aged and best.trend == "linear" else "") + wear
    moving = re.findall(r"(?m)^(?:clock|degradation|state(?=.*~)) (\w+)", wear)
    oldest, remarks = max(path.age[-1] for path in fit.paths), []
    if life > 2 * oldest:
        remarks.append(
            f"A life of about {rough(life)} is an extrapolation: the readings end at an age of "
            f"{rough(oldest)}."
        )
    noisy, unlike = (
        best.parameters.get("noise", 0) > 1e-4 * room,
        not params.keys().isdisjoint(SPREADS),
    )
    if unlike:
        wear = re.sub(r"(?m)^(state .*~)", r"hidden \1", wear)
        remarks.append("Each unit's own pace is hidden: a policy learns it from the readings.")
    signal = signal_name(fit.value_name, fit.covariates)
    words = {"signal": signal, "beyond": "<=" if fit.falling else ">="}
    old = " or age >= max_age" if aged else ""
    reading, rules = "", _RISK_RULES if unlike else _RULES
    if noisy:
        gauge = identifier("reading", "gauge", [signal, *moving, *(c.name for c in fit.covariates)])
        wear = wear.replace("degradation ", "hidden degradation ") + f"\nstate {gauge}: real = 0"
        reading, params = f"\n  {gauge} ~ normal({signal}, noise)", {**params, "noise": 0.0}
        rules = rules.replace("{signal}", "mean({signal})").replace("the reading", "the estimate")
        remarks.append("The true wear is hidden: a policy sees only the gauge's readings.")
    body = INSPECTED.format(
        reading=reading,
        law=f"{wear}\nfailed when {signal} {words['beyond']} failure_level",
        young=" and age < max_age" if aged else "",
        renew=renewal(fit, *moving),
        rules=rules.format(limits=limits, limit=limit, old=old, **words),
        intervals=f"{rough(life / 20)}..{rough(life)}",
        optimal=OPTIMAL,
    )
    title = law_title(best.law, best.trend, best.parameters)
    return model_text(fit, title, remarks, fitted_figures(best, as_names(params)), figures, body)


def _failure_level(fit: Fit, given: object) -> float:
    sign = -1 if fit.falling else 1
    if given is None:
        worst = max(sign * (value - fit.start) for path in fit.paths for value in path.value)
        if worst <= 0:
            raise CbmError("no reading is more worn than a new unit. Give --failure-level")
        return float(_near(fit.start + sign * worst, worst))
    if not (isinstance(given, Real) and 0 < sign * (float(given) - fit.start) < math.inf):
        raise CbmError(
            f"the readings {'fall' if fit.falling else 'rise'} from {fit.start:g}, so the failure "
            f"level must be a number {'below' if fit.falling else 'above'} that, not {given!r}"
        )
    return float(given)


def _near(value: float, room: float) -> str:
    """`value` to about a hundredth of `room`."""
    return written(round(value, 2 - math.floor(math.log10(room))))
