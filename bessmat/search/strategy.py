"""Choose the searches that suit a problem, and run them in turn."""

import contextlib
from collections.abc import Iterator

import numpy as np

from bessmat._jit import clock_s
from bessmat.blocks.layout import Layout, Point
from bessmat.errors import InfeasibleError, SolverError
from bessmat.matrices.builder import Vectors
from bessmat.search.bounds import rows_as_bounds
from bessmat.search.diagnosis import explain_coupled, explain_crossed, explain_sweep
from bessmat.search.goal import Goal
from bessmat.search.peaks import search_peaks
from bessmat.search.restricted import Restrictions
from bessmat.search.single import whole
from bessmat.search.windows import search_any_peaks
from bessmat.solvers.base import Stop

# Patience is this long for each day of quarter hours, or this share of the time limit if more.
_PATIENCE_S, _PATIENCE_STEPS, _PATIENCE_SHARE = 7.0, 96, 1 / 8
_MOST_SWEEPS, _MOST_STEPS_TO_PRICE_PEAKS = 1500, 3000
# A solver proves the full matrices only for a few steps, and helps only with few binaries.
_FEW_STEPS, _FEW_BINARIES, _HOPELESS_BINARIES = 16, 1600, 300_000


def search_auto(layout: Layout, restrictions: Restrictions, goal: Goal, last: Point | None) -> None:
    vectors, sweepable = _as_bounds(layout)
    if np.any(vectors.lower > vectors.upper):
        raise _infeasible(layout, restrictions)
    steps, several_peaks = layout.site.steps, len(layout.grid.peaks) > 1
    binaries = steps * sum(len(storage.operating.cells) for storage in layout.storages)
    few_steps = steps * len(layout.storages) <= _FEW_STEPS
    with contextlib.nullcontext() if sweepable and not several_peaks else _patience(goal, steps):
        if sweepable:
            most_sweeps = _MOST_SWEEPS if several_peaks or few_steps else np.inf
            _sweep(layout, vectors, goal, last, most_sweeps)
        worth_pricing = not sweepable or (several_peaks and steps <= _MOST_STEPS_TO_PRICE_PEAKS)
        if worth_pricing and not goal.is_proved:
            from bessmat.search.coupled import CoupledSearch

            if not CoupledSearch(layout, vectors, restrictions, goal).run(last):
                raise _infeasible(layout, restrictions)
        if (
            goal.best
            and not (goal.is_proved or few_steps)
            and binaries <= _FEW_BINARIES
            and goal.left_s
        ):
            search_milp(layout, restrictions, goal)
    if goal.best is None and binaries > _HOPELESS_BINARIES:
        raise SolverError("no schedule was found; allow more time, or solve a shorter horizon")
    if goal.best is None or (few_steps and not goal.is_proved and goal.left_s):
        search_milp(layout, restrictions, goal)


@contextlib.contextmanager
def _patience(goal: Goal, steps: int) -> Iterator[None]:
    """Bring the deadline forward, for searches that may never close their gap."""
    deadline_s = goal.deadline_s
    patience_s = max(_PATIENCE_S * max(steps / _PATIENCE_STEPS, 1), _PATIENCE_SHARE * goal.left_s)
    goal.deadline_s = clock_s() + min(patience_s, 0.9 * goal.left_s)
    try:
        yield
    finally:
        goal.deadline_s = deadline_s


def search_milp(layout: Layout, restrictions: Restrictions, goal: Goal) -> None:
    stop = restrictions.branch_and_bound(goal, goal.left_s)
    if goal.best is not None:
        return
    if stop is Stop.INFEASIBLE:
        raise _infeasible(layout, restrictions)
    raise SolverError(
        "no schedule was found within time_limit_s; allow more time, "
        "or use method='auto' if this was method='milp'"
    )


def _as_bounds(layout: Layout) -> tuple[Vectors, bool]:
    """Return the bounds that the extra rows imply, and whether one sweep then sees everything."""
    vectors, complete = layout.vectors, True
    if layout.extra_rows:
        free, x = np.ones(layout.width, dtype=bool), np.zeros(layout.width)
        vectors, complete = rows_as_bounds(layout.extra_rows.values(), vectors, free, x)
    extended = layout.users_columns or layout.loads or layout.reads_peak
    return vectors, complete and len(layout.storages) == 1 and not extended


def _sweep(
    layout: Layout, vectors: Vectors, goal: Goal, last: Point | None, most_sweeps: float
) -> None:
    hint_kw = None if last is None else last.x[layout.grid.peak]
    failed_step = search_any_peaks(whole(layout, vectors), goal, most_sweeps, hint_kw)
    if failed_step is not None:
        raise InfeasibleError(explain_sweep(layout, vectors, failed_step))


def _infeasible(layout: Layout, restrictions: Restrictions) -> InfeasibleError:
    vectors, sweepable = _as_bounds(layout)
    for column in np.flatnonzero(vectors.lower > vectors.upper)[:1]:
        if message := explain_crossed(layout, vectors, column):
            return InfeasibleError(message)
    if sweepable:
        failed_step = search_peaks(whole(layout, vectors), Goal(0.0, 1.0, np.inf), most_sweeps=1)
        if failed_step is not None:
            return InfeasibleError(explain_sweep(layout, vectors, failed_step))
    return InfeasibleError(explain_coupled(layout, restrictions))
