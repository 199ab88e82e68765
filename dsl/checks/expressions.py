"""Checks expressions: their names, their types, and what they may read where they stand."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from .. import tree
from ..diagnostics import Span
from ..limits import MAX_DEPTH, MAX_DIMENSIONS, MAX_TERMS
from ..prose import listing, plural
from ..syntax.report import Report
from ..syntax.tokens import COMPARISONS
from ..vocabulary import BELIEF_FUNCTIONS, COUNTS, FUNCTIONS, VALUES
from ..walk import hides_function, literal
from .misuse import (
    argument_count_hint,
    beyond_members,
    mismatch_hint,
    misplaced,
    not_one_component,
    unknown_function_hint,
    unknown_name_hint,
)
from .names import Names, noun
from .types import (
    AGGREGATE,
    ANYTHING,
    BELIEF,
    CHOICE,
    CLOCK,
    FIRST_COMPONENT,
    HIDDEN,
    LIFE,
    MEASURE,
    MEMBERS,
    MOTION,
    NUMBER,
    NUMBERS,
    STATE,
    TIME,
    TRUTH,
    UNKNOWN,
    Facts,
    Place,
    Type,
    combined,
    common,
    variable_type,
)

FAULTY = Facts(UNKNOWN)
_BUILT_IN = {
    "pi": Facts(NUMBER),
    "t": Facts(NUMBER, TIME),
    "rul_mean": Facts(NUMBER, LIFE),
    "rul_std": Facts(NUMBER, LIFE),
    "availability": Facts(NUMBER, MEASURE),
}
# Functions not listed take one number.
_SIGNATURES = {
    "mod": (NUMBER, NUMBER),
    "phase": (NUMBER, NUMBERS),
    "interpolate": (NUMBER, NUMBERS, NUMBERS),
}
# A let may read anything. Each place that uses it decides whether that is allowed there.
LET = Place("a let", ANYTHING)


class Context(NamedTuple):
    place: Place
    local: Mapping[str, Facts] = {}  # parameters and tuned variables, which hide other names


def _reads(variable: tree.Variable) -> int:
    if isinstance(variable, tree.ClockDef):
        return CLOCK
    return STATE | HIDDEN if variable.hidden else STATE


class Expressions:
    def __init__(self, names: Names, report: Report) -> None:
        self.names, self.report = names, report
        # Params, lets without parameters and `failed` join these once they have been checked.
        self.known = _BUILT_IN | {
            name: Facts(variable_type(node), _reads(node)) for name, node in names.variables.items()
        }
        self.bits = {name: FIRST_COMPONENT << at for at, name in enumerate(names.components)}
        for name in names.variables:
            self.known[name] = self.as_member(name, self.known[name])
        for component, bit in self.bits.items():
            own = {name: Facts(TRUTH, STATE | CHOICE | bit) for name in names.actions_of(component)}
            own[f"{component}.index"] = Facts(NUMBER, bit)
            own |= {f"{component}.{n}": Facts(NUMBER, LIFE | bit) for n in ("rul_mean", "rul_std")}
            self.known |= {name: facts for name, facts in own.items() if name not in names.values}
        self.aggregates: dict[Span, str] = {}  # the component that each is over
        self._here = AGGREGATE  # what `within` allows, beside what the place does
        self.functions: set[str] = set()  # the lets with parameters that are not circular
        self.labels: dict[int, tree.Label] = {}  # by the id of the name that each replaces
        self.used: set[str] = set()
        self.terms = 0  # in the model so far
        self._calls: dict[tuple[str, tuple[Facts, ...]], Facts] = {}
        self._depth = self._visits = 0
        self._visitors: dict[type, Callable[[Any, Context, Type | None], Facts]] = {
            tree.Number: lambda node, scope, wanted: Facts(NUMBER),
            tree.Truth: lambda node, scope, wanted: Facts(TRUTH),
            tree.Name: self._name,
            tree.Unary: self._unary,
            tree.Binary: self._binary,
            tree.Conditional: self._conditional,
            tree.Call: self._call,
            tree.ListOf: self._list,
            tree.Index: self._index,
            tree.OfMember: self._of_member,
            tree.Random: lambda node, scope, wanted: Facts(NUMBER),  # see `check_random`
        }

    def check(self, node: tree.Expression, scope: Context, wanted: Type | None = None) -> Facts:
        """Checks a whole expression, and counts it towards the size of the model."""
        facts = self._expect(node, scope, wanted) if wanted else self._visit(node, scope, None)
        self.count(facts.terms, node.span)
        return facts

    def as_member(self, name: str, facts: Facts) -> Facts:
        return facts._replace(reads=facts.reads | self.bits.get(tree.owner_of(name), 0))

    @contextmanager
    def within(self, component: str, deciding: bool = False) -> Iterator[None]:
        """For a component's own declarations, or the rules of `each`, which see all members."""
        before = self._here
        self._here = self.bits.get(component, 0) | AGGREGATE * (deciding or not component)
        yield
        self._here = before

    def condition(self, node: tree.Expression | None, scope: Context) -> None:
        if node:
            self.check(node, scope, TRUTH)

    def count(self, terms: int, span: Span) -> None:
        self.terms += terms
        if max(self.terms, self._visits) > MAX_TERMS:
            message = f"with every let and `do` written out, the model has over {MAX_TERMS:,} terms"
            raise self.report.fatal(span, message, "a param is computed once, however often used")

    def needs_failure(self, span: Span, what: str, component: str = "") -> None:
        known = f"{component}.failed".lstrip(".") in self.names.failures
        if not known and "failed" not in self.report.unread_words:
            subject = f"a member of `{component}`" if component else "the system"
            hint = "add a line such as `failed when wear >= 10`" + " inside it" * bool(component)
            self.report.error(span, f"{what} is used, but nothing says when {subject} fails", hint)
            self.report.unread_words.add("failed")

    def _visit(self, node: tree.Expression, scope: Context, wanted: Type | None) -> Facts:
        """`wanted` only settles which domain a label is from."""
        self._depth += 1
        self._visits += 1
        if self._visits > MAX_TERMS:
            self.count(0, node.span)
        facts = None
        if self._depth <= MAX_DEPTH:
            facts = self._visitors[type(node)](node, scope, wanted)
        if facts is None or facts.depth > MAX_DEPTH:
            message = f"with its lets written out, this is over {MAX_DEPTH} operations deep"
            raise self.report.fatal(node.span, message, "write a long sum as `sum([a, b, ...])`")
        self._depth -= 1
        return facts

    def _expect(self, node: tree.Expression, scope: Context, wanted: Type, *also: Type) -> Facts:
        facts = self._visit(node, scope, wanted)
        if facts.type in also or common(facts.type, wanted):
            return facts
        return self._mismatch(node, facts, wanted)

    def _mismatch(self, node: tree.Expression, facts: Facts, wanted: Type) -> Facts:
        subject = f"`{node.name}`" if isinstance(node, tree.Name) else "this"
        message = f"{subject} is {facts.type}, but {wanted} is needed here"
        self.report.error(node.span, message, mismatch_hint(facts.type, wanted))
        return facts._replace(type=UNKNOWN)

    def _allowed(self, span: Span, name: str, facts: Facts, scope: Context) -> Facts:
        place = scope.place
        # Any place that reads the state may read the members' too, unless it is a member's own.
        here = self._here if place.allowed & STATE else self._here & MEMBERS
        if not (forbidden := place.allowing(here).forbids(facts.reads)):
            return facts
        if forbidden & (MEMBERS | CHOICE | AGGREGATE) and place.allowed & STATE:
            self.report.error(span, *beyond_members(name, forbidden, place, self.names))
            return FAULTY
        if name not in self.report.unread_words or name not in VALUES:
            indirect = name in self.names.lets and name not in scope.local
            self.report.error(span, *misplaced(name, indirect, facts, scope.place))
        return FAULTY

    # Names

    def _name(self, node: tree.Name, scope: Context, wanted: Type | None) -> Facts:
        name = node.name
        if name in scope.local:
            return self._allowed(node.span, name, scope.local[name], scope)
        self.used.add(name)
        if name in self.known:
            facts = self._allowed(node.span, name, self.known[name], scope)
            if tree.own_name(name) in ("rul_mean", "rul_std"):
                self._needs_life(node.span, name)
            return facts
        if name in self.names.labels:
            return self._label(node, wanted)
        if (owner := tree.owner_of(name)) and not self.is_component(owner, node.span):
            return FAULTY
        if tree.own_name(name) == "failed":
            self.needs_failure(node.span, "`failed`", owner)
        elif name in self.functions:
            usage = f"{name}({', '.join(self.names.lets[name].parameters)})"
            self.report.error(node.span, f"`{name}` needs its arguments", f"write `{usage}`")
        elif name not in self.names.values:  # else it is circular, which has been reported
            hint = unknown_name_hint(name, self.names)
            known = [] if hint else [*scope.local, *VALUES, *self.names.values]
            hint = hint or f"declare it, as in `param {tree.own_name(name)} = 1`"
            self.report.unknown(node.span, "name", name, known, hint)
        return FAULTY

    def is_component(self, name: str, span: Span) -> bool:
        if name not in self.bits:
            hint = f"declare it, as in `component {name}[4] {{ ... }}`"
            self.report.unknown(span, "component", name, self.bits, hint)
        return name in self.bits

    def _needs_life(self, span: Span, name: str) -> None:
        if self.bits and not tree.owner_of(name):
            hint = f"read a member's, as in `{next(iter(self.bits))}[0].{name}` or inside `each`"
            self.report.error(span, f"a system of components has no `{name}` of its own", hint)
        else:
            self.needs_failure(span, f"`{name}`", tree.owner_of(name))

    def _label(self, node: tree.Name, wanted: Type | None) -> Facts:
        positions = self.names.labels[node.name]
        if wanted == UNKNOWN and len(positions) > 1:
            return FAULTY
        if wanted and (fitting := wanted.domains & positions.keys()):
            positions = {domain: positions[domain] for domain in fitting}
        label = tree.Label(node.span, node.name, min(positions.values()))
        # A let with parameters is checked once for each kind of call, and all must agree.
        if (
            self.labels.setdefault(id(node), label) != label
            or max(positions.values()) > label.index
        ):
            message = f"`{node.name}` is in several domains, and nothing here says which is meant"
            self.report.error(node.span, message, "give each domain labels of its own")
            return FAULTY
        return Facts(Type("label", 0, frozenset(positions)))

    # Operators

    def _unary(self, node: tree.Unary, scope: Context, wanted: Type | None) -> Facts:
        result = TRUTH if node.operator == "not" else NUMBER
        return combined(result, [self._expect(node.operand, scope, result)], linear=True)

    def _binary(self, node: tree.Binary, scope: Context, wanted: Type | None) -> Facts:
        operator = node.operator
        if operator in COMPARISONS:
            return self._comparison(node, scope)
        result = TRUTH if operator in ("and", "or") else NUMBER
        # A condition counts as 0 or 1 in sums and products.
        also = TRUTH if operator in ("+", "-", "*") else result
        left = self._expect(node.left, scope, result, also)
        right = self._expect(node.right, scope, result, also)
        linear = (
            operator in ("+", "-")
            or (operator in ("*", "/") and not right.reads & MOTION)
            or (operator == "*" and not left.reads & MOTION)
        )
        if UNKNOWN in (left.type, right.type) and result == NUMBER:
            result = NUMBER if scope.place is LET else UNKNOWN
        return combined(result, (left, right), linear=linear)

    def _comparison(self, node: tree.Binary, scope: Context) -> Facts:
        shared, sides = self._alike((node.left, node.right), scope, None)
        if shared.dimensions:
            self._mismatch(node.left, sides[0], NUMBER)
        elif shared == TRUTH and node.operator not in ("==", "!="):
            message = f"`{node.operator}` cannot compare conditions"
            self.report.error(node.span, message, "join conditions with `and` or `or`")
        return combined(TRUTH, sides)

    def _alike(
        self, nodes: tuple[tree.Expression, ...], scope: Context, wanted: Type | None
    ) -> tuple[Type, list[Facts]]:
        """Expressions that must share a type. Labels go last, so the rest can give their domain."""
        shared: Type | None = None
        found = []
        for node in sorted(nodes, key=self._domain_count) if self.names.labels else nodes:
            facts = self._visit(node, scope, shared or wanted)
            both = common(shared, facts.type) if shared else facts.type
            if shared and not both:
                self._mismatch(node, facts, shared)
            shared = both or UNKNOWN
            found.append(facts)
        return shared or NUMBER, found

    def _domain_count(self, node: tree.Expression) -> int:
        return len(self.names.labels.get(node.name, ())) if isinstance(node, tree.Name) else 0

    def _conditional(self, node: tree.Conditional, scope: Context, wanted: Type | None) -> Facts:
        condition = self._expect(node.condition, scope, TRUTH)
        shared, branches = self._alike((node.then, node.otherwise), scope, wanted)
        return combined(shared, [condition, *branches], linear=not condition.reads & MOTION)

    def _list(self, node: tree.ListOf, scope: Context, wanted: Type | None) -> Facts:
        shared, items = self._alike(node.items, scope, wanted)
        if shared.dimensions >= MAX_DIMENSIONS:
            raise self.report.fatal(node.span, f"lists can be nested at most {MAX_DIMENSIONS} deep")
        return combined(shared.listed, items, linear=True)

    def _index(self, node: tree.Index, scope: Context, wanted: Type | None) -> Facts:
        target = self._visit(node.target, scope, wanted)
        index = self._visit(node.index, scope, None)
        if not target.type.dimensions and target.type != UNKNOWN:
            message = f"only a list can be indexed, and this is {target.type}"
            self.report.error(node.target.span, message)
            target = FAULTY
        if index.type.dimensions or index.type == TRUTH:
            self._mismatch(node.index, index, NUMBER)
        position = literal(node.index)
        if position is not None and (position < 0 or position % 1):
            hint = "positions count from 0; the last item is `list[len(list) - 1]`"
            self.report.error(node.index.span, f"a list has no position {position:g}", hint)
        return combined(target.type.item, (target, index), linear=not index.reads & MOTION)

    # Members

    def _of_member(self, node: tree.OfMember, scope: Context, wanted: Type | None) -> Facts:
        index = self._expect(node.index, scope, NUMBER)
        if not self.is_component(node.component, node.span):
            return FAULTY
        bit = self.bits[node.component]
        value = self._visit(node.value, scope._replace(place=scope.place.allowing(bit)), wanted)
        value = value._replace(reads=value.reads & ~bit | AGGREGATE | STATE)
        facts = combined(value.type, (value, index), linear=True)
        return self._allowed(node.span, self.report.written(node.span), facts, scope)

    def _over_members(self, node: tree.Call, scope: Context) -> Facts:
        """`count`, `any` or `all`; or `sum`, `min` or `max` of one value, which may be a list."""
        name, argument, counts = node.function, node.arguments[0], node.function in COUNTS
        facts = self._visit(argument, scope._replace(place=scope.place.allowing(MEMBERS)), None)
        result = TRUTH if name in ("any", "all") else NUMBER
        over = [component for component, bit in self.bits.items() if facts.reads & bit]
        if facts.type == UNKNOWN:
            return combined(result, [facts._replace(reads=facts.reads & ~MEMBERS)])
        if not counts and (facts.type.dimensions or not (over or facts.reads & AGGREGATE)):
            if facts.type not in (NUMBERS, TRUTH.listed if name == "sum" else NUMBERS):
                facts = self._mismatch(argument, facts, NUMBERS)
            facts = combined(NUMBER, [facts], linear=name == "sum")
            return self._allowed(node.span, name, facts, scope) if over else facts
        if len(over) > 1 or not (over or facts.reads & AGGREGATE):
            self.report.error(node.span, *not_one_component(name, over))
            return FAULTY
        if facts.type not in ((TRUTH,) if counts else (NUMBER, TRUTH)):
            self._mismatch(argument, facts, TRUTH if counts else NUMBER)
        if self.aggregates.setdefault(node.span, "".join(over)) != "".join(over):
            message = f"this `{name}` is used for two components"
            self.report.error(node.span, message, "write a let for each")
        facts = facts._replace(reads=facts.reads & ~MEMBERS | AGGREGATE | STATE)
        return self._allowed(node.span, name, combined(result, [facts]), scope)

    # Calls

    def _call(self, node: tree.Call, scope: Context, wanted: Type | None) -> Facts:
        name = node.function
        if name in ("rate", "frequency"):
            return self._measure(node, scope)
        owner = tree.owner_of(name)
        if owner and not self.is_component(owner, node.span):
            return FAULTY
        if owner and tree.own_name(name) in ("rul_quantile", "reliability"):
            return self._built_in(node, scope)
        if name in FUNCTIONS and not hides_function(self.names.lets.get(name)):
            return (self._belief if name in BELIEF_FUNCTIONS else self._built_in)(node, scope)
        # A let may take the mean of a hidden argument, so its body decides.
        arguments, inner = [], scope._replace(place=scope.place.all_seeing.allowing(MEMBERS))
        for argument in node.arguments:
            arguments.append(self._visit(argument, inner, None))
        self.used.add(name)
        declared = self.names.values.get(name)
        if name in self.functions and name not in scope.local:
            return self._let_call(node, arguments, scope)
        if name in scope.local or name in self.known or name in self.names.labels:
            what = noun(declared) if declared and name not in scope.local else "a value"
            hint = "write `*` to multiply, and square brackets to index a list"
            message = f"`{name}` is {what}, not a function"
            self.report.error(node.span, message, hint if arguments else "leave out the `()`")
        elif not declared:
            hint = unknown_function_hint(name)
            known = [] if hint else [*FUNCTIONS, *sorted(self.functions)]
            hint = hint or f"define it, as in `let {name}(x) = ...`"
            self.report.unknown(node.span, "function", name, known, hint)
        return FAULTY

    def _takes(self, node: tree.Call, count: int, usage: str) -> bool:
        if len(node.arguments) == count:
            return True
        if node.function not in self.report.unread_words:
            takes = plural(count, "argument")
            message = f"`{node.function}` takes {takes}, not {len(node.arguments)}"
            self.report.error(node.span, message, argument_count_hint(node.arguments, count, usage))
        return False

    def _let_call(self, node: tree.Call, arguments: list[Facts], scope: Context) -> Facts:
        let = self.names.lets[node.function]
        if not self._takes(node, len(let.parameters), f"{let.name}({', '.join(let.parameters)})"):
            return FAULTY
        traced = MOTION | HIDDEN | MEMBERS | AGGREGATE
        passed = tuple(argument._replace(reads=argument.reads & traced) for argument in arguments)
        body = self._calls.get((let.name, passed))
        if body is None:
            local = dict(zip(let.parameters, passed, strict=True))
            body = self._calls[let.name, passed] = self._visit(let.value, Context(LET, local), None)
        given = combined(UNKNOWN, arguments, linear=True)
        reads = body.reads | (given.reads & ~traced)
        facts = Facts(
            body.type, reads, max(body.depth + 1, given.depth), max(body.terms + 1, given.terms)
        )
        return self._allowed(node.span, let.name, self.as_member(let.name, facts), scope)

    def _built_in(self, node: tree.Call, scope: Context) -> Facts:
        name, arguments = tree.own_name(node.function), node.arguments
        if name in (*COUNTS, "sum", "min", "max") and len(arguments) == 1:
            return self._over_members(node, scope)
        if name in ("min", "max"):
            signature = (NUMBER,) * len(arguments) if arguments[1:] else (NUMBERS,)
        elif name in ("sum", "len"):
            signature = (NUMBERS,)
        else:
            signature = _SIGNATURES.get(name, (NUMBER,))
        if not self._takes(node, len(signature), FUNCTIONS[name].usage):
            return FAULTY
        if name == "len":
            items = self._visit(arguments[0], scope, None)
            if not items.type.dimensions and items.type != UNKNOWN:
                self._mismatch(arguments[0], items, NUMBERS)
            return combined(NUMBER, [items])
        operands = []
        for argument, wanted in zip(arguments, signature, strict=True):
            operands.append(self._expect(argument, scope, wanted))
        facts = combined(NUMBER, operands)
        if name in ("rul_quantile", "reliability"):
            self._needs_life(node.span, node.function)
            facts = self.as_member(node.function, facts._replace(reads=facts.reads | LIFE))
            return self._allowed(node.span, node.function, facts, scope)
        return facts

    def _belief(self, node: tree.Call, scope: Context) -> Facts:
        name = node.function
        if not self._takes(node, 1, FUNCTIONS[name].usage):
            return FAULTY
        if self._allowed(node.span, name, Facts(NUMBER, STATE | BELIEF), scope) is FAULTY:
            return FAULTY
        wanted = (TRUTH,) if name == "probability" else (NUMBER, TRUTH)
        inner = scope._replace(place=scope.place.all_seeing)
        facts = combined(NUMBER, [self._expect(node.arguments[0], inner, *wanted)])
        return facts._replace(reads=facts.reads & ~HIDDEN | STATE | BELIEF)

    def _measure(self, node: tree.Call, scope: Context) -> Facts:
        name = node.function
        facts = self._allowed(node.span, name, Facts(NUMBER, MEASURE), scope)
        if facts is FAULTY or not self._takes(node, 1, FUNCTIONS[name].usage):
            return FAULTY
        subject = node.arguments[0]
        kind = "account" if name == "rate" else "action"
        known = self.names.accounts if name == "rate" else self.names.actions_of("")
        if not isinstance(subject, tree.Name):
            self.report.error(subject.span, f"`{name}` takes the name of an {kind}")
        elif (name, subject.name) == ("frequency", "failed") and "failed" not in known:
            self.needs_failure(subject.span, "`failed`")
        elif subject.name in self.names.actions and tree.owner_of(subject.name):
            hint = "give the action a cost account, and limit its `rate`"
            self.report.error(subject.span, f"`{name}` does not take a member's action", hint)
        elif subject.name not in known:
            hint = f"the model has {listing(known) or 'none'}"
            self.report.unknown(subject.span, kind, subject.name, known, hint)
        return facts
