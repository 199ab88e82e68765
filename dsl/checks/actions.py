"""Checks actions and their statements."""

from __future__ import annotations

from typing import NamedTuple

from .. import tree
from ..diagnostics import Span
from ..limits import MAX_DO_DEPTH, MAX_STATEMENTS
from ..prose import listing, plural
from ..vocabulary import STATEMENTS, VALUES
from ..walk import dependency_order, names_in, route
from .domains import check_domain
from .expressions import Context, Expressions
from .laws import check_draw, check_random
from .misuse import argument_count_hint, mismatch_hint
from .names import noun
from .types import (
    CHOICE,
    NUMBER,
    STATE,
    UNKNOWN,
    Facts,
    domain_type,
    in_decision,
    in_state,
    variable_type,
)

_ACTION = in_state("an action")
_Timed = tree.RunStatement | tree.StopStatement


class _Size(NamedTuple):
    """Of an action with every `do` written out."""

    statements: int
    depth: int
    terms: int
    timed: bool  # whether it holds a `run` or a `stop`


def check_actions(expressions: Expressions) -> None:
    actions, report = expressions.names.actions, expressions.report
    terms = {}
    for name, action in actions.items():
        before = expressions.terms
        _check_action(action, expressions, tree.owner_of(name))
        terms[name] = expressions.terms - before

    calls = {
        name: [statement for statement in action.body if isinstance(statement, tree.DoStatement)]
        for name, action in actions.items()
    }

    def circular(cycle: list[str]) -> None:
        span = next(call.span for call in calls[cycle[0]] if call.action == cycle[1])
        hint = "the policy decides again when an action ends, so let it repeat the action"
        report.error(span, f"`{cycle[0]}` runs itself through `do`: {route(cycle)}", hint)

    sizes: dict[str, _Size] = {}
    callees = {name: [call.action for call in calls[name]] for name in actions}
    for name in dependency_order(callees, circular):
        inner = [sizes[callee] for callee in callees[name] if callee in sizes]
        inner_terms = sum(size.terms for size in inner)
        size = sizes[name] = _Size(
            len(actions[name].body) + sum(size.statements for size in inner),
            max((size.depth + 1 for size in inner), default=0),
            terms[name] + inner_terms,
            any(isinstance(statement, _Timed) for statement in actions[name].body)
            or any(size.timed for size in inner),
        )
        span = actions[name].span
        if size.statements > MAX_STATEMENTS:
            message = f"with every `do` written out, `{name}` has over {MAX_STATEMENTS} statements"
            raise report.fatal(span, message)
        if size.depth > MAX_DO_DEPTH:
            raise report.fatal(span, f"`do` can be nested at most {MAX_DO_DEPTH} deep")
        expressions.count(inner_terms, span)
    for shock in expressions.names.shocks.values():
        _check_instant(shock, "a shock", sizes, expressions)
    if expressions.names.at_end:
        _check_instant(expressions.names.at_end, "`at end`", sizes, expressions)


def _check_instant(
    block: tree.ShockDef | tree.AtEnd, what: str, sizes: dict[str, _Size], expressions: Expressions
) -> None:
    """Statements that must take no time."""
    owner = tree.owner_of(block.name) if isinstance(block, tree.ShockDef) else ""
    _check_action(tree.ActionDef(block.span, "", (), None, block.body), expressions, owner)
    report, count = expressions.report, len(block.body)
    hint = "set a state here, end the run with `until`, and let an action take the time"
    hint *= isinstance(block, tree.ShockDef)
    for statement in block.body:
        if isinstance(statement, _Timed) and not owner:
            report.error(statement.span, f"{what} takes no time, so it cannot run or stop", hint)
        elif isinstance(statement, tree.DoStatement) and (size := sizes.get(statement.action)):
            count += size.statements
            expressions.count(size.terms, statement.span)
            if size.timed:
                message = f"{what} takes no time, but `{statement.action}` does"
                report.error(statement.span, message, hint)
    if count > MAX_STATEMENTS:
        message = f"with every `do` written out, {what} has over {MAX_STATEMENTS} statements"
        raise report.fatal(block.span, message)


def check_choice(
    choice: tree.DoStatement | tree.RuleDef, scope: Context, expressions: Expressions
) -> None:
    """An action that `do` or a rule names, and the arguments given to it."""
    report, actions = expressions.report, expressions.names.actions
    action = actions.get(choice.action)
    if action and len(action.parameters) == len(choice.arguments):
        for argument, parameter in zip(choice.arguments, action.parameters, strict=True):
            _check_argument(argument, parameter, scope, expressions)
    else:
        span = report.find(
            choice.span, choice.action, ":" if isinstance(choice, tree.RuleDef) else None
        )
        if action:
            names = [parameter.name for parameter in action.parameters]
            usage = f"{action.name}({', '.join(names)})" if names else action.name
            takes = plural(len(names), "argument")
            message = f"`{action.name}` takes {takes}, not {len(choice.arguments)}"
            report.error(span, message, argument_count_hint(choice.arguments, len(names), usage))
        else:
            report_unknown_action(span, choice.action, expressions)
        for argument in choice.arguments:
            expressions.check(argument, scope, UNKNOWN)


def _check_argument(
    argument: tree.Expression,
    parameter: tree.ParameterDef,
    scope: Context,
    expressions: Expressions,
) -> None:
    if parameter.domain:
        expressions.check(argument, scope, domain_type(parameter.domain))
    elif (given := expressions.check(argument, scope).type) not in (NUMBER, UNKNOWN):
        message = f"this is {given}, but the parameter `{parameter.name}` is a number"
        hint = f"give it a domain, as in `{parameter.name}: bool` or `{parameter.name}: {{a, b}}`"
        expressions.report.error(
            argument.span, message, mismatch_hint(given, NUMBER) if given.dimensions else hint
        )


def report_unknown_action(span: Span, name: str, expressions: Expressions) -> None:
    names, owner = expressions.names, tree.owner_of(name)
    actions = names.actions_of(owner)
    if owner and not expressions.is_component(owner, span):
        return
    if others := [other for other in names.actions if tree.own_name(other) == tree.own_name(name)]:
        hint = f"`{others[0]}` is a member's: use `choose` and `each`, or write `do {others[0]}`"
        if not tree.owner_of(others[0]):
            hint = f"`{others[0]}` is the system's, so a member cannot do it"
        expressions.report.unknown(span, "action", name, (), hint)
    elif tree.own_name(name) in STATEMENTS:
        hint = f"`{name}` is a statement: put it in an action, and name that action here"
        expressions.report.unknown(span, "action", name, (), hint)
    else:
        hint = f"the model has {listing(actions) or 'none'}"
        expressions.report.unknown(span, "action", name, actions, hint)


def _check_action(action: tree.ActionDef, expressions: Expressions, owner: str) -> None:
    """`owner` is its component, if it has one."""
    for statement in action.body if owner else ():
        _check_own(statement, owner, expressions)
    with expressions.within(owner):
        _check_body(action, expressions, CHOICE if action.name and not owner else 0)


def _check_own(statement: tree.Statement, owner: str, expressions: Expressions) -> None:
    """A member takes no time, and changes only itself."""
    report, names = expressions.report, expressions.names
    if isinstance(statement, _Timed):
        hint = "the system's action runs or stops, and every member with it"
        report.error(statement.span, "a member's statements take no time", hint)
    elif isinstance(statement, tree.ChooseStatement):
        report.error(statement.span, "`choose` belongs in an action of the system")
    elif isinstance(statement, tree.DoStatement):
        if statement.member or tree.owner_of(statement.action) != owner:
            report.error(statement.span, "a member can `do` only its own actions")
    elif isinstance(statement, tree.AssignStatement | tree.DrawStatement | tree.ResetStatement):
        changed = (
            statement.names if isinstance(statement, tree.ResetStatement) else [statement.name]
        )
        for name in changed:
            if name in names.variables and not tree.owner_of(name):
                hint = f"change it in the system's action, as in `{name} -= count({owner}.replace)`"
                report.error(statement.span, f"a member cannot change the system's `{name}`", hint)


def _check_choose(choose: tree.ChooseStatement, expressions: Expressions) -> None:
    report = expressions.report
    if not expressions.is_component(choose.component, report.find(choose.span, choose.component)):
        return
    actions = expressions.names.actions_of(choose.component)
    for name in choose.using:
        span = report.find(choose.span, name, "using")
        if name not in actions:
            report_unknown_action(span, name, expressions)
        elif actions[name].parameters:
            hint = "write an action without parameters for each case, and let it `do` this one"
            report.error(span, f"`{name}` has parameters, so it cannot be chosen", hint)
    if not choose.using and all(action.parameters for action in actions.values()):
        hint = "give it some, such as `action leave { }` and `action replace { renew }`"
        report.error(choose.span, f"`{choose.component}` has no action to choose", hint)


def _check_body(action: tree.ActionDef, expressions: Expressions, also: int) -> None:
    local = {}
    names = {parameter.name for parameter in action.parameters}
    for parameter in action.parameters:
        if domain := parameter.domain:
            read = [name for name in names_in(domain.low, domain.high) if name in names]
            # A parameter may share its name with a param, as in `wait(T: real 0..T)`.
            others = [n for n in read if n != parameter.name or n not in expressions.names.values]
            if others:
                message = f"a domain cannot read the parameter `{others[0]}`"
                hint = "relate the parameters in the action's `when`"
                expressions.report.error(domain.span, message, hint)
            else:
                check_domain(domain, Context(in_decision("a parameter's domain")), expressions)
        local[parameter.name] = Facts(domain_type(parameter.domain), STATE)
    scope = Context(_ACTION.allowing(also), local)
    guard = in_decision("an action's `when`").allowing(also)
    expressions.condition(action.when, Context(guard, local))
    for statement in action.body:
        renewed = (
            len(expressions.names.variables) if isinstance(statement, tree.RenewStatement) else 0
        )
        expressions.count(1 + renewed, statement.span)
        expressions.condition(statement.when, scope)
        _check_statement(statement, scope, expressions)


def _check_statement(statement: tree.Statement, scope: Context, expressions: Expressions) -> None:
    match statement:
        case tree.RunStatement() | tree.StopStatement():
            expressions.check(statement.duration, scope, NUMBER)
            check_random(statement.duration, scope, expressions)
            if isinstance(statement, tree.RunStatement):
                if isinstance(statement.until, tree.Name) and statement.until.name == "failed":
                    expressions.needs_failure(statement.span, "`until failed`")
                expressions.condition(statement.until, scope)
        case tree.CostStatement():
            expressions.check(statement.amount, scope, NUMBER)
        case tree.AssignStatement():
            target = _target(statement.name, statement, scope, expressions)
            if target is None:
                # `x += 1` reads `x` too, and one message about it is enough.
                scope = Context(scope.place, {**scope.local, statement.name: Facts(UNKNOWN)})
            expressions.check(statement.value, scope, variable_type(target) if target else UNKNOWN)
            check_random(statement.value, scope, expressions)
        case tree.DrawStatement():
            target = _target(statement.name, statement, scope, expressions)
            check_draw(statement.law, target, scope, expressions)
        case tree.ResetStatement():
            for name in statement.names:
                _target(name, statement, scope, expressions)
        case tree.DoStatement():
            if statement.member:
                expressions.check(statement.member, scope, NUMBER)
            check_choice(statement, scope, expressions)
        case tree.ChooseStatement():
            _check_choose(statement, expressions)


def _target(
    name: str, statement: tree.Statement, scope: Context, expressions: Expressions
) -> tree.Variable | None:
    """The variable that a statement changes."""
    names, report = expressions.names, expressions.report
    if name in names.variables and name not in scope.local:
        return names.variables[name]
    start = statement.span
    span = Span(start.line, start.column, start.line, start.column + len(name))
    if isinstance(statement, tree.ResetStatement):
        span = report.find(start, name)
    hint = f"declare a variable, as in `state {name}: real = 0`"
    if name in scope.local:
        report.error(span, f"`{name}` is a parameter of the action, and cannot be changed")
    elif name in names.values:
        message = f"`{name}` is {noun(names.values[name])}, and cannot be changed"
        report.error(span, message, "only a state variable, clock, degradation or hazard can")
    elif name in VALUES or tree.owner_of(name):
        if name not in report.unread_words:
            hint = "change the variables that `failed when` reads" if name == "failed" else ""
            report.error(span, f"`{name}` is built in, and cannot be changed", hint)
    elif name in STATEMENTS:
        report.unknown(span, "variable", name, (), f"the form is `{STATEMENTS[name].usage}`")
    else:
        report.unknown(span, "variable", name, names.variables, hint)
    return None
