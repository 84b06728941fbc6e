"""Maps, curves and logs from files, in Python and through the command line's options."""

from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest

import bessmat as bm
from bessmat.cli.battery_options import battery_options
from bessmat.io.tables import read_numbers

pytestmark = pytest.mark.filterwarnings("error::bessmat.BessmatWarning")

BUNDLED = Path(__file__).parents[2] / "lut_data" / "bovera-2023"
MAP = bm.PerformanceMap([0.5, 1], [0.2, 0.8], [[0.45, 0.46], [0.9, 0.92]])


@pytest.mark.parametrize(
    "lines",
    [
        ["input_pu,0.2,0.8", "0.5,0.45,0.46", "1,0.9,0.92"],
        [",0.2,0.8", "0.5,0.45,0.46", "1,0.9,0.92"],
        ["Test of May", "", "Input;SoC 20 %;SoC 80 %", "0,5;0,45;0,46", "1;0,9;0,92"],
        ["SoC,Input,Output", "0.2,1,0.9", "0.8,1,0.92", "0.2,0.5,0.45", "0.8,0.5,0.46"],
    ],
)
def test_forms_of_a_map(write, lines):
    assert bm.read_map(write(lines)) == MAP


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["input_pu,0,1", "0.5,0.4,", "1,0.9,0.9"], "row 2, column '1' is ''"),
        (["input_pu,0,1", "0.5,0.4,0.6", "1,0.9,0.9"], "output cannot be above input"),
        (["input_kw,0,1", "50,40,40", "100,90,90"], "divide it by the rated power"),
        (["input_pu,low,high", "0.5,0.4,0.4", "1,0.9,0.9"], "'low' is not headed by an SoC"),
        (["soc,input,output", "0,1,0.9", "1,0.5,0.4"], "map_from_points"),
        (["input_pu,0,1", *["1,1,1"] * 20_001], "the limit is 20,000"),
    ],
)
def test_faulty_maps(write, lines, message):
    with pytest.raises(bm.InputError, match=message):
        bm.read_map(write(lines))


def test_curves_by_name_in_any_order(write):
    path = write(["Charge (pu);SoC [%];Discharge (pu)", "1;0;0,5", "0,25;100;1"])
    assert bm.read_capability(path) == bm.Capability([0, 1], [0.5, 1], [1, 0.25])
    path = write(["Temperature,idle_pu,Full power", "20,0.01,0.02"])
    assert bm.read_auxiliaries(path) == bm.Auxiliaries(20, 0.01, 0.02)


def test_numbers_skip_words_but_no_faulty_row(write):
    table = read_numbers(write(["load,level,efficiency", "0.1,low,0.9", "1,high,0.95"]))
    assert table.to_dict("list") == {"load": [0.1, 1], "efficiency": [0.9, 0.95]}
    for first, last in ("x,1", "3,3"), (",1", "3,3"), ("1,1", ",3"):
        with pytest.raises(bm.InputError, match=r"row [26], column 'a'"):
            read_numbers(write(["a,b", first, "2,2", "2,2", "2,2", last]))


def test_a_log_keeps_its_gaps_and_uneven_times(write):
    log = bm.read_log(
        write(
            [
                "Timestamp;AC Power [W];SoC;Aux (kW);Ambient Temp (K);State",
                "13.05.2024 00:07:03;-500;;0,5;293,15;charging",
                "13.05.2024 00:00:01;1500;55;0,5;293,15;discharging",
            ]
        )
    )
    expected = {"ac_kw": [1.5, -0.5], "soc": [0.55, np.nan], "aux_kw": 0.5, "temperature_c": 20.0}
    times = pd.to_datetime(["2024-05-13 00:00:01", "2024-05-13 00:07:03"])
    assert list(log.index) == list(times)
    pd.testing.assert_frame_equal(log, pd.DataFrame(expected, log.index))


def test_a_log_over_the_doubled_hour(write):
    times = pd.date_range("2024-10-27", periods=60, freq="421s", tz="Europe/Berlin")
    rows = [f"{time},{i},0.5" for i, time in enumerate(times.tz_localize(None))]
    log = bm.read_log(write(["time,ac_kw,soc", *rows]), timezone="Europe/Berlin")
    assert list(log.index) == list(times)
    assert log["ac_kw"].tolist() == list(range(60))


def test_a_log_names_what_it_lacks(write):
    path = write(["time,P1,soc", "2024-05-13 00:00,1,0.5", "2024-05-13 00:00,2,0.5"])
    with pytest.raises(bm.InputError, match="--column ac_kw=NAME"):
        bm.read_log(path)
    with pytest.raises(bm.InputError, match="--unit ac_kw=MW"):
        bm.read_log(path, column={"ac_kw": "P1"})
    with pytest.warns(bm.BessmatWarning, match="rows 2, 3 share"):
        log = bm.read_log(path, column={"ac_kw": "P1"}, unit={"ac_kw": "MW"})
    assert log["ac_kw"].tolist() == [1000]


def battery_from(*arguments):
    command = click.command()(battery_options(power_kw=100)(lambda battery: battery.build()))
    return command.main(list(map(str, arguments)), standalone_mode=False)


def test_the_bundled_tables_read_as_a_users_own():
    battery = battery_from(
        *("--energy-kwh", 200, "--efficiency", 0.9, "--min-soc", 0.1),
        *("--capability", BUNDLED / "capability.csv", "--auxiliaries", BUNDLED / "auxiliaries.csv"),
    )
    bundled = bm.Battery(power_kw=100, energy_kwh=200)
    assert (battery.capability, battery.auxiliaries) == (bundled.capability, bundled.auxiliaries)
    assert (battery.power_kw, battery.min_soc) == (100, 0.1)
    assert bm.read_map(BUNDLED / "discharge_map.csv") == bundled.discharge_map


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give --energy-kwh"),
        ("--efficiency 0.9 --battery bovera-2023", "replaces the maps"),
        ("--battery absent", "neither a file nor a bundled battery"),
    ],
)
def test_unusable_battery_options(arguments, message):
    with pytest.raises((click.UsageError, bm.InputError), match=message):
        battery_from(*arguments.split())
