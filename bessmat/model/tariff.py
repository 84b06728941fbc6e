"""Demand charges as they are billed, and the bill."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bessmat import _checks as check
from bessmat._types import Bools, Ints
from bessmat.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


class DemandCharge(check.FrozenValue):
    """A price on the highest import of each `period`: "month", "day" or "horizon".

    Only steps that start within `hours` (from, to; it may wrap midnight), on `weekdays` (Monday is
    0) and in `months` (January is 1) count, by the site's own clock. `paid_peak_kw` is the peak
    already reached in the period that holds the first step: only import above it costs more.
    """

    per_kw: float
    period: str
    hours: tuple[float, ...] | None
    weekdays: tuple[int, ...] | None
    months: tuple[int, ...] | None
    paid_peak_kw: float

    @check.checks_keywords
    def __init__(
        self,
        per_kw: float,
        period: str = "month",
        *,
        hours: Sequence[float] | None = None,
        weekdays: Sequence[int] | None = None,
        months: Sequence[int] | None = None,
        paid_peak_kw: float = 0.0,
    ) -> None:
        window = None if hours is None else check.series("hours", hours, low=0, high=24)
        if window is not None and (window.shape != (2,) or window[0] == window[1]):
            raise InputError(f"hours is {hours!r}; give two different hours, such as (8, 20)")
        self._set(
            per_kw=check.number("per_kw", per_kw, low=0),
            period=check.choice("period", period, ("month", "day", "horizon")),
            hours=None if window is None else tuple(window.tolist()),
            weekdays=_whole_numbers("weekdays", weekdays, 0, 6),
            months=_whole_numbers("months", months, 1, 12),
            paid_peak_kw=check.number("paid_peak_kw", paid_peak_kw, low=0),
        )

    def __repr__(self) -> str:
        given = ", ".join(f"{k}={v!r}" for k, v in self._arguments().items() if v is not None)
        return f"DemandCharge({given})"

    def replace(self, **changes: Any) -> "DemandCharge":
        """Return a copy with those arguments changed."""
        return DemandCharge(**self._arguments() | changes)

    def _arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _calendar(self, time: "pd.DatetimeIndex | None", steps: int) -> tuple[Ints, Bools]:
        """Return each step's billing period, as a rising number, and whether the step counts."""
        period, counts = np.zeros(steps, dtype=np.int64), np.ones(steps, dtype=bool)
        if self.period == "horizon" and not (self.hours or self.weekdays or self.months):
            return period, counts
        if time is None:
            raise InputError(
                f"{self!r} needs the clock: give the Site a time, or series with a DatetimeIndex"
            )
        clock = time.tz_localize(None).to_numpy()
        day, month = clock.astype("datetime64[D]"), clock.astype("datetime64[M]")
        if self.period != "horizon":
            period = (month if self.period == "month" else day).astype(np.int64)
        if self.hours:
            hour = (clock - day) / np.timedelta64(1, "h")
            start, end = self.hours
            after, before = hour >= start, hour < end
            counts &= (after & before) if start < end else (after | before)
        if self.weekdays:
            counts &= np.isin(time.day_of_week, self.weekdays)
        if self.months:
            counts &= np.isin(time.month, self.months)
        return period, counts


class Peak(NamedTuple):
    """One billed maximum: `per_kw` on the highest import over `steps`, above `paid_kw`."""

    per_kw: float
    paid_kw: float
    steps: Ints


def peaks_of(charge: DemandCharge, time: "pd.DatetimeIndex | None", steps: int) -> list[Peak]:
    period, counts = charge._calendar(time, steps)
    return [
        Peak(
            charge.per_kw,
            charge.paid_peak_kw if number == period[0] else 0.0,
            np.flatnonzero(counts & (period == number)),
        )
        for number in np.unique(period[counts])
        if charge.per_kw > 0
    ]


@dataclass(frozen=True)
class Bill:
    """A cost by component, in the currency of the prices. Income is negative."""

    energy_bought: float
    energy_sold: float
    demand_charge: float
    fixed_charge: float
    wear: float = 0.0
    reserves: float = 0.0
    stored_energy: float = 0.0
    extensions: float = 0.0

    @property
    def total(self) -> float:
        return sum(vars(self).values())


def _whole_numbers(name: str, values: Any, low: int, high: int) -> tuple[int, ...] | None:
    if values is None:
        return None
    array = np.atleast_1d(check.series(name, values, low=low, high=high))
    if np.any(array % 1):
        raise InputError(f"{name} is {values!r}; it takes whole numbers from {low} to {high}")
    return tuple(int(value) for value in array)
