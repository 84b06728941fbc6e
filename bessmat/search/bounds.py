"""Turn rows that have only one free column into bounds, which the sweep can honour."""

from collections.abc import Iterable

import numpy as np

from bessmat._types import Bools, Floats
from bessmat.matrices.builder import RowBlock, Vectors

_MET = 1e-7


def rows_as_bounds(
    blocks: Iterable[RowBlock], vectors: Vectors, free: Bools, x: Floats
) -> tuple[Vectors, bool]:
    """Return tightened bounds with the other columns fixed at x, and whether they say it all."""
    cost, lower, upper = vectors.cost, vectors.lower.copy(), vectors.upper.copy()
    complete = True
    for block in blocks:
        count = block.lengths.size
        row, is_free = np.repeat(np.arange(count), block.lengths), free[block.columns]
        fixed = np.bincount(row, block.coefficients * x[block.columns] * ~is_free, count)
        free_columns = np.bincount(row, is_free, count)
        met = (block.lower - _MET <= fixed) & (fixed <= block.upper + _MET)
        complete &= bool(np.all((free_columns == 1) | ((free_columns == 0) & met)))
        alone = is_free & (free_columns[row] == 1)
        ends = np.stack([block.lower - fixed, block.upper - fixed])[:, row[alone]]
        ends = np.sort(ends / block.coefficients[alone], axis=0)
        np.maximum.at(lower, block.columns[alone], ends[0])
        np.minimum.at(upper, block.columns[alone], ends[1])
    crossed_by_rounding = (lower > upper) & (lower <= upper + _MET)
    lower[crossed_by_rounding] = upper[crossed_by_rounding]
    return Vectors(cost, lower, upper), complete
