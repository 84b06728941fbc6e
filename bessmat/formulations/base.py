"""What a formulation supplies for one direction: its cells, and its rows."""

import abc
from typing import NamedTuple

from bessmat._types import Floats, Ints
from bessmat.errors import InputError
from bessmat.matrices.builder import Builder
from bessmat.matrices.linear import Linear
from bessmat.model.maps import Map, PerformanceMap


class Operation(NamedTuple):
    """A direction's operating point in each step: all zero while its mode is off."""

    soc: Linear
    input_pu: Linear
    output_pu: Linear


class Formulation(abc.ABC):
    """One direction's map as a union of convex cells in (SoC, input, output).

    `cells` lists the points whose hull each cell is: the corners of a flat polygon, in order, or
    any points if `solid`.
    """

    cells: list[Floats]
    solid = False

    @abc.abstractmethod
    def __init__(self, performance: Map) -> None:
        """Derive the cells from the map."""

    @abc.abstractmethod
    def add_rows(self, model: Builder, name: str, chosen: Linear) -> Operation:
        """Keep the operating point in the cell whose binary, in `chosen[step, cell]`, is on."""

    @abc.abstractmethod
    def place(self, cell: Ints, points: Floats) -> dict[str, Floats]:
        """Return this formulation's columns, by block, for points that lie in those cells."""


def on_grid(performance: Map, formulation: str) -> PerformanceMap:
    if not isinstance(performance, PerformanceMap):
        raise InputError(
            f"the {formulation} formulation needs a map on a grid; use fast-piecewise, "
            "or give the battery the map's .gridded()"
        )
    return performance
