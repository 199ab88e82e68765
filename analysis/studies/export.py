"""Writes a compiled problem for other solvers."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...dsl.diagnostics import CbmError
from ..files import check_writable, write_file
from .compiled import Compiled


def export(
    compiled: Compiled, path: str | os.PathLike[str], format: Literal["npz", "drn"] | None = None
) -> None:
    """Without a `format`, a path that ends in `.drn` gets Storm's, and any other gets npz."""
    if not isinstance(compiled, Compiled):
        raise CbmError(f"expected a problem from `compile`, not {type(compiled).__name__}")
    if format not in (None, "npz", "drn"):
        raise CbmError(f"format is 'npz' or 'drn', not {format!r}")
    check_writable(path)
    storm = format == "drn" or (format is None and Path(path).suffix.lower() == ".drn")
    write_file(path, "\n".join([*_Drn(compiled).lines(), ""]) if storm else _npz(compiled))


def _npz(compiled: Compiled) -> bytes:
    smdp, system = compiled.smdp(), compiled._system
    matrix = smdp.transitions
    arrays: dict[str, Any] = {
        # The names that scipy.sparse.load_npz reads.
        "format": "csr",
        "_is_array": True,
        "shape": matrix.shape,
        "data": matrix.data,
        "indices": matrix.indices,
        "indptr": matrix.indptr,
        "costs": smdp.costs,
        "durations": smdp.durations,
        "state_of": smdp.state_of,
        "actions": np.array(compiled.choice_labels),
        "start": compiled.start,
        "criterion": system.criterion,
        "discount_rate": system.discount_rate,
        "variables": np.array(list(compiled.labels), str),
        "labels": np.reshape(list(compiled.labels.values()), (-1, compiled.states)).T,
    }
    np.savez_compressed(packed := io.BytesIO(), **arrays)
    return packed.getvalue()


class _Drn:
    """Storm has no semi-Markov model, so each criterion takes a form with the same optimum."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self.smdp = compiled, compiled.smdp()
        self.ends = compiled._system.criterion != "rate"
        durations = self.smdp.durations
        self.timed = not self.ends and bool(np.ptp(durations) > 1e-12 * durations.max())

    def lines(self) -> Iterator[str]:
        smdp = self.smdp
        waits = np.flatnonzero(smdp.durations > 0) if self.timed else np.zeros(0, np.intp)
        extra = len(waits) + self.ends
        query = 'Rmin=? [F "end"]' if self.ends else "Rmin=? [LRA]"
        yield f"// Exported by cbmlang. The objective is {query}"
        yield f"@type: {'Markov Automaton' if self.timed else 'MDP'}"
        yield from ("@parameters", "", "@reward_models", "cost")
        yield from (
            "@nr_states",
            str(smdp.states + extra),
            "@nr_choices",
            str(smdp.choices + extra),
        )
        yield "@model"
        # In an automaton, a choice that takes time leads to a state that waits for that long.
        waiting = {row: smdp.states + place for place, row in enumerate(waits.tolist())}
        costs = smdp.costs if self.ends or self.timed else smdp.costs / smdp.durations
        firsts = np.searchsorted(smdp.state_of, np.arange(smdp.states + 1)).tolist()
        labels = self.compiled.choice_labels
        for state in range(smdp.states):
            yield f"state {state}{' !0' * self.timed} [0]{' init' * (state == self.compiled.start)}"
            for row in range(firsts[state], firsts[state + 1]):
                name = re.sub(r"[^\w.-]+", "_", labels[row], flags=re.ASCII)
                yield f"\taction {name} [{float(costs[row])!r}]"
                yield f"\t\t{waiting[row]} : 1" if row in waiting else self._moves(row)
        for row, state in waiting.items():
            yield f"state {state} !{float(1 / smdp.durations[row])!r} [0]"
            yield from ("\taction elapse [0]", self._moves(row))
        if self.ends:
            yield from (
                f"state {smdp.states} [0] end",
                "\taction stay [0]",
                f"\t\t{smdp.states} : 1",
            )

    def _moves(self, row: int) -> str:
        matrix = self.smdp.transitions
        held = slice(matrix.indptr[row], matrix.indptr[row + 1])
        targets, chances = matrix.indices[held].tolist(), matrix.data[held]
        if self.ends and (rest := 1 - chances.sum()) > 1e-13:
            targets, chances = [*targets, self.smdp.states], np.append(chances, rest)
        pairs = zip(targets, (chances / chances.sum()).tolist(), strict=True)
        return "\n".join([f"\t\t{target} : {chance!r}" for target, chance in pairs])
