"""Search where rows couple the steps or the batteries, so that no single sweep is exact."""

import contextlib
import dataclasses

import numpy as np

from bessmat._types import Floats, Ints
from bessmat.blocks.layout import Layout, Point
from bessmat.matrices.builder import Vectors
from bessmat.search.block_chain import BlockChain
from bessmat.search.bounds import rows_shared_out
from bessmat.search.goal import Goal, OutOfTime
from bessmat.search.prices import Pricing
from bessmat.search.responses import idling, one_after_another, respond
from bessmat.search.restricted import Restrictions
from bessmat.search.sign_steps import SignSteps
from bessmat.solvers.base import Limits, Stop

_MOST_STEPS_FOR_LPS = 6000
_ROUNDS_PER_STEP, _ROUNDS_WITHOUT_GAIN, _ROUNDS_PER_RESPONSE = 3, 25, 4
_GAIN_SHARE = 0.01  # Of the open gap: anything less is no progress.
_MOST_POLISHES, _KICKS = 6, 2
_TUNING_ROUNDS, _TUNINGS_PER_SCHEDULE = 32, 8
_TUNING_GAP, _FIRST_STEP_SHARE = 0.01, 0.1

_Found = tuple[Floats, Ints] | None
"""The shared columns and the cells of a schedule that may break coupling rows."""


class CoupledSearch:
    def __init__(
        self, layout: Layout, vectors: Vectors, restrictions: Restrictions, goal: Goal
    ) -> None:
        self._layout, self._vectors = layout, vectors
        self._restrictions, self._goal = restrictions, goal
        self._pricing = Pricing(layout, vectors, restrictions, goal)
        self._orders = np.random.default_rng(0)
        self._is_long = layout.site.steps * len(layout.storages) > _MOST_STEPS_FOR_LPS

    def run(self, last: Point | None) -> bool:
        """Improve the goal; return False if the problem is proved infeasible."""
        with contextlib.suppress(OutOfTime):
            return self._run(last)
        return True

    def _run(self, last: Point | None) -> bool:
        layout, goal, pricing = self._layout, self._goal, self._pricing
        guide = self._start()
        swept = pricing.evaluate(
            pricing.prices_at(np.zeros(layout.width) if guide is None else guide)
        )
        if swept is None:
            return False
        self._consider(swept, polish=False)
        if goal.is_proved:
            return True
        if self._is_long and guide is not None and layout.users_rows:
            self._tune_rows(guide)
            return True
        if last is not None:
            self._consider((last.x, last.cells))
        if not self._is_long:
            hull = self._restrictions.hull
            solution = self._restrictions.solve("hull", hull, Limits(self._time_s(0.5)))
            if solution.stop is Stop.INFEASIBLE:
                return False
            if solution.duals is not None:
                guide = solution.x
                goal.prove(solution.bound)
                swept = pricing.evaluate(pricing.prices_from(hull, solution.duals))
        has_blocks = pricing.sweeps_grid and BlockChain.suits(layout)
        self._price(swept, guide, rounds=1 if has_blocks else _ROUNDS_PER_STEP * layout.site.steps)
        if goal.best is None and guide is not None:
            goal.offer(self._restrictions.in_touching_cells(guide, goal, self._time_s(1.0)))
        if has_blocks:
            self._divide_blocks()
        return True

    def _start(self) -> Floats | None:
        """Offer the plainest schedules, and return one to go on from, feasible or not."""
        layout, goal = self._layout, self._goal
        if goal.best is not None:
            return goal.best.x
        found = None if layout.users_columns else one_after_another(layout, self._vectors, goal)
        if self._consider(found, polish=False) is None and self._is_long:
            self._consider(idling(layout), polish=False)
        return None if found is None else found[0]

    def _time_s(self, share: float) -> float:
        """Without a schedule, a short LP is worth finishing even after the deadline."""
        return max(share * self._goal.left_s, 0.0 if self._goal.best else 5.0)

    def _price(self, swept: _Found, guide: Floats | None, rounds: int) -> None:
        goal, pricing = self._goal, self._pricing
        gap, gained = np.inf, 0
        for round_number in range(rounds):
            if round_number % _ROUNDS_PER_RESPONSE == 0:
                self._seek_schedules(swept, guide)
            if goal.cost - goal.bound < (1 - _GAIN_SHARE) * gap:
                gap, gained = goal.cost - goal.bound, round_number
            if goal.is_proved or not goal.left_s or round_number - gained > _ROUNDS_WITHOUT_GAIN:
                return
            if (proposal := pricing.propose()) is None:
                return
            prices, guide = proposal
            swept = pricing.evaluate(prices)

    def _seek_schedules(self, swept: _Found, guide: Floats | None) -> None:
        goal, batteries = self._goal, len(self._layout.storages)
        if guide is not None:
            self._descend(guide)
            if self._layout.users_rows and not (self._layout.users_columns or goal.is_proved):
                self._consider(self._within_rows(guide, guide))
        if swept is None or goal.is_proved:
            return
        self._consider(swept)
        for _ in range(_KICKS if batteries > 1 else 0):
            if goal.best is not None:
                # One battery takes its schedule at the prices, and the others make room for it.
                order, x = self._orders.permutation(batteries), goal.best.x.copy()
                own = self._layout.battery_columns(order[-1])
                x[own] = swept[0][own]
                self._descend(x, order)

    def _descend(self, guide: Floats, order: Ints | None = None) -> None:
        """Alternate sweeps, which choose cells, with the LP in them, which moves the rest."""
        layout, goal, cost = self._layout, self._goal, np.inf
        priced = self._priced(self._pricing.prices)
        for _ in range(_MOST_POLISHES):
            if goal.is_proved:
                return
            order = self._orders.permutation(len(layout.storages)) if order is None else order
            point = self._consider(respond(layout, priced, guide, goal, order))
            # Go on only while the last gain, repeated, would beat the best schedule.
            if point is None or 2 * point.cost - cost > goal.cost - goal.allowed / 20:
                return
            guide, cost, order = point.x, point.cost, None

    def _consider(self, found: _Found, polish: bool = True) -> Point | None:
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

    def _tune_rows(self, guide: Floats) -> None:
        """Price the users' rows by sweeps alone, for a horizon that is too long for LPs."""
        layout, goal, pricing = self._layout, self._goal, self._pricing
        rows, tuned = pricing.rows, np.zeros(pricing.prices.size, dtype=bool)
        for name in layout.users_rows:
            tuned[rows.rows[name]] = True
        prices, steps = pricing.prices, SignSteps(_FIRST_STEP_SHARE * pricing.price_scale())
        order = np.arange(len(layout.storages))
        coarse = dataclasses.replace(goal, gap=max(goal.gap, _TUNING_GAP))
        for round_number in range(1, _TUNING_ROUNDS + 1):
            found = respond(layout, self._priced(prices), guide, coarse, order)
            if found is None or goal.is_proved or not goal.left_s:
                return
            if round_number % _TUNINGS_PER_SCHEDULE == 0:
                self._consider(self._within_rows(found[0], guide), polish=False)
                pricing.evaluate(prices)
            activity = rows.A @ found[0]
            way = tuned * (1.0 * (activity < rows.b_lower) - (activity > rows.b_upper))
            # A row that is met gets cheaper, down to nothing.
            eased = tuned & (way == 0)
            moved = prices + steps.towards(np.where(eased, -np.sign(prices), way))
            prices = np.where(eased & (moved * prices < 0), 0.0, moved)

    def _within_rows(self, near: Floats, guide: Floats) -> _Found:
        """Sweep under bounds, set around a point, that make the users' rows hold."""
        layout = self._layout
        within = rows_shared_out(layout.users_rows.values(), self._vectors, near)
        return respond(layout, within, guide, self._goal, np.arange(len(layout.storages)))

    def _priced(self, prices: Floats) -> Vectors:
        charge = self._pricing.charge_for(self._layout.users_rows, prices)
        return self._vectors._replace(cost=self._vectors.cost + charge)

    def _divide_blocks(self) -> None:
        """Close in on each block's amount, which prices alone leave free to vary by step."""
        goal, pricing = self._goal, self._pricing
        coupling_bound = pricing.coupling_bound(pricing.prices)
        chain = BlockChain(self._layout, pricing.priced(pricing.prices), pricing.tolerance, goal)
        while not goal.is_proved and (x := chain.sweep()) is not None:
            goal.prove(chain.bound + coupling_bound)
            self._descend(chain.levelled(x))
            if not chain.divide(x):
                return
