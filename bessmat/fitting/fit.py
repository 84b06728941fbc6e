"""A battery from its operating log."""

import numpy as np
import pandas as pd

from bessmat import _checks as check
from bessmat._types import Floats
from bessmat.errors import InputError
from bessmat.fitting import losses
from bessmat.fitting.auxiliaries import fit_auxiliaries
from bessmat.fitting.capability import fit_capability
from bessmat.fitting.estimate import Estimate, estimate
from bessmat.fitting.log import Log, prepare
from bessmat.fitting.report import Drift, Fit, HeldOut
from bessmat.model.battery import Battery
from bessmat.model.capability import Capability

_FEWEST_ROWS_EACH_WAY = 12
_LEAST_SOC_MOVED = 0.15
_LARGEST_ENERGY_ERROR = 0.03
_TRAINING_SHARE = 0.8
_PREDICTION_HOURS = 12


@check.checks_keywords
def fit_battery(
    log: pd.DataFrame,
    power_kw: float | None = None,
    energy_kwh: float | None = None,
    *,
    prior: Battery | None = None,
) -> Fit:
    """Derive a battery's maps, energy, BMS limits and auxiliaries from its operating log.

    `log` is indexed by time and has the columns `ac_kw` and `soc` and, where measured, `dc_kw`,
    `aux_kw` and `temperature_c`. Either sign may mean discharge. `energy_kwh` fixes the DC energy
    from SoC 0 to 1, which is otherwise fitted. `prior` is an earlier model of the same battery: it
    supplies `power_kw` and whatever the log does not show, and drift is reported against it.
    """
    if prior is not None:
        check.instance("prior", prior, Battery)
        if power_kw is not None and check.positive("power_kw", power_kw) != prior.power_kw:
            raise InputError(
                f"power_kw is {power_kw:g}, but the prior's maps are per unit of "
                f"{prior.power_kw:g} kW; leave power_kw out"
            )
    power_kw = check.positive("power_kw", power_kw if prior is None else prior.power_kw)
    given_kwh = None if energy_kwh is None else check.positive("energy_kwh", energy_kwh)
    notes: list[str] = []
    rows, rough_hours = prepare(log, power_kw, notes)
    _check_directions(rows, prior)

    found, start_hours, fixed = _fit_losses(rows, rough_hours, power_kw, given_kwh, prior, notes)
    energy_kwh = given_kwh or float(f"{found.duration_hours * power_kw:.6g}")
    known = prior or Battery(power_kw, energy_kwh, capability=None, auxiliaries=None)
    capability = fit_capability(rows, found.soc, known.capability, notes)
    notes += _remarks(rows, found, capability, power_kw)
    battery = _with_losses(known, found, energy_kwh).replace(
        capability=capability,
        auxiliaries=fit_auxiliaries(rows, known.auxiliaries, notes),
        name=f"fitted to a log of {_days(rows):.3g} days",
    )

    split = _split_row(rows)
    early = estimate(rows.head(split), start_hours, fixed, prior)
    trial = _with_losses(known, early, given_kwh or early.duration_hours * power_kw)
    round_trip = _round_trip(battery, rows, found.soc)
    drift = None
    if prior is not None:
        before = _round_trip(prior, rows, found.soc)
        drift = Drift(energy_kwh / prior.energy_kwh - 1, round_trip - before)
    return Fit(
        battery=battery,
        round_trip_efficiency=round_trip,
        cells=_cells(rows, found.soc),
        drift=drift,
        soc_jumps=found.jumps,
        notes=tuple(notes),
        _held_out=_predict(trial, rows, found, split),
    )


def _days(log: Log) -> float:
    return float(log.hours[log.measured].sum() / 24)


def _check_directions(log: Log, prior: Battery | None) -> None:
    counts = {
        name: int(np.sum(log.active & (sign * log.ac_pu > 0)))
        for sign, name in ((1, "discharging"), (-1, "charging"))
    }
    if sum(counts.values()) < 2 * _FEWEST_ROWS_EACH_WAY:
        raise InputError(
            f"the log has {sum(counts.values())} rows of charging or discharging; a fit needs at "
            f"least {_FEWEST_ROWS_EACH_WAY} of each"
        )
    for name, count in counts.items():
        if count < _FEWEST_ROWS_EACH_WAY and prior is None:
            also = "" if log.has_dc else " and, without dc_kw, to tell energy_kwh from the losses"
            raise InputError(
                f"the log has {count} rows of {name}; a fit needs at least "
                f"{_FEWEST_ROWS_EACH_WAY} for that map{also}. Log more, or give a prior battery"
            )


def _fit_losses(
    log: Log,
    rough_hours: float | None,
    power_kw: float,
    given_kwh: float | None,
    prior: Battery | None,
    notes: list[str],
) -> tuple[Estimate, float, bool]:
    """Return the estimate, the duration that it began from, and whether that was held fixed."""
    soc_range = float(np.ptp(np.nanquantile(log.soc, [0.002, 0.998])))
    free = None
    if rough_hours is not None and soc_range >= _LEAST_SOC_MOVED:
        free = estimate(log, rough_hours, False, prior)
    if free is not None and free.duration_error <= _LARGEST_ENERGY_ERROR:
        shown_kwh = free.duration_hours * power_kw
        if given_kwh is None and not log.has_dc:
            split = "equally between the directions" if prior is None else "as in the prior"
            notes.append(
                f"Without dc_kw the log shows only the round trip; it was split {split}. "
                "Energy rests on that split; predictions of SoC do not."
            )
        elif given_kwh is not None and abs(given_kwh / shown_kwh - 1) > 0.02:
            if not log.has_dc:
                _check_energy(log, free, given_kwh, power_kw)
            notes.append(f"energy_kwh is kept as given; the log suggests {shown_kwh:.4g} kWh.")
        if given_kwh is None or log.has_dc:
            return free, free.duration_hours, False
    elif given_kwh is None:
        reason = f"its SoC spans {100 * soc_range:.0f} %"
        reason += " only" if soc_range < _LEAST_SOC_MOVED else " but follows its power too loosely"
        if prior is None:
            raise InputError(f"the log cannot determine the energy: {reason}; give energy_kwh")
        notes.append(f"The log cannot determine the energy ({reason}); the prior's is kept.")
        given_kwh = prior.energy_kwh
    return estimate(log, given_kwh / power_kw, True, prior), given_kwh / power_kw, True


def _check_energy(log: Log, free: Estimate, given_kwh: float, power_kw: float) -> None:
    """Refuse an energy at which one direction would be more than 100 % efficient."""
    dc_pu = log.ac_pu + losses.basis(log.ac_pu, free.soc) @ free.loss_pu
    low, high = (
        free.duration_hours * power_kw * log.ac_pu[rows].sum() / dc_pu[rows].sum()
        if rows.any()
        else limit
        for rows, limit in ((log.ac_pu > 0, 0), (log.ac_pu < 0, np.inf))
    )
    if not low <= given_kwh <= high:
        raise InputError(
            f"energy_kwh is {given_kwh:g}, but the log allows only {low:.4g} to {high:.4g} kWh "
            "between SoC 0 and 1, or an efficiency would pass 100 %; correct it or leave it out"
        )


def _with_losses(known: Battery, found: Estimate, energy_kwh: float) -> Battery:
    discharge_map, charge_map = losses.as_maps(found.loss_pu)
    return known.replace(energy_kwh=energy_kwh, discharge_map=discharge_map, charge_map=charge_map)


def _remarks(log: Log, found: Estimate, capability: Capability, power_kw: float) -> list[str]:
    notes = []
    for sign, name, limit_pu in (
        (1, "Discharge", capability.discharge_pu),
        (-1, "Charge", capability.charge_pu),
    ):
        highest_pu = max(float(np.max(sign * log.ac_pu[log.measured])), 0)
        if highest_pu < 0.9 * limit_pu.max():
            notes.append(
                f"{name} power never passed {highest_pu * power_kw:.4g} kW. More is assumed to be "
                "available, at an efficiency that is filled in."
            )
    low, high = 100 * np.quantile(found.soc, [0.001, 0.999])
    if low > 5 or high < 95:
        notes.append(
            f"SoC stayed between {low:.0f} and {high:.0f} %. If those are limits, set min_soc "
            "and max_soc."
        )
    if found.unmetered_loss:
        notes.append(
            "SoC and dc_kw disagree on the losses, as when the cells lose energy beyond the DC "
            "meter. The maps follow SoC."
        )
    if found.idle_drain_pu * 24 / found.duration_hours > 0.005:
        notes.append(
            f"SoC falls at rest, as if by {found.idle_drain_pu * power_kw:.2g} kW. The model "
            "leaves that out."
        )
    return notes


def _round_trip(battery: Battery, log: Log, soc: Floats) -> float:
    """Return the efficiency of going in and out at the log's own powers and SoCs."""
    sample = np.flatnonzero(log.active)[:: max(1, log.active.sum() // 20_000)]
    size, soc = np.abs(log.ac_pu[sample]), soc[sample]
    return float(-losses.dc_of(battery, -size, soc).sum() / losses.dc_of(battery, size, soc).sum())


def _cells(log: Log, soc: Floats) -> pd.DataFrame:
    """Count the rows nearest to each point of the grid."""

    def nearest(axis: Floats, values: Floats) -> Floats:
        return np.searchsorted((axis[1:] + axis[:-1]) / 2, values[log.active]).astype(float)

    place = nearest(losses.AC_PU[1:], np.abs(log.ac_pu)) * losses.SOC.size
    place += nearest(losses.SOC, soc) + (log.ac_pu[log.active] < 0) * (losses.SIZE // 2)
    samples = np.bincount(place.astype(int), minlength=losses.SIZE)
    hours = np.bincount(place.astype(int), log.hours[log.active], minlength=losses.SIZE)
    # DC power measures a cell in a few rows; SoC must first move by more than its rounding.
    moved_hours = hours * np.broadcast_to(losses.AC_PU[1:, None], losses.SHAPE).ravel()
    measured = (samples >= 5) & (log.has_dc | (moved_hours >= 0.1))
    axes = [["discharge", "charge"], losses.AC_PU[1:], losses.SOC]
    index = pd.MultiIndex.from_product(axes, names=["direction", "ac_pu", "soc"])
    return pd.DataFrame({"samples": samples, "filled_in": ~measured}, index).reset_index()


def _split_row(log: Log) -> int:
    """Return the row that leaves most of the operation before it, and the rest for testing."""
    usable = np.flatnonzero(log.active & np.isfinite(log.soc))
    if usable.size < 2 * _FEWEST_ROWS_EACH_WAY:
        usable = np.flatnonzero(np.isfinite(log.soc))
    return int(usable[int(_TRAINING_SHARE * usable.size)])


def _predict(trial: Battery, log: Log, found: Estimate, split: int) -> HeldOut:
    """Predict SoC after `split` from AC power, starting afresh after a gap or a jump."""
    changes = found.changes
    fall = np.zeros(log.hours.size)
    start = max(int(changes.row[changes.row <= split].max(initial=0)) - 1, 0)
    fall[start:] = losses.dc_of(trial, log.ac_pu[start:], found.soc[start:])
    fall *= log.hours * trial.power_kw / trial.energy_kwh
    errors = -changes.observed - changes.of_rows @ fall - found.timing * changes.of_readings @ fall
    late = np.r_[False, changes.row[:-1] > split]
    row, errors = changes.row[late], errors[late]
    broken = (changes.jumps | changes.in_gap)[late]
    hours = np.cumsum(log.hours)[row]
    window = (hours - hours[:1]) // _PREDICTION_HOURS
    run = np.cumsum(broken | (np.diff(window, prepend=0) > 0))
    drifted = pd.Series(np.where(broken, np.nan, errors)).groupby(run).cumsum().to_numpy()
    return HeldOut(hours, found.soc[row], drifted)
