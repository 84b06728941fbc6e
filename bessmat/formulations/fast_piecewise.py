"""The fast-piecewise formulation (A.3): free weights on the samples of each part of a map."""

import numpy as np

from bessmat._types import Floats, Ints
from bessmat.formulations.base import Formulation, Operation
from bessmat.matrices.builder import Builder
from bessmat.matrices.linear import Linear
from bessmat.model.maps import Map, parts_of


class FastPiecewise(Formulation):
    """Each part is the hull of its samples, without those at zero power (Appendix C)."""

    solid = True

    def __init__(self, performance: Map) -> None:
        self.cells = parts_of(performance)
        self._points = np.concatenate(self.cells)
        self._part = np.repeat(np.arange(len(self.cells)), [len(cell) for cell in self.cells])

    def add_rows(self, model: Builder, name: str, chosen: Linear) -> Operation:
        weight = model.continuous(f"{name}_weight", chosen.shape[0], len(self._points))
        belongs = self._part[:, None] == np.arange(len(self.cells))
        model.equal(f"{name}_weights_sum_to_part", weight @ belongs, chosen)
        return Operation(*(weight @ coordinate for coordinate in self._points.T))

    def place(self, cell: Ints, points: Floats) -> dict[str, Floats]:
        from scipy.optimize import nnls

        systems = [np.vstack([part.T, np.ones(len(part))]) for part in self.cells]
        weight = np.zeros((len(cell), len(self._points)))
        for row, (part, point) in enumerate(zip(cell, points, strict=True)):
            weight[row, self._part == part] = nnls(systems[part], np.r_[point, 1.0])[0]
        return {"weight": weight}
