"""Find schedules for a coupled problem: fix the rest of the site, and sweep one battery."""

import numpy as np

from bessmat._jit import clock_s
from bessmat._types import Floats, Ints
from bessmat.blocks.layout import Layout
from bessmat.formulations.operating_set import IDLE
from bessmat.matrices.builder import Vectors
from bessmat.model.site import curtailable_kw
from bessmat.search.bounds import rows_as_bounds
from bessmat.search.goal import Goal
from bessmat.search.single import Scope, Sweeper, whole
from bessmat.search.windows import search_any_peaks
from bessmat.sweep.stage import Neighbours

# A relaxation promises more reserve than the map allows. The LP in the cells wins back the cut.
_RESERVE_SHARES = (1.0, 0.98, 0.94, 0.85, 0.5, 0.0)
_MOST_SWEEPS, _TIME_SHARE = 150, 0.6


def idling(layout: Layout) -> tuple[Floats, Ints]:
    """Return the schedule in which no battery moves, which meets most limits on their use."""
    x, still = np.zeros(layout.width), np.zeros(layout.site.steps)
    for storage in layout.storages:
        x[storage.soc] = storage.unit.initial_soc
        storage.set_powers(x, still, still, slice(None))
    layout.settle(x)
    return x, np.full((len(layout.storages), layout.site.steps), IDLE)


def one_after_another(layout: Layout, vectors: Vectors, goal: Goal) -> tuple[Floats, Ints] | None:
    """Schedule each battery at its best beside those before it.

    If the first cannot meet the site's duties alone, it counts on the others to do their share.
    """
    found = _in_turn(layout, vectors, goal, np.zeros(layout.width))
    if found is None and len(layout.storages) > 1:
        return _in_turn(layout, vectors, goal, _duties_by_rating(layout))
    return found


def _duties_by_rating(layout: Layout) -> Floats:
    """Return powers and reserves, on no map, that share the grid's excess and the commitments."""
    x, _ = idling(layout)
    site, grid_kw = layout.site, layout.grid.exchange_kw(x)
    excess_kw = grid_kw - grid_kw.clip(
        -site.export_limit_kw - curtailable_kw(site), site.import_limit_kw
    )
    fleet_kw = sum(storage.rating_kw for storage in layout.storages)
    for storage, headroom in zip(layout.storages, layout.headrooms, strict=True):
        storage.set_powers(x, excess_kw / fleet_kw, excess_kw / fleet_kw, slice(None))
        for amount, product in zip(headroom.amounts, layout.task.reserves, strict=True):
            if product.committed_kw is not None:
                x[amount] = product.committed_kw * storage.rating_kw / fleet_kw
    return x


def _in_turn(layout: Layout, vectors: Vectors, goal: Goal, x: Floats) -> tuple[Floats, Ints] | None:
    cells, end_s = [], clock_s() + _TIME_SHARE * goal.left_s
    for number in range(len(layout.storages)):
        scope = _scope(layout, _with_blocks_fixed(layout, vectors, x, number, 0.0), x, number)
        # Half the gap leaves the other half for the bound's own error.
        deadline_s = clock_s() + (end_s - clock_s()) / (len(layout.storages) - number)
        baseline = layout.bill_beside(scope.neighbours.draw_kw)
        part = Goal(baseline, goal.gap / 2, deadline_s, goal.progress)
        search_any_peaks(scope, part, _MOST_SWEEPS)
        if part.best is None:
            return None
        _adopt(layout, x, part.best.x, number)
        cells.append(part.best.cells[0])
    return x, np.stack(cells)


def respond(
    layout: Layout, vectors: Vectors, guide: Floats, goal: Goal, order: Ints
) -> tuple[Floats, Ints] | None:
    """Replace each battery of a guide, which may be a relaxed point, by its best true schedule.

    Rows in which the battery has one column become bounds; the caller has priced the others into
    `vectors`, so the result may still break them.
    """
    x = guide[: layout.width].copy()
    cells = np.zeros((len(order), layout.site.steps), dtype=np.int64)
    grid = layout.grid
    for number in order:
        free = np.zeros(layout.width, dtype=bool)
        for columns in layout.battery_columns(number), grid.imported, grid.exported, grid.curtailed:
            free[columns] = True
        bounded, _ = rows_as_bounds(layout.users_rows.values(), vectors, free, x)
        has_blocks = any(product.block_minutes for product in layout.task.reserves)
        for share in _RESERVE_SHARES if has_blocks else _RESERVE_SHARES[:1]:
            scope = _scope(layout, _with_blocks_fixed(layout, bounded, x, number, share), x, number)
            sweeper = Sweeper(scope, goal)
            sweep = sweeper.sweep_raising(np.maximum(x[grid.peak], sweeper.lowest_kw))
            if sweep.failed_step is None:
                break
        else:
            return None
        point, caps_kw = sweeper.trace(sweep), x[grid.peak]
        _adopt(layout, x, point.x, number)
        cells[number] = point.cells[0]
        if number != order[-1]:
            x[grid.peak] = np.maximum(x[grid.peak], caps_kw)
    return x, cells


def _adopt(layout: Layout, x: Floats, source: Floats, number: int) -> None:
    for columns in layout.battery_columns(number), layout.grid.curtailed:
        x[columns] = source[columns]
    layout.settle(x)


def _scope(layout: Layout, vectors: Vectors, x: Floats, number: int) -> Scope:
    draw_kw = layout.draw_kw(x) - layout.storages[number].draw_kw(x)
    others = [share for share in layout.headrooms if share is not layout.headrooms[number]]
    activation_kw = {
        side: np.sum(
            [x[share.amounts[members]].sum(axis=0) * share.grid_per_kw for share in others], axis=0
        )
        for side, members in layout.headrooms[number].members.items()
        if others
    }
    return whole(layout, vectors)._replace(
        battery=number, neighbours=Neighbours(draw_kw, activation_kw)
    )


def _with_blocks_fixed(
    layout: Layout, vectors: Vectors, x: Floats, number: int, share: float
) -> Vectors:
    """Keep the battery's part of each product whose total is tied, as it is in x."""
    cost, lower, upper = vectors.copy()
    for row, product in enumerate(layout.task.reserves):
        own = layout.headrooms[number].amounts[row]
        others_kw = sum(x[headroom.amounts[row]] for headroom in layout.headrooms) - x[own]
        if product.committed_kw is not None:
            lower[own] = upper[own] = np.maximum(product.committed_kw - others_kw, 0)
        elif product.block_minutes:
            amount_kw = np.where(x[own] > 1e-6, share * x[own], 0)
            lower[own] = upper[own] = amount_kw.clip(lower[own], upper[own])
        else:
            upper[own] = (product.max_kw - others_kw).clip(lower[own], upper[own])
    return Vectors(cost, lower, upper)
