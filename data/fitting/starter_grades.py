"""The starter model for grades: periodic inspection, and a grade that calls for replacement."""

from __future__ import annotations

from ...analysis.results.data import Fit, LawFit
from ...dsl.diagnostics import CbmError
from ..prose import listed
from ..tables.cells import cell_of, text_of
from .declarations import counting, grade_labels, grade_lines, grade_name
from .spelling import as_names, law_title, plain, rough
from .starter_text import FAILURE, INSPECTED, OPTIMAL, REPLACEMENT, fitted_figures, model_text

_RULES = """\
  tune limit: {limits} = {limit}  # the grade that calls for replacement
  when failed: rebuild
  when {name} {beyond} limit: replace
  else: inspect"""


def grades_starter(fit: Fit, best: LawFit, failure_level: object) -> str:
    rates, step = list(best.parameters.values()), counting(fit.grades)
    reached = [*rates, 0].index(0)
    if not reached:
        raise CbmError(f"no unit is seen to leave grade {fit.grades[0]}, so a new one never fails")
    worst = reached
    if failure_level is not None:
        allowed = [grade.casefold() for grade in fit.grades[1 : reached + 1]]
        given = text_of(cell_of(failure_level)).casefold()
        if given not in allowed:
            grades = listed(fit.grades[1 : reached + 1], 20)
            raise CbmError(f"the failure level must be one of the grades {grades}, not {given!r}")
        worst = 1 + allowed.index(given)
    life = sum(1 / rate for rate in rates[:worst])
    labels, names = grade_labels(fit.value_name, fit.grades), as_names(best.parameters)
    words = {"name": grade_name(fit.value_name), "beyond": "<=" if step < 0 else ">="}
    limits = "..".join([labels[1], labels[worst]][::step]) if step else f"{{{', '.join(labels)}}}"
    figures = [
        ("inspection_cost", "1", "placeholder"),
        REPLACEMENT,
        FAILURE,
        ("downtime_cost", rough(500 / life), "placeholder: per unit of time spent failed"),
        ("interval", rough(life / 10), "placeholder: time between inspections"),
    ]
    failed = f"failed when {words['name']} {words['beyond']} {labels[worst]}"
    guessed = "  # placeholder" * (failure_level is None)
    body = INSPECTED.format(
        reading="",
        law=f"{grade_lines(names, fit.value_name, fit.grades)}\n{failed}{guessed}",
        young="",
        renew="renew",
        optimal=OPTIMAL,
        rules=_RULES.format(limits=limits, limit=labels[max(worst - 1, 1)], **words),
        intervals=f"{rough(life / 50)}..{rough(life)}",
    )
    remarks = [f"From best to worst, the grades are {plain(listed(fit.grades, 20))}."]
    return model_text(
        fit, law_title(best.law, None), remarks, fitted_figures(best, names), figures, body
    )
