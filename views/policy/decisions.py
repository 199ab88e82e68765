"""Tuned variables as the model's author wrote them: with their labels and descriptions."""

from __future__ import annotations

from collections.abc import Mapping

from ...analysis.results.provenance import Provenance, checked_text
from ...dsl.tree import TuneDef, Value
from ..blocks import Text
from ..wording import assignments


def _tunes(origin: Provenance, policy: str) -> dict[str, TuneDef]:
    model = checked_text(origin.text)
    found = model.policies.get(policy) if model else None
    return {tune.name: tune for tune in found.tunes} if found else {}


def with_labels(
    origin: Provenance, policy: str, decisions: Mapping[str, Value]
) -> dict[str, object]:
    """A variable whose domain is a set of labels is stored as a position among them."""
    labels = {name: dict(enumerate(t.domain.labels)) for name, t in _tunes(origin, policy).items()}

    def shown(name: str, value: Value) -> object:
        if isinstance(value, list):
            return [shown(name, item) for item in value]
        return labels.get(name, {}).get(value, value) if isinstance(value, int) else value

    return {name: shown(name, value) for name, value in decisions.items()}


def overrides_with_labels(origin: Provenance) -> dict[str, object]:
    model, shown = checked_text(origin.text), dict[str, object](origin.overrides)
    for policy in model.policies if model else ():
        own = {n: v for n, v in origin.overrides.items() if n in _tunes(origin, policy)}
        shown |= with_labels(origin, policy, own)
    return shown


def description(origin: Provenance, policy: str, name: str) -> str:
    model, tune = checked_text(origin.text), _tunes(origin, policy).get(name)
    param = model.params.get(name) if model else None
    return (tune.description if tune else "") or (param.description if param else "")


def pin_warning(pinned: Mapping[str, object]) -> Text:
    """For a study that says that it has tuned."""
    were = "was" if len(pinned) == 1 else "were"
    text = f"{assignments(pinned)} {were} pinned, and not tuned. Other values may do better."
    return Text(text, "warning")
