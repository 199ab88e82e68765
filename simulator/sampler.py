"""What the ways of sampling have in common, and how several processes share one batch."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from ..compiler.budget import WorkBudget, charge, unmetered
from ..compiler.ir.rules import Chooser, RandomChooser
from ..compiler.ir.system import System
from .components import stepper_for
from .figures import Figures, Moments, merged
from .randomness import Stream
from .stepper import Stepper

Mapper: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


class Sampler(ABC):
    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper

    @property
    @abstractmethod
    def samples(self) -> int: ...

    @abstractmethod
    def figures(self) -> Figures: ...

    @abstractmethod
    def draw(self, count: int) -> Moments:
        """That many more samples, which are not yet counted."""

    @abstractmethod
    def add(self, drawn: Moments) -> None: ...

    def grow(self, count: int) -> None:
        self.add(self.draw(count))

    @property
    def next_kind(self) -> int:
        """Of the next draw. One kind of sample may take many times the work of another."""
        return 0

    def mix(self) -> dict[int, float]:
        """The share of the samples that each kind is due."""
        return {0: 1.0}

    def due(self, more: int) -> int:
        """How many of `more` samples the next draw should take."""
        return more

    @property
    def divisible(self) -> bool:
        """Whether drawing leaves it as it was, so that copies of it may draw instead."""
        return bool(self.samples) and not self._stepper.agent

    def grow_in_parts(
        self, batches: list[int], parts: int, mapper: Mapper, report: Callable[[], None] | None
    ) -> None:
        """Each part draws those `batches`. It makes no difference where `mapper` runs them."""
        stepper, bare = self._stepper, copy.copy(self)
        del bare._stepper
        task = _Part(stepper.system, stepper.policy, bare, batches, report)
        drawn = []
        for moments, work, overhead, used in mapper(task, stepper.stream.spawn(parts)):
            drawn.append(moments)
            stepper.stream.used |= used
            charge(work, overhead)
        self.add(merged(drawn))


@dataclass(frozen=True)
class _Part:
    system: System
    chooser: Chooser
    sampler: Sampler  # without its stepper
    batches: list[int]
    report: Callable[[], None] | None

    def __call__(self, stream: Stream) -> tuple[Moments, float, float, bool]:
        sampler, chooser = copy.copy(self.sampler), self.chooser
        if isinstance(chooser, RandomChooser):
            chooser = replace(chooser, seed=stream.new_seed())
        with unmetered():
            sampler._stepper = stepper_for(self.system, chooser, stream)
            with WorkBudget(report=self.report) as budget:
                drawn = merged(map(sampler.draw, self.batches))
        return drawn, budget.work, budget.overhead, stream.used

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "report": None}  # which belongs to this process
