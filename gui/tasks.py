"""What the window asks its worker process to do. No Qt, and no calculation of its own."""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

from cbmlang.analysis.model import Model
from cbmlang.analysis.results import Progress, Result
from cbmlang.analysis.settings import Settings
from cbmlang.analysis.storage import Record
from cbmlang.dsl.diagnostics import Diagnostic, Source
from cbmlang.dsl.tree import Value

Report: TypeAlias = Callable[[Progress], None]
Kind: TypeAlias = Literal["evaluate", "solve", "simulate", "compare", "sweep"]


@dataclass(frozen=True, kw_only=True)
class Study:
    kind: Kind
    model: Model
    policy: str
    settings: Settings
    over: Mapping[str, list[Value]] = field(default_factory=dict)  # for a sweep
    tune: bool = True  # at each point of a sweep


def warm_up() -> None:
    for name in ("studies", "simulate", "charts.policy_map"):
        # A broken installation is reported by the first task, to the user.
        with contextlib.suppress(Exception):
            importlib.import_module(f"cbmlang.analysis.{name}")


def run_study(study: Study, *, progress: Report) -> Record:
    from cbmlang.analysis import compare, studies, sweep

    model, policy = study.model, study.policy
    options = {**asdict(study.settings), "progress": progress}
    if study.kind == "solve":
        return studies.solve(model, policy, **options)
    if study.kind == "evaluate":
        return studies.evaluate(model, policy, **options)
    if study.kind == "compare":
        return compare.compare(model, **options)
    if study.kind == "sweep":
        return sweep.sweep(model, study.over, policy, tune=study.tune, **options)
    from cbmlang.analysis.simulate import simulate_policy

    return simulate_policy(model, policy, study.settings, progress=progress)


def verify(result: Result, *, progress: Report) -> Result:
    from cbmlang.analysis.studies import verified

    return verified(result, progress)


def check_model(model: Model, *, progress: Report) -> list[Diagnostic]:
    from cbmlang.analysis.checking import check

    return check(Source(model.text, model.name), model.overrides)


def write_report(record: Record, path: Path, *, progress: Report) -> str:
    from cbmlang.analysis.charts.report import report

    report(record, path)
    return f"Saved {path}"


def export_problem(study: Study, path: Path, *, progress: Report) -> str:
    from cbmlang.analysis.compiled import compile
    from cbmlang.analysis.export import export

    settings = study.settings
    compiled = compile(study.model, study.policy, cells=settings.cells, scheme=settings.scheme)
    export(compiled, path)
    return f"Wrote {compiled.states:,} states to {path}"
