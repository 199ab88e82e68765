"""Today's decision for a system of components: who is served, who waits, and the risk of that."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from ...analysis.accuracy.sampling import runnable
from ...analysis.results.policy import decision
from ...analysis.results.provenance import model_of
from ...analysis.text import assignments
from ...compiler.coupled.agent import MemberAgent
from ...compiler.expressions.evaluation import evaluate
from ...compiler.expressions.expr import FALSE, TRUE
from ...compiler.expressions.rows import distinct
from ...compiler.ir.members import kinds
from ...compiler.ir.rules import Agent, Chooser
from ...compiler.ir.serving import MemberRules, choice_columns
from ...compiler.ir.system import (
    ELAPSED,
    NOT_CHOSEN,
    Action,
    Assign,
    Component,
    OnMembers,
    Run,
    System,
)
from ...compiler.ir.usage import expressions
from ...dsl import tree
from ...dsl.diagnostics import CbmError
from ...dsl.tree import own_name
from ...simulator.components import stepper_for
from ...simulator.members import undecided
from ...simulator.randomness import CommonStream
from ...simulator.replications import REPLICATION, Replications
from .plant import Plant, PlantState
from .present import Present

_TRIALS, _FEWEST, _MOST, _AT_ONCE = 4_000_000, 100, 40_000, 400_000  # members in all; futures


def first_decision(
    system: System, chooser: Chooser, state: PlantState
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The action and its arguments; and the arguments, were the limits lifted this once."""
    states = state.replications(system, 1, np.random.default_rng(0))
    if isinstance(chooser, MemberRules):
        return chooser.decide(states)
    if isinstance(chooser, MemberAgent):
        state.tell(memory := chooser.begin(1), 1)
        positions = memory.observe(states)
        actions, arguments, _ = chooser.policy.decide(states, positions)
        return actions, arguments, chooser.policy.decide(states, positions, limited=False).arguments
    if isinstance(chooser, Agent):
        raise CbmError(
            "this policy keeps one belief about all the members, which their records do not give"
        )
    actions, arguments = chooser(states)
    return actions, arguments, arguments


def crew_list(present: Present, plant: Plant) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The columns of the work list, and the fields that are not columns."""
    system, chooser = runnable(present.result)
    actions, arguments, unlimited = first_decision(system, chooser, plant.state)
    action, left = list(system.actions.values())[actions[0]], arguments.copy()
    names, idle, wanted, owners = [], [], [], []
    for component, own in choice_columns(system):
        labels = np.array([*map(own_name, component.member.actions), action.name], object)
        if component.name in action.chooses:
            left[0, own] = _idle(present, component, action.chooses[component.name])
        given, freely = (x[0, own].astype(np.intp) for x in (arguments, unlimited))
        names.append(labels[given])
        idle.append(given == left[0, own])
        waits = (freely != given) & (freely != left[0, own]) & (freely != NOT_CHOSEN)
        wanted.append(np.where(waits, labels[freely], np.array(None)))
        owners += [component.name] * component.size
    served, waits_for = ~np.concatenate(idle), np.concatenate(wanted)
    count = int(np.clip(_TRIALS // system.members, _FEWEST, _MOST))
    seed = present.result.model.settings.seed
    risk, until, failed = _risks(system, plant.state, actions, arguments, count, seed)
    if_left = _risks(system, plant.state, actions, left, count, seed)[0] if served.any() else risk
    watching = any(isinstance(s, Run) and s.until is not FALSE for s in action.body)
    if watching and (served & failed).any() and (served & ~failed).any():
        # A failed member that was left too could end the run at once, and so hide their risk.
        mended = left.copy()
        places = np.concatenate(
            [np.arange(own.start, own.stop) for _, own in choice_columns(system)]
        )
        mended[0, places[failed]] = arguments[0, places[failed]]
        others = _risks(system, plant.state, actions, mended, count, seed)[0]
        if_left = np.where(failed, if_left, others)
    renewed = np.concatenate([[_renews(action, c)] * c.size for c in system.components.values()])
    served, if_left = served | renewed, np.where(renewed, np.where(failed, 1, np.nan), if_left)
    waiting = np.array([name is not None for name in waits_for])
    days, table = present.days, present.table
    due, overdue = days.due(np.where(served | waiting, 0.0, until))
    table.note(
        f"Risks are the chance of being failed at the next decision, from {count:,} simulated "
        "futures "
        "of each member, pooled over those that are alike. They are good to "
        f"{1 / math.sqrt(count):.1%} or better."
    )
    if days.elapsed.any():
        table.note("The members are decided together, so each reading is taken to hold today.")
    if present.result.solver == "written out" and system.optimal and not action.when.constant:
        table.note(
            "This policy was found with the members written out, so none is marked as waiting."
        )
    chosen = decision(action, arguments[0])
    found = {
        "action": np.concatenate(names),
        "waits_for": waits_for,
        "component": np.array(owners),
        "worked_on": served,
        "failed": failed,
        "then": np.full(len(served), "", object),
        "until": np.full(len(served), until),
        "risk": risk,
        "risk_if_left": if_left,
        "due": np.where(served, days.today, due),
        "overdue": overdue & ~served & ~waiting,
        "order": np.lexsort((-np.nan_to_num(if_left).round(9), ~failed, ~waiting, ~served)),
    }
    given_text = f"({assignments(chosen.arguments)})" if chosen.arguments else ""
    return found, {"system_action": chosen.action + given_text}


def _renews(action: Action, component: Component) -> bool:
    """Whether the system's action itself restores every member, before anything runs."""
    member = component.member
    for statement in itertools.takewhile(lambda s: not isinstance(s, Run), action.body):
        inner = (
            statement.body if isinstance(statement, OnMembers) and statement.when is TRUE else ()
        )
        for own in (s for s in inner if isinstance(s, Assign) and s.when is TRUE):
            if any(name in member.failed.reads and value.constant for name, value in own.values):
                return True
    return False


def _idle(present: Present, component: Component, offered: tuple[int, ...]) -> int:
    """The action of a member that is left: an empty one, its `else`, or the commonest."""
    written = model_of(present.result.model)._checked.actions
    actions = list(component.member.actions)
    paces = [
        m.frequencies for m in present.result.members if m.name.partition("[")[0] == component.name
    ]

    def idleness(position: int) -> tuple[bool, bool, bool, float]:
        name, body = actions[position], written[actions[position]].body
        free = not any(
            isinstance(s, tree.CostStatement | tree.RenewStatement | tree.DoStatement) for s in body
        )
        otherwise = bool(component.rules) and component.rules[-1].action == name
        return not body, free, otherwise, sum(own.get(own_name(name), 0.0) for own in paces)

    return max(offered, key=idleness)


def _risks(
    system: System,
    state: PlantState,
    actions: np.ndarray,
    arguments: np.ndarray,
    count: int,
    seed: int,
) -> tuple[np.ndarray, float, np.ndarray]:
    """Each member's chance of ending this action failed, its length, and who has failed."""
    stepper = stepper_for(system, undecided, CommonStream(seed), horizon=math.inf)
    before, after, time = np.zeros(system.members), np.zeros(system.members), 0.0
    batch = min(max(_AT_ONCE // system.members, 1), count)
    for family in range(count // batch):
        stepper.open(batch, family)
        start = state.replications(system, batch, np.random.default_rng([seed, family]))
        end = stepper.act(start, actions.repeat(batch), arguments.repeat(batch, 0), None)
        before, after = before + _failed(system, start), after + _failed(system, end)
        time += float(end[ELAPSED].mean() - start[ELAPSED].mean())
    after, before, time = (
        after / (count // batch),
        before / (count // batch),
        time / (count // batch),
    )
    first = 0
    for component, own in choice_columns(system):
        known = [state.values[name] for name in component.own if name in state.values]
        _, place = distinct(
            [
                kinds(component, expressions(system)),
                arguments[0, own],
                *known,
                *_marks(state, component),
            ],
            component.size,
        )
        rows = slice(first, first := first + component.size)
        after[rows] = (np.bincount(place, after[rows]) / np.bincount(place))[place]
    return after, time, before > 1 - 1e-9


def _marks(state: PlantState, component: Component) -> list[np.ndarray]:
    """A number that is the same for members with the same belief."""
    marks = np.zeros(component.size)
    for name, members, believed in state.believed:
        if name == component.name:
            marks[members] = (
                believed.beliefs @ np.random.default_rng(0).random(believed.states.count)
            ).round(12)
    return [marks]


def _failed(system: System, states: Replications) -> np.ndarray:
    count = len(states[REPLICATION])
    return np.concatenate(
        [
            np.broadcast_to(evaluate(c.member.failed, states) == 1, (c.size, count)).mean(1)
            for c in system.components.values()
        ]
    )
