"""A system of components as it stands today."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...compiler.coupled.agent import MemberMemory
from ...compiler.coupled.hidden_kinds import HiddenKind
from ...compiler.ir.system import System
from ...simulator.replications import Replications, fresh_replications
from .believed import Believed
from .fleet import Fleet


@dataclass
class PlantState:
    """All that a simulation needs. A member's variable has a value for each index."""

    values: dict[str, Any] = field(default_factory=dict)
    # For each kind of hidden member: its component, the indices, and what is known of them.
    believed: list[tuple[str, np.ndarray, Believed]] = field(default_factory=list)

    def replications(self, system: System, count: int, random: np.random.Generator) -> Replications:
        states = fresh_replications(system, count)
        for name, values in self.values.items():
            if name in states:
                states[name] = np.array(
                    np.broadcast_to(np.asarray(values)[..., None], states[name].shape)
                )
        for _, members, believed in self.believed:
            for name, values in believed.drawn(count, random).items():
                if name in system.hidden:
                    states[name][members] = values
        return states

    def tell(self, memory: MemberMemory, count: int) -> None:
        """Gives a policy its beliefs, in each of `count` replications."""
        for group in memory.policy.problem.groups:
            if not isinstance(kind := group.kind, HiddenKind):
                continue
            for component, members, believed in self.believed:
                if (
                    component == kind.unit.component.name
                    and (own := np.isin(members, group.members)).any()
                ):
                    places = np.searchsorted(group.members, members[own])
                    keys, beliefs = believed.of(np.flatnonzero(own)).on(kind.problem)
                    ids = (count * places[:, None] + np.arange(count)).ravel()
                    memory.filters[kind].assume(ids, keys.repeat(count), beliefs.repeat(count, 0))


@dataclass
class Plant:
    """`fleet` lists the members by component and then by index."""

    fleet: Fleet
    state: PlantState
    estimates: dict[str, np.ndarray]
