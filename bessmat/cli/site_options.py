"""The options that describe a site: its files, how to read them, and its tariff."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

import bessmat as bm
from bessmat.cli.parameters import Command, decorated, flag
from bessmat.cli.reading_options import READING
from bessmat.io.options import CHOICES, SITE_SERIES

_WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]

_SOURCES = {
    "price": "Prices in a file of their own, or one price per MWh.",
    "sell_price": "The price of exports, if it differs.",
    "load": "Load in a file of its own, or one value in kW.",
    "pv": "PV output in a file of its own, or one value in kW.",
    "temperature": "Weather in a file of its own, or one value in °C.",
}
_READING = {
    "column": (
        "NAME",
        "The column or node, or part of its name; separate several with commas. This option and "
        f"the next ten repeat, and take a prefix for one series ({', '.join(SITE_SERIES)}): "
        "--column load=Supply. Without one, --column and --unit mean the price.",
    ),
    "unit": ("UNIT", "Such as EUR/MWh, EUR/kWh, ct/kWh, W, kW, MW, or kWh (per interval)."),
    **READING,
}
_SPAN_AND_TARIFF: dict[str, dict[str, Any]] = {
    "start": {"metavar": "TIME", "help": "Use the data from this time, such as 2024-03-01."},
    "end": {"metavar": "TIME", "help": "Use the data up to, and not including, this time."},
    "step_minutes": {"type": float, "help": "Step length.  [default: the files' shortest]"},
    "import_fee_per_mwh": {"type": float, "help": "Added to the price of imports only."},
    "demand_charge_per_kw": {"type": float, "help": "Price of the horizon's highest import."},
    "paid_peak_kw": {"type": float, "help": "The peak already paid for in this billing period."},
    "fixed_charge": {"type": float, "help": "A charge for the whole horizon."},
    "import_limit_kw": {"type": float, "help": "The most that the grid supplies."},
    "export_limit_kw": {"type": float, "help": "The most that the grid takes."},
    "curtail_pv": {"is_flag": True, "help": "Allow PV to be turned down."},
}


@dataclasses.dataclass(frozen=True)
class SiteOptions:
    """What the user gave, as the arguments of `read_site`."""

    arguments: dict[str, Any]

    @property
    def paths(self) -> list[Path]:
        """The files that `build` reads. Empty if the user named none."""
        return [value for value in self.arguments.values() if isinstance(value, Path)]

    def build(self) -> bm.Site:
        """Read the site; what was understood goes to the log, and so to standard error."""
        if not self.paths:
            raise click.UsageError("give the site's FILE, or separate files with --price, --load")
        return bm.read_site(**self.arguments)


def site_options() -> Callable[[Command], Command]:
    """Add the FILE argument and the options to a command, which gets `site: SiteOptions`."""
    options = [
        click.argument("path", metavar="[FILE]", required=False, type=click.Path(path_type=Path)),
        *(
            click.option(flag(name), metavar="FILE|NUMBER", type=_file_or_number, help=text)
            for name, text in _SOURCES.items()
        ),
        *(
            click.option(
                flag(name), metavar=metavar or "|".join(CHOICES[name]), multiple=True, help=text
            )
            for name, (metavar, text) in _READING.items()
        ),
        *(click.option(flag(name), **settings) for name, settings in _SPAN_AND_TARIFF.items()),
        click.option(
            "--demand-charge",
            "demand_charges",
            metavar="PER_KW[,...]",
            multiple=True,
            type=_demand_charge,
            help="A monthly demand charge; repeat for several. In full: "
            "12.5,period=month,hours=8-20,weekdays=mon-fri,months=jun-sep+dec,paid_peak_kw=300.",
        ),
    ]

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def with_site(*args: Any, **given: Any) -> Any:
            names = ("path", "demand_charges", *_SOURCES, *_SPAN_AND_TARIFF)
            arguments = {name: given.pop(name) for name in names}
            arguments |= {name: _by_series(name, given.pop(name)) for name in _READING}
            _give_paid_peak_to_only_charge(arguments)
            chosen = SiteOptions({name: v for name, v in arguments.items() if v is not None})
            return function(*args, site=chosen, **given)

        return decorated(with_site, options)

    return decorate


def _file_or_number(text: str) -> Path | float:
    try:
        return Path(text) if Path(text).is_file() else float(text)
    except ValueError:
        return Path(text)


def _by_series(name: str, values: Sequence[str]) -> dict[str, str] | str | None:
    """Turn repeats of `[SERIES=]VALUE` into the form that `read_site` takes."""
    chosen: dict[str, str] = {}
    for text in values:
        prefix, equals, value = text.partition("=")
        series = prefix.replace("-", "_")
        if not equals or series not in SITE_SERIES:
            series, value = "price" if name in ("column", "unit") else "", text
        if series in chosen and name != "column":
            raise click.UsageError(
                f"{flag(name)} is given twice; name each one's series, as in "
                f"{flag(name)} load={value}"
            )
        chosen[series] = f"{chosen[series]},{value}" if series in chosen else value
    shared = chosen.pop("", None)
    if shared is None or not chosen:
        return chosen or shared
    return dict.fromkeys(SITE_SERIES, shared) | chosen


def _give_paid_peak_to_only_charge(arguments: dict[str, Any]) -> None:
    charges = arguments["demand_charges"]
    if arguments["paid_peak_kw"] and not arguments["demand_charge_per_kw"] and len(charges) == 1:
        arguments["demand_charges"] = charges[0].replace(paid_peak_kw=arguments.pop("paid_peak_kw"))


def _demand_charge(text: str) -> bm.DemandCharge:
    parsers: dict[str, Callable[[str], Any]] = {
        "period": str,
        "hours": lambda hours: [_hour(hour) for hour in hours.split("-")],
        "weekdays": lambda days: _ranges(days, _WEEKDAYS, first=0),
        "months": lambda months: _ranges(months, _MONTHS, first=1),
        "paid_peak_kw": float,
    }
    per_kw, *parts = text.lower().replace(" ", "").split(",")
    keywords = {}
    for part in parts:
        name, _, value = part.partition("=")
        name = name.replace("-", "_")
        if name not in parsers:
            raise ValueError(f"{part!r} is none of {', '.join(f'{key}=' for key in parsers)}")
        keywords[name] = parsers[name](value)
    return bm.DemandCharge(float(per_kw), **keywords)


def _hour(text: str) -> float:
    hours, _, minutes = text.partition(":")
    return float(hours) + float(minutes or 0) / 60


def _ranges(text: str, names: list[str], first: int) -> list[int]:
    """Expand `jun-sep+dec`. A range may wrap round; months may also be numbers."""
    positions = {name: position for position, name in enumerate(names)}
    if first:  # Weekdays have no numbers here, as people count them from 0 or 1, Sunday or Monday.
        positions |= {str(position + first): position for position in range(len(names))}
    numbers = []
    for span in text.split("+"):
        ends = [positions.get(end[:3], -1) for end in span.split("-")]
        if min(ends) < 0 or len(ends) > 2:
            raise ValueError(f"{span!r} is not a name or range such as {names[0]}-{names[4]}")
        length = (ends[-1] - ends[0]) % len(names) + 1
        numbers += [(ends[0] + step) % len(names) + first for step in range(length)]
    return numbers
