"""Like members, counted by state: their order does not matter, so they form a multiset.

A multiset is a row in rising order. Multisets are numbered so that those whose greatest item is
less come first. Six members of six states make 462 of them, against 46,656 tuples.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.special import comb


def number_of(count: int, size: int) -> int:
    """Of multisets of `count` items, each below `size`."""
    return math.comb(count + size - 1, count)


def multisets(count: int, size: int) -> np.ndarray:
    found = np.zeros((1, 0), np.int32)
    for held in range(count):
        parents, last = _extensions(held, size)
        found = np.column_stack([found[parents], last.astype(np.int32)])
    return found


def position(rows: np.ndarray) -> np.ndarray:
    """The number of the multiset that each row holds, in whatever order."""
    rows, found = np.sort(rows, axis=-1), np.zeros(rows.shape[:-1], np.intp)
    items = np.arange(rows.max(initial=0) + 1)
    for place in range(rows.shape[-1]):
        found += np.rint(comb(items + place, place + 1)).astype(np.intp)[rows[..., place]]
    return found


@lru_cache(maxsize=128)
def _extensions(count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each multiset of one more item, as one of `count` and its greatest item."""
    lengths = [number_of(count, item + 1) for item in range(size)]
    return np.concatenate(list(map(np.arange, lengths))), np.repeat(np.arange(size), lengths)


@lru_cache(maxsize=128)
def _with_item(count: int, size: int) -> np.ndarray:
    """For each multiset and each item, the multiset that holds both."""
    known = multisets(count, size)
    return np.column_stack(
        [position(np.column_stack([known, np.full(len(known), item)])) for item in range(size)]
    )


def largest_array(count: int, rows: int, size: int) -> int:
    """The entries that `expected` holds at once, for each entry along the other axes."""
    pairs = (number_of(done, rows) * number_of(count - done - 1, size) for done in range(count))
    return max(pairs) * max(rows, size)


def expected(count: int, rows: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of `values`, when each member draws its item by one of the `rows`.

    Along `axis`, it goes from multisets of items to multisets of rows, one member at a time.
    """
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    if count == 1 and not after:
        return (values.reshape(-1, rows.shape[1]) @ rows.T).reshape(*before, -1)
    if count == 1:
        found = rows @ values.reshape(-1, rows.shape[1], math.prod(after))
        return found.reshape(*before, -1, *after)
    work = np.moveaxis(values, axis, 0).reshape(1, values.shape[axis], -1)
    for done in range(count):
        parents, last = _extensions(done, len(rows))
        split = work[:, _with_item(count - done - 1, rows.shape[1])]
        work = expected(1, rows, split[..., 0] if work.shape[2] == 1 else split, 2)
        work = work[parents, :, last].reshape(len(parents), split.shape[1], -1)
    return np.moveaxis(work.reshape(-1, *before, *after), 0, axis)


def spread(count: int, rows: np.ndarray, weights: np.ndarray, axis: int) -> np.ndarray:
    """The transpose of `expected`: where weights on multisets of rows end up."""
    if count == 1:
        return expected(1, rows.T, weights, axis)
    before, after = weights.shape[:axis], weights.shape[axis + 1 :]
    work = np.moveaxis(weights, axis, 0).reshape(weights.shape[axis], 1, -1)
    for done in reversed(range(count)):
        parents, last = _extensions(done, len(rows))
        held, (_, drawn, rest) = number_of(done, len(rows)), work.shape
        whole = np.zeros((len(rows), drawn, held, rest))
        whole[last, :, parents] = work
        whole = (rows.T @ whole.reshape(len(rows), -1)).reshape(-1, held * rest)
        work = (
            (_joining(count - done - 1, rows.shape[1]) @ whole)
            .reshape(-1, held, rest)
            .swapaxes(0, 1)
        )
    return np.moveaxis(work.reshape(-1, *before, *after), 0, axis)


@lru_cache(maxsize=128)
def _joining(count: int, size: int) -> sparse.csr_array:
    """From (item, multiset) to the multiset that holds both."""
    targets = _with_item(count, size).T.ravel()
    return sparse.csr_array((np.ones(len(targets)), (targets, np.arange(len(targets)))))
