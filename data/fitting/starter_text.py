"""What every starter model has: a heading, its fitted params and its placeholders."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import PurePath

from ...analysis.results.data import Fit, LawFit
from ..tables import names
from .covariates import references
from .spelling import plain

Figures = Sequence[tuple[str, str, str]]  # a param's name, value and comment

REPLACEMENT = ("replacement_cost", "50", "placeholder")
FAILURE = ("failure_cost", "200", "placeholder: a replacement after failure")
INSPECTED = """\
{law}

cost downtime: downtime_cost per time when failed

action inspect when not failed{young} {{
  run interval
  cost inspection: inspection_cost{reading}
}}

action replace when not failed {{
  cost preventive: replacement_cost
  {renew}
  do inspect
}}

action rebuild when failed {{
  cost corrective: failure_cost
  {renew}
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

{optimal}minimize cost rate
"""
OPTIMAL = """\
# The best of all policies at the written interval.
policy best optimal

"""


def fitted_figures(one: LawFit, renamed: Mapping[str, str]) -> Figures:
    """`renamed` gives the param for each parameter that the model uses."""
    return [
        (
            param,
            f"{one.parameters[name]:.6g}",
            "fitted {}; 95% interval {:.4g} to {:.4g}".format(name, *one.intervals[name]),
        )
        for name, param in renamed.items()
    ]


def model_text(
    fit: Fit, law: str, remarks: Sequence[str], fitted: Figures, figures: Figures, body: str
) -> str:
    source = PurePath(fit.source)
    lines = [
        f"Fitted to {plain(source.name)}: {law}.",
        "Only the law comes from the data. Replace each placeholder with your own figure.",
        *remarks,
    ]
    if fit.covariates:
        lines.append(f"The policy is tuned for a unit with {plain(references(fit.covariates))}.")
    heading = [*(f"# {line}" for line in lines), f'model "Starter for {plain(source.stem)}"']
    unit = plain(names.split_unit(fit.time_name)[1] or fit.time_name).lower()
    unit = names.calendar_unit(unit) or (unit.removesuffix("s") if len(unit) > 3 else unit)
    if unit in names.TIME - names.DATE - names.words("t time timepoint age zeit distance 时间"):
        heading.append(f'units time "{unit}"')
    return "\n\n".join(["\n".join(heading), _aligned(fitted), _aligned(figures), body])


def renewal(fit: Fit, *moving: str) -> str:
    """The statement that makes a unit new. Its covariates stay as they are."""
    return f"reset {', '.join(moving)}" if fit.covariates else "renew"


def _aligned(figures: Figures) -> str:
    width = max(len(name) + len(value) for name, value, _ in figures) + 3
    return "\n".join(
        f"param {f'{name} = {value}':{width}}  # {note}" for name, value, note in figures
    )
