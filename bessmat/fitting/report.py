"""What a fit found, and how much of it was measured."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bessmat._types import Floats
from bessmat.model.battery import Battery

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Drift(NamedTuple):
    """Change since the prior: relative for energy, a difference for efficiency."""

    energy: float
    round_trip_efficiency: float


class HeldOut(NamedTuple):
    """SoC at the end of the log, and the error of predicting it; NaN across gaps and jumps."""

    hours: Floats
    soc: Floats
    error: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted battery, with the evidence for it.

    `cells` has a row for each point of the two maps: `direction`, `ac_pu`, `soc`, the `samples`
    nearest to it, and whether it was `filled_in` rather than measured. `round_trip_efficiency` is
    AC to AC at the log's own powers and SoCs, without auxiliaries. `notes` says what was assumed.
    """

    battery: Battery
    round_trip_efficiency: float
    cells: pd.DataFrame
    drift: Drift | None
    soc_jumps: int
    notes: tuple[str, ...]
    _held_out: HeldOut

    @property
    def held_out_soc_error(self) -> float | None:
        """The mean absolute error of SoC, predicted up to twelve hours ahead from AC power.

        It is taken on the last fifth of the log, with a battery fitted to the rest, and includes
        the noise of the readings. It is None when gaps and jumps leave nothing to test on.
        """
        errors = self._held_out.error[np.isfinite(self._held_out.error)]
        return float(np.abs(errors).mean()) if errors.size else None

    def __repr__(self) -> str:
        return f"<Fit: {self.battery!r}>"

    def __str__(self) -> str:
        return self.summary()

    def summary(self) -> str:
        """Return the findings as text."""
        battery, error = self.battery, self.held_out_soc_error
        facts = {
            "Battery": f"{battery.power_kw:g} kW, {battery.energy_kwh:.5g} kWh, {battery.name}",
            "Round trip": f"{100 * self.round_trip_efficiency:.1f} % at the log's powers",
            "Held-out error": "not measured"
            if error is None
            else f"{100 * error:.2f} % of SoC, predicting up to 12 hours ahead",
            "SoC jumps": f"{self.soc_jumps} found and left out",
        }
        if self.drift is not None:
            facts["Drift"] = (
                f"energy {100 * self.drift.energy:+.1f} %, round trip "
                f"{100 * self.drift.round_trip_efficiency:+.1f} points since the prior"
            )
        lines = [f"{label:<16}{text}" for label, text in facts.items()]
        lines += ["", "Samples per cell; * marks a cell that was filled in, not measured"]
        lines += [*self._cell_table(), ""]
        lines += [textwrap.fill(f"- {note}", 88, subsequent_indent="  ") for note in self.notes]
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """Return the findings as plain values, ready for JSON."""
        return {
            "power_kw": self.battery.power_kw,
            "energy_kwh": self.battery.energy_kwh,
            "round_trip_efficiency": self.round_trip_efficiency,
            "held_out_soc_error": self.held_out_soc_error,
            "soc_jumps": self.soc_jumps,
            "drift": None if self.drift is None else self.drift._asdict(),
            "notes": list(self.notes),
            "cells": self.cells.to_dict("records"),
        }

    def plot(self) -> "Figure":
        """Draw the efficiencies, the samples behind them, the BMS limits and the held-out test."""
        from bessmat.plots.fit import plot_fit

        return plot_fit(self)

    def _cell_table(self) -> list[str]:
        def line(label: str, discharge: list[str], charge: list[str]) -> str:
            left, right = ("".join(f"{text:>7}" for text in side) for side in (discharge, charge))
            return f"{label:>7} {left}   {right}".rstrip()

        socs = [f"{100 * soc:.0f} % " for soc in self.cells["soc"].unique()]
        lines = [f"{'':11}{'discharging, at SoC':<38}charging, at SoC", line("AC kW", socs, socs)]
        for ac_pu, cells in self.cells.groupby("ac_pu"):
            marks = np.where(cells["filled_in"], "*", " ")
            texts = [f"{count}{mark}" for count, mark in zip(cells["samples"], marks, strict=True)]
            label = f"{ac_pu * self.battery.power_kw:.5g}"
            lines.append(line(label, texts[: len(socs)], texts[len(socs) :]))
        return lines
