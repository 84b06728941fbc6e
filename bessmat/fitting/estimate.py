"""Losses and energy from a log, by Bayesian least squares.

Three kinds of equation are solved together, each weighted by its own error:

    SoC change = -sum((ac + loss) * hours) / duration      between blocks of readings
    dc - ac = loss                                         where DC power is measured
    loss = what was expected                               see `losses.expected`

`duration` is energy over rated power. A few more unknowns keep faults of the log out of the map.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, optimize, sparse
from threadpoolctl import ThreadpoolController

from bessmat._types import Floats
from bessmat.fitting import losses
from bessmat.fitting.log import Log, interpolated, spread
from bessmat.fitting.soc_changes import SocChanges
from bessmat.model.battery import Battery

_LOSS = slice(losses.SIZE)
_RATE = losses.SIZE  # The relative correction to 1 / duration.
_TIMING = _RATE + 1  # When in its row SoC is read: 0 at the start, 1 at the end.
_DRAIN = _RATE + 2  # Power lost while idle, which a map cannot hold.
_CREEP = _RATE + 3  # Drift of the SoC reading, as a power, that recalibrations take back.
_UNMETERED = slice(_RATE + 4, _RATE + 7)  # Loss beyond the DC meter: 1, |ac| and ac**2.
_UNKNOWNS = _UNMETERED.stop

_THREAD_POOLS = ThreadpoolController()
_ROUNDS = 6
_FIXED = 1e-7  # The prior deviation of an unknown that is not to move.
_UNMETERED_DEVIATIONS = (0.004, 0.015, 0.015)
_UNMETERED_EVIDENCE = 30  # Chi-squared with three degrees of freedom; chance gives 3.
_MAP_ERROR_PU = 5e-4  # What the grid cannot follow, however many rows a cell has.
_NOISE_BANDS = 5
_REPORTED_JUMP_SOC = 0.015  # Smaller steps are left out too, but may be only rounding.


@dataclass(frozen=True)
class Estimate:
    loss_pu: Floats
    duration_hours: float
    duration_error: float  # Relative standard error.
    timing: float
    idle_drain_pu: float
    unmetered_loss: bool
    jumps: int
    soc: Floats  # At the middle of each row, without the reading's noise.
    changes: SocChanges


def estimate(log: Log, duration_hours: float, fixed: bool, prior: Battery | None) -> Estimate:
    """Fit the log, starting from that duration, or keeping it if it is `fixed`."""
    # The matrices are small: BLAS threads only wait for each other, and for long on a busy machine.
    with _THREAD_POOLS.limit(limits=1, user_api="blas"):
        return _iterate(log, duration_hours, fixed, prior)


def _iterate(log: Log, duration_hours: float, fixed: bool, prior: Battery | None) -> Estimate:
    changes = SocChanges(log, duration_hours)
    mean, deviation, precision = _expected(prior)
    deviation[_RATE] = _FIXED if fixed else 1
    values, unmetered = mean.copy(), False
    power_pu = _without_meter_noise(log)
    basis = losses.basis(power_pu, interpolated(log.soc))
    for round_ in range(_ROUNDS):
        if round_ in (0, 2):  # By then timing and duration are known well enough to place rows.
            dc_pu = log.ac_pu + basis @ values[_LOSS]
            soc = _middle_soc(log, dc_pu * log.hours / duration_hours, values[_TIMING])
            basis = losses.basis(power_pu, soc)
            lossless, terms = _energy_terms(log, changes, basis, dc_pu)
        energy = lossless + terms @ values
        errors = changes.observed + energy / duration_hours
        changes.learn(errors)
        creep_pu = changes.jump_sizes(errors).sum() * duration_hours / log.hours.sum()
        deviation[_CREEP] = 2 * abs(creep_pu) + _FIXED

        terms[:, _RATE] = energy  # values[_RATE] is zero, so this column adds nothing above.
        soc_rows = np.column_stack([terms, -changes.observed * duration_hours - lossless])
        equations = [changes.whiten(soc_rows / duration_hours)]
        if log.has_dc:
            equations.append(_dc_equations(log, power_pu, soc, basis, values))
        elif not fixed:
            equations.append(_equal_efficiencies(log, soc, values[_LOSS], prior))
        normal = np.sum([rows.T @ rows for rows in equations], axis=0)
        values, covariance = _solve(normal, mean, deviation, precision)
        if log.has_dc and round_ >= 2:
            shift = values[_UNMETERED]
            evidence = shift @ linalg.solve(covariance[_UNMETERED, _UNMETERED], shift)
            unmetered = bool(evidence > _UNMETERED_EVIDENCE)
            if not unmetered:
                trusting = deviation.copy()
                trusting[_UNMETERED] = _FIXED
                values, covariance = _solve(normal, mean, trusting, precision)
        if not fixed:
            duration_hours /= np.clip(1 + values[_RATE], 0.5, 2)
        values[_RATE] = 0
    errors = changes.observed + (lossless + terms @ values) / duration_hours
    return Estimate(
        values[_LOSS],
        float(duration_hours),
        float(np.sqrt(covariance[_RATE, _RATE])),
        float(values[_TIMING]),
        float(values[_DRAIN]),
        unmetered,
        int(np.sum(np.abs(changes.jump_sizes(errors)) > _REPORTED_JUMP_SOC)),
        soc,
        changes,
    )


def _expected(prior: Battery | None) -> tuple[Floats, Floats, Floats]:
    """Return the unknowns' mean, their scale, and their precision in units of that scale."""
    mean, deviation, precision = np.zeros(_UNKNOWNS), np.ones(_UNKNOWNS), np.eye(_UNKNOWNS)
    mean[_LOSS], covariance = losses.expected(prior)
    deviation[_LOSS] = 0.01
    precision[_LOSS, _LOSS] = linalg.inv(covariance / 0.01**2)
    mean[_TIMING] = 0.5
    deviation[_DRAIN] = 0.001
    deviation[_UNMETERED] = _UNMETERED_DEVIATIONS
    return mean, deviation, precision


def _solve(
    normal: Floats, mean: Floats, deviation: Floats, precision: Floats
) -> tuple[Floats, Floats]:
    """Return the likeliest values with no loss below zero, and their covariance.

    `normal` is the Gram matrix of the equations, whose last column is the right-hand side.
    """
    gram, target = normal[:-1, :-1], normal[:-1, -1]
    factor = linalg.cholesky(gram * np.outer(deviation, deviation) + precision)
    wanted = linalg.solve_triangular(factor, deviation * (target - gram @ mean), trans="T")
    lowest = np.full(_UNKNOWNS, -np.inf)
    lowest[_LOSS] = -mean[_LOSS] / deviation[_LOSS]
    shift = optimize.lsq_linear(factor, wanted, (lowest, np.inf), method="bvls").x
    covariance = linalg.cho_solve((factor, False), np.eye(_UNKNOWNS))
    return mean + deviation * shift, covariance * np.outer(deviation, deviation)


def _energy_terms(
    log: Log, changes: SocChanges, basis: sparse.csr_array, dc_pu: Floats
) -> tuple[Floats, Floats]:
    """Return the AC energy behind each change of SoC, and what each unknown adds to it."""
    hours = changes.of_rows @ sparse.diags_array(log.hours)
    terms = np.zeros((changes.observed.size, _UNKNOWNS))
    terms[:, _LOSS] = (hours @ basis).toarray()
    terms[:, _TIMING] = changes.of_readings @ (dc_pu * log.hours)
    terms[:, _DRAIN] = hours @ (log.ac_pu == 0)
    terms[:, _CREEP] = hours.sum(axis=1)
    return hours @ log.ac_pu, terms


def _dc_equations(
    log: Log, power_pu: Floats, soc: Floats, basis: sparse.csr_array, values: Floats
) -> Floats:
    """Return one equation for the mean of each small cell of power and SoC, less outliers."""
    rows = np.flatnonzero(log.active & np.isfinite(log.dc_pu))
    size, loss_pu = np.abs(power_pu), log.dc_pu - log.ac_pu
    unmetered = np.column_stack([np.ones(size.size), size, size**2])
    errors = (loss_pu - basis @ values[_LOSS] + unmetered @ values[_UNMETERED])[rows]
    # Meters err more at high power.
    band = np.minimum(size[rows] * _NOISE_BANDS, _NOISE_BANDS - 1).astype(int)
    noise = np.array([spread(errors[band == i]) for i in range(_NOISE_BANDS)])[band]
    kept = np.abs(errors) <= 5 * noise + 0.01
    # Near zero, only the rows that noise pushed outward count as running, which biases them.
    kept &= size[rows] > min(4 * spread(errors[band == 0]), 0.05)
    rows, noise = rows[kept], noise[kept]
    place = np.floor(power_pu[rows] * 50) * 100 + np.floor(soc[rows] * 20)
    cell = np.unique(place, return_inverse=True)[1]
    counts = np.bincount(cell)
    means = sparse.csr_array((1 / counts[cell], (cell, rows)), shape=(counts.size, size.size))
    equations = np.zeros((counts.size, _UNKNOWNS + 1))
    equations[:, _LOSS] = (means @ basis).toarray()
    equations[:, _UNMETERED] = -(means @ unmetered)
    equations[:, -1] = means @ loss_pu
    variance = np.bincount(cell, noise**2) / counts**2 + _MAP_ERROR_PU**2
    return equations / np.sqrt(variance)[:, None]


def _equal_efficiencies(log: Log, soc: Floats, loss_pu: Floats, prior: Battery | None) -> Floats:
    """Return the assumption that settles the energy when DC power is not measured.

    Scaling energy and every DC power alike changes no SoC, so the log shows only the round trip.
    It is split so that, on the log's powers and SoCs, the two directions are equally efficient,
    or stand in the same ratio as the prior's.
    """
    sample = np.flatnonzero(log.active)[:: max(1, log.active.sum() // 5000)]
    size, soc = np.abs(log.ac_pu[sample]), soc[sample]
    out, back = (losses.basis(sign * size, soc).sum(axis=0) / size.sum() for sign in (1, -1))
    ratio = 1.0
    if prior is not None:
        old_loss_pu = losses.expected(prior)[0]
        ratio = (1 + out @ old_loss_pu) * (1 - back @ old_loss_pu)
    # (1 + out @ loss) * (1 - back @ loss) = ratio, linear around the present losses.
    drawn, stored = 1 + out @ loss_pu, 1 - back @ loss_pu
    equation = np.zeros((1, _UNKNOWNS + 1))
    equation[0, _LOSS] = slope = stored * out - drawn * back
    equation[0, -1] = ratio - drawn * stored + slope @ loss_pu
    return equation / 1e-4


def _without_meter_noise(log: Log) -> Floats:
    """Return AC power drawn to the mean of the rows within the meters' noise of it.

    Around a much-used set-point, noise in AC power would otherwise pass for a steep slope of
    `dc - ac`, and tilt the map.
    """
    power_pu = log.ac_pu.copy()
    if not log.has_dc:
        return power_pu
    for sign in 1, -1:
        rows = np.flatnonzero(log.active & (sign * log.ac_pu > 0))
        steps = np.diff((log.dc_pu - log.ac_pu)[rows])
        reach = min(3 * spread(steps[np.isfinite(steps)]), 0.06)
        rows = rows[np.argsort(log.ac_pu[rows])]
        ordered = log.ac_pu[rows]
        near = np.minimum(reach, np.abs(ordered) / 2)
        first = np.searchsorted(ordered, ordered - near)
        last = np.searchsorted(ordered, ordered + near, side="right")
        total = np.r_[0, np.cumsum(ordered)]
        power_pu[rows] = (total[last] - total[first]) / (last - first)
    return power_pu


def _middle_soc(log: Log, fall: Floats, timing: float) -> Floats:
    """Return SoC halfway through each row: counted energy, tied to the readings around it."""
    counted = fall - np.cumsum(fall)
    offset = interpolated(log.soc - (counted - timing * fall))
    # The median keeps jumps sharp; the mean then evens out rounding.
    offset = ndimage.uniform_filter1d(ndimage.median_filter(offset, 15, mode="nearest"), 7)
    return np.clip(counted - fall / 2 + offset, 0, 1)
