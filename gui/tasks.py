"""What the window asks its worker process to do. No Qt, and no calculation of its own."""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

from ..analysis.model import Model
from ..analysis.progress import Progress, limited
from ..analysis.results.record import Record
from ..analysis.results.result import Result
from ..analysis.results.sensitivity import Sensitivity
from ..analysis.settings import Settings
from ..dsl.diagnostics import Diagnostic, Source
from ..dsl.tree import Value

Report: TypeAlias = Callable[[Progress], None]
Kind: TypeAlias = Literal["evaluate", "solve", "simulate", "compare", "sweep"]


@dataclass(frozen=True, kw_only=True)
class Study:
    kind: Kind
    model: Model
    policy: str
    settings: Settings
    verify: bool = False  # a comparison, quickly; a single result is checked after it is shown
    time_limit: float | None = None
    over: Mapping[str, list[Value]] = field(default_factory=dict)  # for a sweep
    tune: bool = True  # at each point of a sweep


def warm_up() -> None:
    for name in ("analysis.studies.single", "analysis.studies.simulate", "views.policy.policy_map"):
        # A broken installation is reported by the first task, to the user.
        with contextlib.suppress(Exception):
            importlib.import_module(f"cbmlang.{name}")


def run_study(study: Study, *, progress: Report) -> Record:
    from ..analysis.studies import compare, single, sweep

    model, policy = study.model, study.policy
    options = {**asdict(study.settings), "time_limit": study.time_limit, "progress": progress}
    if study.kind == "solve":
        return single.solve(model, policy, verify=False, **options)
    if study.kind == "evaluate":
        return single.evaluate(model, policy, verify=False, **options)
    if study.kind == "compare":
        return compare.compare(model, verify=None if study.verify else False, **options)
    if study.kind == "sweep":
        return sweep.sweep(model, study.over, policy, tune=study.tune, **options)
    from ..analysis.studies.simulate import simulate_policy

    with limited(study.time_limit):
        return simulate_policy(model, policy, study.settings, progress=progress)


def verify(result: Result, *, progress: Report) -> Result:
    from ..analysis.accuracy.verification import verified

    return verified(result, True, progress)


def explain(result: Result, *, progress: Report) -> Sensitivity:
    from ..views.policy.summary import quick_sensitivity

    return quick_sensitivity(result)


def check_model(model: Model, *, progress: Report) -> list[Diagnostic]:
    from ..analysis.studies.checking import check

    return check(Source(model.text, model.name), model.overrides)


def write_report(record: Record, path: Path, *, progress: Report) -> str:
    from ..views.report import report

    report(record, path)
    return f"Saved {path}"


def export_problem(study: Study, path: Path, *, progress: Report) -> str:
    from ..analysis.studies.compiled import compile
    from ..analysis.studies.export import export

    settings = study.settings
    compiled = compile(study.model, study.policy, cells=settings.cells, scheme=settings.scheme)
    export(compiled, path)
    return f"Wrote {compiled.states:,} states to {path}"
