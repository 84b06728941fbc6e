"""One battery's SoC, powers and auxiliaries, and the rows that hold whatever its map."""

import math
import warnings
from collections.abc import Mapping

import numpy as np

from bessmat._types import Floats, Ints
from bessmat.errors import BessmatWarning, InfeasibleError
from bessmat.formulations.operating_set import Direction, operating_set
from bessmat.matrices.builder import Builder
from bessmat.matrices.linear import Linear
from bessmat.model.capability import limit_lines
from bessmat.model.maps import PerformanceMap
from bessmat.model.site import Site
from bessmat.model.task import Unit

POWER_BLOCKS = ("discharge_kw", "charge_kw", "discharge_dc_kw", "charge_dc_kw")

# Outside its SoC limits a battery must return with this share of the power open to it. Less than
# all of it leaves room for the differences between a formulation and the map.
_RETURN_SHARE = 0.5


class Storage:
    def __init__(
        self, model: Builder, unit: Unit, site: Site, formulation: str, batteries: int = 1
    ) -> None:
        battery, prefix, steps = unit.battery, unit.prefix, site.steps
        self.unit, self.prefix, self.rating_kw = unit, prefix, battery.power_kw
        self.operating = operating_set(battery, formulation)
        self.soc_per_pu = battery.power_kw * site.step_hours / battery.energy_kwh
        idle_pu, self.aux_per_kw = battery.auxiliaries._line_at(site.temperature_c)
        self.idle_aux_kw = idle_pu * battery.power_kw
        self.top_kw = {way: pu * self.rating_kw for way, pu in self.operating.top_ac_pu.items()}
        busiest_kw = self.idle_aux_kw + self.aux_per_kw * max(self.top_kw.values())
        self.aux_range_kw = np.sort([self.idle_aux_kw, busiest_kw], axis=0)
        self.wear_per_kw = battery.wear_cost_per_mwh * site.step_hours / 1000
        self.value_per_soc = (unit.final_value_per_mwh or 0.0) * battery.energy_kwh / 1000

        soc_cost = np.zeros(steps + 1)
        soc_cost[-1] = -self.value_per_soc
        model.offset += self.value_per_soc * unit.initial_soc
        self.soc = model.add_columns(
            f"{prefix}soc", (steps + 1,), *self._limits(site, batteries), soc_cost
        )
        self.top_dc_kw = self.operating.top_dc_pu * self.rating_kw
        bounds_and_costs: tuple[tuple[Floats | float, float], ...] = (
            (unit.availability * self.top_kw["discharge"], self.wear_per_kw),
            (unit.availability * self.top_kw["charge"], 0.0),
            (self.top_dc_kw, 0.0),
            (self.top_dc_kw, 0.0),
        )
        self.powers = np.stack(
            [
                model.add_columns(prefix + name, (steps,), 0.0, upper, cost)
                for name, (upper, cost) in zip(POWER_BLOCKS, bounds_and_costs, strict=True)
            ]
        )
        self.aux = model.add_columns(f"{prefix}aux_kw", (steps,), *self.aux_range_kw)

    def draw(self, model: Builder) -> Linear:
        """Return what the battery takes from the site's AC bus."""
        return model[f"{self.prefix}aux_kw"] - self.power(model)

    def power(self, model: Builder) -> Linear:
        return model[f"{self.prefix}discharge_kw"] - model[f"{self.prefix}charge_kw"]

    def add_rows(self, model: Builder) -> None:
        prefix, capability = self.prefix, self.operating.capability
        soc = model[f"{prefix}soc"]
        discharge, charge, discharge_dc, charge_dc = (model[prefix + n] for n in POWER_BLOCKS)
        stored_pu = (charge_dc - discharge_dc) / self.rating_kw
        model.equal(f"{prefix}storage", (soc[1:] - soc[:-1]) / self.soc_per_pu, stored_pu)
        model.equal(
            f"{prefix}auxiliaries",
            model[f"{prefix}aux_kw"],
            (charge + discharge) * self.aux_per_kw + self.idle_aux_kw,
        )
        for way in self.operating.directions:
            intercept, slope = limit_lines(capability.soc, way.limit_pu)
            ac_pu = model[f"{prefix}{way.name}_kw"] / self.rating_kw
            # A concave BMS curve is the least of its lines, read at the step's end (B.1).
            model.at_most(
                f"{prefix}{way.name}_bms", ac_pu[:, None], soc[1:, None] * slope + intercept
            )

    def points(self, x: Floats) -> Floats:
        """Return each step's (SoC at its end, DC, AC), per unit and discharge positive."""
        discharge, charge, discharge_dc, charge_dc = x[self.powers] / self.rating_kw
        return np.column_stack([x[self.soc[1:]], discharge_dc - charge_dc, discharge - charge])

    def draw_kw(self, x: Floats) -> Floats:
        return x[self.aux] + x[self.powers[1]] - x[self.powers[0]]

    def set_powers(self, x: Floats, dc_pu: Floats, ac_pu: Floats, steps: slice) -> None:
        signed_kw = np.stack([ac_pu, -ac_pu, dc_pu, -dc_pu]) * self.rating_kw
        x[self.powers[:, steps]] = np.maximum(signed_kw, 0)
        x[self.aux[steps]] = self.idle_aux_kw[steps] + self.aux_per_kw[steps] * np.abs(signed_kw[0])

    def place(self, x: Floats, columns: Mapping[str, Ints], cells: Ints) -> None:
        self.operating.place(x, columns, self.prefix, cells, self.points(x))

    def _limits(self, site: Site, batteries: int) -> tuple[Floats, Floats]:
        """Return the bounds on SoC at the start, then at the end of each step."""
        unit, start = self.unit, self.unit.initial_soc
        lower, upper = np.append(start, unit.min_soc), np.append(start, unit.max_soc)
        discharge, charge = self.operating.directions
        if not lower[1] <= start <= upper[1]:
            # The text never varies, so Python shows it once however often a controller meets it.
            warnings.warn(
                f"{unit.named('initial_soc')} is outside min_soc and max_soc; "
                "the plan returns inside them",
                BessmatWarning,
                stacklevel=1,
            )
            way, limit = (charge, lower) if start < lower[1] else (discharge, upper)
            self._ease(limit, way, self._returning_kw(way, abs(start - limit[1]), site, batteries))
        self.final_limits = lower[-1], upper[-1]
        if unit.final_soc is not None:
            low, high = unit.final_soc
            if low > upper[-1] or high < lower[-1]:
                raise InfeasibleError(
                    f"{unit.named('final_soc')} of {describe_range(low, high)} is outside min_soc "
                    f"and max_soc, which allow {describe_range(lower[-1], upper[-1])}"
                )
            lower[-1], upper[-1] = max(lower[-1], low), min(upper[-1], high)
        elif unit.final_value_per_mwh is None:
            lower[-1] = max(lower[-1], min(start, unit.max_soc[-1]))
        return lower, upper

    def _returning_kw(
        self, way: Direction, distance_soc: float, site: Site, batteries: int
    ) -> Floats:
        """Return the power open to a battery that is outside its limits, beside any others."""
        net_kw = site.load_kw - site.pv_kw + batteries * self.aux_range_kw[int(way.sign < 0)]
        room_kw = site.export_limit_kw + net_kw if way.sign > 0 else site.import_limit_kw - net_kw
        open_kw = np.minimum(self.unit.availability * self.top_kw[way.name], room_kw / batteries)
        # A billed peak is raised only as far as a return within the horizon needs.
        even_pu = distance_soc / (self.soc_per_pu * site.steps) / _RETURN_SHARE**2
        gentle_kw = max(even_pu, self._map_of(way).input_pu[1]) * self.rating_kw
        for peak in site._peaks if way.sign < 0 else ():
            free_kw = (max(peak.paid_kw, net_kw[peak.steps].max()) - net_kw[peak.steps]) / batteries
            open_kw[peak.steps] = np.minimum(open_kw[peak.steps], np.maximum(free_kw, gentle_kw))
        return open_kw

    def _map_of(self, way: Direction) -> PerformanceMap:
        battery = self.unit.battery
        return (battery.discharge_map if way.sign > 0 else battery.charge_map).gridded()

    def _ease(self, limit: Floats, way: Direction, open_kw: Floats) -> None:
        """Replace the first steps of a broken SoC limit by a ramp that the battery can follow."""
        battery, grid, soc, target = self.unit.battery, self._map_of(way), limit[0], limit[1]
        for step in range(len(open_kw)):
            allowed_pu = np.interp(soc, battery.capability.soc, way.limit_pu)
            ac_pu = max(min(open_kw[step] / self.rating_kw, allowed_pu), 0)
            if ac_pu >= grid.input_pu[1] - 1e-12:
                dc_pu = grid.input_at(ac_pu, soc) if way.sign > 0 else grid.output_at(ac_pu, soc)
                soc -= way.sign * _RETURN_SHARE * dc_pu * self.soc_per_pu
            if way.sign * (soc - target) <= 0:
                return
            # A later limit that is stricter than the broken one is a target, and stays.
            if way.sign * (limit[step + 1] - target) >= 0:
                limit[step + 1] = (max if way.sign > 0 else min)(limit[step + 1], soc)


def describe_range(low: float, high: float) -> str:
    return f"{low:.4g}" if math.isclose(low, high, abs_tol=1e-9) else f"{low:.4g} to {high:.4g}"
