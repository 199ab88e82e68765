"""What the views of one result share: its model, its policy and a small simulation of it."""

from __future__ import annotations

import dataclasses
from functools import cached_property

from cbmlang.analysis.model import model_of, system_of
from cbmlang.analysis.results import Result, SamplePath, Simulation
from cbmlang.analysis.simulate import simulate_policy

_FEW_SAMPLES = 200
_PATHS = 12


class Subject:
    def __init__(self, result: Result | Simulation) -> None:
        self.result = result
        self.model = model_of(result.model)
        self.settings = result.model.settings
        self.units = result.model.units
        self.system = system_of(self.model, result.policy, result.decisions)

    @cached_property
    def solved(self) -> Result | None:
        """The result that holds the policy. A simulation keeps no optimal one, so it is solved."""
        if isinstance(self.result, Result):
            return self.result
        if not self.system.optimal:
            return None
        from cbmlang.analysis.assessment import assess

        settings = dataclasses.replace(self.settings, method="grid")
        return assess(self.model, self.result.policy, settings, self.result.decisions)

    def simulate(self, samples: int | None, paths: int, horizon: float | None) -> Simulation:
        return simulate_policy(
            self.model,
            self.result.policy,
            self.settings,
            result=self.solved,
            decisions=self.result.decisions,
            samples=samples or _FEW_SAMPLES,
            paths=paths,
            horizon=horizon,
        )

    @cached_property
    def paths(self) -> list[SamplePath]:
        return self.simulate(None, _PATHS, None).paths

    @property
    def horizon(self) -> float:
        """A stretch of time in which the policy does its usual things a few times."""
        return max(path.time[-1] for path in self.paths)


_latest: Subject | None = None


def subject_of(result: Result | Simulation) -> Subject:
    """Views are built in a row for one result, so the latest subject is kept."""
    global _latest
    subject = _latest
    if subject is None or subject.result is not result:
        subject = _latest = Subject(result)
    return subject
