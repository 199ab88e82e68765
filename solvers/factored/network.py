"""A decision process held as a product of operators instead of one matrix.

The value of a node is the reward of one of its rows plus a weighted sum of other nodes' values.
Nodes lie in layers. Those of a LinkLayer take their sums from a sparse matrix, and those of a
KernelLayer from operators applied along each dimension of a block. One layer may offer choices.
Links lead to later layers or back to the first, whose nodes are the states.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse

# In rising order. A slice spares copies.
Indices: TypeAlias = slice | np.ndarray

_CACHED = 32_768  # values that stay in the processor's cache from one dimension to the next


class Kernel(Protocol):
    size: int  # the numbers that it holds

    def apply(
        self, values: np.ndarray, which: np.ndarray | int, transposed: bool = False
    ) -> np.ndarray:
        """Multiplies `values[block, anything, :]` by the kernel's matrix number `which[block]`.

        With one number for all blocks, `values` may have any leading shape.
        """

    def apply_inside(
        self, values: np.ndarray, which: np.ndarray | int, transposed: bool = False
    ) -> np.ndarray:
        """As `apply`, for `values[block, anything, :, anything]`."""


@dataclass(eq=False)
class Layer:
    """Nodes `first + starts[b]` up to `first + starts[b + 1]` are block `b`."""

    first: int
    starts: np.ndarray

    @cached_property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def nodes(self) -> slice:
        return slice(self.first, self.first + self.size)


@dataclass(eq=False)
class LinkLayer(Layer):
    """Choice `m` of its node `i` is the network's row `first_row + m * size + i`."""

    first_row: int
    choices: int = 1
    blocked: np.ndarray | None = None  # (choice, node); None where nothing is to be decided

    @property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + self.choices * self.size)


@dataclass(eq=False)
class KernelLayer(Layer):
    """Block `b` is the kernels applied to the block of `shape` that starts at node `sources[b]`."""

    shape: tuple[int, ...]
    sources: np.ndarray
    kernels: list[Kernel]
    which: list[np.ndarray]

    def apply(
        self, values: np.ndarray, which: list[np.ndarray | int], transposed: bool = False
    ) -> np.ndarray:
        """`values` is indexed (block, column, node)."""
        if len(self.shape) == 1:
            return self.kernels[0].apply(values, which[0], transposed)
        moved, together = np.empty(values.shape), max(_CACHED // values[0].size, 1)
        for first in range(0, len(values), together):
            blocks = slice(first, first + together)
            tensor, after = values[blocks], values.shape[2]
            for kernel, numbers, nodes in zip(self.kernels, which, self.shape, strict=True):
                own = numbers if isinstance(numbers, int) else numbers[blocks]
                if (after := after // nodes) > 1:
                    tensor = tensor.reshape(len(tensor), -1, nodes, after)
                    tensor = kernel.apply_inside(tensor, own, transposed)
                else:
                    tensor = kernel.apply(tensor.reshape(len(tensor), -1, nodes), own, transposed)
            moved[blocks] = tensor.reshape(len(tensor), *values.shape[1:])
        return moved


@dataclass(eq=False)
class Network:
    """Links hold the discount. `time` is discounted too, so each row loses `rate * time`."""

    layers: list[Layer]
    links: sparse.csr_array  # rows by nodes
    cost: np.ndarray
    time: np.ndarray
    start: int
    discount_rate: float = 0.0
    ends: bool = False  # whether the process stops, so that total cost is finite
    aggregates: np.ndarray | None = None  # numbers the sets of states that may be left only rarely

    @property
    def size(self) -> int:
        return self.layers[-1].nodes.stop

    @cached_property
    def instant_choices(self) -> np.ndarray:
        """The rows of the deciding layer that are allowed and take no time."""
        layer = self.decisions
        assert layer.blocked is not None
        return np.flatnonzero((self.time[layer.rows] == 0) & ~layer.blocked.ravel())

    @property
    def decisions(self) -> LinkLayer:
        """The layer with the choices, or else the states."""
        linked = [layer for layer in self.layers if isinstance(layer, LinkLayer)]
        return next((layer for layer in linked if layer.blocked is not None), linked[0])
