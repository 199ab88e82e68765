"""Writes a compiled problem for other solvers."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...dsl.diagnostics import CbmError
from ...solvers.errors import SolverError
from ..files import write_file
from .compiled import Compiled


def export(
    compiled: Compiled, path: str | os.PathLike[str], format: Literal["npz", "drn"] | None = None
) -> None:
    """Without a `format`, a path that ends in `.drn` gets Storm's, and any other gets npz."""
    if not isinstance(compiled, Compiled):
        raise CbmError(f"expected a problem from `compile`, not {type(compiled).__name__}")
    if format not in (None, "npz", "drn"):
        raise CbmError(f"format is 'npz' or 'drn', not {format!r}")
    storm = format == "drn" or (format is None and Path(path).suffix.lower() == ".drn")
    write_file(path, _drn(compiled) if storm else _npz(compiled))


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
        "criterion": system.objective,
        "discount_rate": system.discount_rate,
        "variables": np.array(list(compiled.labels), str),
        "labels": np.reshape(list(compiled.labels.values()), (-1, compiled.states)).T,
    }
    np.savez_compressed(packed := io.BytesIO(), **arrays)
    return packed.getvalue()


def _drn(compiled: Compiled) -> str:
    from .drn import drn_text

    try:
        return drn_text(compiled.smdp(), compiled.start, compiled.choice_labels)
    except SolverError as error:
        raise CbmError(
            f"the problem has no form that Storm can solve: {error}. Export it as npz"
        ) from None
