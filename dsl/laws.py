"""Checks degradation laws and the distributions of draws."""

from __future__ import annotations

from collections.abc import Mapping

from cbmlang.dsl import tree
from cbmlang.dsl.expressions import Expressions, Scope
from cbmlang.dsl.misuse import argument_count_hint
from cbmlang.dsl.report import Report, did_you_mean, join, listing, plural
from cbmlang.dsl.syntax_errors import WEIBULL_HAZARD
from cbmlang.dsl.types import CURVED, MOTION, NUMBER, NUMBERS, STATE, UNKNOWN, Place
from cbmlang.dsl.vocabulary import DISTRIBUTIONS, LAWS, LawEntry
from cbmlang.dsl.walk import literal

_LAW = Scope(Place("a law", STATE | MOTION))
_OTHER_LAWS = {
    "weibull": f"a lifetime is a hazard: `{WEIBULL_HAZARD}`",
    "exponential": "a lifetime with a constant failure rate is a hazard: `hazard h = rate`",
    **dict.fromkeys(("brownian", "normal"), "did you mean `wiener`?"),
}
_OTHER_DISTRIBUTIONS = {
    "weibull": _OTHER_LAWS["weibull"],
    "lognormal": "draw its logarithm from `normal`, and use `exp` of that",
    "poisson": "give the probabilities of 0, 1, 2 and so on to `choice`",
}


def check_degradation(law: tree.Law, expressions: Expressions) -> None:
    report = expressions.report
    well_formed = _check_form(law, LAWS, "law", report)
    for name, argument in law.arguments.items():
        facts = expressions.check(argument, _LAW, NUMBER)
        if not well_formed or facts.type == UNKNOWN:
            continue
        if name in ("rate", "scale"):
            if facts.reads & MOTION:
                message = f"the {name} of a gamma process cannot depend on `t` or a clock"
                report.error(argument.span, message, "put the change with time in `shape`")
        elif facts.reads & CURVED:
            hint = "anything else needs a clock: declare `clock age`, and write `age` for `t`"
            report.error(argument.span, "`t` may appear only linearly, as in `2 * t`", hint)
        elif not facts.reads & MOTION and literal(argument) != 0:
            message = f"`{name}` is cumulative, so it must depend on `t` or a clock"
            report.error(argument.span, message, "for steady wear, multiply it by `t`")


def check_draw(
    draw: tree.Draw, target: tree.Variable | None, scope: Scope, expressions: Expressions
) -> None:
    law, report = draw.law, expressions.report
    well_formed = _check_form(law, DISTRIBUTIONS, "distribution", report)
    for name, argument in law.arguments.items():
        wanted = NUMBERS if name == "weights" else NUMBER
        expressions.check(argument, scope, wanted if well_formed else None)
    if not well_formed or target is None:
        return
    kind = "bool" if isinstance(target, tree.Hazard) else "real"
    if isinstance(target, tree.State):
        kind = target.domain.kind
    holds, fitting = {
        "bool": ("is true or false", ["bernoulli"]),
        "enum": ("is a label", ["choice"]),
        "integer": ("is a whole number", ["choice", "bernoulli", "binomial"]),
    }.get(kind, ("", [law.name]))
    if law.name not in fitting:
        message = f"`{draw.name}` {holds}, so it cannot be drawn from `{law.name}`"
        report.error(law.span, message, f"draw it from {listing(fitting, 'or')}")
    elif law.name == "binomial" and kind != "integer":
        message = f"`binomial` draws a count, but `{draw.name}` is not a whole number"
        report.error(law.span, message, "draw into a state such as `state count: 0..8 = 0`")
    weights = law.arguments.get("weights")
    if kind == "enum" and isinstance(target, tree.State) and isinstance(weights, tree.ListOf):
        labels = len(target.domain.labels)
        if len(weights.items) != labels:
            given = plural(len(weights.items), "weight")
            message = f"`{draw.name}` has {plural(labels, 'label')}, but this gives {given}"
            report.error(weights.span, message, "give one for each label, in their order")


def _check_form(law: tree.Law, entries: Mapping[str, LawEntry], kind: str, report: Report) -> bool:
    """Whether the law exists and has one of its sets of arguments."""
    if law.name not in entries:
        hint = (_OTHER_LAWS if kind == "law" else _OTHER_DISTRIBUTIONS).get(law.name.lower())
        hint = hint or did_you_mean(law.name, entries) or f"choose {listing(entries, 'or')}"
        report.error(law.span, f"unknown {kind} `{law.name}`", hint)
        return False
    entry, given = entries[law.name], set(law.arguments)
    if any(given == set(form) for form in entry.forms):
        return True

    forms = [f"`{law.name}({', '.join(f'{key} = ...' for key in form)})`" for form in entry.forms]
    usage = f"write {join(forms, 'or')}"
    known = dict.fromkeys(key for form in entry.forms for key in form)
    stray = [key for key in law.arguments if key not in known]
    if stray and stray[0].isdigit():
        count = len(entry.forms[0])
        if len(given) > count:
            message = f"`{law.name}` takes {plural(count, 'argument')}, not {len(given)}"
            hint = argument_count_hint(tuple(law.arguments.values()), count, entry.usage)
            if law.name == "choice":
                hint = "put the probabilities in one list, as in `choice([0.2, 0.8])`"
            report.error(law.span, message, hint)
        else:
            message = f"the arguments of `{law.name}` must be named"
            report.error(law.arguments[stray[0]].span, message, usage)
    elif stray:
        message = f"`{law.name}` has no argument `{stray[0]}`"
        report.error(
            report.find(law.span, stray[0]), message, did_you_mean(stray[0], known) or usage
        )
    elif {"rate", "scale"} <= given:
        hint = "keep one of them: the scale is 1 / rate"
        report.error(law.span, "`gamma` takes `rate` or `scale`, not both", hint)
    elif possible := [form for form in entry.forms if given < set(form)]:
        missing = [listing(key for key in form if key not in given) for form in possible]
        needs = join(missing, "or") if given else "its arguments"
        report.error(law.span, f"`{law.name}` needs {needs}", usage)
    else:
        report.error(law.span, f"`{law.name}` cannot take {listing(law.arguments)} together", usage)
    return False
