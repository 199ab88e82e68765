"""Counting like members gives what listing them one by one does."""

import itertools

import numpy as np
import pytest

from cbmlang.solvers.coupled.multisets import expected, multisets, number_of, position, spread


@pytest.mark.parametrize(("count", "size"), [(1, 5), (3, 4), (6, 6), (4, 1)])
def test_multisets_are_numbered_in_order(count, size):
    rows = multisets(count, size)
    assert len(rows) == number_of(count, size)
    assert position(rows[:, ::-1]).tolist() == list(range(len(rows)))


@pytest.mark.parametrize(("count", "axis"), [(1, 0), (1, 2), (2, 1), (3, 0), (3, 2)])
def test_the_kernel_and_its_transpose(count, axis):
    random = np.random.default_rng(count + axis)
    rows = random.dirichlet(np.ones(3), 4)
    kernel = np.zeros((number_of(count, 4), number_of(count, 3)))
    for line, drawn in zip(kernel, multisets(count, 4), strict=True):
        for outcome in itertools.product(range(3), repeat=count):
            line[position(np.array(outcome))] += rows[drawn, outcome].prod()
    for apply, matrix in ((expected, kernel), (spread, kernel.T)):
        values = np.moveaxis(random.random((matrix.shape[1], 2, 3)), 0, axis)
        wanted = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
        assert apply(count, rows, values, axis) == pytest.approx(wanted)
