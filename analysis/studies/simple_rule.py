"""A few rules that do nearly as well as an optimal policy with hidden state.

They are the leaves of a small decision tree, grown to keep low what its choices lose against the
optimal ones, over the beliefs that the optimal policy meets.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ... import dsl
from ...compiler.budget import WorkBudget
from ...compiler.expressions.evaluation import evaluate
from ...compiler.expressions.rows import full
from ...dsl.diagnostics import CbmError, Source
from ..accuracy.assessment import assess, estimate
from ..model import Model, system_of
from ..progress import Progress, stoppable
from ..results.policy import public_value
from ..results.provenance import model_of
from ..results.result import Result

if TYPE_CHECKING:
    from .beliefs_met import BeliefsMet

_MOST_RULES, _MOST_CHOICES, _CELLS = 6, 8, 32
_CLOSE = 0.003  # a longer list must save this much more
_TOLERANCE, _MOST_WORK = 0.003, 3.0


class _Feature(NamedTuple):
    text: str
    values: np.ndarray
    truth: bool = False


@dataclass
class _Branch:
    rows: np.ndarray
    condition: str = ""
    sides: tuple[_Branch, ...] = ()  # where the condition holds, and where it does not


def simple_rule(result: Result, *, progress: Callable[[Progress], None] | None = None) -> Result:
    """The figures of a short rule policy that comes close to an optimal one with hidden state.

    The policy is added to the end of the model's text, which the answer holds.
    """
    from .beliefs_met import BeliefsMet

    if not isinstance(result, Result) or result.lower_bound is None:
        raise CbmError(
            "a simple rule stands in for the result of an optimal policy with hidden state"
        )
    if result.members:
        raise CbmError("there is no simple rule for components: write one with `each`, and tune it")
    model, met, found = model_of(result.model), BeliefsMet(result), list[tuple[float, Model]]()
    name = "simple"
    while name in model.policies:
        name += "_rule"
    # A rule goes where the optimal policy does not, and must do well and be allowed there too.
    met.stray()
    met.add_other_keys()
    calls, regrets = _regrets(met)
    features = _features(model, met, name, calls[0])
    with stoppable(progress) as report:
        for root in _trees(features, regrets):
            report(Progress(stage="trying simple rules", done=len(found), total=_MOST_RULES))
            # A rule may lead where the optimal policy never goes, and break the model there.
            with suppress(CbmError), WorkBudget(_MOST_WORK):
                other = _with_policy(
                    model, name, _shortened(list(_rules(root, [], calls, regrets)))
                )
                found.append((estimate(system_of(other, name), _CELLS).objective, other))
        if not found:
            raise CbmError("no short list of rules could stand in for this policy")
        least = min(cost for cost, _ in found)
        chosen = next(other for cost, other in found if cost <= least + _CLOSE * abs(least))
        settings = result.model.settings
        settings = replace(settings, tol=max(settings.tol, _TOLERANCE), cells=None, method="auto")
        return assess(chosen, name, settings, {}, report, 2 * _MOST_WORK)


def rule_text(result: Result) -> str:
    """Of what `simple_rule` gave."""
    return result.model.text[result.model.text.rindex(f"policy {result.policy} {{") :].strip()


def _with_policy(model: Model, name: str, lines: Sequence[str]) -> Model:
    body = "".join(f"  {line}\n" for line in lines)
    text = f"{model.text.rstrip()}\n\npolicy {name} {{\n{body}}}\n"
    return Model(dsl.parse(Source(text, model.name)), model.overrides)


def _regrets(met: BeliefsMet) -> tuple[list[str], np.ndarray]:
    """The commonest choices as a rule writes them, and what each would lose at each belief."""
    from ...compiler.belief.policies import VectorPolicy

    policy, problem, process = met.policy, met.problem, met.problem.process
    assert isinstance(policy, VectorPolicy)
    shares = np.bincount(met.choices, met.visits, process.choices)
    # Every action gets its commonest arguments in before any gets its second.
    offers = policy.options.offers
    ranks = [(shares[offers == offers[c]] > shares[c]).sum() for c in range(len(shares))]
    choices = np.array([c for c in np.lexsort((-shares, ranks)) if shares[c] > 0][:_MOST_CHOICES])
    vectors, costs = policy.on(problem), np.full((len(met.keys), len(choices)), np.inf)
    is_open = (
        policy.options.allowed(met.seen, problem.hidden, met.beliefs) & process.allowed[met.keys]
    )
    calls = []
    for place, choice in enumerate(choices.tolist()):
        rows = np.flatnonzero(is_open[:, choice])
        own = np.full(len(rows), choice)
        costs[rows, place] = vectors.look_ahead(process, met.keys[rows], met.beliefs[rows], own)
        action, first = (
            problem.observation.actions[offers[choice]],
            (met.choices == choice).argmax(),
        )
        seen = {name: column[[first]] for name, column in met.seen.items()}
        given = zip(action.parameters, policy.options.arguments(own[:1], seen)[0], strict=False)
        texts = [str(public_value(p, float(f"{x:.4g}"))) for p, x in given]
        texts = [
            t.lower() if p.kind == "bool" else t
            for p, t in zip(action.parameters, texts, strict=True)
        ]
        calls.append(action.name + (f"({', '.join(texts)})" if texts else ""))
    with np.errstate(invalid="ignore"):
        regrets = np.nan_to_num(costs - costs.min(1, keepdims=True), nan=0, posinf=np.inf)
        regrets *= met.visits[:, None]
    # To pick what is not allowed is worse than any loss, however seldom.
    return calls, np.where(
        np.isfinite(regrets), regrets, 1 + 10 * regrets[np.isfinite(regrets)].sum()
    )


def _features(model: Model, met: BeliefsMet, name: str, call: str) -> list[_Feature]:
    from ...compiler.belief.estimates import Estimates

    system, seen, texts = met.system, met.seen, []
    found = [_Feature("failed", 1.0 * met.failed, True)] if met.failed.any() else []
    for own, variable in system.variables.items():
        labels = variable.labels[:8]
        if own in seen and own in model._checked.variables:
            found += [
                _Feature(f"{own} == {x}", 1.0 * (seen[own] == i), True)
                for i, x in enumerate(labels)
            ]
            found += [_Feature(own, seen[own], variable.kind in ("bool", "hazard"))] * (not labels)
        elif own in met.hidden_names and variable.kind in ("bool", "hazard"):
            texts.append(f"probability({own})")
        elif own in met.hidden_names:
            levels = np.unique(met.problem.hidden.values[own])[1 : 8 * variable.discrete]
            texts += [f"mean({own})", f"sd({own})"] * (not labels)
            texts += [
                f"probability({own} >= {labels[int(x)] if labels else int(x)})" for x in levels
            ]
    texts += ["probability(failed)"] * system.failure_hidden
    times = met.problem.process.charges(met.keys, met.beliefs, met.choices)[:, 1]
    step = float(np.average(times, weights=met.visits * (times > 0) + 1e-300))
    step = (
        -np.log1p(-system.discount_rate * step) / system.discount_rate
        if system.discount_rate
        else step
    )
    for text in [*texts, f"reliability({step:.2g})"]:
        with suppress(CbmError, KeyError):  # such as a life that has no formula
            probe = _with_policy(model, name, [f"when {text} >= 0.5: {call}", f"else: {call}"])
            estimates = Estimates()
            expr = estimates.rewritten((system_of(probe, name).rules or ())[0].when.args[0])
            values = evaluate(expr, estimates.added(seen, met.problem.hidden.values, met.beliefs))
            found.append(_Feature(text, full(1.0 * values, len(met.keys))))
    return found


def _trees(features: Sequence[_Feature], regrets: np.ndarray) -> Iterator[_Branch]:
    """One tree, after each split."""
    root = _Branch(np.arange(len(regrets)))
    leaves = [root]
    if features and features[0].text == "failed":  # whatever else is known
        failed = features[0].values > 0
        leaves = [_Branch(root.rows[~failed])]
        root.condition, root.sides = "failed", (_Branch(root.rows[failed]), *leaves)
        leaves.append(root.sides[0])
    grown = False
    for _ in range(_MOST_RULES - 1):
        splits = [(*_split(f, leaf.rows, regrets), leaf) for leaf in leaves for f in features]
        # A tie goes to the feature that was listed first, which is the plainer.
        best = max((gain for gain, *_ in splits), default=0.0)
        if best <= 1e-12 * regrets.max():
            break
        _, condition, holds, leaf = next(each for each in splits if each[0] >= best * (1 - 1e-9))
        leaf.condition, leaf.sides = (
            condition,
            (_Branch(leaf.rows[holds]), _Branch(leaf.rows[~holds])),
        )
        leaves = [other for other in leaves if other is not leaf] + list(leaf.sides)
        grown = True
        yield root
    if not grown:
        yield root


def _split(
    feature: _Feature, rows: np.ndarray, regrets: np.ndarray
) -> tuple[float, str, np.ndarray]:
    """What the best threshold saves, its condition, and where that holds."""
    values, own = feature.values[rows], regrets[rows]
    if len(rows) < 2:
        return 0.0, "", values > 0
    order = np.argsort(values)
    below = own[order].cumsum(0)
    costs = (below.min(1) + (below[-1] - below).min(1))[:-1]
    costs[~(np.diff(values[order]) > 1e-9)] = np.inf
    if not np.isfinite(costs).any():
        return 0.0, "", values > 0
    place = int(costs.argmin())
    gain, (low, high) = float(below[-1].min() - costs[place]), values[order][place : place + 2]
    if feature.truth:
        return gain, feature.text, values > 0
    # The roundest level that will do.
    levels = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
    level = next(
        x
        for digits, x in enumerate(levels, 1)
        if low < x <= high or (digits > 2 and abs(x - low) < 0.003 * min(abs(x), abs(1 - x)))
    )
    gain *= values.min() < level <= values.max()
    if feature.text.startswith("reliability"):
        return gain, f"{feature.text} < {level:.15g}", values < level
    return gain, f"{feature.text} >= {level:.15g}", values >= level


def _shortened(rules: list[str]) -> list[str]:
    """Without a rule that only does what the next, and wider, one does."""
    kept = rules[-1:]
    for rule in reversed(rules[:-1]):
        (own, call), (wider, then) = rule.split(": "), kept[0].split(": ")
        if not (call == then and (wider == "else" or own.startswith(f"{wider} and "))):
            kept.insert(0, rule)
    return kept


def _rules(
    branch: _Branch, conditions: list[str], calls: Sequence[str], regrets: np.ndarray
) -> Iterator[str]:
    """An earlier rule takes its cases, so a later one need not leave them out."""
    if branch.sides:
        # A later threshold on the same feature lies within the earlier one.
        test = branch.condition.rpartition(" ")[0]
        others = [c for c in conditions if not test or c.rpartition(" ")[0] != test]
        yield from _rules(branch.sides[0], [*others, branch.condition], calls, regrets)
        yield from _rules(branch.sides[1], conditions, calls, regrets)
        return
    call = calls[regrets[branch.rows].sum(0).argmin()]
    yield f"when {' and '.join(conditions)}: {call}" if conditions else f"else: {call}"
