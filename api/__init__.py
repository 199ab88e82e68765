"""When to inspect, repair or replace: a language and its solvers.

    model = cbmlang.load("coating").override(repair_cost=3)
    result = cbmlang.solve(model)
    result.objective, result.decisions, result.action(wear=20, age=8, repairs=0)

The names in `__all__` and in `cbmlang.solvers` are public. Every other module is internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from cbmlang.analysis.version import VERSION as __version__

if TYPE_CHECKING:
    from cbmlang import solvers
    from cbmlang._loading import check, load, parse
    from cbmlang._simulation import simulate
    from cbmlang.analysis.bundled import examples
    from cbmlang.analysis.charts.report import report
    from cbmlang.analysis.compare import compare
    from cbmlang.analysis.compiled import Compiled, compile
    from cbmlang.analysis.data.advice import advise
    from cbmlang.analysis.data.fitting import fit
    from cbmlang.analysis.data.results import Advice, Fit, FitUncertainty
    from cbmlang.analysis.data.starter import starter_model
    from cbmlang.analysis.data.uncertainty import fit_uncertainty
    from cbmlang.analysis.export import export
    from cbmlang.analysis.model import Model
    from cbmlang.analysis.policy import Decision
    from cbmlang.analysis.results import Progress, Result, Simulation
    from cbmlang.analysis.storage import load_result, save
    from cbmlang.analysis.studies import evaluate, solve
    from cbmlang.analysis.summaries import Comparison, Sweep
    from cbmlang.analysis.sweep import sweep
    from cbmlang.dsl.diagnostics import CbmError, Diagnostic, ModelError, TooLargeError

__all__ = [
    "Advice",
    "CbmError",
    "Comparison",
    "Compiled",
    "Decision",
    "Diagnostic",
    "Fit",
    "FitUncertainty",
    "Model",
    "ModelError",
    "Progress",
    "Result",
    "Simulation",
    "Sweep",
    "TooLargeError",
    "__version__",
    "advise",
    "check",
    "compare",
    "compile",
    "evaluate",
    "examples",
    "export",
    "fit",
    "fit_uncertainty",
    "load",
    "load_result",
    "parse",
    "report",
    "save",
    "simulate",
    "solve",
    "solvers",
    "starter_model",
    "sweep",
]

# Names are imported on first use, so that `cbm --help` does not wait for NumPy.
_HOMES = {
    "_loading": ("check", "load", "parse"),
    "_simulation": ("simulate",),
    "analysis.bundled": ("examples",),
    "analysis.charts.report": ("report",),
    "analysis.compare": ("compare",),
    "analysis.compiled": ("Compiled", "compile"),
    "analysis.data.advice": ("advise",),
    "analysis.data.fitting": ("fit",),
    "analysis.data.results": ("Advice", "Fit", "FitUncertainty"),
    "analysis.data.starter": ("starter_model",),
    "analysis.data.uncertainty": ("fit_uncertainty",),
    "analysis.export": ("export",),
    "analysis.model": ("Model",),
    "analysis.policy": ("Decision",),
    "analysis.results": ("Progress", "Result", "Simulation"),
    "analysis.storage": ("load_result", "save"),
    "analysis.studies": ("evaluate", "solve"),
    "analysis.summaries": ("Comparison", "Sweep"),
    "analysis.sweep": ("sweep",),
    "dsl.diagnostics": ("CbmError", "Diagnostic", "ModelError", "TooLargeError"),
}

if not TYPE_CHECKING:  # which would take any misspelt name for an attribute

    def __getattr__(name: str) -> object:
        if name == "solvers":
            return importlib.import_module("cbmlang.solvers")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"cbmlang.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'cbmlang' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
