"""Search where rows couple the steps or the batteries, so that no single sweep is exact."""

import contextlib

import numpy as np

from bessmat._types import Floats, Ints
from bessmat.blocks.layout import Layout, Point
from bessmat.matrices.builder import Vectors
from bessmat.search.block_chain import BlockChain
from bessmat.search.goal import Goal, OutOfTime
from bessmat.search.prices import Pricing
from bessmat.search.responses import one_after_another, respond
from bessmat.search.restricted import Restrictions
from bessmat.solvers.base import Limits, Stop

_MOST_STEPS_FOR_HULL = 6000
_ROUNDS_BEFORE_BLOCKS = 1
_ROUNDS_PER_STEP, _ROUNDS_WITHOUT_GAIN = 3, 25
_ROUNDS_PER_RESPONSE = 4
_GAIN_SHARE = 0.01  # Of the open gap: anything less is no progress.
_MOST_POLISHES = 6


class CoupledSearch:
    def __init__(
        self, layout: Layout, vectors: Vectors, restrictions: Restrictions, goal: Goal
    ) -> None:
        self._layout, self._vectors = layout, vectors
        self._restrictions, self._goal = restrictions, goal
        self._pricing = Pricing(layout, vectors, restrictions, goal)
        self._orders = np.random.default_rng(0)

    def run(self, last: Point | None) -> bool:
        """Improve the goal; return False if the problem is proved infeasible."""
        with contextlib.suppress(OutOfTime):
            return self._run(last)
        return True

    def _run(self, last: Point | None) -> bool:
        layout, goal, pricing = self._layout, self._goal, self._pricing
        if goal.best is None and not layout.users_columns:
            self._consider(one_after_another(layout, self._vectors, goal), polish=False)
        guide = None if goal.best is None else goal.best.x
        swept = pricing.evaluate(
            pricing.prices_at(np.zeros(layout.width) if guide is None else guide)
        )
        if swept is None:
            return False
        self._consider(swept, polish=False)
        if goal.is_proved:
            return True
        if last is not None:
            self._consider((last.x, last.cells))
        if layout.site.steps * len(layout.storages) <= _MOST_STEPS_FOR_HULL:
            hull = self._restrictions.hull
            solution = self._restrictions.solve("hull", hull, Limits(self._time_s(0.5)))
            if solution.stop is Stop.INFEASIBLE:
                return False
            if solution.duals is not None:
                guide = solution.x
                goal.prove(solution.bound)
                swept = pricing.evaluate(pricing.prices_from(hull, solution.duals))
        has_blocks = pricing.sweeps_grid and BlockChain.suits(layout)
        self._price(
            swept,
            guide,
            _ROUNDS_BEFORE_BLOCKS if has_blocks else _ROUNDS_PER_STEP * layout.site.steps,
        )
        if goal.best is None and guide is not None:
            goal.offer(self._restrictions.in_touching_cells(guide, goal, self._time_s(1.0)))
        if has_blocks:
            self._divide_blocks()
        return True

    def _time_s(self, share: float) -> float:
        """Without a schedule, a short LP is worth finishing even after the deadline."""
        return max(share * self._goal.left_s, 0.0 if self._goal.best else 5.0)

    def _price(self, swept: tuple[Floats, Ints] | None, guide: Floats | None, rounds: int) -> None:
        goal, pricing = self._goal, self._pricing
        gap, gained = np.inf, 0
        for round_number in range(rounds):
            if round_number % _ROUNDS_PER_RESPONSE == 0:
                if guide is not None and not goal.is_proved:
                    self._descend(guide)
                if not goal.is_proved:
                    self._consider(swept)
            if goal.cost - goal.bound < (1 - _GAIN_SHARE) * gap:
                gap, gained = goal.cost - goal.bound, round_number
            if goal.is_proved or not goal.left_s or round_number - gained > _ROUNDS_WITHOUT_GAIN:
                return
            if (proposal := pricing.propose()) is None:
                return
            prices, guide = proposal
            swept = pricing.evaluate(prices)

    def _descend(self, guide: Floats) -> None:
        """Alternate sweeps, which choose cells, with the LP in them, which moves the rest."""
        layout, goal, cost = self._layout, self._goal, np.inf
        charge = self._pricing.charge_for(list(layout.users_rows), self._pricing.prices)
        priced = self._vectors._replace(cost=self._vectors.cost + charge)
        for _ in range(_MOST_POLISHES):
            order = self._orders.permutation(len(layout.storages))
            point = self._consider(respond(layout, priced, guide, goal, order))
            # Go on only while the last gain, repeated, would beat the best schedule.
            if (
                point is None
                or goal.is_proved
                or 2 * point.cost - cost > goal.cost - goal.allowed / 20
            ):
                return
            guide, cost = point.x, point.cost

    def _consider(self, found: tuple[Floats, Ints] | None, polish: bool = True) -> Point | None:
        """Offer a schedule that may break coupling rows, and the best one in its cells."""
        if found is None:
            return None
        goal = self._goal
        point = self._restrictions.checked(*found)
        goal.offer(point)
        if polish and not goal.is_proved:
            point = self._restrictions.in_cells(*found, goal, self._time_s(0.25)) or point
            goal.offer(point)
        return point

    def _divide_blocks(self) -> None:
        """Close in on each block's amount, which prices alone leave free to vary by step."""
        goal, pricing = self._goal, self._pricing
        priced = pricing.priced(pricing.prices)
        coupling_bound = pricing.coupling_bound(priced.cost)
        chain = BlockChain(self._layout, priced, pricing.tolerance, goal)
        while not goal.is_proved and (x := chain.sweep()) is not None:
            goal.prove(chain.bound + coupling_bound)
            self._descend(chain.levelled(x))
            if not chain.divide(x):
                return
