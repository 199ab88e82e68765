"""Tables of states as products of exact values and the nodes of axes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..expressions.names import internal, width_of
from ..expressions.rows import Columns, subset
from .axis import Axis

# Small enough to stay in the processor's cache.
ROWS_AT_ONCE = 1 << 16
_LEAST_STRETCH = 256


@cache
def node_of(name: str) -> str:
    return internal("node", name)


@dataclass(frozen=True)
class Grid:
    """A block for each row of `blocks`, holding every combination of nodes of the `spanned` axes.

    In `blocks`, a variable that has an axis is given by its node.
    """

    blocks: Columns
    count: int
    spanned: Sequence[str]
    axes: Mapping[str, Axis]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.axes[name].size for name in self.spanned)

    @property
    def block_size(self) -> int:
        return math.prod(self.shape)

    @property
    def size(self) -> int:
        return self.count * self.block_size

    @property
    def starts(self) -> np.ndarray:
        return self.block_size * np.arange(self.count + 1)

    def chunks(self) -> Iterator[np.ndarray]:
        """Positions, a few at a time. Each lot has many blocks, which share what reads no key."""
        if self.size <= ROWS_AT_ONCE or self.block_size <= _LEAST_STRETCH:
            yield from chunks(self.size)
            return
        stretch = min(max(ROWS_AT_ONCE // self.count, _LEAST_STRETCH), self.block_size)
        for blocks in chunks(self.count, ROWS_AT_ONCE // stretch):
            for nodes in chunks(self.block_size, stretch):
                yield (blocks[:, None] * self.block_size + nodes).ravel()

    def states(self, positions: np.ndarray) -> Columns:
        block = positions.astype(np.intp)
        nodes: list[np.ndarray] = []
        for size in reversed(self.shape):
            outer = block // size  # far quicker than np.unravel_index
            block, nodes = outer, [block - outer * size, *nodes]
        values = subset(self.blocks, block if self.count > 1 else 0)
        values.update(zip(map(node_of, self.spanned), nodes, strict=True))
        for name, axis in self.axes.items():
            if (node := values.get(node_of(name))) is not None:
                values[name], values[width_of(name)] = axis.centres[node], axis.widths[node]
        return values


def chunks(count: int, size: int = ROWS_AT_ONCE) -> Iterator[np.ndarray]:
    for start in range(0, count, size):
        yield np.arange(start, min(start + size, count), dtype=np.int32)
