"""Reserve products: power kept free so that the grid operator can call on it."""

import math
from typing import Any

from numpy.typing import ArrayLike

from bessmat import _checks as check
from bessmat._types import Floats
from bessmat.errors import InputError
from bessmat.model.clock import shared_time

_SIDES = {"up": ("up",), "down": ("down",), "symmetric": ("up", "down")}


class Reserve(check.Frozen):
    """Power held to raise the battery's output ("up"), lower it ("down") or both ("symmetric").

    It earns `price_per_mw_h` for each MW held for an hour, and must be deliverable for
    `duration_minutes`. The amount is the same throughout each block of `block_minutes`, counted
    from midnight where the site has times and otherwise from the first step. It is chosen up to
    `max_kw`, unless `committed_kw` fixes it. Prices and amounts take one number or a series.
    """

    direction: str
    price_per_mw_h: Floats
    duration_minutes: float
    block_minutes: float | None
    max_kw: Floats
    committed_kw: Floats | None
    name: str
    _time: Any

    @check.checks_keywords
    def __init__(
        self,
        direction: str,
        price_per_mw_h: ArrayLike = 0.0,
        *,
        duration_minutes: float = 15.0,
        block_minutes: float | None = None,
        max_kw: ArrayLike = math.inf,
        committed_kw: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        self._set(
            _time=shared_time(
                None,
                {"price_per_mw_h": price_per_mw_h, "max_kw": max_kw, "committed_kw": committed_kw},
            ),
            direction=check.choice("direction", direction, _SIDES),
            price_per_mw_h=check.series("price_per_mw_h", price_per_mw_h),
            duration_minutes=check.number("duration_minutes", duration_minutes, low=0),
            block_minutes=(
                None if block_minutes is None else check.positive("block_minutes", block_minutes)
            ),
            max_kw=check.series("max_kw", max_kw, low=0, unlimited=True),
            committed_kw=(
                None if committed_kw is None else check.series("committed_kw", committed_kw, low=0)
            ),
            name=check.block_name("name", direction if name is None else name),
        )
        if committed_kw is not None and self.max_kw.min() < math.inf:
            raise InputError("committed_kw fixes the amount, so max_kw cannot be given with it")

    def __repr__(self) -> str:
        return f"<Reserve {self.name!r}: {self.direction}, {self.duration_minutes:g} minutes>"

    def replace(self, **changes: Any) -> "Reserve":
        """Return a copy with those arguments changed."""
        given = {name: value for name, value in vars(self).items() if name != "_time"}
        return Reserve(**given | changes)

    @property
    def _sides(self) -> tuple[str, ...]:
        return _SIDES[self.direction]
