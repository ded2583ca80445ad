"""The command."""

import json
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from gridstore.cli import app
from gridstore.parallel import progress


def call(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def test_run_prints_a_schedule_and_is_otherwise_quiet(write):
    done = call("run", write())
    assert (done.exit_code, done.stderr) == (0, "")
    assert len(done.stdout.splitlines()) == 1 + 24 + 1
    assert "costs" in done.stdout.splitlines()[-1]


def test_progress_in_a_pipe_is_plain_lines_and_json_has_none(write, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    path = write("[sweep]", "[time]\nstep_minutes = 720\n[sweep]", run=["rolling"])
    lines = call("run", path).stderr.split("\n")[:-1]
    assert [line.partition(" s] ")[2] for line in lines] == [f"rolling: windows ({done} of 4)" for done in (1, 2, 3, 4)]
    as_json = call("run", path, "--json")
    assert (as_json.stderr, list(json.loads(as_json.stdout)["steps"])) == ("", ["rolling"])


@pytest.mark.parametrize(
    ("change", "code", "error"),
    [
        (("bus = 1", "buss = 1"), 2, "InputError"),
        (('column = "Load"', 'column = "Load"\npeak_percent = 900'), 3, "InfeasibleError"),
        (("[sweep]", "[solver]\noptions = { max_iter = 1 }\n[sweep]"), 4, "SolverError"),
    ],
)
def test_each_kind_of_failure_has_its_exit_code(write, change, code, error):
    done = call("run", write(*change), "--json")
    assert (done.exit_code, json.loads(done.stdout)["error"]) == (code, error)
    assert "Traceback" not in done.stderr


def test_check_does_not_solve(write):
    done = call("check", write('column = "Load"', 'column = "Load"\npeak_percent = 900'), "--json")
    assert json.loads(done.stdout)["valid"]


def test_cases_and_a_misspelt_one():
    assert list(json.loads(call("cases", "--json").stdout)) == ["denmark2021", "denmark2022", "ieee14"]
    assert "Did you mean 'ieee14'" in call("run", "iee14").stderr


def test_init_writes_a_valid_study_and_overwrites_nothing(tmp_path):
    assert call("init", tmp_path / "new").exit_code == 0
    assert "sizing: 8,592 steps from 2015-01-01" in call("check", tmp_path / "new").stdout
    assert call("init", tmp_path / "new").exit_code == 2


@pytest.mark.conformance
def test_init_on_files_of_different_years_and_clocks_runs_to_a_size(write, tmp_path):
    hours = np.arange(72)
    load = {"Forecast load": 1.0, "Actual load": 300 + 100 * np.sin(hours / 4)}
    pd.DataFrame(load, pd.date_range("2019-01-01", periods=72, freq="h", tz="UTC", name="time")).to_csv(
        tmp_path / "load.csv"
    )
    wind = {
        "wind direction": 200.0,
        "wind speed at 10m (m/s)": 3.0,
        "wind speed at 100m (m/s)": 7 + 5 * np.cos(hours / 9),
    }
    pd.DataFrame(wind, pd.date_range("2014-01-01", periods=72, freq="h", name="time")).to_csv(tmp_path / "wind.csv")
    files = "--network", tmp_path / "data/net.json", "--load", tmp_path / "load.csv", "--wind", tmp_path / "wind.csv"
    assert "move_to_year = 2019" in call("init", tmp_path / "work/mine.toml", *files).stdout
    study = tomllib.loads((tmp_path / "work/mine.toml").read_text("utf-8"))
    assert (study["load"]["file"], study["load"]["column"]) == ("../load.csv", "Actual load")
    assert study["wind"][0]["speed"]["column"] == "wind speed at 100m (m/s)"
    assert json.loads(call("run", tmp_path / "work/mine.toml", "--json").stdout)["answer"].startswith("No battery pays")


def test_init_converts_speeds_and_keeps_the_zone_that_it_is_given(write, tmp_path):
    (tmp_path / "wind.csv").write_text("time,wind_speed_100m (km/h)\n2024-01-01 00:00,36\n2024-01-01 01:00,18\n")
    files = "--network", tmp_path / "data/net.json", "--wind", tmp_path / "wind.csv"
    assert "Did you mean" in call("init", tmp_path / "new", *files, "--timezone", "Berlin").stderr
    call("init", tmp_path / "new", *files, "--timezone", "UTC+10:00")
    study = tomllib.loads((tmp_path / "new/study.toml").read_text("utf-8"))
    assert study["timezone"] == "UTC+10:00"
    assert 36 * study["wind"][0]["speed"]["multiply"] == pytest.approx(10, rel=1e-3)


def test_help_loads_no_heavy_library():
    code = "import sys, gridstore.cli; sys.exit(bool({'numpy', 'pandas', 'pyomo', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
