"""How the views of a fit name its laws and its ages."""

from __future__ import annotations

from ...analysis.results.data import Fit, LawFit
from ...data.fitting.covariates import references
from ...data.fitting.spelling import extras, law_name


def age_label(fit: Fit) -> str:
    """With covariates, each unit is drawn at the age that it would have had at their reference."""
    return fit.time_name + f", as at {references(fit.covariates)}" * bool(fit.covariates)


def short_title(one: LawFit) -> str:
    name = law_name(one.law)
    return ", ".join(
        [name[0].upper() + name[1:], *filter(None, [one.trend]), *extras(one.parameters)]
    )
