"""`bessmat validate`, `bessmat compare` and `bessmat map`."""

import json

import pandas as pd
import pytest

import bessmat as bm
from bessmat import cli

POWER_KW = [200, 200, -100, 0, 300]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda line: (cli.main(line.split()), *capsys.readouterr())


def write(name, values):
    time = pd.date_range("2024-05-01", periods=len(values), freq="15min", tz="UTC")
    pd.DataFrame({"time": time, name: values}).to_csv("in.csv", index=False)


@pytest.mark.parametrize(
    ("column", "per_kw", "options"),
    [("power_kw", 1, ""), ("Power (MW)", 1e-3, ""), ("battery", 0.25, "--unit kWh")],
)
def test_validate_reads_a_profile_in_its_unit(run, column, per_kw, options):
    write(column, [kw * per_kw for kw in POWER_KW])
    result = json.loads(run(f"validate in.csv --json --out out.csv {options}")[1])
    assert pd.read_csv("out.csv")["requested_kw"].tolist() == pytest.approx(POWER_KW)
    expected = bm.validate(power_kw=POWER_KW, step_minutes=15).kpis
    assert result["formulations"]["stepwise"]["soc_mae"] == pytest.approx(
        expected.loc["stepwise", "soc_mae"]
    )


def test_validate_finds_the_power_among_a_plans_columns(run):
    write("power_kw", POWER_KW)
    pd.read_csv("in.csv").assign(load_kw=7, soc=0.5).to_csv("plan.csv", index=False)
    assert run("validate plan.csv --out out.csv")[0] == 0
    assert pd.read_csv("out.csv")["requested_kw"].tolist() == POWER_KW


def test_validate_prints_the_papers_table_beside_its_own(run, tmp_path):
    write("power_kw", POWER_KW)
    code, out, _ = run("validate in.csv --plot out.svg")
    line = next(line for line in out.splitlines() if line.startswith("triangle"))
    assert code == 0
    assert line.split()[2:9:2] == ["(0.79)", "(2.08)", "(0.42)", "(672)"]
    assert "<svg" in (tmp_path / "out.svg").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("validate in.csv", "states no unit"),
        ("validate --out out.json", "--out writes CSV; name it out.csv"),
        ("validate --column battery", "needs a PROFILE"),
        ("compare --fixed-charge 0 --power-kw 1 --energy-kwh 1", "give the site's FILE"),
        ("compare in.csv", "--power-kw and --energy-kwh"),
        ("compare --constant-efficiency 95", "constant_efficiency is 95"),
        ("map --battery missing.toml", "neither a file nor a bundled battery"),
    ],
)
def test_refusals(run, line, cause):
    write("battery", POWER_KW)
    code, out, err = run(line)
    assert (bool(code), out) == (True, "")
    assert cause in err.splitlines()[-1]


def test_compare_reports_each_model_on_a_saved_battery(run, tmp_path):
    write("price", [10, 10, 200, 200, 50, 50])
    bm.save_battery(bm.Battery.bundled("lfp", 100, 100), "lfp.toml")
    models = json.loads(run("compare in.csv --battery lfp.toml --json")[1])["models"]
    assert models["no battery"]["status"] is None
    code, out, _ = run("compare in.csv --battery lfp.toml --out table.csv --plot table.png")
    assert code == 0
    assert "modelled, not measured" in out
    earned = next(line for line in out.splitlines() if line.startswith("Savings earned")).split()
    assert earned[3:] == [f"{model['earned_savings']:.2f}" for model in list(models.values())[1:]]
    assert pd.read_csv("table.csv")["model"].tolist() == list(models)
    assert (tmp_path / "table.png").stat().st_size


def test_map_reports_both_directions(run, tmp_path):
    assert run("map --plot map.png")[0] == 0
    code, out, _ = run("map --battery flow --out errors.csv")
    assert code == 0
    assert "\nDischarge " in out
    assert "\nCharge " in out
    assert len(pd.read_csv("errors.csv")) == 8
    assert (tmp_path / "map.png").stat().st_size
