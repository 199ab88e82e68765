"""Finds the module that a word of the language names."""

from __future__ import annotations

from functools import cache
from importlib import import_module

from ...dsl import vocabulary
from .distribution import Continuous, Discrete
from .wear_law import WearLaw


@cache
def wear_law(name: str) -> WearLaw:
    assert name in vocabulary.LAWS
    return import_module(f".wear.{name}", __package__).LAW


@cache
def distribution(name: str) -> Continuous | Discrete:
    assert name in vocabulary.DISTRIBUTIONS
    return import_module(f".draws.{name}", __package__).DISTRIBUTION
