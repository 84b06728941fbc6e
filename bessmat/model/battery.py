"""A battery: its ratings, maps, limits and auxiliaries."""

import inspect
from typing import Any

import numpy as np

from bessmat import _checks as check
from bessmat.errors import InputError
from bessmat.model.auxiliaries import Auxiliaries
from bessmat.model.bundled import LABELS, PAPER, bundled_tables
from bessmat.model.capability import Capability
from bessmat.model.maps import Map, PerformanceMap, ScatteredMap

_PAPER_TABLES = bundled_tables(PAPER)

# Fast-piecewise runs no lower than a map's first sample, so a constant map needs one near zero.
_CONSTANT_FLOOR_PU = 1e-4


class Battery(check.FrozenValue):
    """A battery of `power_kw` (AC) and `energy_kwh` (DC, from SoC 0 to 1).

    The maps, capability and auxiliaries default to those measured by Bovera et al. (2023), and
    `charge_map` to `discharge_map`. `capability=None` allows rated power at every SoC, and
    `auxiliaries=None` draws nothing. Wear is paid on each MWh discharged, on the AC side. `name`
    says in summaries what the model is.
    """

    power_kw: float
    energy_kwh: float
    discharge_map: Map
    charge_map: Map
    capability: Capability
    auxiliaries: Auxiliaries
    min_soc: float
    max_soc: float
    wear_cost_per_mwh: float
    name: str

    @check.checks_keywords
    def __init__(
        self,
        power_kw: float,
        energy_kwh: float,
        *,
        discharge_map: Map | None = None,
        charge_map: Map | None = None,
        capability: Capability | None = _PAPER_TABLES.capability,
        auxiliaries: Auxiliaries | None = _PAPER_TABLES.auxiliaries,
        min_soc: float = 0.0,
        max_soc: float = 1.0,
        wear_cost_per_mwh: float = 0.0,
        name: str | None = None,
    ) -> None:
        discharge_map = _PAPER_TABLES.discharge_map if discharge_map is None else discharge_map
        charge_map = discharge_map if charge_map is None else charge_map
        capability = Capability() if capability is None else capability
        auxiliaries = Auxiliaries() if auxiliaries is None else auxiliaries
        if name is None:
            is_paper = discharge_map == charge_map == _PAPER_TABLES.discharge_map
            name = LABELS[PAPER] if is_paper else "user's own map"
        maps = (PerformanceMap, ScatteredMap)
        self._set(
            power_kw=check.positive("power_kw", power_kw),
            energy_kwh=check.positive("energy_kwh", energy_kwh),
            discharge_map=check.instance("discharge_map", discharge_map, *maps),
            charge_map=check.instance("charge_map", charge_map, *maps),
            capability=check.instance("capability", capability, Capability),
            auxiliaries=check.instance("auxiliaries", auxiliaries, Auxiliaries),
            min_soc=check.fraction("min_soc", min_soc),
            max_soc=check.fraction("max_soc", max_soc),
            wear_cost_per_mwh=check.number("wear_cost_per_mwh", wear_cost_per_mwh, low=0),
            name=check.instance("name", name, str),
        )
        if self.min_soc >= self.max_soc:
            raise InputError(f"min_soc is {self.min_soc:g}, not below max_soc of {self.max_soc:g}")

    def __repr__(self) -> str:
        return f"<Battery: {self.power_kw:g} kW, {self.energy_kwh:g} kWh, {self.name}>"

    @classmethod
    def constant(
        cls, power_kw: float, energy_kwh: float, efficiency: float = 0.95, **keywords: Any
    ) -> "Battery":
        """Return a battery with one one-way efficiency, no taper and no auxiliaries.

        Other keywords are those of `Battery`.
        """
        one_way = check.positive("efficiency", check.fraction("efficiency", efficiency))

        def straight(largest_input_pu: float) -> PerformanceMap:
            inputs = np.array([0, _CONSTANT_FLOOR_PU, 1]) * largest_input_pu
            return PerformanceMap(inputs, [0, 1], np.outer(inputs * one_way, [1, 1]))

        defaults: dict[str, Any] = {
            "discharge_map": straight(1 / one_way),
            "charge_map": straight(1),
            "capability": None,
            "auxiliaries": None,
            "name": f"constant efficiency of {100 * one_way:.4g} % each way",
        }
        return cls(power_kw, energy_kwh, **defaults | keywords)

    @classmethod
    def bundled(cls, model: str, power_kw: float, energy_kwh: float, **keywords: Any) -> "Battery":
        """Return one of the batteries in `lut_data`, at these ratings.

        "bovera-2023" is measured; "lfp" and "flow" are modelled. Other keywords are those of
        `Battery`.
        """
        defaults = bundled_tables(model)._asdict()
        if not keywords.keys() & {"discharge_map", "charge_map"}:
            defaults["name"] = LABELS[model]
        return cls(power_kw, energy_kwh, **defaults | keywords)

    def replace(self, **changes: Any) -> "Battery":
        """Return a copy with those arguments changed."""
        given = {name: getattr(self, name) for name in inspect.signature(Battery).parameters}
        if changes.keys() & {"discharge_map", "charge_map"}:
            given["name"] = None  # The old name described the old maps.
        return Battery(**given | changes)
