"""`bessmat size`: savings over a grid of power and energy ratings."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import click

import bessmat as bm
from bessmat.cli.battery_options import BatteryOptions, battery_options
from bessmat.cli.output_options import OutputOptions, output_options
from bessmat.cli.progress import progress
from bessmat.cli.site_options import SiteOptions, site_options
from bessmat.cli.solve_options import model_options, solve_options
from bessmat.cli.summary import aligned, amount, battery_line, site_line

if TYPE_CHECKING:
    from bessmat.studies.sizing import Sizing

_MOST_IN_A_RANGE = 2500


def _ratings(text: str) -> list[float]:
    """Expand `100,250` or `100:400:100`, whose end is included."""
    ratings = []
    for part in text.split(","):
        try:
            numbers = [float(number) for number in part.split(":")]
        except ValueError:
            numbers = []
        if len(numbers) not in (1, 3) or not all(0 < number < math.inf for number in numbers):
            raise ValueError(f"{text!r} is not a list such as 100,250 or a range as in 100:400:50")
        first, last, step = numbers if len(numbers) == 3 else numbers * 3
        if not 0 <= (steps := (last - first) / step) < _MOST_IN_A_RANGE:
            raise ValueError(f"{part!r} must rise, in at most {_MOST_IN_A_RANGE:,} steps")
        ratings += [round(first + i * step, 9) for i in range(int(steps + 1e-9) + 1)]
    return ratings


@click.command("size")
@click.option(
    "--power-kw",
    "powers_kw",
    type=_ratings,
    required=True,
    metavar="LIST",
    help="The AC powers to try: 100,250,500, or FIRST:LAST:STEP.",
)
@click.option(
    "--energy-kwh",
    "energies_kwh",
    type=_ratings,
    required=True,
    metavar="LIST",
    help="The DC energies to try, in the same form.",
)
@battery_options(ratings=False)
@output_options(out="Write a row per size as CSV.", plot="Draw the savings as a heat map.")
@model_options(services=True)
@solve_options()
@site_options()
def command(
    powers_kw: list[float],
    energies_kwh: list[float],
    battery: BatteryOptions,
    site: SiteOptions,
    output: OutputOptions,
    model: dict[str, Any],
    solving: dict[str, Any],
) -> None:
    """Find the savings over a grid of ratings, on all cores.

    FILE is read as in `bessmat optimize`. The time limit holds for each size.
    """
    output.check([*battery.paths, *site.paths])
    kind = dataclasses.replace(battery, power_kw=powers_kw[0], energy_kwh=energies_kwh[0]).build()
    place = site.build()
    with progress("Sizing") as report:
        sizing = bm.size(kind, place, powers_kw, energies_kwh, **model, **solving, progress=report)
    table = sizing.to_frame()
    fields = {
        "battery": {"name": kind.name},
        "steps": place.steps,
        "sizes": table.reset_index().to_dict("records"),
    }
    output.deliver(_summary(sizing, kind, place), fields, sizing.to_frame, sizing.plot)
    if (table["status"] == "failed").all():
        raise click.ClickException("no size has a schedule")


def _summary(sizing: "Sizing", battery: bm.Battery, site: bm.Site) -> str:
    table, savings = sizing.to_frame(), sizing.savings
    marks = table["status"].map({"optimal": " ", "failed": " "}).fillna("*")
    cells = (table["savings"].map(amount) + marks).unstack()
    rows = [["", *(f"{energy:,g} kWh " for energy in savings.columns)]]
    rows += [[f"{power:,g} kW", *row] for power, row in cells.iterrows()]
    lines = [
        f"Battery  {battery_line(battery).partition(' kWh, ')[2]}",
        site_line(site),
        "",
        "Savings over this span, before the battery's price:",
        aligned(rows),
    ]
    if len(gaps := table.loc[marks == "*", "gap"]):
        lines.append(f"* Not proved optimal; the widest gap is {amount(100 * gaps.max())} %.")
    if (table["status"] == "failed").any():
        lines.append("- No schedule; --out and --json give each cause.")
    return "\n".join(lines)
