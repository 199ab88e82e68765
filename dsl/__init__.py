"""The .cbm language: text in, a checked syntax tree or diagnostics out. It needs no NumPy."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["diagnose", "format_value", "parse", "parse_value", "read_source"]

if TYPE_CHECKING:
    from .checks.checker import diagnose, parse
    from .syntax.reading import read_source
    from .syntax.values import format_value, parse_value
else:

    def __getattr__(name: str) -> object:
        # Loaded on first use, so that the vocabulary can be read without the parser.
        homes = {
            "diagnose": "checks.checker",
            "parse": "checks.checker",
            "read_source": "syntax.reading",
        }
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{homes.get(name, 'syntax.values')}", __name__), name)
