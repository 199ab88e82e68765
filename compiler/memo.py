"""Keeps kernels and integrals from one solve to the next, by all that they depend on.

A change of a cost leaves most of them as they were. The work of one that is found is still
charged, so that no choice of grid or method depends on what was solved before.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from .budget import WorkBudget, charge

T = TypeVar("T")
_MOST_BYTES = 48e6
_LARGEST = _MOST_BYTES / 4
_FOR_ENTRY = 2000  # bytes, for its key and its objects


class _Memo:
    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, tuple[Any, float, float, float]] = OrderedDict()
        self._bytes, self._lock = 0.0, threading.Lock()

    def __call__(self, key: Hashable, compute: Callable[[], T], size: Callable[[T], float]) -> T:
        """`size` is in bytes, the key's included. Nothing may change what is returned."""
        with self._lock:
            if (entry := self._entries.get(key)) is not None:
                self._entries.move_to_end(key)
        if entry is not None:
            charge(entry[1], entry[2])
            return entry[0]
        with (budget := WorkBudget()):
            found = compute()
        if (held := size(found) + _FOR_ENTRY) <= _LARGEST:
            with self._lock:
                self._bytes += held * (key not in self._entries)
                self._entries[key] = found, budget.work, budget.overhead, held
                while self._bytes > _MOST_BYTES:
                    self._bytes -= self._entries.popitem(last=False)[1][3]
        return found

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._bytes = 0.0


remembered = _Memo()
