"""The first pass: sorts the declarations by name, and finds those made twice."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeVar

from .. import tree
from ..diagnostics import Span
from ..limits import MAX_COMPONENTS, MAX_LABELS, MAX_POLICIES, MAX_SHOCKS, MAX_VARIABLES
from ..prose import did_you_mean
from ..syntax.builder import FailedWhen, Require, Title, Units
from ..syntax.report import Report
from ..vocabulary import RESERVED_FUNCTIONS, VALUES

Single = TypeVar("Single", bound=tree.Node)

_NOUNS: dict[type, str] = {
    tree.ParamDef: "a param",
    tree.LetDef: "a let",
    tree.StateDef: "a state variable",
    tree.ClockDef: "a clock",
    tree.DegradationDef: "a degradation",
    tree.HazardDef: "a hazard",
    tree.Domain: "a label",
    tree.ActionDef: "an action",
    tree.ShockDef: "a shock",
    tree.ComponentDef: "a component",
    tree.PolicyDef: "a policy",
    tree.TuneDef: "a tuned variable",
}


def noun(declaration: tree.Node) -> str:
    return _NOUNS[type(declaration)]


class Names:
    """Everything that a model declares. Of two declarations of one name, the first counts."""

    def __init__(self, declarations: list[tree.Node], report: Report) -> None:
        self._report = report
        self.values: dict[str, tree.Node] = {}  # a label maps to its first domain
        self.params: dict[str, tree.ParamDef] = {}
        self.lets: dict[str, tree.LetDef] = {}
        self.variables: dict[str, tree.Variable] = {}
        self.labels: dict[str, dict[tuple[str, ...], int]] = {}  # its position in each domain
        self.actions: dict[str, tree.ActionDef] = {}
        self.policies: dict[str, tree.PolicyDef] = {}
        self.shocks: dict[str, tree.ShockDef] = {}
        self.at_end: tree.AtEnd | None = None
        self.accounts: dict[str, None] = {}
        self.units: dict[str, str] = {}
        self.running_costs: list[tree.RunningCostDef] = []
        self.requires: list[Require] = []
        self.title: Title | None = None
        self.components: dict[str, tree.ComponentDef] = {}
        self.failures: dict[str, FailedWhen] = {}  # by the name that reads each
        self.objective: tree.ObjectiveDef | None = None
        for declaration in declarations:
            self._declare(declaration)
            for declared, limit, what in (
                (self.variables, MAX_VARIABLES, "variables"),
                (self.policies, MAX_POLICIES, "policies"),
                (self.shocks, MAX_SHOCKS, "shocks"),
                (self.components, MAX_COMPONENTS, "components"),
            ):
                if len(declared) > limit:
                    raise report.fatal(declaration.span, f"a model can have at most {limit} {what}")
        for declaration in declarations:
            if isinstance(declaration, Units):
                self._units(declaration)

    @property
    def failure(self) -> FailedWhen | None:
        """The system's."""
        return self.failures.get("failed")

    def actions_of(self, component: str) -> dict[str, tree.ActionDef]:
        return {n: action for n, action in self.actions.items() if tree.owner_of(n) == component}

    def _declare(self, node: tree.Node) -> None:
        match node:
            case tree.ParamDef():
                self._value(node, self.params)
            case tree.LetDef():
                self._let(node)
            case tree.StateDef() | tree.ClockDef() | tree.DegradationDef() | tree.HazardDef():
                self._value(node, self.variables)
                if isinstance(node, tree.StateDef):
                    self._labels(node.domain)
            case tree.ActionDef():
                self._action(node)
            case tree.ComponentDef():
                if self.is_new(node.name, node, self.components):
                    self.components[node.name] = node
            case tree.ShockDef():
                if self.is_new(node.name, node, self.shocks):
                    self.shocks[node.name] = node
                self._accounts(node.body)
            case tree.AtEnd():
                self.at_end = self._only(self.at_end, node, "`at end`", "join the two blocks")
                self._accounts(node.body)
            case tree.PolicyDef():
                if self.is_new(node.name, node, self.policies):
                    self.policies[node.name] = node
                for tune in node.tunes:
                    self._labels(tune.domain)
            case tree.RunningCostDef():
                self.running_costs.append(node)
                self.accounts[node.account] = None
            case Require():
                self.requires.append(node)
            case Title():
                self.title = self._only(self.title, node, "title", "")
            case FailedWhen():
                hint = "join the conditions with `or`"
                name = f"{node.component}.failed".lstrip(".")
                self.failures[name] = self._only(
                    self.failures.get(name), node, "`failed when`", hint
                )
            case tree.ObjectiveDef():
                hint = "keep one, and state other aims with `require`"
                self.objective = self._only(self.objective, node, "objective", hint)

    def is_new(self, name: str, node: tree.Node, taken: dict[str, Any]) -> bool:
        """Reports a name that `taken` holds already, or a value that is built in."""
        if name in taken:
            first = taken[name]
            message = f"`{name}` is already declared, as {noun(first)} on line {first.span.line}"
            self._report.error(self._report.find(node.span, name), message, "rename one of them")
            return False
        if taken is self.values and tree.own_name(name) in VALUES:
            hint, name = "choose another name", tree.own_name(name)
            if name == "failed":
                hint += ", such as `broken`, and define failure with `failed when ...`"
            message = f"`{name}` is a built-in name, and cannot be {noun(node)}"
            self._report.error(self._report.find(node.span, name), message, hint)
            self._report.unread_words.add(name)
            return False
        return True

    def _value(
        self, node: tree.ParamDef | tree.LetDef | tree.Variable, kind: dict[str, Any]
    ) -> None:
        if self.is_new(node.name, node, self.values):
            self.values[node.name] = kind[node.name] = node

    def _let(self, node: tree.LetDef) -> None:
        if node.parameters and tree.own_name(node.name) in RESERVED_FUNCTIONS:
            message = f"`{node.name}` is a built-in function"
            self._report.error(self._report.find(node.span, node.name), message, "rename the let")
            self._report.unread_words.add(node.name)
            return
        self._value(node, self.lets)
        self._distinct(node.parameters, node.span, "parameter")

    def _action(self, node: tree.ActionDef) -> None:
        if self.is_new(node.name, node, self.actions):
            self.actions[node.name] = node
        self._distinct([parameter.name for parameter in node.parameters], node.span, "parameter")
        for parameter in node.parameters:
            if parameter.domain:
                self._labels(parameter.domain)
        self._accounts(node.body)

    def _accounts(self, body: Iterable[tree.Statement]) -> None:
        for statement in body:
            if isinstance(statement, tree.CostStatement):
                self.accounts[statement.account] = None

    def _labels(self, domain: tree.Domain) -> None:
        if len(domain.labels) > MAX_LABELS:
            raise self._report.fatal(
                domain.span, f"a domain can have at most {MAX_LABELS:,} labels"
            )
        self._distinct(domain.labels, domain.span, "label")
        for position, label in enumerate(domain.labels):
            if label in self.labels or self.is_new(label, domain, self.values):
                self.values.setdefault(label, domain)
                self.labels.setdefault(label, {})[domain.labels] = position

    def _distinct(self, names: Iterable[str], span: Span, kind: str) -> None:
        seen: set[str] = set()
        for name in names:
            if name in seen:
                place = self._report.find(span, name, after=name)
                self._report.error(place, f"the {kind} `{name}` is listed twice")
            seen.add(name)

    def _units(self, node: Units) -> None:
        known = ["time", "cost", *map(tree.own_name, [*self.variables, *self.lets])]
        for quantity, unit in node.units:
            if quantity not in known:
                hint = did_you_mean(quantity, known)
                message = f"only `time`, `cost`, variables and lets have units, not `{quantity}`"
                self._report.error(self._report.find(node.span, quantity), message, hint)
            elif quantity in self.units:
                self._report.error(node.span, f"the unit of {quantity} is given twice")
            self.units[quantity] = unit

    def _only(self, first: Single | None, node: Single, what: str, hint: str) -> Single:
        if first:
            message = f"a model has one {what}, and there is one on line {first.span.line}"
            self._report.error(node.span, message, hint)
        return first or node
