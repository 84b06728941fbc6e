"""The cost of the site without its batteries."""

import dataclasses

import numpy as np

from bessmat.blocks.layout import Layout
from bessmat.search.restricted import Restrictions
from bessmat.solvers.base import Limits

_TIME_SHARE = 0.25


def baseline_cost(layout: Layout, restrictions: Restrictions, time_s: float) -> float:
    """Return the plain bill or, where extensions add choices, the cost of the best of those.

    The grid's limits are dropped if the site cannot keep them without a battery, and so are rows
    that mention one.
    """
    if not (layout.users_columns or layout.loads or layout.reads_grid):
        return layout.bill_beside(0.0) + layout.users_constant
    site = layout.site_model().assemble()
    absent = np.concatenate([layout.battery_columns(b) for b in range(len(layout.storages))])
    lower, upper, b_lower, b_upper = (
        v.copy() for v in (site.lower, site.upper, site.b_lower, site.b_upper)
    )
    lower[absent] = upper[absent] = 0
    mentions_battery = np.diff(site.A[:, absent].indptr) > 0
    for name in layout.extra_rows:
        rows = site.rows[name][mentions_battery[site.rows[name]]]
        b_lower[rows], b_upper[rows] = -np.inf, np.inf
    offset = site.offset - sum(s.value_per_soc * s.unit.initial_soc for s in layout.storages)
    alone = dataclasses.replace(
        site, lower=lower, upper=upper, b_lower=b_lower, b_upper=b_upper, offset=offset
    )
    limits = Limits(max(_TIME_SHARE * time_s, 1.0), relative_gap=1e-7)
    solution = restrictions.solve("baseline", alone, limits)
    if solution.x is None:
        upper = upper.copy()
        upper[layout.grid.imported] = upper[layout.grid.exported] = np.inf
        solution = restrictions.solve("baseline", dataclasses.replace(alone, upper=upper), limits)
    return layout.bill_beside(0.0) + layout.users_constant if solution.x is None else solution.cost
