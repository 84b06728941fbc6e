"""Partial and split maps, as the optimiser sees them."""

import numpy as np
import pytest

import bessmat as bm


def fast_piecewise(battery, prices, **keywords):
    site = bm.Site(step_minutes=60, buy_per_mwh=prices)
    return bm.compile(battery, site, formulation="fast-piecewise", **keywords).solve()


def test_a_partial_map_is_used_only_where_it_was_measured():
    points = bm.ScatteredMap(
        [0.1, 0.15, 0.5, 0.45], [0.3, 0.7, 0.35, 0.65], [0.09, 0.14, 0.48, 0.43]
    )
    battery = bm.Battery(100, 200, discharge_map=points, capability=None, auxiliaries=None)
    schedule = fast_piecewise(battery, [10, 10, 300, 300, 10, 10])
    assert schedule.savings > 10
    assert np.abs(schedule.power_kw).max() <= 50 + 1e-6
    assert 0.3 - 1e-6 <= schedule.soc.min() < schedule.soc.max() <= 0.7 + 1e-6


def test_splitting_stops_the_hull_from_bridging_a_dip():
    dip = bm.PerformanceMap([0.1, 0.5, 1], [0, 1], [[0.09] * 2, [0.35] * 2, [0.9] * 2])
    delivered_kw = [
        fast_piecewise(
            bm.Battery(100, 100, discharge_map=performance, capability=None), [100], final_soc=0
        ).power_kw[0]
        for performance in (dip, dip.split(input_pu=0.5))
    ]
    assert delivered_kw == pytest.approx([45, 35], abs=0.05)
