"""One policy over a grid of params."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from ...compiler.binding.overrides import check_overrides
from ...compiler.budget import OutOfTime, check_time, seconds_left, stop_cause
from ...dsl.diagnostics import CbmError
from ...dsl.tree import Value
from ..accuracy.assessment import assess
from ..model import Model
from ..parallel.cluster import WorkerLostError
from ..parallel.workers import Workers
from ..progress import Progress, limited, stoppable
from ..results.provenance import provenance
from ..results.summaries import Sweep, SweepRow
from ..settings import Settings
from . import tuning
from .checkpoint import Checkpoint
from .ranges import MOST_POINTS
from .single import policy_name


def sweep(
    model: Model,
    over: Mapping[str, Iterable[Any]],
    policy: str | None = None,
    *,
    tune: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    tol: float = 1e-3,
    cells: int | None = None,
    scheme: Literal["spread", "midpoint"] = "spread",
    method: Literal["auto", "grid", "simulate"] = "auto",
    seed: int = 0,
    gap: float = 0.01,
    time_limit: float | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: Callable[[Progress], None] | None = None,
) -> Sweep:
    """Solve, or with `tune=False` evaluate, at every combination of the values in `over`.

    A point that fails is reported in its row. Rows are added to the file `checkpoint` as they
    arrive, and those already in it are not computed again. Points that `time_limit` cuts off
    are not added, so the same call takes them up.
    """
    settings = Settings(tol=tol, cells=cells, scheme=scheme, method=method, seed=seed, gap=gap)
    name = policy_name(model, policy)
    ranges = _ranges(model, name, over)
    points = [
        dict(zip(ranges, values, strict=True)) for values in itertools.product(*ranges.values())
    ]
    origin = provenance(model, settings)
    with (
        limited(time_limit),
        Workers(workers, client) as team,
        Checkpoint(checkpoint, origin, name, tune) as saved,
        stoppable(progress) as announce,
    ):
        rows = [saved.row(point) for point in points]
        missing = [index for index, row in enumerate(rows) if row is None]
        done = len(points) - len(missing)

        def report(_: Progress | None = None) -> None:
            announce(Progress(stage="sweeping", done=done, total=len(points)))

        def heartbeat() -> None:
            check_time()
            report()

        report()
        task = _Task(model, name, settings, tune, team, report)
        try:
            for position, row in team.completed(task, [points[i] for i in missing], heartbeat):
                index = missing[position]
                if isinstance(row, CbmError):
                    # Not saved, since another run may have more memory.
                    rows[index] = SweepRow(values=points[index], failure=str(row))
                else:
                    # An answer that fell short under a time limit may do better without one.
                    hurried = not row.converged and math.isfinite(seconds_left())
                    rows[index] = row if hurried else saved.add(row)
                done += 1
                heartbeat()
        except OutOfTime:
            unreached = SweepRow(values={}, failure=f"not reached: {stop_cause()}")
            rows = [row or unreached for row in rows]
    return Sweep(
        model=origin,
        policy=name,
        criterion=model._checked.objective.kind,
        over=ranges,
        tuned=tune,
        rows=[replace(row, values=point) for row, point in zip(rows, points, strict=True) if row],
    )


@dataclass(frozen=True)
class _Task:
    model: Model
    policy: str
    settings: Settings
    tune: bool
    team: Workers | None  # for the search at a point that runs in this process
    progress: Callable[[Progress], None] | None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "team": None, "progress": None}  # they belong to this process

    def __call__(self, values: dict[str, Value]) -> SweepRow | CbmError:
        """The point's row, or an error that is the machine's and not the model's."""
        model, policy, settings = self.model.override(values), self.policy, self.settings
        try:
            if self.tune:
                result = tuning.tune(
                    model, policy, settings, self.team or Workers(1), self.progress
                )
            else:
                result = assess(model, policy, settings, {}, self.progress)
        except WorkerLostError as error:
            return error
        except MemoryError:
            return CbmError("there was not enough memory for this point")
        except CbmError as error:
            return SweepRow(values=values, failure=str(error))
        return SweepRow(
            values=values,
            objective=result.objective,
            error=result.error,
            converged=result.converged,
            feasible=result.feasible,
            decisions=result.decisions,
            costs=result.costs,
            availability=result.availability,
            frequencies=result.frequencies,
            mean_time_between_failures=result.mean_time_between_failures,
            warnings=result.warnings,
            availability_error=result.availability_error,
            mean_time_between_failures_error=result.mean_time_between_failures_error,
            method=result.method,
            lower_bound=result.lower_bound,
        )


def _ranges(model: Model, policy: str, over: Mapping[str, Iterable[Any]]) -> dict[str, list[Value]]:
    if not isinstance(over, Mapping) or not over:
        raise CbmError("a sweep needs at least one param, with the values to try")
    checked, ranges = model._checked, {}
    for name, values in over.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise CbmError(f"the values to sweep `{name}` over must be a list, not {values!r}")
        ranges[name] = list(itertools.islice(values, MOST_POINTS + 1))
        if not ranges[name]:
            raise CbmError(f"there are no values to sweep `{name}` over")
    if math.prod(map(len, ranges.values())) > MOST_POINTS:
        raise CbmError(
            f"a sweep has at most {MOST_POINTS:,} points: take fewer values, or split it"
        )
    for name, values in ranges.items():
        ranges[name] = [check_overrides(checked, {name: value})[name] for value in values]
        if name not in checked.params and all(
            t.name != name for t in checked.policies[policy].tunes
        ):
            raise CbmError(f"`{name}` is tuned by another policy, and means nothing to `{policy}`")
    return ranges
