"""Read a site."""

from typing import Any

from bessmat.io.series import read_frame
from bessmat.model.site import Site


def read_site(path: Any, *, timezone: Any = None, **tariff: Any) -> Site:
    """Return the site of a plain table."""
    names = {"price": "buy_per_mwh", "sell_price": "sell_per_mwh"}
    frame = read_frame(path, timezone).rename(columns=names)
    return Site(**dict(frame.items()), **tariff)
