"""The power that the battery management system (BMS) allows at each SoC."""

import numpy as np
from numpy.typing import ArrayLike

from bessmat import _checks as check
from bessmat._types import Floats
from bessmat.errors import InputError

_MAX_POINTS = 1000
_ROUNDING = 1e-9


class Capability(check.FrozenValue):
    """Limits on AC power, per unit, at each SoC from 0 to 1 and linear in between (Table B.1).

    Each curve must be concave, so that it is the least of its own straight lines.
    """

    soc: Floats
    discharge_pu: Floats
    charge_pu: Floats

    @check.checks_keywords
    def __init__(
        self, soc: ArrayLike = (0, 1), discharge_pu: ArrayLike = 1, charge_pu: ArrayLike = 1
    ) -> None:
        socs = check.axis("soc", soc, low=0, high=1)
        if socs[0] != 0 or socs[-1] != 1:
            raise InputError(
                f"soc runs from {socs[0]:g} to {socs[-1]:g}; a capability curve must cover 0 to 1"
            )
        if socs.size > _MAX_POINTS:
            raise InputError(f"soc has {socs.size:,} points; the limit is {_MAX_POINTS:,}")
        self._set(
            soc=socs,
            discharge_pu=_concave_curve("discharge_pu", socs, discharge_pu),
            charge_pu=_concave_curve("charge_pu", socs, charge_pu),
        )

    def __repr__(self) -> str:
        return (
            f"Capability(soc={self.soc.tolist()}, discharge_pu={self.discharge_pu.tolist()}, "
            f"charge_pu={self.charge_pu.tolist()})"
        )


def limit_lines(soc: Floats, limit_pu: Floats) -> tuple[Floats, Floats]:
    """Return the intercepts and slopes of the distinct lines of a concave curve."""
    slope = np.diff(limit_pu) / np.diff(soc)
    distinct = np.r_[True, np.abs(np.diff(slope)) > _ROUNDING]
    return (limit_pu[:-1] - slope * soc[:-1])[distinct], slope[distinct]


def _concave_curve(name: str, soc: Floats, values: ArrayLike) -> Floats:
    limit_pu = check.column(name, values, soc.size, low=0, high=10)
    slope = np.diff(limit_pu) / np.diff(soc)
    for point in np.flatnonzero(np.diff(slope) > _ROUNDING)[:1] + 1:
        raise InputError(
            f"{name}[{point}] is {limit_pu[point]:g} at SoC {soc[point]:g}, below the line between "
            "its neighbours. The curve must be concave, because each of its lines limits power at "
            "every SoC: lower the neighbours, or narrow min_soc and max_soc"
        )
    return limit_pu
