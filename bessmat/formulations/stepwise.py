"""The stepwise formulation (A.2): a binary per rectangle of constant efficiency."""

import numpy as np

from bessmat._types import Floats, Ints
from bessmat.formulations.base import Formulation, Operation, on_grid
from bessmat.matrices.builder import Builder
from bessmat.matrices.linear import Linear
from bessmat.model.maps import Map


class Stepwise(Formulation):
    """Each sample above zero power owns the rectangle that reaches halfway to its neighbours."""

    def __init__(self, performance: Map) -> None:
        grid = on_grid(performance, "stepwise")
        socs, inputs = np.meshgrid(_borders(grid.soc), _borders(grid.input_pu[1:]))
        self._low_soc, self._high_soc = socs[1:, :-1].ravel(), socs[1:, 1:].ravel()
        self._low_pu, self._high_pu = inputs[:-1, 1:].ravel(), inputs[1:, 1:].ravel()
        self._efficiency = (grid.output_pu[1:] / grid.input_pu[1:, None]).ravel()
        soc = np.column_stack([self._low_soc, self._high_soc, self._high_soc, self._low_soc])
        input_pu = np.column_stack([self._low_pu, self._low_pu, self._high_pu, self._high_pu])
        self.cells = list(np.stack([soc, input_pu, input_pu * self._efficiency[:, None]], axis=-1))

    def add_rows(self, model: Builder, name: str, chosen: Linear) -> Operation:
        soc = model.continuous(f"{name}_soc", chosen.shape[0])
        input_pu = model.continuous(f"{name}_input_pu", *chosen.shape, upper=self._high_pu)
        model.at_most(f"{name}_soc_above_border", chosen @ self._low_soc, soc)
        model.at_most(f"{name}_soc_below_border", soc, chosen @ self._high_soc)
        model.at_most(f"{name}_input_above_border", chosen * self._low_pu, input_pu)
        model.at_most(f"{name}_input_below_border", input_pu, chosen * self._high_pu)
        return Operation(soc, input_pu.sum(axis=1), input_pu @ self._efficiency)

    def place(self, cell: Ints, points: Floats) -> dict[str, Floats]:
        input_pu = np.zeros((len(cell), len(self.cells)))
        input_pu[np.arange(len(cell)), cell] = points[:, 1]
        return {"soc": points[:, 0], "input_pu": input_pu}


def _borders(samples: Floats) -> Floats:
    return np.r_[0.0, (samples[:-1] + samples[1:]) / 2, samples[-1]]
