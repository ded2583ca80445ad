"""Study files, from their text to the files that a run leaves."""

import hashlib
import json
import shutil
from pathlib import Path
from typing import get_args

import openpyxl
import pandas as pd
import pytest
from browser import assert_renders
from nets import two_buses

import gridstore as gs
from gridstore.study import output, schema
from gridstore.study.check import check_study
from gridstore.study.steps import STEPS

EVERY_STEP = ("opf", "scenarios", "two_stage", "sizing", "sweep", "rolling")
VERSION_1 = Path(__file__).with_name("version_1")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_step_files_the_registry_and_the_schema_agree():
    files = {path.stem for path in Path(schema.__file__).parent.glob("steps/[!_]*.py")}
    assert files == set(STEPS) == set(get_args(schema.StepName))
    assert {name for name, step in STEPS.items() if not step.needs_network} == set(schema.STEPS_WITHOUT_NETWORK)


def test_a_study_gives_what_the_same_calls_give(write):
    path = write()
    data = pd.read_csv(path.parent / "data/series.csv")
    net = two_buses(2, max_mva=3)
    gs.create_wind(net, 1, 0.5)
    gs.create_bes(net, 1, 1, 2, soc_percent=0)
    profiles = {
        ("load", "p_mw"): (2 * data.Load / data.Load.max())[:24].to_frame(0),
        ("sgen", "max_p_mw"): (data.Wind / 200)[:24].to_frame(0),
        ("poly_cost", "cp1_eur_per_mw"): pd.DataFrame({0: [10.0] * 12 + [50.0] * 12}),
    }
    assert gs.run_study(path).summary["steps"]["opf"]["cost"] == pytest.approx(gs.run_opf(net, profiles).cost, rel=1e-7)


def test_every_step_runs_and_its_results_load_back(write, tmp_path):
    path, out = write(run=EVERY_STEP), tmp_path / "out"
    result = gs.run_study(path, out, workers=1)
    assert result.summary["answer"].startswith("Build 0.167 MW / 2 MWh at bus 1")
    assert len(result.tables["rolling_storage"]) == 96
    assert (
        result.summary["inputs"]["data/net.json"]
        == hashlib.sha256((tmp_path / "data/net.json").read_bytes()).hexdigest()
    )

    loaded = gs.load_results(out)
    assert loaded.summary == result.summary
    assert list(loaded.tables) == list(result.tables)
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table, check_dtype=False, check_exact=True)

    assert ",'=1+1," in (out / "tables/opf_sgen.csv").read_text()
    cell = openpyxl.load_workbook(out / "results.xlsx")["opf_sgen"]["C2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    page = (out / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert "&lt;b&gt;Small" in page
    assert sorted(entry.name for entry in out.iterdir()) == ["report.html", "results.xlsx", "summary.json", "tables"]


@pytest.mark.conformance
def test_a_failed_run_leaves_an_earlier_one_as_it_was(write, tmp_path, monkeypatch):
    out = tmp_path / "out"
    gs.run_study(write(), out)
    before = contents(out)
    with pytest.raises(gs.InfeasibleError):
        gs.run_study(write('column = "Load"', 'column = "Load"\npeak_percent = 900'), out)
    assert contents(out) == before

    def disk_full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(output, "_write_workbook", disk_full)
    with pytest.raises(gs.InputError, match="No space left"):
        gs.run_study(write("[10, 50]", "[1, 2]"), out)
    assert contents(out) == before

    (out / "tables/opf_bus.csv").write_text("edited")
    with pytest.raises(gs.InputError, match="has changed since"):
        gs.load_results(out)


def test_scenarios_that_solved_are_kept_beside_those_that_failed(write, tmp_path):
    data = pd.read_csv(tmp_path / "data/series.csv")
    data.loc[72:, "Load"] *= 3
    data.to_csv(tmp_path / "data/series.csv", index=False)
    path = write('column = "Load"', 'column = "Load"\npeak_percent = 300', run=["scenarios"])
    with pytest.warns(gs.GridstoreWarning), pytest.raises(gs.InfeasibleError, match="1 of 2 scenarios failed"):
        gs.run_study(path, tmp_path / "out")
    table = gs.load_results(tmp_path / "out/incomplete").tables["scenarios_scenarios"].set_index("scenario")
    assert "line 0" in table.error["2024-01-04"]
    assert table.cost.count() == 1


def test_a_saved_scenario_set(write, tmp_path):
    gs.ScenarioSet({("sgen", "max_p_mw", 0): pd.DataFrame({"calm": [0.0] * 24, "gale": 0.5})}).save(
        tmp_path / "set.npz"
    )
    path = write("keep = 2", 'source = "file"\nfile = "set.npz"', run=["scenarios"])
    costs = gs.run_study(path).tables["scenarios_scenarios"].set_index("scenario").cost
    assert costs.calm - costs.gale == pytest.approx(0.5 * 24 * 30, rel=1e-2)


def test_files_of_different_years_meet_only_on_request(write, tmp_path):
    (tmp_path / "data/old.csv").write_text((tmp_path / "data/series.csv").read_text().replace("2024-", "2014-"))
    old = 'power = { file = "data/series.csv"', 'power = { file = "data/old.csv"'
    with pytest.raises(gs.InputError, match=r"(?s)2014.*move_to_year"):
        check_study(write(*old))
    moved = gs.run_study(write(old[0], f"{old[1]}, move_to_year = 2024")).summary
    assert moved["steps"]["opf"]["cost"] == pytest.approx(gs.run_study(write()).summary["steps"]["opf"]["cost"])
    assert any("moved from 2014 to 2024" in note for note in moved["assumptions"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_e_mwh", "max_e_mhw", r"battery no\. 1: there is no key 'max_e_mhw'\. Did you mean 'max_e_mwh'"),
        ("[sizing]", "[sizeing]", "Did you mean 'sizing'"),
        ("'opf'", "'opff'", "Did you mean 'opf'"),
        ("[[wind]]", "[wind]", r"write \[\[wind\]\]"),
        ("format_version = 1", "", "format_version: this key is required"),
        ("format_version = 1", "format_version = 2", "upgrade"),
        ("keep = 2", "keep = ", "not valid TOML.*line 32"),
        ("keep = 2", "keep = 0", "scenarios.keep"),
        ("Berlin", "Berlim", "Did you mean 'Europe/Berlin'"),
        ("net.json", "nett.json", "Did you mean 'net.json'"),
        ('column = "Load"', "", r"In load: .*\['Load', 'Wind'\]\. Name one"),
        ("rated_power = 100", "rated_power = 1", "wind 1 power runs from"),
        ("bus = 1", "bus = 7", "In wind 1: .*no bus 7"),
        ("soc_percent = 0", "eta_charge = 95", "eta_charge is 95"),
        ("[sweep]", "[time]\nstart = 2024-01-04T12:00:00\n[sweep]", "no value at 2024-01-05 00:00"),
        ("[sweep]", '[time]\nstart = "01/02/2024"\n[sweep]', "written like 2025-06-01"),
        ("[sweep]", "[time]\nhours = 1e9\n[sweep]", "1,000,000,000 steps"),
        ("[sweep]", "[time]\nstart = 2024\n[sweep]", "time.start: write a time like"),
        ("[sweep]", '[solver]\nname = "highs"\n[sweep]', 'needs formulation = "dc"'),
        ('column = "Wind"', 'column = "load"', "name the same column"),
        (
            "[sweep]",
            '[[profile]]\ntable = "load"\nquantity = "scaling"\nelements = [0]\ndaily = [1]\n[sweep]',
            "profile 1 sets scaling of load 0, which load sets",
        ),
        ("'opf'", "'merchant'", r"needs a \[merchant\] table"),
    ],
)
def test_mistakes_are_named(write, old, new, message):
    with pytest.raises(gs.InputError, match=message):
        check_study(write(old, new))


def test_a_report_with_no_battery_and_no_series(write, tmp_path):
    path = write()
    path.write_text(path.read_text("utf-8").split("[load]")[0], "utf-8")
    gs.run_study(path, tmp_path / "out")
    assert "Battery and price" not in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_fixed_zone_and_a_rating_in_another_unit(write):
    path = write('"Europe/Berlin"', '"UTC+10:00"', "rated_power = 100", "rated_power = 100e3")
    with pytest.warns(gs.GridstoreWarning, match="peaks at 0.1 % of its rated_power"):
        assert "opf: 24 steps from 2024-01-01 00:00:00+10:00" in check_study(path)


@pytest.mark.conformance
def test_a_plan_that_fails_on_an_unseen_day_says_so(write, tmp_path):
    data = pd.read_csv(tmp_path / "data/series.csv")
    data.loc[72:, "Load"] *= 3
    data.to_csv(tmp_path / "data/series.csv", index=False)
    changes = (
        'column = "Load"',
        'column = "Load"\npeak_percent = 300',
        "keep = 2",
        "keep = 1",
        "unseen = 2",
        "unseen = 3",
    )
    answer = gs.run_study(write(*changes, run=["sizing"]), workers=1).summary["answer"]
    assert answer.startswith("Build")
    assert "no solution was found for some scenarios that it was not sized on" in answer


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_by_a_windows_editor(write, encoding):
    path = write()
    clean = check_study(path)
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert check_study(path) == clean
    path = write("format_version = 1", 'format_version = "1"')
    assert check_study(path) == clean


def test_what_format_version_1_stored_still_opens(tmp_path):
    stored = gs.load_results(VERSION_1 / "results")
    assert stored.tables["opf_storage"].p_mw.tolist() == pytest.approx([1, -0.81], abs=1e-6)
    shutil.copytree(VERSION_1, tmp_path / "again")
    assert gs.run_study(tmp_path / "again").summary["steps"]["opf"]["cost"] == pytest.approx(
        stored.summary["steps"]["opf"]["cost"]
    )


@pytest.mark.conformance
@pytest.mark.parametrize("case", ["denmark2021", "denmark2022"])
def test_the_danish_cases(case):
    revenue = gs.run_study(case).summary["steps"]["merchant"]["revenue"]
    assert max(revenue["no battery"], revenue["balancing"]) < revenue["day_ahead"] < revenue["adaptive_day_ahead"]
    assert revenue["adaptive_day_ahead"] < revenue["bound"]


@pytest.mark.conformance
def test_the_ieee14_case_and_its_report_in_a_browser(tmp_path):
    steps = gs.run_study("ieee14", tmp_path).summary["steps"]
    assert steps["opf"]["cost"] == pytest.approx(76_296, abs=1)
    assert steps["scenarios"]["expected_cost"] < steps["two_stage"]["expected_cost"]
    sizing = steps["sizing"]
    assert 0 < sizing["sizes"][0]["max_p_mw"] < 80
    # The record of 2015 has gaps of 133 and 35 hours, and eleven short ones.
    assert (sizing["hours"], sizing["filled_hours"], sizing["stretches"]) == (8760 - 133 - 35, 29, 3)
    assert sizing["annual_saving_without_foresight"] < sizing["annual_saving"]
    assert json.loads((tmp_path / "summary.json").read_text("utf-8"))["seed"] == 0
    assert_renders(tmp_path / "report.html")
