"""Everything that can be found wrong with a model short of solving it."""

from __future__ import annotations

from collections.abc import Mapping

from cbmlang.dsl import diagnose, parse
from cbmlang.dsl.diagnostics import Diagnostic, ModelError, Source
from cbmlang.dsl.tree import Value


def check(source: Source, overrides: Mapping[str, Value] | None = None) -> list[Diagnostic]:
    """Faults in the text; if it has no errors, also those that show only with values put in."""
    try:
        checked = parse(source)
    except ModelError:
        return diagnose(source)  # the warnings too

    from cbmlang.analysis.assessment import inspect
    from cbmlang.analysis.model import Model

    try:
        found = inspect(Model(checked).override(overrides or {}))
    except ModelError as error:
        found = list(error.diagnostics)
    # Policies that share an action report its faults alike.
    return list(dict.fromkeys([*checked.warnings, *found]))
