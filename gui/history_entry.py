"""One entry of the history: a result, and the command line that would give it again."""

from __future__ import annotations

import shlex
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from ..analysis.bundled import bundled_file
from ..analysis.results.provenance import Provenance
from ..analysis.results.record import Record, kind_of
from ..analysis.results.result import Result, Simulation
from ..analysis.results.sensitivity import Sensitivity
from ..analysis.results.summaries import Comparison, Sweep
from ..analysis.settings import Settings
from ..dsl import format_value, read_source
from ..dsl.diagnostics import CbmError
from ..views.wording import with_error
from .content import Content
from .tasks import Kind

VERBS: dict[Kind, str] = {
    "solve": "Optimise",
    "evaluate": "Evaluate",
    "simulate": "Simulate",
    "compare": "Compare",
    "sweep": "Sweep",
}
_KINDS: dict[str, Kind] = {"simulation": "simulate", "comparison": "compare", "sweep": "sweep"}


@dataclass(eq=False)
class HistoryEntry:
    number: int
    kind: Kind | None  # None for a saved fit or work list
    record: Record
    model_name: str  # of the file that the model came from
    views: dict[str, Content] = field(default_factory=dict)  # as last drawn
    checking: bool = False  # by simulation, at this moment
    sensitivity: Sensitivity | None = None

    @property
    def unchecked(self) -> bool:
        return isinstance(self.record, Result) and self.record.verification is None

    @property
    def origin(self) -> Provenance | None:
        return getattr(self.record, "model", None)

    @property
    def verb(self) -> str:
        return VERBS[self.kind] if self.kind else kind_of(self.record).replace("_", " ").title()

    @property
    def caveats(self) -> list[str]:
        """Why the objective must not be taken at face value."""
        record = self.record
        if not isinstance(record, Result | Simulation):
            return []
        check = record.verification if isinstance(record, Result) else None
        found = {
            "infeasible": not all(constraint.satisfied for constraint in record.constraints),
            "not converged": not record.converged,
            "simulation disagrees": check is not None and not check.agrees,
        }
        return [caveat for caveat, holds in found.items() if holds]

    @property
    def figure(self) -> str:
        assert isinstance(self.record, Result | Simulation)
        caveats = f" ({', '.join(self.caveats)})" if self.caveats else ""
        return with_error(self.record.objective, self.record.error) + caveats

    @property
    def label(self) -> str:
        record = self.record
        words = f"Run {self.number}: {self.verb} {getattr(record, 'policy', '')}".strip()
        if isinstance(record, Result | Simulation):
            return f"{words}, {self.figure}"
        return f"{words} over {', '.join(record.over)}" if isinstance(record, Sweep) else words


def study_that_gave(record: Record) -> Kind | None:
    if isinstance(record, Result):
        return "solve" if record.history or record.optimal else "evaluate"
    return _KINDS.get(kind_of(record))


def model_argument(text: str, name: str, path: Path | None) -> str | None:
    """What to call the model on a command line; None if no file holds this text."""
    for file, argument in ((path, str(path)), (bundled_file(name), Path(name).stem)):
        try:
            # A file in the current folder would be found before the bundled model of its name.
            if file is not None and read_source(file).text == text:
                return str(file) if Path(name).exists() and file != path else argument
        except CbmError:
            continue
    return None


def command_line(run: HistoryEntry, model: str) -> str:
    record, origin = run.record, run.origin
    assert run.kind is not None and origin is not None
    words = ["cbm", run.kind, model]
    if policy := getattr(record, "policy", None):
        words += ["--policy", policy]
    swept = record.over if isinstance(record, Sweep) else {}
    for name, value in origin.overrides.items():
        words += [] if name in swept else ["--set", f"{name}={format_value(value)}"]
    for name, values in swept.items():
        words += ["--over", f"{name}={','.join(map(format_value, values))}"]
    if isinstance(record, Sweep) and not record.tuned:
        words.append("--evaluate")
    if isinstance(record, Result) and record.verification and record.verification.thorough:
        words.append("--verify")
    if isinstance(record, Comparison) and not any(
        row.result and row.result.verification for row in record.rows
    ):
        words.append("--no-verify")
    for name, value in vars(origin.settings).items():
        if value != getattr(Settings(), name) and (name, run.kind) != ("method", "simulate"):
            words += [f"--{name}", str(value)]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
