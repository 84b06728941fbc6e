"""The options that settle what a file leaves open, and how messages name them."""

import contextlib
import dataclasses
import os
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator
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

    `series` is the part of a site or log being read, and `among_files` says that other files are
    read with this one. Both only give messages the right prefix.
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
    among_files: bool = False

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
        own = self.series != "price" if name in ("column", "unit") else self.among_files
        if self.series and own:
            python, shell = f"{{{self.series!r}: {value!r}}}", f"{self.series}={value}"
        if example and not all(c.isalnum() or c in "=/_-+:,." for c in shell):
            shell = f'"{shell}"'
        return f"{name}={python} (--{name.replace('_', '-')} {shell})"

    def either(self, name: str, *values: str) -> str:
        return " or ".join(self.hint(name, value) for value in values)


def by_series(name: str, value: Any, series: Collection[str]) -> dict[str, Any]:
    """Check an option given as a dictionary by series."""
    for key in check.instance(name, value, dict):
        check.choice(f"a key of {name}", key, series)
    return dict(value)


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}")
    return Path(path).expanduser()


def listed(names: Iterable[object], most: int = 24) -> str:
    """Quote names for a message, shortening a long list."""
    quoted = [f"{str(name)!r:.80}" for name in names]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def rows_named(rows: Iterable[int], most: int = 8) -> str:
    """Name rows for a message, as a spreadsheet numbers them."""
    numbers = list(dict.fromkeys(map(int, rows)))
    more = f" and {len(numbers) - most:,} more" if len(numbers) > most else ""
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:most]))}{more}"


def words(name: str) -> str:
    """Reduce a name to its words, without case, accents or punctuation."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    letters = unicodedata.normalize("NFKD", spaced).casefold()
    bare = "".join(c for c in letters if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", bare))


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def warn(path: Path, message: str) -> None:
    warnings.warn(f"{path.name}: {message}", BessmatWarning, stacklevel=2)
