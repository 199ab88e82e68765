"""What the form shows of a model: its params, and the variables that a policy tunes."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass

from ..analysis.model import Model, system_of
from ..dsl.diagnostics import CbmError
from ..dsl.tree import CheckedModel, Value
from ..views.wording import capitalised, number
from .rewriting import range_text


@dataclass(frozen=True)
class Field:
    name: str
    description: str
    value: Value | None  # None where it cannot be worked out
    written: Value | None  # what it would be without its own override
    overridden: bool
    tuned: bool
    search_range: str = ""
    written_range: str = ""  # as in the text, such as `1..failure_level`


def fields_of(tree: CheckedModel, policy: str, overrides: Mapping[str, Value]) -> list[Field]:
    """Params first. A variable pinned under another policy is listed too: Compare obeys it."""
    values, ranges = _values(tree, policy, overrides)
    tunes = {tune.name: tune for tune in tree.policies[policy].tunes}
    described = {name: p.description for name, p in tree.params.items() if name not in tunes}
    for name, tune in tunes.items():
        param = tree.params.get(name)
        described[name] = tune.description or (param.description if param else "")
    for name in overrides:
        described.setdefault(name, "Tuned by another policy")

    fields = []
    for name, description in described.items():
        written = values.get(name)
        if name in overrides:
            others = {other: value for other, value in overrides.items() if other != name}
            written = _values(tree, policy, others)[0].get(name)
        fields.append(
            Field(
                name,
                capitalised(description),
                overrides.get(name, values.get(name)),
                written,
                overridden=name in overrides,
                tuned=name in tunes or name not in tree.params,
                search_range=ranges.get(name, ""),
                written_range=range_text(tree, policy, name),
            )
        )
    return fields


def _values(
    tree: CheckedModel, policy: str, overrides: Mapping[str, Value]
) -> tuple[dict[str, Value], dict[str, str]]:
    model = Model(tree, overrides)
    values: dict[str, Value] = {}
    ranges: dict[str, str] = {}
    # A model that these values break still has a form; running it reports the fault.
    with contextlib.suppress(CbmError):
        values |= model.params
        for name, tunable in system_of(model, policy).tunables.items():
            values[name] = tunable.value
            if tunable.kind != "bool":
                ranges[name] = f"{number(tunable.low)} to {number(tunable.high)}"
    return values, ranges
