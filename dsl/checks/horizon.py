"""Warns of a cost that waits for the horizon, such as a salvage value, and may never be charged.

Any other cost that a cut action drops would have fallen after the horizon, and is rightly lost.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

from .. import tree
from ..diagnostics import Span
from ..syntax.report import Report
from ..walk import expressions_in, parts, wording
from .flow import Flow, Passage, Premise
from .linear import LinearForms, Terms, added, number

# A level this close to the horizon is the horizon, with a margin for rounding.
_MARGIN = 1e-3
_Spell = tree.RunStatement | tree.StopStatement


def costs_lost_at_the_horizon(flow: Flow, report: Report) -> None:
    objective = flow.model.objective
    if objective.horizon:
        found = _HorizonCheck(flow, objective.horizon, report).faults()
        for span, (message, hint) in {span: rest for span, *rest in found}.items():
            report.caveat(span, message, hint)


class _HorizonCheck:
    def __init__(self, flow: Flow, horizon: tree.Expression, report: Report) -> None:
        model = flow.model
        self._flow, self._report = flow, report
        tuned = {tune.name for policy in model.policies.values() for tune in policy.tunes}
        self._forms = LinearForms(model, tuned)
        self._horizon = self._forms.terms(horizon)
        self._written = report.written(horizon.span)
        self._spells = [(p, s) for p in flow.passages if isinstance(s := p.statement, _Spell)]
        lengths = {wording(spell.duration) for _, spell in self._spells}
        # Clocks, and the states that the model advances by the length of a run or a stop.
        self._advanced = {
            p.statement.name
            for p in flow.passages
            if isinstance(p.statement, tree.AssignStatement)
            and isinstance(value := p.statement.value, tree.Binary)
            and (value.operator, wording(value.left)) == ("+", p.statement.name)
            and wording(value.right) in lengths
        }
        self._timers = self._advanced & (model.variables.keys() - flow.moving)
        self._timers |= {n for n, v in model.variables.items() if isinstance(v, tree.ClockDef)}
        self._causes: dict[str, tuple[str, str] | None] = {}

    def faults(self) -> Iterator[tuple[Span, str, str]]:
        flow, model = self._flow, self._flow.model
        hint = "charge it in `at end { ... }`"
        choices = [(model.actions[name].when, name) for name in flow.actions]
        choices += [(r.when, r.action) for policy in model.policies.values() for r in policy.rules]
        # An age limit can equal the horizon by chance. A calendar is never set back.
        ages = {
            name
            for passage in flow.passages
            if isinstance(passage.statement, tree.ResetStatement | tree.RenewStatement)
            for name in flow.changes(passage.statement)
        }
        paying = {
            name
            for name, body in flow.actions.items()
            if any(isinstance(passage.statement, tree.CostStatement) for passage in body)
        }
        for when, action in choices:
            timer = self._awaited([Premise(when)]) if when and action in paying else None
            if when and timer and timer not in ages:
                message = f"no action is chosen at the horizon, so `{action}` is not paid for there"
                yield when.span, message, hint

        for body in flow.actions.values():
            timed = False
            for cost, guards, _, _ in body:
                timed = timed or isinstance(cost, _Spell)
                if not isinstance(cost, tree.CostStatement):
                    continue
                timer = self._awaited([*map(Premise, guards), *self._branches(cost.amount)])
                lead = f"`{cost.account}` is due at the horizon, but"
                if timer and not timed and timer not in ages:
                    yield cost.span, f"{lead} no action begins there", hint
                elif timer and timed:
                    if timer not in self._causes:
                        self._causes[timer] = self._cause(timer)
                    if cause := self._causes[timer]:
                        yield cost.span, f"{lead} {cause[0]}", cause[1]

    def _branches(self, amount: tree.Expression) -> Iterator[Premise]:
        """The conditions under which some part of an amount is paid."""
        match node := self._flow.meaning(amount):
            case tree.Binary(operator="+" | "-"):
                yield from self._branches(node.left)
                yield from self._branches(node.right)
            case tree.Conditional():
                for branch, holds in ((node.then, True), (node.otherwise, False)):
                    if self._forms.terms(branch):
                        yield Premise(node.condition, holds)
                        yield from self._branches(branch)
            case _:
                yield from self._flow.switches(node)

    def _awaited(self, premises: list[Premise]) -> str | None:
        """The timer whose arrival at the horizon one of the premises asks for."""
        for whole in premises:
            for premise in self._flow.premises(*whole, either=True):
                excess = self._excess(premise)
                for timer in sorted(self._timers & excess.keys(), key=str):
                    level = added({timer: 1}, excess, -1 / excess[timer])
                    upwards = excess[timer] > 0 or _is_equality(premise)
                    if upwards and _close(level, self._horizon, _MARGIN):
                        return str(timer)
        return None

    def _excess(self, premise: Premise) -> Terms:
        """What a comparison says is at least 0."""
        node = premise.condition
        if not isinstance(node, tree.Binary):
            return {}
        if node.operator[0] not in "<>" and not _is_equality(premise):
            return {}
        difference = added(self._forms.terms(node.left), self._forms.terms(node.right), -1)
        return added({}, difference, 1 if (">" in node.operator) == premise.holds else -1)

    def _cause(self, timer: str) -> tuple[str, str] | None:
        """Why the timer may not be found at the horizon, and the remedy."""
        spells = [(p, spell) for p, spell in self._spells if self._forms.terms(spell.duration)]
        stop = next((spell for _, spell in spells if isinstance(spell, tree.StopStatement)), None)
        if stop and timer not in self._advanced:
            length = self._report.written(stop.duration.span)
            return (
                f"`{timer}` falls behind at the `stop` on line {stop.span.line}, "
                "and does not get there",
                f"a clock counts only running time: follow each stop with `{timer} += {length}`",
            )
        cut = next((spell for p, spell in spells if not self._fits(p, spell, timer)), None)
        if cut is None or self._in_step():
            return None
        word = "run" if isinstance(cut, tree.RunStatement) else "stop"
        return (
            f"is lost whenever the horizon cuts the `{word}` on line {cut.span.line}, "
            "since the rest of a cut action is dropped",
            "charge it in `at end { ... }`",
        )

    def _fits(self, passage: Passage, spell: _Spell, timer: str) -> bool:
        """Whether the model keeps this run or stop within the time that is left."""
        flow = self._flow
        left = added(self._horizon, {timer: 1}, -1)
        spare = added(left, self._forms.terms(spell.duration, passage.parameters), -1)
        if any(_close(self._excess(premise), spare) for premise in passage.known):
            return True
        if timer in self._passed_on and flow.mentions(spell.duration) & passage.parameters:
            return True
        return timer in self._counted_down(spell.duration)

    @cached_property
    def _passed_on(self) -> set[str]:
        """The timers whose time left bounds some action's parameter, or is given to one."""
        model = self._flow.model
        actions = model.actions.values()
        calls = [s for action in actions for s in action.body if isinstance(s, tree.DoStatement)]
        rules = [rule for policy in model.policies.values() for rule in policy.rules]
        given = [*(call.arguments for call in calls), *(rule.arguments for rule in rules)]
        return self._counted_down(*expressions_in((*given, *(a.parameters for a in actions))))

    def _counted_down(self, *roots: tree.Expression) -> set[str]:
        """The timers whose time left, such as `H - now`, is a part of the expressions."""
        lets = self._flow.model.lets
        behind = [lets[name].value for name in self._flow.mentions(*roots) & lets.keys()]
        return {
            timer
            for terms in map(self._forms.terms, parts(*roots, *behind))
            for timer in self._timers.intersection(terms)
            if _close(terms, added(self._horizon, {timer: 1}, -1))
        }

    def _in_step(self) -> bool:
        """Whether all actions that take time take the same, which divides the horizon.

        A param can be overridden, so it is no fixed length.
        """
        forms = LinearForms(self._flow.model, self._flow.model.params)
        lengths: set[float] = set()
        for body in self._flow.actions.values():
            totals = {0.0}
            for spell, guards, _, parameters in body:
                if not isinstance(spell, _Spell):
                    continue
                length = number(forms.terms(spell.duration, parameters))
                if length is None or (isinstance(spell, tree.RunStatement) and spell.until):
                    return False
                totals = {total + length for total in totals} | (totals if guards else set())
                if len(totals) > 2:
                    return False
            lengths |= totals - {0}
        horizon = number(self._horizon)
        if not horizon or not lengths or not math.isclose(min(lengths), max(lengths)):
            return False
        count = horizon / min(lengths)
        return math.isfinite(count) and math.isclose(count, round(count))


def _is_equality(premise: Premise) -> bool:
    sign = "==" if premise.holds else "!="
    return isinstance(premise.condition, tree.Binary) and premise.condition.operator == sign


def _close(found: Terms, wanted: Terms, share: float = 1e-9) -> bool:
    return found.keys() == wanted.keys() and all(
        math.isclose(found[key], wanted[key], rel_tol=share) for key in wanted
    )
