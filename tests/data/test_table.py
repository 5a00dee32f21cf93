"""Numbering the distinct cells of columns, against pandas."""

import numpy as np
import pandas as pd
import pytest

from gpusurv.data.table import Column, groups


@pytest.mark.parametrize("step", [1, -7, 10**12, 0.5])
def test_groups_are_numbered_in_the_order_of_their_first_rows(step):
    first, second = np.random.default_rng(1).integers(-5, 9, (2, 300))
    expected, _ = pd.MultiIndex.from_arrays([first, second]).factorize()
    np.testing.assert_array_equal(groups(first * step, second * step), expected)


def test_a_column_holds_each_tidied_text_once():
    column = Column.of("", ["b", " a", "b ", "c", "a"])
    assert (column.texts, column.codes.tolist()) == (["b", "a", "c"], [0, 1, 0, 2, 1])
    part = column.take([3, 4, 3])
    assert (part.texts, part.codes.tolist()) == (["c", "a"], [0, 1, 0])
    assert column.take([]).texts == []
