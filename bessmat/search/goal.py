"""What a search has found and proved so far, and when it must stop."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from bessmat._jit import clock_s
from bessmat.blocks.layout import Point

Progress = Callable[[float, float | None], None]

ABSOLUTE_GAP = 1e-6
"""In currency: the gap that is always accepted, for savings near zero."""

_ROUNDING = 1e-11  # Of the cost: sums over a long horizon are no more exact than this.
_AIM = 0.98  # Searches aim a little inside the gap, so that rounding cannot reopen it.
_HURRY = 1000.0


class OutOfTime(Exception):
    """Ends a search that already has a schedule."""


@dataclass
class Goal:
    """`gap` is a fraction of the savings against `baseline`. The deadline is on `clock_s`."""

    baseline: float
    gap: float
    deadline_s: float
    progress: Progress | None = None
    absolute_gap: float = ABSOLUTE_GAP
    best: Point | None = field(default=None, init=False)
    bound: float = field(default=-math.inf, init=False)

    @property
    def cost(self) -> float:
        return math.inf if self.best is None else self.best.cost

    @property
    def allowed(self) -> float:
        """The gap in currency. Where the battery loses money, the bound gives the smaller loss."""
        if self.best is None:
            return self.absolute_gap
        savings = self.baseline - self.cost
        size = savings if savings >= 0 else -savings / (1 + self.gap)
        return max(self.gap * size, self.absolute_gap, self.rounding(self.cost))

    @staticmethod
    def rounding(cost: float) -> float:
        return ABSOLUTE_GAP + _ROUNDING * abs(cost)

    @property
    def cutoff(self) -> float:
        """Whatever is proved to cost at least this needs no further search."""
        return self.cost - _AIM * self.allowed

    @property
    def is_proved(self) -> bool:
        return self.cost - self.bound <= self.allowed

    @property
    def left_s(self) -> float:
        return max(self.deadline_s - clock_s(), 0.0)

    def offer(self, point: Point | None) -> bool:
        """Keep a feasible schedule if it is the best so far, and say whether it was."""
        better = point is not None and point.cost < self.cost
        if better:
            self.best = point
        return better

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def watch(self, share: float) -> float:
        """Follow a sweep. Past the deadline it stops, or hurries if there is no schedule yet."""
        if self.progress:
            self.progress(share, 1.0 if self.best is None else None)
        if self.left_s > 0:
            return 1.0
        if self.best is not None:
            raise OutOfTime
        return _HURRY
