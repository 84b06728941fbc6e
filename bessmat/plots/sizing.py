"""Savings over a grid of ratings, as a heat map."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

if TYPE_CHECKING:
    from bessmat.studies.sizing import Sizing

_MOST_LABELS = 14


def plot_sizing(sizing: "Sizing") -> Figure:
    table, status = sizing.savings, sizing.to_frame()["status"].unstack().to_numpy()
    savings = table.to_numpy()
    rows, columns = savings.shape
    figure = Figure(
        figsize=(np.clip(2.5 + 0.9 * columns, 6.5, 15), np.clip(1.5 + 0.5 * rows, 4, 9)),
        layout="constrained",
    )
    axes = figure.subplots()
    image = axes.imshow(savings, origin="lower", aspect="auto", cmap="viridis")
    figure.colorbar(image, label="Savings")
    title = "Savings over the horizon, before the battery's price"
    if max(rows, columns) <= _MOST_LABELS:
        decimals = 0 if np.any(np.abs(savings) >= 1000) else 2
        for (row, column), value in np.ndenumerate(savings):
            text, colour = "failed", "black"
            if not math.isnan(value):
                text = f"{value:z,.{decimals}f}" + "*" * (status[row, column] != "optimal")
                colour = "white" if np.less(image.norm(value), 0.6) else "black"
            axes.text(column, row, text, ha="center", va="center", color=colour)
        if not np.isin(status, ("optimal", "failed")).all():
            title += "\n* not proved optimal"
    for axis, ratings in (axes.xaxis, table.columns), (axes.yaxis, table.index):
        ticks = range(0, len(ratings), math.ceil(len(ratings) / _MOST_LABELS))
        axis.set_ticks(ticks, [f"{ratings[tick]:,g}" for tick in ticks])
    axes.set(title=title, xlabel="Energy (kWh)", ylabel="Power (kW)")
    return figure
