"""What the figure of a schedule shows, on short and long horizons."""

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import pytest

import bessmat as bm

BATTERY = bm.Battery.constant(100, 200)


def test_prices_flows_and_soc_share_the_sites_time_axis():
    site = bm.demo_site(days=1).replace(demand_charge_per_kw=0)
    schedule = bm.compile(BATTERY, site).solve()
    prices, _, grid, power, soc = schedule.plot().axes
    assert mdates.num2date(prices.get_xlim()[0]) == site.time[0]
    assert prices.get_shared_x_axes().joined(prices, soc)
    assert prices.patches[0].get_data().values == pytest.approx(site.buy_per_mwh)
    assert grid.patches[1].get_data().values == pytest.approx(schedule.grid_kw)
    assert power.patches[0].get_data().values == pytest.approx(schedule.power_kw)
    assert soc.lines[0].get_ydata() == pytest.approx(100 * schedule.soc)


def test_a_fleet_with_reserves_and_no_times():
    site = bm.Site(step_minutes=30, buy_per_mwh=[10, 90, 20, 80])
    fleet = [BATTERY, BATTERY.replace(power_kw=50)]
    schedule = bm.compile(fleet, site, reserves=bm.Reserve("up", 5)).solve(gap=0.05)
    _, _, reserve, soc = schedule.plot().axes
    assert soc.get_xlim() == (0, 2)
    assert [text.get_text() for text in soc.get_legend().texts] == ["Battery 0", "Battery 1"]
    held_kw = schedule.reserve_kw["up"].sum(axis=0)
    assert reserve.patches[0].get_data().values == pytest.approx(held_kw)


def test_a_long_plan_is_drawn_by_day_and_local_hour_across_a_clock_change():
    time = pd.date_range("2024-03-01 06:00", periods=1200, freq="h", tz="Europe/Berlin")
    site = bm.Site(time=time, buy_per_mwh=np.where(time.hour == 19, 300, 50))
    prices, power, _ = bm.compile(BATTERY, site).solve().plot().axes
    assert len(prices.patches[0].get_data().values) == 50
    by_hour_and_day = power.images[0].get_array()
    assert set(by_hour_and_day[:, :-1].argmax(axis=0)) == {19}
