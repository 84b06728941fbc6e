import runpy
from pathlib import Path

import numpy as np
import pytest

import bessmat as bm
from bessmat.model.bundled import bundled_names

LUT_DATA = Path(__file__).parents[2] / "lut_data"
GENERATOR = runpy.run_path(str(LUT_DATA / "generate.py"))


def test_the_tables_are_those_of_the_generator(tmp_path):
    GENERATOR["write"](tmp_path)
    written = list(tmp_path.glob("*/*.csv"))
    assert len(written) == 8
    for path in written:
        assert path.read_text() == (LUT_DATA / path.relative_to(tmp_path)).read_text()


@pytest.mark.parametrize("name", ["lfp", "flow"])
def test_the_simulator_loses_what_the_readme_states(name):
    row = next(
        line for line in (LUT_DATA / "README.md").read_text().splitlines() if f"| `{name}`" in line
    )
    standby, linear, converter, cells, swing, rise, width = map(float, row.split("|")[2:-1])
    battery = bm.Battery.bundled(name, 1, 1e6)
    for ac_pu, room in (0.7, 0.85), (-0.5, 0.15):
        square = converter + cells * (1 + rise * np.exp(-room / width)) / (1 + 0.35 * swing) ** 2
        loss_pu = bm.simulate(battery, ac_pu, 1, 0.85).dc_kw[0] - ac_pu
        assert loss_pu == pytest.approx(standby + linear * abs(ac_pu) + square * ac_pu**2, abs=5e-4)


def test_every_folder_is_offered_and_says_whether_it_was_measured():
    folders = {path.parent.name for path in LUT_DATA.glob("*/discharge_map.csv")}
    assert folders == set(bundled_names())
    for name in folders:
        modelled = "modelled, not measured" in bm.Battery.bundled(name, 1, 1).name
        assert modelled == (name in GENERATOR["MODELS"])


def test_another_map_loses_the_bundled_label():
    own = bm.map_from_efficiency([1], [0.9])
    assert bm.Battery.bundled("bovera-2023", 1, 1, discharge_map=own).name == "user's own map"
