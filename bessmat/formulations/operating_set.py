"""Both directions and the idle mode together: everywhere that a battery can operate."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bessmat._types import Floats, Ints
from bessmat.formulations import FORMULATIONS
from bessmat.formulations.base import Formulation
from bessmat.matrices.builder import Builder
from bessmat.matrices.linear import Linear
from bessmat.model.battery import Battery
from bessmat.model.capability import Capability
from bessmat.model.maps import Map

IDLE = 0
"""The number of the idle cell. The discharge cells follow it, and then the charge cells."""


class Direction(NamedTuple):
    name: str
    sign: int
    formulation: Formulation
    first_cell: int
    limit_pu: Floats

    def signed(self, points: Floats) -> Floats:
        """Turn (SoC, input, output) into (SoC, DC, AC), discharge positive; or turn them back."""
        return points if self.sign > 0 else points[..., [0, 2, 1]] * [1, -1, -1]

    @property
    def top_ac_pu(self) -> float:
        """The highest AC power that both the map and the BMS allow at some SoC."""
        ac_pu = np.concatenate(self.formulation.cells)[:, 2 if self.sign > 0 else 1]
        return float(min(ac_pu.max(), self.limit_pu.max()))


class OperatingSet:
    """A union of convex cells in (SoC at the step's end, DC power, AC power), per unit."""

    def __init__(
        self, formulation: str, discharge_map: Map, charge_map: Map, capability: Capability
    ) -> None:
        discharge, charge = map(FORMULATIONS[formulation], (discharge_map, charge_map))
        self.capability = capability
        self.directions = (
            Direction("discharge", 1, discharge, 1, capability.discharge_pu),
            Direction("charge", -1, charge, 1 + len(discharge.cells), capability.charge_pu),
        )
        self.top_ac_pu = {way.name: way.top_ac_pu for way in self.directions}
        self.cells = [np.array([[0.0, 0, 0], [1, 0, 0]])] + [
            way.signed(cell) for way in self.directions for cell in way.formulation.cells
        ]
        self.top_dc_pu = float(np.abs(np.concatenate(self.cells)[:, 1]).max())

    def add_rows(self, model: Builder, prefix: str, rating_kw: float) -> None:
        """Tie a battery's SoC and power columns to one cell in each step."""
        end_soc = model[f"{prefix}soc"][1:]
        steps = end_soc.shape[0]
        soc = idle_soc = model.continuous(f"{prefix}idle_soc", steps)
        modes: Linear | float = 0.0
        for way in self.directions:
            name = prefix + way.name
            mode = model.binary(f"{name}_mode", steps)
            chosen = model.binary(f"{name}_cell", steps, len(way.formulation.cells))
            model.equal(f"{name}_cells_sum_to_mode", chosen.sum(axis=1), mode)
            own_soc, input_pu, output_pu = way.formulation.add_rows(model, name, chosen)
            dc_pu, ac_pu = (input_pu, output_pu) if way.sign > 0 else (output_pu, input_pu)
            model.equal(f"{name}_dc_on_map", model[f"{name}_dc_kw"] / rating_kw, dc_pu)
            model.equal(f"{name}_ac_on_map", model[f"{name}_kw"] / rating_kw, ac_pu)
            soc, modes = soc + own_soc, mode + modes
        # A step charges, discharges or idles, and the map is read at the SoC at its end.
        model.at_most(f"{prefix}one_mode", idle_soc + modes, 1.0)
        model.equal(f"{prefix}soc_on_map", end_soc, soc)

    def place(
        self, x: Floats, columns: Mapping[str, Ints], prefix: str, cell: Ints, points: Floats
    ) -> None:
        """Set the columns of `add_rows`, all zero so far, for a point in each step's cell."""
        x[columns[f"{prefix}idle_soc"]] = np.where(cell == IDLE, points[:, 0], 0)
        for way in self.directions:
            name, own = prefix + way.name, cell - way.first_cell
            steps = np.flatnonzero((own >= 0) & (own < len(way.formulation.cells)))
            x[columns[f"{name}_mode"][steps]] = x[columns[f"{name}_cell"][steps, own[steps]]] = 1
            blocks = way.formulation.place(own[steps], way.signed(points[steps]))
            for block, values in blocks.items():
                x[columns[f"{name}_{block}"][steps]] = values

    def cells_at(self, x: Floats, columns: Mapping[str, Ints], prefix: str) -> Ints:
        """Return the cell that a point of the matrices chooses in each step."""
        chosen = np.hstack([x[columns[f"{prefix}{way.name}_cell"]] for way in self.directions])
        return np.where(chosen.max(axis=1) > 0.5, chosen.argmax(axis=1) + 1, IDLE)


_shared = functools.lru_cache(maxsize=64)(OperatingSet)


def operating_set(battery: Battery, formulation: str) -> OperatingSet:
    """Return the battery's set, shared with every battery that differs only in its ratings."""
    return _shared(formulation, battery.discharge_map, battery.charge_map, battery.capability)
