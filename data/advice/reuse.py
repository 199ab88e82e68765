"""Checks that a saved result belongs to the model at hand."""

from __future__ import annotations

import re

from ...analysis.model import Model
from ...analysis.results.provenance import model_of
from ...analysis.results.result import Result
from ...analysis.text import value_text
from ...dsl.diagnostics import CbmError


def check_result(result: object, model: Model) -> None:
    """Refuse a result that was not found for this model. Comments and spacing may differ."""

    def words(text: str) -> list[str]:
        return [w for w in re.findall(r'"[^"\n]*"|#.*|[\w.]+|\S', text) if not w.startswith("#")]

    if not isinstance(result, Result):
        raise CbmError("only what `solve` or `evaluate` saves holds a policy to advise from")
    again = "Solve the model again, and save that result"
    if words(result.model.text) != words(model.text):
        same = result.model.title == model.title
        other = "another version of it" if same else f'"{result.model.title or "another model"}"'
        raise CbmError(f"the saved result is not for {model.name}, but for {other}. {again}")
    used = {**model_of(result.model).params, **result.decisions}
    for name, value in model.overrides.items():
        if used.get(name) != value:
            was = value_text(used[name]) if name in used else "no such setting"
            raise CbmError(
                f"`{name}` is set to {value_text(value)}, but the saved result has {was}. {again}"
            )
