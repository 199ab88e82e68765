"""The categorical distribution, by a list of probabilities."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..distribution import Arguments, Discrete


class Categorical(Discrete):
    def bind(self, given: Mapping[str, Any], most: int) -> Arguments:
        return given["weights"]


DISTRIBUTION = Categorical()
