import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bessmat as bm
from bessmat.model.maps import parts_of

AC_PU = np.array([0.1, 0.25, 0.5, 1])
EFFICIENCY = np.array([0.88, 0.95, 0.97, 0.96])
PAPER_MAP = bm.Battery(1, 1).discharge_map


def true_output(input_pu, soc):
    return input_pu - 0.012 - 0.01 * input_pu - 0.04 * input_pu**2 * (1.5 - soc)


def test_a_datasheet_holds_at_its_ac_powers_in_either_direction():
    discharge = bm.map_from_efficiency([*AC_PU[::-1], 0], [*EFFICIENCY[::-1], 0])
    charge = bm.map_from_efficiency(AC_PU, EFFICIENCY, direction="charge")
    assert AC_PU / discharge.input_at(AC_PU, 0.3) == pytest.approx(EFFICIENCY)
    assert charge.output_at(AC_PU, 0.3) / AC_PU == pytest.approx(EFFICIENCY)


def test_a_round_trip_table_is_what_a_cycle_returns():
    table = np.outer(EFFICIENCY**2, [0.96, 1])
    maps = {
        f"{way}_map": bm.map_from_round_trip(AC_PU, table, [0.2, 0.8], direction=way)
        for way in ("discharge", "charge")
    }
    battery = bm.Battery(100, 1000, capability=None, **maps)
    for soc, round_trips in zip((0.1, 0.9), table.T, strict=True):
        for ac_pu, round_trip in zip(AC_PU, round_trips, strict=True):
            trace = bm.simulate(battery, [-100 * ac_pu, 100 * ac_pu], 1, soc)
            assert trace.undelivered_kwh == pytest.approx(0, abs=1e-9)
            assert -trace.dc_kw[0] / trace.dc_kw[1] == pytest.approx(round_trip, abs=0.002)


def test_noisy_points_are_smoothed():
    rng = np.random.default_rng(0)
    inputs, socs = rng.uniform(0.05, 1.1, 300), rng.uniform(0, 1, 300)
    outputs = true_output(inputs, socs)
    smooth = bm.map_from_points(inputs, socs, outputs + rng.normal(0, 0.005, 300))
    assert np.abs(smooth.output_at(inputs, socs) - outputs).mean() < 0.001


def test_a_few_exact_points_at_one_soc_are_followed():
    curve = bm.map_from_points(AC_PU, 0.3, true_output(AC_PU, 0.3))
    between = np.array([0.1, 0.4, 0.75, 1])
    assert curve.output_at(between, 0.9) == pytest.approx(true_output(between, 0.3), abs=0.001)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from([0, 1e-4, 1e-3, 1e-2]))
def test_a_thinned_map_is_within_its_error_everywhere(seed, max_error_pu):
    rng = np.random.default_rng(seed)
    inputs, socs = np.linspace(0.05, 1, 20), np.linspace(0, 1, 7)
    outputs = true_output(inputs[:, None], socs) - rng.uniform(0, 0.002, (20, 7))
    dense = bm.PerformanceMap(inputs, socs, outputs)
    places = rng.uniform(0, 1, (2, 2000))
    errors = bm.thin_map(dense, max_error_pu).output_at(*places) - dense.output_at(*places)
    assert np.abs(errors).max() <= max_error_pu + 1e-9


def test_thinning_drops_most_of_a_smooth_map_and_keeps_its_splits():
    inputs, socs = np.linspace(0.02, 1, 500), np.linspace(0, 1, 21)
    dense = bm.PerformanceMap(inputs, socs, true_output(inputs[:, None], socs))
    thin = bm.thin_map(dense, 1e-3)
    assert thin.input_pu.size <= 8
    assert thin.soc.size == 2
    split = bm.thin_map(dense.split(inputs[7], 0.5), 0.05)
    assert (split.split_input_pu.tolist(), split.split_soc.tolist()) == ([inputs[7]], [0.5])


def test_a_split_map_has_parts_that_share_their_border():
    low, high = parts_of(PAPER_MAP.split(input_pu=0.18))
    assert (low[:, 1].min(), low[:, 1].max()) == (0.05, 0.18)
    assert (high[:, 1].min(), high[:, 1].max()) == (0.18, 1.07)
    assert len(parts_of(PAPER_MAP.split(input_pu=0.18, soc=0.5))) == 4


def test_the_simulator_passes_through_scattered_points():
    points = [0.2, 0.3, 0.6, 0.9], [0.2, 0.8, 0.4, 0.7], [0.17, 0.27, 0.57, 0.83]
    grid = bm.ScatteredMap(*points).gridded()
    assert grid.output_at(*points[:2]) == pytest.approx(points[2])


@pytest.mark.parametrize(
    ("build", "arguments", "message"),
    [
        (bm.map_from_efficiency, (AC_PU, 100 * EFFICIENCY), "for 88 % write 0.88"),
        (bm.map_from_efficiency, (100 * AC_PU, EFFICIENCY), "power over the rating"),
        (bm.map_from_efficiency, (AC_PU, EFFICIENCY[:3]), "3 values"),
        (bm.map_from_efficiency, ([0.5, 0.5], [0.9, 0.91]), r"ac_pu\[1\] repeats"),
        (bm.map_from_efficiency, ([0.5, 1], [0, 0.9]), r"efficiency\[0\] is 0"),
        (bm.map_from_efficiency, ([0.5, 0.51], [0.8, 0.9]), "no more DC power"),
        (bm.map_from_round_trip, ([0.5, 1], [[0.8, 0.9]] * 2), "give soc"),
        (bm.map_from_points, ([0.5, 1], 0.5, [0.4, 0.9]), "a map needs 3"),
        (bm.map_from_points, (AC_PU * EFFICIENCY, 0.5, AC_PU), "the input is DC"),
        (bm.thin_map, (PAPER_MAP, -1), "max_error_pu"),
        (bm.ScatteredMap, ([0.5, 1], [0, 1], [0.4, 1.1]), r"output_pu\[1\] is 1.1"),
        (PAPER_MAP.split, (0.2,), "splits at an inner sample"),
    ],
)
def test_faulty_measurements_are_refused(build, arguments, message):
    with pytest.raises(bm.InputError, match=message):
        build(*arguments)
