"""Write the tables of the modelled batteries: `python lut_data/generate.py`.

The parameters illustrate two kinds of battery. They describe no product and were not measured.
"""

import csv
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

SOC = np.array([0, 0.15, 0.5, 0.85, 1])
INPUT_PU = np.array([0.07, 0.12, 0.2, 0.35, 0.5, 0.67, 0.84])  # Then the largest input.


class LossModel(NamedTuple):
    """At AC power `p`, per unit, the power lost is `standby + linear * p + square(soc) * p**2`.

    `square = converter + cells * (1 + end_rise * exp(-room / end_width)) / voltage**2`, where
    `room` is the SoC left in the direction of travel and `voltage = 1 + swing * (soc - 0.5)`.
    """

    standby: float
    linear: float
    converter: float
    cells: float
    swing: float
    end_rise: float
    end_width: float
    capability: list[list[float]]  # Rows of soc, discharge_pu, charge_pu.
    auxiliaries: list[list[float]]  # Rows of temperature_c, idle_pu, full_power_pu.

    def square(self, room: Any) -> Any:
        voltage = 1 + self.swing * (SOC - 0.5)
        strain = 1 + self.end_rise * np.exp(-room / self.end_width)
        return self.converter + self.cells * strain / voltage**2


MODELS = {
    "lfp": LossModel(
        standby=0.025,
        linear=0.006,
        converter=0.012,
        cells=0.016,
        swing=0.06,
        end_rise=1.0,
        end_width=0.06,
        capability=[[0, 0.2, 1], [0.05, 1, 1], [0.96, 1, 1], [1, 1, 0.2]],
        auxiliaries=[[-20, 0.008, 0.01], [15, 0.003, 0.008], [45, 0.006, 0.018]],
    ),
    "flow": LossModel(
        standby=0.04,
        linear=0.02,
        converter=0.012,
        cells=0.08,
        swing=0.25,
        end_rise=0.8,
        end_width=0.15,
        capability=[[0, 0.4, 1], [0.2, 1, 1], [0.8, 1, 1], [1, 1, 0.4]],
        auxiliaries=[[-20, 0.005, 0.008], [20, 0.004, 0.008], [45, 0.008, 0.024]],
    ),
}


def tables(model: LossModel) -> dict[str, list[list[Any]]]:
    """Return the rows of each file, header first."""
    # Discharging, the input is known and p solves `input = p + loss(p)`.
    square, slope = model.square(room=SOC), 1 + model.linear
    allowed = np.interp(SOC, *np.transpose(model.capability)[:2])
    largest = np.ceil(100 * np.max(model.standby + slope * allowed + square * allowed**2)) / 100
    dc_in = np.r_[INPUT_PU, largest][:, None]
    ac_out = (np.sqrt(slope**2 + 4 * square * (dc_in - model.standby)) - slope) / (2 * square)

    ac_in = np.r_[INPUT_PU, 1][:, None]
    dc_out = ac_in - model.standby - model.linear * ac_in - model.square(room=1 - SOC) * ac_in**2

    def grid(inputs: Any, outputs: Any) -> list[list[Any]]:
        rows = np.pad(np.hstack([inputs, outputs]), ((1, 0), (0, 0)))
        return [["input_pu", *SOC], *rows.round(4).tolist()]

    return {
        "discharge_map.csv": grid(dc_in, ac_out),
        "charge_map.csv": grid(ac_in, dc_out),
        "capability.csv": [["soc", "discharge_pu", "charge_pu"], *model.capability],
        "auxiliaries.csv": [["temperature_c", "idle_pu", "full_power_pu"], *model.auxiliaries],
    }


def write(root: Path) -> None:
    for name, model in MODELS.items():
        (root / name).mkdir(exist_ok=True)
        for file_name, rows in tables(model).items():
            with (root / name / file_name).open("w", newline="", encoding="utf-8") as file:
                texts = ([v if isinstance(v, str) else f"{v:g}" for v in row] for row in rows)
                csv.writer(file, lineterminator="\n").writerows(texts)


if __name__ == "__main__":
    write(Path(__file__).parent)
