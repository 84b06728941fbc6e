"""The campus case of Bovera et al. (2023, section 5), on generated series."""

from typing import TYPE_CHECKING

import numpy as np

from bessmat import _checks as check
from bessmat._types import Floats
from bessmat.errors import InputError
from bessmat.model.site import Site

if TYPE_CHECKING:
    import pandas as pd

POWER_KW, ENERGY_KWH = 250.0, 550.0
GENERATED = "generated (not the paper's data)"

_STEP_MINUTES, _STEPS_PER_DAY, _MOST_DAYS = 15, 96, 3660
_LOAD_KW, _PV_KW = (150.0, 350.0), 800.0
_DEMAND_CHARGE_PER_KW, _FIXED_CHARGE = 5.03, 122.0


@check.checks_keywords
def demo_site(days: int = 3) -> Site:
    """Return a generated campus: a load of 150 to 350 kW, 800 kW of PV, and hourly prices.

    The ratings and the tariff, 5.03 per kW and 122 fixed, are the paper's. Its series are not
    public: these are smooth daily shapes with noise, the same on every call, and not measured.
    """
    import pandas as pd

    if not isinstance(days, int | np.integer) or not 1 <= days <= _MOST_DAYS:
        raise InputError(f"days is {days!r}; it must be a whole number from 1 to {_MOST_DAYS}")
    steps = days * _STEPS_PER_DAY
    hour = (np.arange(steps) % _STEPS_PER_DAY + 0.5) * _STEP_MINUTES / 60

    def bump(centre_h: float, width_h: float, flatness: int = 2) -> Floats:
        return np.exp(-(((hour - centre_h) / width_h) ** flatness))

    occupancy = bump(13.5, 5.5, flatness=4) * (0.93 + 0.07 * _noise(1, steps, 4))
    load_kw = np.interp(occupancy + 0.04 * _noise(2, steps, 2), (0, 1), _LOAD_KW)
    sun = np.maximum(np.cos((hour - 12.5) * np.pi / 13), 0) ** 1.5 * (abs(hour - 12.5) < 6.5)
    clearness = 0.6 + 0.25 * _noise(3, steps, 48) + 0.1 * _noise(4, steps, 3)
    price = 100 + 45 * bump(8, 2) - 45 * bump(13.5, 2.5) + 80 * bump(19.5, 2) - 20 * bump(3, 3)
    hourly = (price + 15 * _noise(5, steps, 12)).reshape(-1, 4).mean(axis=1)
    return Site(
        time=pd.date_range("2024-04-09", periods=steps, freq=f"{_STEP_MINUTES}min", tz="UTC"),
        step_minutes=_STEP_MINUTES,
        buy_per_mwh=np.repeat(hourly, 4).round(2),
        load_kw=load_kw.round(1),
        pv_kw=(_PV_KW * sun * clearness).round(1),
        temperature_c=(9 + 10 * bump(15, 5) + 2 * _noise(6, steps, 48)).round(1),
        demand_charge_per_kw=_DEMAND_CHARGE_PER_KW,
        fixed_charge=_FIXED_CHARGE,
    )


def input_table(site: Site) -> "pd.DataFrame":
    """Return the generated series under the column names of a plain input table."""
    import pandas as pd

    columns = {name: getattr(site, name) for name in ("load_kw", "pv_kw", "temperature_c")}
    return pd.DataFrame({"price": site.buy_per_mwh, **columns}, index=site.time)


def _noise(seed: int, steps: int, steps_per_draw: int) -> Floats:
    """Return values from -1 to 1 that wander in straight lines between random draws."""
    # A bit generator's raw stream, unlike Generator's methods, is the same in every numpy.
    draws = np.random.PCG64(seed).random_raw(steps // steps_per_draw + 2) / 2.0**63 - 1
    return np.interp(np.arange(steps) / steps_per_draw, np.arange(len(draws)), draws)
