"""The settings that limit the threads of linear algebra. They are read when NumPy loads."""

from __future__ import annotations

import os

# OpenBLAS and MKL fall back on the first of these. Apple's Accelerate reads only its own.
_OPENMP = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ACCELERATE = "VECLIB_MAXIMUM_THREADS"

ONE_THREAD = dict.fromkeys((*_OPENMP, _ACCELERATE), "1")


def default_to_one_thread() -> None:
    """A user's own setting stands."""
    if not any(name in os.environ for name in _OPENMP):
        os.environ.update(dict.fromkeys(_OPENMP, "1"))
    os.environ.setdefault(_ACCELERATE, os.environ.get("OMP_NUM_THREADS", "1"))
