"""The three formulations of Bovera et al. (2023). Each describes one direction of one map."""

from bessmat.formulations.base import Formulation
from bessmat.formulations.fast_piecewise import FastPiecewise
from bessmat.formulations.stepwise import Stepwise
from bessmat.formulations.triangle import Triangle

FORMULATIONS: dict[str, type[Formulation]] = {
    "triangle": Triangle,
    "stepwise": Stepwise,
    "fast-piecewise": FastPiecewise,
}
