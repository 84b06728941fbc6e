"""`bessmat demo`: the paper's campus case, on a generated site."""

import shlex
from pathlib import Path
from typing import Any

import click

import bessmat as bm
from bessmat.cli.battery_options import BatteryOptions, battery_options
from bessmat.cli.optimize import schedule_outputs, solve_and_report
from bessmat.cli.output_options import OutputOptions
from bessmat.cli.parameters import FILE
from bessmat.cli.solve_options import model_options, solve_options
from bessmat.io.output import write_csv
from bessmat.studies.demo import ENERGY_KWH, GENERATED, POWER_KW, input_table


@click.command("demo")
@click.option("--site-out", type=FILE, help="Write the generated site, as input for optimize.")
@schedule_outputs
@battery_options(POWER_KW, ENERGY_KWH)
@model_options()
@solve_options()
def command(
    site_out: Path | None,
    battery: BatteryOptions,
    output: OutputOptions,
    model: dict[str, Any],
    solving: dict[str, Any],
) -> None:
    """Schedule the paper's campus case on a generated site.

    Three days of 15-minute steps, with a load of 150 to 350 kW, 800 kW of PV and a demand charge.
    The paper's own series are not public, so these are made up and the results differ from its.
    """
    output.check(battery.paths, site_out)
    site = bm.demo_site()
    problem = bm.compile(battery.build(), site, **model)
    solve_and_report(problem, solving, output, site_note=f", {GENERATED}")
    if site_out is None:
        hint = "Next: bessmat demo --site-out site.csv writes this site as a file to edit."
    else:
        write_csv(input_table(site), site_out)
        hint = (
            f"Next: bessmat optimize {shlex.quote(str(site_out))} --power-kw {POWER_KW:g} "
            f"--energy-kwh {ENERGY_KWH:g} --demand-charge-per-kw {site.demand_charge_per_kw:g} "
            f"--fixed-charge {site.fixed_charge:g}"
        )
    click.echo(hint, err=output.as_json)
