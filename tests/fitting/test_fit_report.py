"""What a fit says of itself, what it refuses, and its command."""

import json

import numpy as np
import pytest
from simulated_logs import POWER_KW, clean_log, noisy_log, true_battery, with_faults, with_noise

import bessmat as bm
from bessmat.cli import main

TRUTH = true_battery(2)
LOG = noisy_log(TRUTH, 2, days=6, step_minutes=3, largest_pu=0.6)
SHALLOW = with_noise(
    clean_log(TRUTH, np.tile(np.repeat([-100.0, 88], 10), 40)), np.random.default_rng(0)
)


@pytest.fixture(scope="module")
def fit():
    return bm.fit_battery(LOG, POWER_KW)


def test_unvisited_cells_are_marked_as_filled_in(fit):
    high, middle = fit.cells.query("ac_pu > 0.8"), fit.cells.query("ac_pu == 0.34 and soc == 0.5")
    assert high["filled_in"].all()
    assert high["samples"].sum() == 0
    assert middle["filled_in"].tolist() == [False, False]
    running = LOG["ac_kw"].abs() > 5
    assert fit.cells["samples"].sum() == pytest.approx(running.sum(), rel=0.02)
    assert "0*" in fit.summary()
    assert "never passed" in " ".join(fit.notes)


def test_held_out_error_shows_a_change_at_the_end_of_the_log(fit):
    scale = np.where(np.arange(len(LOG)) > 0.8 * len(LOG), 1.15, 1)
    changed = LOG.assign(ac_kw=LOG["ac_kw"] * scale, dc_kw=LOG["dc_kw"] * scale)
    assert 0 < fit.held_out_soc_error < 0.005
    assert bm.fit_battery(changed, POWER_KW).held_out_soc_error > 0.01


def test_recalibrations_and_gaps_are_reported(fit):
    faulty = bm.fit_battery(with_faults(LOG, np.random.default_rng(0)), POWER_KW)
    assert (fit.soc_jumps, faulty.soc_jumps) == (0, 4)
    assert "Gaps in ac_kw" in " ".join(faulty.notes)


def test_the_plot_shows_the_counts(fit):
    samples = next(axes for axes in fit.plot().axes if "Charge samples" in axes.get_title())
    counts = fit.cells.query("direction == 'charge'")["samples"]
    assert sorted(int(text.get_text().rstrip("*")) for text in samples.texts) == sorted(counts)


@pytest.mark.parametrize(
    ("log", "keywords", "message"),
    [
        (LOG[:20], {}, "20 rows with ac_kw; a fit needs at least 48"),
        (LOG[:0], {}, "0 rows with ac_kw"),
        (LOG.drop(columns="soc"), {}, "no column soc"),
        (LOG.reset_index(drop=True), {}, "DatetimeIndex"),
        (LOG.assign(soc="full"), {}, "soc must hold numbers"),
        (LOG.assign(ac_kw=0), {}, "no charging and no discharging"),
        (LOG.assign(ac_kw=1000 * LOG["ac_kw"]), {}, "column is in kW"),
        (LOG.assign(dc_kw=LOG["dc_kw"] / 1000), {}, "times its ac_kw"),
        (LOG.assign(soc=0.5).drop(columns="dc_kw"), {}, "soc does not follow"),
        (clean_log(TRUTH, np.full(100, 50.0)), {}, "0 rows of charging"),
        (SHALLOW.drop(columns="dc_kw"), {}, "give energy_kwh"),
        (LOG.drop(columns="dc_kw"), {"energy_kwh": 700}, "the log allows only"),
        (LOG, {"prior": bm.Battery(100, 200)}, "leave power_kw out"),
        (LOG, {"energy": 500}, "did you mean 'energy_kwh'"),
        (LOG.to_numpy(), {}, "must be a DataFrame"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_says_what_is_missing(log, keywords, message):
    with pytest.raises(bm.InputError, match=message):
        bm.fit_battery(log, POWER_KW, **keywords)


def test_shallow_cycles_fit_once_the_energy_is_given():
    battery = bm.fit_battery(SHALLOW, POWER_KW, TRUTH.energy_kwh).battery
    assert battery.energy_kwh == TRUTH.energy_kwh
    fitted, true = (b.charge_map.output_at(0.4, 0.5) for b in (battery, TRUTH))
    assert fitted == pytest.approx(true, abs=0.002)


def test_the_command_saves_a_battery_and_refits_from_it(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    LOG.round(6).to_csv("log.csv")
    assert main(["fit", "log.csv", "--power-kw", "250", "--out", "b.toml", "--plot", "b.png"]) == 0
    printed = capsys.readouterr().out
    assert "Held-out error" in printed
    assert printed.endswith("Wrote b.toml and b.png.\n")
    assert bm.load_battery("b.toml").energy_kwh == pytest.approx(fit.battery.energy_kwh, rel=1e-4)
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")
    assert main(["fit", "log.csv", "--prior", "b.toml", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["drift"]["energy"] == pytest.approx(0, abs=0.002)


def test_the_command_reads_a_plants_own_export(fit, tmp_path, capsys):
    export = (LOG[["ac_kw", "soc"]] * [-1000, 100]).set_axis(["Wirkleistung", "Stand"], axis=1)
    export.round(1).to_csv(tmp_path / "log.csv", sep=";", decimal=",")
    options = "--power-kw 250 --json --column ac_kw=Wirkleistung --column soc=Stand --unit ac_kw=W"
    assert main(["fit", str(tmp_path / "log.csv"), *options.split()]) == 0
    energy_kwh = json.loads(capsys.readouterr().out)["energy_kwh"]
    assert energy_kwh == pytest.approx(fit.battery.energy_kwh, rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give --power-kw"),
        ("--power-kw 250", "a fit needs at least 48"),
        ("--power-kw 250 --out log.csv", "it is the input"),
        ("--power-kw 250 --out b.xlsx", "--out writes TOML; name it b.toml"),
        ("--power-kw 250 --plot fit.docx", "fit.docx"),
        ("--power-kw 250 --column Power", "--column ac_kw=Power"),
        ("--prior old.toml --out old.toml", "it is the input"),
        ("--prior lfp --power-kw 250", "needs --power-kw and --energy-kwh"),
    ],
)
def test_the_command_refuses_in_one_line(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    LOG[:20].round(6).to_csv("log.csv")
    assert main(["fit", "log.csv", *arguments.split()]) != 0
    assert message in capsys.readouterr().err.splitlines()[-1]
