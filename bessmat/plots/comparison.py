"""What each battery model promises and earns at one site."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from bessmat.plots.schedule import Timeline
from bessmat.plots.style import COLOURS

if TYPE_CHECKING:
    from bessmat.studies.comparison import Comparison


def plot_comparison(comparison: "Comparison") -> Figure:
    battery, replays = comparison.battery, comparison.replays
    figure = Figure(figsize=(12, 7), layout="constrained")
    title = f"{battery.power_kw:,g} kW, {battery.energy_kwh:,g} kWh, {battery.name}"
    figure.suptitle(title, parse_math=False)
    savings, soc = figure.subplots(2)
    places, colours = np.arange(len(replays)), [COLOURS[name] for name in replays]
    for word, shift, alpha, amounts in (
        ("promised", -0.2, 0.35, [replay.promised_savings for replay in replays.values()]),
        ("earned", 0.2, 1.0, [replay.savings for replay in replays.values()]),
    ):
        bars = savings.bar(places + shift, amounts, 0.38, color=colours, alpha=alpha)
        savings.bar_label(bars, [f"{word}\n{value:z,.2f}" for value in amounts], padding=2)
    savings.set_xticks(places, list(replays))
    savings.set_ylabel("Savings against no battery")
    savings.margins(y=0.22)
    timeline = Timeline(comparison.site)
    for name, schedule in comparison.schedules.items():
        timeline.draw_soc(soc, schedule.soc, name, COLOURS[name])
    timeline.label(soc)
    soc.set_ylabel("Planned SoC (%)")
    soc.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
