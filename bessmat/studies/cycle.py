"""Our reconstruction of the validation cycle of Bovera et al. (2023, Figure 7).

The paper gives its length, its extremes and that it runs from full to empty, and shows the rest
only in a figure. The base here is the twenty-step dynamic stress profile (USABC DST).
"""

import numpy as np

from bessmat._types import Floats
from bessmat.model.battery import Battery

POWER_KW, ENERGY_KWH = 440.0, 1000.0

_SECONDS = (16, 28, 12, 8, 16, 24, 12, 8, 16, 24, 12, 8, 16, 36, 8, 24, 8, 32, 8, 44)
_PERCENT = (*(0, 12.5, 25, -12.5) * 3, 0, 12.5, 100, 62.5, -25, 25, -50, 0)
_SECONDS_PER_STEP, _STEP_MINUTES, _REPEATS = 4, 0.5, 5
# The plain profile would use a third of the energy. Two of its discharges are held for longer.
_ADDED_STEPS = {15: 64, 17: 6}


def validation_cycle(battery: Battery) -> tuple[Floats, float]:
    """Return the AC power, discharge positive, and the step length in minutes.

    The paper's battery takes 400 minutes. For another, time stretches with its hours of storage,
    so that the cycle still crosses the whole map.
    """
    steps = np.array(_SECONDS) // _SECONDS_PER_STEP
    steps[list(_ADDED_STEPS)] += list(_ADDED_STEPS.values())
    power_kw = np.tile(np.repeat(_PERCENT, steps), _REPEATS) / 100 * battery.power_kw
    hours = (battery.max_soc - battery.min_soc) * battery.energy_kwh / battery.power_kw
    return power_kw, _STEP_MINUTES * hours / (ENERGY_KWH / POWER_KW)
