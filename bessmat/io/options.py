"""The options that settle what a file leaves open, and how messages name them."""

import dataclasses
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bessmat import _checks as check
from bessmat.errors import BessmatWarning, InputError

SITE_SERIES = ("price", "sell_price", "load", "pv", "temperature")
CHOICES = {
    "stamps": ("start", "end", "within"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "fill": ("linear", "previous", "zero"),
    "duplicates": ("first", "last", "mean"),
}


@dataclasses.dataclass(frozen=True)
class Options:
    """How to read one file; None leaves a matter to the file. See `read_series` for each.

    `series` is the part of a site being read, if any, so that messages show the right prefix.
    """

    column: Any = None
    unit: str | None = None
    timezone: Any = None
    time_column: str | None = None
    stamps: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    fill: str | None = None
    duplicates: str | None = None
    series: str | None = None

    def __post_init__(self) -> None:
        if self.decimal in (".", ","):
            object.__setattr__(self, "decimal", "point" if self.decimal == "." else "comma")
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None:
                check.choice(name, getattr(self, name), choices)
        for name in ("unit", "time_column", "encoding", "sheet"):
            if getattr(self, name) is not None:
                check.instance(name, getattr(self, name), str)
        if self.column is not None:
            check.several("column", self.column, str)

    def hint(self, name: str, example: str | None = None) -> str:
        """Spell an option for Python and for the command line, with an example or its choices."""
        value = example or "|".join(CHOICES[name])
        python, shell = repr(value), value
        if self.series and (self.series != "price" or name == "stamps"):
            python, shell = f"{{{self.series!r}: {value!r}}}", f"{self.series}={value}"
        if example and not all(c.isalnum() or c in "=/_-+:,." for c in shell):
            shell = f'"{shell}"'
        return f"{name}={python} (--{name.replace('_', '-')} {shell})"


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}")
    return Path(path).expanduser()


def listed(names: Iterable[object], most: int = 24) -> str:
    """Quote names for a message, shortening a long list."""
    quoted = [f"{str(name)!r:.80}" for name in names]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def warn(message: str) -> None:
    warnings.warn(message, BessmatWarning, stacklevel=2)
