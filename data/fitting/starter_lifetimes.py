"""The starter models for lifetimes and for repairs: an age that calls for replacement."""

from __future__ import annotations

from ...analysis.results.data import Fit, Law, LawFit
from ...dsl.diagnostics import CbmError
from .declarations import hazard_line, life_lines
from .life_laws import LIFE_LAWS
from .spelling import as_names, labels_for, law_title, plain, rough
from .starter_text import FAILURE, REPLACEMENT, fitted_figures, model_text, renewal

_BODY = """\
{life}
failed when {failed}
{due}
# A failure is noticed at once, so it ends the run.
action operate when not failed {{
  run {limit} - age until failed
}}

action replace when not failed {{
  cost preventive: replacement_cost
  {renew}
}}

{after_failure}

policy by_age {{
  tune limit: real {low}..{high}
  when failed: {remedy}
  when age >= {limit}: replace
  else: operate
}}

minimize cost rate
"""
_REBUILD = """\
action rebuild when failed {{
  cost corrective: failure_cost
  {renew}
}}"""
_REPAIR = """\
# A repair leaves the unit as old as it was.
action repair when failed {{
  cost repair: repair_cost
  reset worn_out
}}"""
_DUE = "\n# A unit at twice the pace is due at half the age.\nlet due = limit / pace\n"


def mode_laws(fit: Fit, law: Law | None) -> dict[str, tuple[str, LawFit]]:
    """By each hazard's name: its failure mode and its law. Empty where one law serves for all."""
    found = {}
    for name, (mode, fits) in zip(
        labels_for("mode", list(fit.modes)), fit.modes.items(), strict=True
    ):
        sound = [one for one in fits if one.converged]
        if fit.covariates or not sound:
            return {}
        found[name] = mode, next((one for one in sound if one.law == law), sound[0])
    return found


def lifetimes_starter(fit: Fit, best: LawFit, law: Law | None) -> str:
    life = LIFE_LAWS[best.law].frozen(best.parameters)
    middle = float(life.median())
    high = min(float(life.ppf(0.999)), 20 * middle)
    if not 0 < middle <= high < 1e100:
        raise CbmError("by this fit, a unit's life has no size that a model could work with")
    assert fit.lifetimes is not None
    oldest, remarks = max(fit.lifetimes.lower), []
    if middle > oldest > 0:
        remarks.append(
            f"The law is an extrapolation past an age of {rough(oldest)}, where the data end."
        )
    if best.law == "exponential" or (
        best.law != "gompertz" and best.parameters.get("shape", 2) <= 1
    ):
        remarks.append("By this law units do not wear out, so the best limit is the highest one.")
    title, hazards = law_title(best.law, None), ["worn_out"]
    fitted = fitted_figures(best, as_names(best.parameters))
    lines = life_lines(best.law, as_names(best.parameters), fit.covariates)
    if modes := mode_laws(fit, law):
        title, hazards, fitted, lines = "a law for each failure mode", list(modes), [], "clock age"
        for name, (mode, one) in modes.items():
            renamed = {key: f"{key}_{name}" for key in one.parameters}
            fitted = [*fitted, *fitted_figures(one, renamed)]
            lines += f"\n{hazard_line(name, one.law, renamed)}  # {plain(mode)}"
    figures = [REPLACEMENT, FAILURE, ("limit", rough(middle / 2), "the age at replacement")]
    body = _body(fit, lines, hazards, _REBUILD, "rebuild", middle / 50, high)
    return model_text(fit, title, remarks, fitted, figures, body)


def repairs_starter(fit: Fit, best: LawFit) -> str:
    shape, scale = best.parameters["shape"], best.parameters["scale"]
    # The placeholders' best age is known in closed form.
    limit = scale * (5 / max(shape - 1, 0.1)) ** (1 / max(shape, 1))
    oldest, remarks = max(path.age[-1] for path in fit.paths), []
    if shape <= 1:
        remarks.append("Repairs come no faster with age, so the best limit is the highest one.")
    elif limit > oldest:
        remarks.append(
            f"The law is an extrapolation past an age of {rough(oldest)}, where the data end."
        )
    names = as_names(best.parameters)
    figures = [REPLACEMENT, ("repair_cost", "10", "placeholder")]
    figures.append(("limit", rough(limit), "the age at replacement"))
    lines = life_lines(best.law, names, fit.covariates)
    high = limit * 8 ** (1 / max(shape, 1))
    body = _body(fit, lines, ["worn_out"], _REPAIR, "repair", limit / 20, high)
    return model_text(
        fit, law_title(best.law, None), remarks, fitted_figures(best, names), figures, body
    )


def _body(
    fit: Fit,
    life: str,
    hazards: list[str],
    after_failure: str,
    remedy: str,
    low: float,
    high: float,
) -> str:
    renew = renewal(fit, "age", *hazards)
    return _BODY.format(
        life=life,
        failed=" or ".join(hazards),
        due=_DUE * bool(fit.covariates),
        limit="due" if fit.covariates else "limit",
        renew=renew,
        after_failure=after_failure.format(renew=renew),
        remedy=remedy,
        low=rough(low),
        high=rough(high),
    )
