"""`bessmat fit`: a battery from its operating log."""

import json
from pathlib import Path
from typing import Any

import click

import bessmat as bm
from bessmat.cli.progress import progress
from bessmat.io.options import CHOICES
from bessmat.io.output import atomic_path, check_outputs
from bessmat.model.bundled import bundled_names

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("fit")
@click.argument("log", type=_FILE)
@click.option("--power-kw", type=float, help="Rated AC power.  [default: the prior's]")
@click.option("--energy-kwh", type=float, help="Usable DC energy.  [default: fitted]")
@click.option(
    "--prior",
    "--battery",
    metavar="FILE|NAME",
    help="An earlier model of this battery, saved or bundled. It fills in what the log does not "
    "show, and drift is reported against it.",
)
@click.option("--out", type=_FILE, help="Save the battery, for --battery in other commands.")
@click.option("--plot", type=_FILE, help="Draw the fit and its evidence.")
@click.option("--json", "as_json", is_flag=True, help="Print the findings as one JSON object.")
@click.option(
    "--column",
    metavar="NAME=COLUMN",
    multiple=True,
    help="Where a quantity is, such as ac_kw=Power. Repeat for several.",
)
@click.option("--unit", metavar="NAME=UNIT", multiple=True, help="Such as ac_kw=MW or soc=%.")
@click.option("--timezone", metavar="ZONE", help="The clock of the stamps, such as Europe/Berlin.")
@click.option("--time-column", metavar="NAME", help="The column of the stamps.")
@click.option("--date-order", type=click.Choice(CHOICES["date_order"]), help="The order in dates.")
@click.option("--decimal", type=click.Choice(CHOICES["decimal"]), help="The decimal mark.")
@click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1250.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
def command(
    log: Path,
    power_kw: float | None,
    energy_kwh: float | None,
    prior: str | None,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    column: tuple[str, ...],
    unit: tuple[str, ...],
    **reading: Any,
) -> None:
    """Derive a battery from its operating log.

    LOG has the columns time, ac_kw and soc and, where measured, dc_kw, aux_kw and temperature_c.
    Either sign may mean discharge, and SoC may be a fraction or a percentage.
    """
    inputs = [log, None if prior in bundled_names() else prior]
    check_outputs([out, plot], inputs)
    if plot is not None:
        _check_picture(plot)
    known = _prior(prior, power_kw, energy_kwh)
    with progress("Fitting"):
        table = bm.read_log(
            log, column=_named("--column", column), unit=_named("--unit", unit), **reading
        )
        fit = bm.fit_battery(table, power_kw, energy_kwh, prior=known)
    if out is not None:
        bm.save_battery(fit.battery, out)
    if plot is not None:
        with atomic_path(plot, inputs) as temporary:
            fit.plot().savefig(temporary)
    click.echo(json.dumps(fit.to_dict()) if as_json else fit.summary())


def _named(option: str, texts: tuple[str, ...]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise click.UsageError(f"name the quantity, as in {option} ac_kw={text}")
    return dict(text.split("=", 1) for text in texts)


def _check_picture(path: Path) -> None:
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise click.UsageError(f"cannot draw {path}; end its name in .png, .svg or .pdf")


def _prior(
    prior: str | None, power_kw: float | None, energy_kwh: float | None
) -> bm.Battery | None:
    if prior is None:
        if power_kw is None:
            raise click.UsageError("give --power-kw, or --prior with a saved battery")
        return None
    if prior not in bundled_names():
        return bm.load_battery(prior)
    if power_kw is None or energy_kwh is None:
        raise click.UsageError("a bundled --prior needs --power-kw and --energy-kwh")
    return bm.Battery.bundled(prior, power_kw, energy_kwh)
