"""How far the readings lie from a fit, and the patterns in that which earn a warning."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...analysis.results.data import Law, LawFit
from ...compiler.laws.registry import wear_law
from ..prose import row_list
from .histories import Histories
from .likelihood import Increments, moments
from .starter import law_title

# How unlikely a pattern in the residuals must be to earn a warning.
_SUSPICIOUS = 1e-3


def normal_scores(law: Law, parameters: dict[str, float], data: Increments) -> np.ndarray:
    """Each increment's place in its fitted law, as a standard normal value."""
    mean, variance, power = moments(wear_law(law), parameters)
    exposure = data.exposure(power) * data.age_scale**power
    x = data.rise
    if data.resolution is not None and not wear_law(law).can_fall:
        x = np.where(x == 0, data.resolution / 3, x)
    share = wear_law(law).below(x, mean * exposure, variance * exposure)
    return special.ndtri(np.clip(share, 1e-15, 1 - 1e-15))


def doubts_about(fits: list[LawFit], steps: Increments, histories: Histories) -> list[str]:
    """Fits that failed, and signs that even the best one does not describe the data."""
    doubts = [
        f"The fit of {law_title(one.law, one.trend)} did not converge: the data do not fix its "
        "parameters."
        for one in fits
        if not one.converged
    ]
    best, count = fits[0], len(steps.rise)
    if not best.converged:
        return doubts
    if count < 20:
        doubts.append(f"With only {count} increments, the intervals and the ranking are rough.")
    if best.intervals.get("drift", [1.0])[0] <= 0:
        doubts.append("The drift could be zero: these readings show no clear wear.")
    scores = normal_scores(best.law, best.parameters, steps)
    extreme = np.abs(scores) > -special.ndtri(_SUSPICIOUS / count / 2)
    if extreme.any():
        rows = row_list(histories.row[histories.later][extreme])
        doubts.append(f"The change on {rows} is far outside the best fit. Check those readings.")
    if _groups_differ(scores, histories.path[histories.later]):
        doubts.append(
            "Some units wear steadily faster than others, which none of these laws allows. The "
            "spread of life is wider than the fit says, and so are the true intervals."
        )
    ages = (steps.before + steps.after) / 2
    if _groups_differ(scores, np.searchsorted(np.quantile(ages, [0.2, 0.4, 0.6, 0.8]), ages)):
        doubts.append(
            f"The residuals change with age, so the {best.trend} trend misses the shape of these "
            "paths. Look at the plots (--report) before relying on it."
        )
    return doubts


def _groups_differ(scores: np.ndarray, groups: np.ndarray) -> bool:
    """A one-way analysis of variance."""
    _, groups = np.unique(groups, return_inverse=True)
    sizes = np.bincount(groups)
    between, within = len(sizes) - 1, len(scores) - len(sizes)
    means = np.bincount(groups, scores) / sizes
    noise = np.sum((scores - means[groups]) ** 2)
    if between < 1 or within < 5 or noise == 0:
        return False
    ratio = sizes @ (means - scores.mean()) ** 2 / between / (noise / within)
    return bool(special.fdtrc(between, within, ratio) < _SUSPICIOUS)
