"""Solvers behind one interface. They know only matrices."""

import functools
import importlib.util

from bessmat import _checks as check
from bessmat.errors import SolverError
from bessmat.solvers.base import Solver

_PACKAGES = {"highs": "highspy", "gurobi": "gurobipy"}
SOLVERS = tuple(_PACKAGES)


@functools.cache
def _is_installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None


def check_solver(name: str) -> str:
    """Refuse a solver that is unknown or not installed, without the cost of importing it."""
    package = _PACKAGES[check.choice("solver", name, SOLVERS)]
    if not _is_installed(package):
        raise SolverError(f"solver {name!r} needs a missing package: run `pip install {package}`")
    return name


def open_solver(name: str) -> Solver:
    if check_solver(name) == "gurobi":
        from bessmat.solvers.gurobi import Gurobi

        return Gurobi()
    from bessmat.solvers.highs import Highs

    return Highs()
