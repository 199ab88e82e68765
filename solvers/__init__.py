"""Solvers for decision processes given as NumPy or SciPy matrices."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .belief.pomdp import POMDP, BeliefBounds, point_based
    from .errors import NotConvergedError, SolverError, TimelessLoopError
    from .smdp.backward_induction import Schedule, backward_induction
    from .smdp.chain import Solution, evaluate_policy, occupancy
    from .smdp.linear_programme import ConstrainedSolution, linear_programme
    from .smdp.policy_iteration import policy_iteration
    from .smdp.process import SMDP
    from .smdp.value_iteration import BoundedSolution, value_iteration

__all__ = [
    "POMDP",
    "SMDP",
    "BeliefBounds",
    "BoundedSolution",
    "ConstrainedSolution",
    "NotConvergedError",
    "Schedule",
    "Solution",
    "SolverError",
    "TimelessLoopError",
    "backward_induction",
    "evaluate_policy",
    "linear_programme",
    "occupancy",
    "point_based",
    "policy_iteration",
    "value_iteration",
]

_MODULES = (
    "errors",
    "smdp.process",
    "smdp.chain",
    "smdp.policy_iteration",
    "smdp.value_iteration",
    "smdp.backward_induction",
    "smdp.linear_programme",
    "belief.pomdp",
)


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that importing one submodule does not import SciPy for the rest.
    if name in __all__:
        for module in _MODULES:
            found = vars(import_module(f"{__name__}.{module}"))
            if name in found:
                return found[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
