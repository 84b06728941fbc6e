"""The reference simulator: what a battery does when asked for a power.

It follows section 2 of Bovera et al. (2023) and shares no code with the formulations: cut the
request to the BMS limit, convert it through the bilinear map, stop at the SoC limits, and add the
auxiliaries.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bessmat import _checks as check
from bessmat._jit import helper, kernel
from bessmat._types import Floats
from bessmat.model.auxiliaries import DEFAULT_TEMPERATURE_C
from bessmat.model.battery import Battery
from bessmat.model.clock import shared_time, step_minutes_of
from bessmat.model.maps import Map
from bessmat.model.site import SERIES_LIMITS

# The most SoC that one sub-step moves. The steepest bundled BMS taper spans 0.02.
_SUBSTEP_SOC = 0.002
_MAX_SUBSTEPS = 100_000


@dataclass(frozen=True, eq=False)
class Trace:
    """What a battery did: mean power over each step, discharge positive.

    `soc` has one more value: the start, then the end of each step.
    """

    step_minutes: float
    requested_kw: Floats
    power_kw: Floats
    dc_kw: Floats
    aux_kw: Floats
    soc: Floats

    @property
    def undelivered_kwh(self) -> float:
        """The energy asked for, in either direction, that the battery did not move."""
        return float(np.abs(self.requested_kw - self.power_kw).sum() * self.step_minutes / 60)


class _Direction(NamedTuple):
    """The map and the BMS curve of one direction."""

    input_pu: Floats
    soc: Floats
    output_pu: Floats
    limit_soc: Floats
    limit_pu: Floats


@check.checks_keywords
def simulate(
    battery: Battery,
    power_kw: ArrayLike,
    step_minutes: float | None = None,
    initial_soc: float = 0.5,
    temperature_c: ArrayLike = DEFAULT_TEMPERATURE_C,
) -> Trace:
    """Run the battery on requested AC powers, discharge positive, and return what it delivers."""
    check.instance("battery", battery, Battery)
    requested_kw = np.atleast_1d(check.series("power_kw", power_kw))
    time = shared_time(None, {"power_kw": power_kw, "temperature_c": temperature_c})
    temperatures = check.series("temperature_c", temperature_c, **SERIES_LIMITS["temperature_c"])
    if temperatures.ndim:
        check.per_step("temperature_c", temperatures, requested_kw.size)
    battery.auxiliaries._warn_if_clamped(temperatures)
    return run(
        battery,
        requested_kw,
        step_minutes_of(step_minutes, time),
        check.fraction("initial_soc", initial_soc),
        temperatures,
    )


def run(
    battery: Battery,
    requested_kw: Floats,
    step_minutes: float,
    initial_soc: float,
    temperature_c: Floats,
    substep_soc: float = _SUBSTEP_SOC,
) -> Trace:
    """Simulate arguments that are already checked."""
    rating_kw, capability = battery.power_kw, battery.capability
    ac_pu, dc_pu = requested_kw / rating_kw, np.empty(requested_kw.size)
    soc = np.full(requested_kw.size + 1, initial_soc)
    _integrate(
        _direction(battery.discharge_map, capability.soc, capability.discharge_pu),
        _direction(battery.charge_map, capability.soc, capability.charge_pu),
        rating_kw * step_minutes / 60 / battery.energy_kwh,
        (battery.min_soc, battery.max_soc),
        substep_soc,
        ac_pu,
        dc_pu,
        soc,
    )
    idle_pu, aux_slope = battery.auxiliaries._line_at(temperature_c)
    aux_kw = rating_kw * (idle_pu + aux_slope * np.abs(ac_pu))
    return Trace(step_minutes, requested_kw, ac_pu * rating_kw, dc_pu * rating_kw, aux_kw, soc)


def _direction(performance: Map, limit_soc: Floats, limit_pu: Floats) -> _Direction:
    grid = performance.gridded()
    return _Direction(grid.input_pu, grid.soc, grid.output_pu, limit_soc, limit_pu)


@helper
def _interval(axis: Floats, value: float, guess: int) -> int:
    """Return the interval that holds the value, walking from the last one used."""
    while guess > 0 and value < axis[guess]:
        guess -= 1
    while guess < len(axis) - 2 and value > axis[guess + 1]:
        guess += 1
    return guess


@helper
def _convert(
    tables: _Direction, discharging: bool, wanted_pu: float, soc: float, near: tuple[int, int, int]
) -> tuple[float, float, tuple[int, int, int]]:
    """Return the AC and DC power at this SoC, and where in the tables they were found."""
    knot, col, row = near
    inputs, socs, outputs, limit_soc, limit_pu = tables
    knot = _interval(limit_soc, soc, knot)
    # The reciprocals do not wait for the last sub-step's SoC, as a division by the width would.
    along = (soc - limit_soc[knot]) * (1 / (limit_soc[knot + 1] - limit_soc[knot]))
    ac_pu = min(wanted_pu, limit_pu[knot] + along * (limit_pu[knot + 1] - limit_pu[knot]))
    col = _interval(socs, soc, col)
    right = (soc - socs[col]) * (1 / (socs[col + 1] - socs[col]))
    moved = 0
    while True:
        low_out = outputs[row, col] + right * (outputs[row, col + 1] - outputs[row, col])
        high_out = outputs[row + 1, col] + right * (
            outputs[row + 1, col + 1] - outputs[row + 1, col]
        )
        if discharging:
            low_ac, high_ac, low_dc, high_dc = low_out, high_out, inputs[row], inputs[row + 1]
        else:
            low_ac, high_ac, low_dc, high_dc = inputs[row], inputs[row + 1], low_out, high_out
        if ac_pu < low_ac and row > 0 and moved <= 0:
            moved = -1
        elif ac_pu > high_ac and row < len(inputs) - 2 and moved >= 0:
            moved = 1
        else:
            break
        row += moved
    ac_pu = max(min(ac_pu, high_ac), 0.0)
    dc_pu = low_dc + (ac_pu - low_ac) * ((high_dc - low_dc) / (high_ac - low_ac))
    return ac_pu, dc_pu, (knot, col, row)


@kernel
def _integrate(
    discharge: _Direction,
    charge: _Direction,
    soc_per_pu: float,
    soc_limits: tuple[float, float],
    substep_soc: float,
    ac_pu: Floats,
    dc_pu: Floats,
    soc: Floats,
) -> None:
    """Replace the requests in `ac_pu` by what is delivered, using the midpoint rule."""
    for step in range(len(ac_pu)):
        discharging = ac_pu[step] > 0
        tables = discharge if discharging else charge
        sign, stop_soc = (1.0, soc_limits[0]) if discharging else (-1.0, soc_limits[1])
        wanted_pu = min(abs(ac_pu[step]), tables.input_pu[-1])
        substeps = math.ceil(min(wanted_pu * soc_per_pu / substep_soc, _MAX_SUBSTEPS))
        level, ac_sum, dc_sum = soc[step], 0.0, 0.0
        if substeps > 0 and sign * (level - stop_soc) > 0:
            soc_per_substep = soc_per_pu / substeps
            ac, dc, near = _convert(tables, discharging, wanted_pu, level, (0, 0, 0))
            for _ in range(substeps):
                room = sign * (level - stop_soc)
                middle = level - sign * min(dc * soc_per_substep, room) / 2
                ac, dc, near = _convert(tables, discharging, wanted_pu, middle, near)
                if dc * soc_per_substep >= room:
                    share = room / (dc * soc_per_substep) if room > 0 else 0.0
                    level, ac_sum, dc_sum = stop_soc, ac_sum + share * ac, dc_sum + share * dc
                    break
                level, ac_sum, dc_sum = (
                    level - sign * dc * soc_per_substep,
                    ac_sum + ac,
                    dc_sum + dc,
                )
        soc[step + 1] = level
        ac_pu[step] = sign * ac_sum / max(substeps, 1) + 0.0
        dc_pu[step] = sign * dc_sum / max(substeps, 1) + 0.0
