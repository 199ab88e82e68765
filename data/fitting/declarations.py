"""A fitted law in the model language. Parameters come as text: their values, or their names.

A `factor` is how much of the data's time passes in a unit of the model's.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

from ...analysis.results.data import Covariate, Law
from ...compiler.laws.registry import wear_law
from ...compiler.laws.wear_law import JumpLaw
from .covariates import pace_lines
from .life_laws import LIFE_LAWS
from .spelling import identifier, labels_for, written


def signal_name(column: str, covariates: Sequence[Covariate] = ()) -> str:
    return identifier(column, "wear", [each.name for each in covariates])


def wear_lines(
    law: Law,
    parameters: Mapping[str, str],
    column: str,
    start: float,
    falling: bool,
    covariates: Sequence[Covariate] = (),
    factor: str = "",
) -> str:
    process, name = wear_law(law), signal_name(column, covariates)
    age, exposure = (f"({factor} * age)", f"{factor} * t") if factor else ("age", "t")
    exposure = f"{age}^{parameters['power']}" if "power" in parameters else exposure
    lines = ["clock age"] * ("power" in parameters) + pace_lines(covariates, parameters)
    if "drift_sd" in parameters:
        drawn = f"normal({parameters['drift']}, {parameters['drift_sd']})"
        lines.append(f"state own_drift: real = ~{drawn}")
        parameters = {**parameters, "drift": "own_drift"}
    elif "unit_cv" in parameters and isinstance(process, JumpLaw):
        drawn = f"gamma(mean = 1, variance = {parameters['unit_cv']}^2)"
        lines.append(f"state resistance: real = ~{drawn}")
        parameters = process.slowed(parameters, "resistance")
    arguments = process.written(parameters, "pace * " * bool(covariates) + exposure)
    if falling:
        used = [name, *(each.name for each in covariates)]
        loss = identifier("drop" if name == "wear" else "wear", "wear", used)
        lines += [f"degradation {loss} ~ {law}({arguments})"]
        lines += [f"let {name} = {written(start)} - {loss}"]
    else:
        lines += [f"degradation {name} ~ {law}({arguments})" + f" = {written(start)}" * bool(start)]
    return "\n".join(lines)


def hazard_line(
    name: str, law: Law, parameters: Mapping[str, str], paced: bool = False, factor: str = ""
) -> str:
    form = LIFE_LAWS[law]
    given = {key: parameters[key] for key in form.names}
    given[form.names[-1]] += form.paced * paced + form.paced.replace("pace", factor) * bool(factor)
    arguments = ", ".join(f"{key} = {text}" for key, text in given.items())
    return f"hazard {name} ~ {form.spelling or law}({arguments}) on age"


def life_lines(
    law: Law,
    parameters: Mapping[str, str],
    covariates: Sequence[Covariate],
    name: str = "worn_out",
    factor: str = "",
) -> str:
    hazard = hazard_line(name, law, parameters, bool(covariates), factor)
    return "\n".join(["clock age", *pace_lines(covariates, parameters), hazard])


def grade_name(column: str) -> str:
    return identifier(column, "grade")


def counting(grades: Sequence[str]) -> int:
    """1 or -1 where the grades are whole numbers that count up or down in ones, and otherwise 0."""
    if not all(grade.isascii() and grade.isdecimal() for grade in grades):
        return 0
    steps = {int(b) - int(a) for a, b in itertools.pairwise(grades)}
    return steps.pop() if steps in ({1}, {-1}) else 0


def grade_labels(column: str, grades: Sequence[str]) -> list[str]:
    return list(grades) if counting(grades) else labels_for(grade_name(column), grades)


def rate_names(grades: Sequence[str]) -> list[str]:
    """The parameter for leaving each grade but the last."""
    return [f"rate_{label.removeprefix('rate_')}" for label in labels_for("rate", grades)[:-1]]


def grade_lines(parameters: Mapping[str, str], column: str, grades: Sequence[str]) -> str:
    labels, step = grade_labels(column, grades), counting(grades)
    table = [["0"] * len(grades) for _ in grades]
    for i, name in enumerate(rate_names(grades)):
        table[i][i + 1] = parameters[name]
    if step < 0:  # rows and columns count from the low end of the domain
        table = [row[::-1] for row in table[::-1]]
    domain = "..".join([labels[0], labels[-1]][::step]) if step else f"{{{', '.join(labels)}}}"
    rows = "".join(f"  [{', '.join(row)}],\n" for row in table)
    return f"state {grade_name(column)}: {domain} = {labels[0]} rates [\n{rows}]"
