"""Schedule batteries on their measured efficiency, proved optimal.

The names listed here are the public interface. Every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bessmat.errors import BessmatError, BessmatWarning, InfeasibleError, InputError, SolverError
from bessmat.model.auxiliaries import Auxiliaries
from bessmat.model.battery import Battery
from bessmat.model.capability import Capability
from bessmat.model.maps import PerformanceMap, ScatteredMap
from bessmat.model.site import Site
from bessmat.model.tariff import Bill, DemandCharge

if TYPE_CHECKING:
    from bessmat.simulator import Trace, simulate

__version__ = "0.1.0"

# These load numba, scipy or pandas, so each is imported when first used.
_LAZY = {
    "Trace": "simulator",
    "simulate": "simulator",
}

__all__ = [
    "Auxiliaries",
    "Battery",
    "BessmatError",
    "BessmatWarning",
    "Bill",
    "Capability",
    "DemandCharge",
    "InfeasibleError",
    "InputError",
    "PerformanceMap",
    "ScatteredMap",
    "Site",
    "SolverError",
    "Trace",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'bessmat' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"bessmat.{_LAZY[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
