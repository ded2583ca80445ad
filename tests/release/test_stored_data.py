"""What a release wrote opens whole: nets, study files, scenario sets, results and checkpoints."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import released

import gridstore as gs
from gridstore.opf.model import ReusedModel

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/figures.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path):
    """A copy of a release's files."""
    return shutil.copytree(request.param, tmp_path / "stored")


def figures(folder):
    return json.loads((folder / "figures.json").read_text())


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def numbers(summary, place=""):
    """Every number in a summary, by its place."""
    if isinstance(summary, dict | list):
        parts = summary.items() if isinstance(summary, dict) else enumerate(summary)
        return {name: value for key, part in parts for name, value in numbers(part, f"{place}/{key}").items()}
    return {place: summary} if isinstance(summary, float) else {}


def test_a_net_keeps_our_columns_and_their_meaning(stored):
    net, made = gs.read_network(stored / "net.json"), released.with_wind_and_battery(released.bare_net())
    for table in ("storage", "sgen", "ext_grid", "line"):
        shared = made[table].columns.intersection(net[table].columns).drop("geo", errors="ignore")
        assert net[table][shared].to_json() == made[table][shared].to_json()
    assert net.storage.terminal.tolist() == ["cyclic", "soft_target"]
    assert gs.run_opf(net, released.load_profile()).cost == pytest.approx(figures(stored)["net"], rel=1e-7)


def test_a_scenario_set_opens_whole(stored):
    opened, made = gs.ScenarioSet.load(stored / "scenarios.npz"), released.wind_scenarios()
    (key,) = opened.keys()
    pd.testing.assert_frame_equal(opened[key], made[key], check_exact=True)
    pd.testing.assert_series_equal(opened.probabilities, made.probabilities, check_exact=True)


def test_results_open_whole(stored):
    result, written = gs.load_results(stored / "results"), json.loads((stored / "results/summary.json").read_text())
    assert result.summary["steps"] == written["steps"]
    assert set(result.tables) == {path.stem for path in stored.glob("results/tables/*.csv")}
    for name, table in result.tables.items():
        plain = pd.read_csv(stored / f"results/tables/{name}.csv", float_precision="round_trip")
        assert list(table) == list(plain)
        floats = table.select_dtypes(float)
        pd.testing.assert_frame_equal(floats, plain[floats.columns].astype(float), check_exact=True)


def test_a_study_file_gives_the_same_figures_and_tables(stored):
    before, now = gs.load_results(stored / "results"), gs.run_study(stored / "study.toml", workers=1)
    expected, found = numbers(before.summary["steps"]), numbers(now.summary["steps"])
    assert {place: found[place] for place in expected} == pytest.approx(expected, rel=1e-5, abs=1e-4)
    assert set(before.summary) <= set(now.summary)
    for name, table in before.tables.items():
        assert set(table) <= set(now.tables[name])


@pytest.mark.parametrize("call", [name for name in released.CHECKPOINTED if name != "decomposed"])
def test_a_checkpoint_is_taken_up_and_nothing_is_solved_again(call, stored, monkeypatch):
    before = files(stored)
    monkeypatch.delattr(ReusedModel, "optimise")
    assert released.run_checkpointed(call, stored) == pytest.approx(figures(stored)[call], rel=1e-12)
    assert files(stored) == before


def test_a_decomposed_sizing_takes_up_its_rounds(stored):
    """Rounds after the first are filed under sizes whose last digits depend on the solver's version."""
    folder = stored / "checkpoints/decomposed"
    before = files(folder)
    assert released.run_checkpointed("decomposed", stored) == pytest.approx(figures(stored)["decomposed"], rel=1e-3)
    solved_again = len(files(folder)) - len(before)
    shutil.rmtree(folder)
    released.run_checkpointed("decomposed", stored)
    assert solved_again < len(list(folder.glob("*.npz")))


def test_an_interrupted_study_resumes(stored, monkeypatch):
    shutil.copytree(stored / "study_checkpoint", stored / "resumed/.checkpoint")
    monkeypatch.delattr(ReusedModel, "optimise")
    now = gs.run_study(stored / "study.toml", stored / "resumed", workers=1).summary["steps"]
    before = gs.load_results(stored / "results").summary["steps"]
    for step in ("scenarios", "two_stage", "sizing", "sweep", "rolling"):
        assert numbers(now[step]) == pytest.approx(numbers(before[step]), rel=1e-6)
