"""What `init` takes from a planner's files, and what it asks."""

import json
import tomllib

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from typer.testing import CliRunner

import gridstore as gs
from gridstore.cli import app
from gridstore.study.init_columns import likely_columns
from gridstore.study.init_series import choose_series, parse_settings

RISING = np.linspace(3, 12, 6)


def frame_of(*names):
    return pd.DataFrame({name: RISING**1.1 + place for place, name in enumerate(names)})


@pytest.mark.parametrize(
    ("kind", "names", "likely"),
    [
        ("wind", ["STATIONS_ID", "QN_3", "F", "D"], ["F"]),
        ("wind", ["QN", "FF_10", "DD_10"], ["FF_10"]),
        ("wind", ["quality flag", "status"], []),
        ("wind", ["WS10M", "WS50M", "WD50M"], ["WS50M"]),
        ("wind", ["wind_gusts_10m (km/h)", "wind_speed_10m (km/h)"], ["wind_speed_10m (km/h)"]),
        ("wind", ["Solar [MW]", "Wind Onshore [MW]", "Biomass [MW]"], ["Wind Onshore [MW]"]),
        ("wind", ["Wind Offshore [MW]", "Wind Onshore [MW]"], ["Wind Offshore [MW]", "Wind Onshore [MW]"]),
        ("wind", ["Rotor speed (rpm)", "Active power (kW)"], ["Active power (kW)"]),
        ("wind", ["wind_speed_max", "wind_speed_min", "wind speed, 10 min mean"], ["wind speed, 10 min mean"]),
        ("wind", ["Wind capacity (MW)", "Wind capacity factor"], ["Wind capacity factor"]),
        ("price", ["Volume (MWh)"], []),
        ("solar", ["Solar zenith angle", "GHI"], ["GHI"]),
        ("solar", ["DHI", "DNI", "GHI", "Wind Speed"], ["GHI"]),
        ("solar", ["Solar [MW]", "Wind Onshore [MW]"], ["Solar [MW]"]),
        ("load", ["Forecast load", "Actual load"], ["Actual load"]),
        ("load", ["North", "South"], ["North", "South"]),
        ("price", ["PTID", "LBMP ($/MWHr)", "Marginal Cost Losses"], ["LBMP ($/MWHr)"]),
        ("price", ["up_price", "price", "price_forecast"], ["price"]),
        ("price", ["SpotPriceDKK", "SpotPriceEUR"], ["SpotPriceDKK", "SpotPriceEUR"]),
    ],
)
def test_a_column_is_taken_only_if_no_other_could_be_meant(kind, names, likely):
    assert likely_columns(kind, frame_of(*names)) == likely


def test_a_total_is_known_by_its_values():
    zones = frame_of("COAST", "WEST")
    assert likely_columns("load", zones.assign(SYSTEM=zones.sum(axis=1).round(2))) == ["SYSTEM"]


@pytest.fixture
def choose(tmp_path):
    def chosen(kind, columns, *options):
        times = pd.date_range("2024-01-01", periods=len(RISING), freq="h", name="time")
        pd.DataFrame(columns, times).to_csv(tmp_path / "file.csv")
        return choose_series(kind, tmp_path / "file.csv", "file.csv", parse_settings(options, [kind])[kind], None)

    return chosen


@pytest.mark.parametrize(
    ("columns", "option", "keys", "rated_power"),
    [
        ({"1": RISING / 12, "2": RISING / 13}, "wind.column=1", {"column": "1"}, 1.0),
        ({"value": RISING}, "wind.is=speed", {"column": "value"}, None),
        ({"value": RISING}, "wind.is=power", {"column": "value"}, 12.0),
        ({"speed": 4 * RISING}, "wind.multiply=0.2778", {"column": "speed", "multiply": 0.2778}, None),
    ],
)
def test_the_question_names_the_option_that_settles_it(choose, columns, option, keys, rated_power):
    with pytest.raises(gs.InputError, match=f"--set {option}"):
        choose("wind", columns)
    chosen = choose("wind", columns, option)
    assert (chosen.keys, chosen.rated_power) == ({"file": "file.csv", **keys}, rated_power)


@pytest.mark.parametrize(("name", "multiply"), [("Price (ct/kWh)", 10), ("price EUR/kWh", 1000), ("price/MWh", None)])
def test_a_price_is_brought_to_money_per_mwh(choose, name, multiply):
    assert choose("price", {name: RISING}).keys.get("multiply") == multiply


def test_sunshine_in_another_unit_is_asked_about(choose):
    assert choose("solar", {"GHI": 50 * RISING}).rated_power == 1000
    with pytest.raises(gs.InputError, match=r"--set solar\.rated_power"):
        choose("solar", {"radiation (J/m2)": 2e5 * RISING})


def test_a_code_for_missing_values_and_a_low_mast_are_noticed(choose):
    assert choose("wind", {"F": [-999, *RISING[1:]]}).keys["missing"] == -999
    assert "missing" not in choose("price", {"price": [-999, *RISING[1:]]}).keys
    with pytest.warns(gs.GridstoreWarning, match=r"about 1\.39 times as high.*multiply = 0\.386"):
        choose("wind", {"wind speed at 10 m (km/h)": RISING})


@pytest.mark.parametrize("option", ["wind", "load.column=a", "wind.colum=a", "wind.dayfirst=perhaps"])
def test_a_wrong_option_is_refused(choose, option):
    with pytest.raises(gs.InputError, match="--set"):
        choose("wind", {"speed": RISING}, option)


def _feeder(name):
    if name == "simbench":
        import simbench

        return simbench.get_simbench_net("1-MV-rural--0-sw")
    return pn.create_cigre_network_mv(with_der="pv_wind") if name == "cigre" else pn.case33bw()


@pytest.mark.conformance
@pytest.mark.parametrize("name", ["cigre", "simbench", "case33bw"])
def test_a_first_study_on_a_public_feeder_keeps_all_limits(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(_feeder(name), "net.json")
    hours = np.arange(48)
    columns = {
        "load": 3 + np.sin(hours * np.pi / 12 - 2),
        "wind speed": 6 - 5 * np.sin(hours * np.pi / 12 - 2),
        "GHI": (-900 * np.cos(hours * np.pi / 12)).clip(0),
        "price": 60 + 40 * np.sin(hours * np.pi / 12 - 2),
    }
    pd.DataFrame(columns, pd.date_range("2016-06-01", periods=48, freq="h", name="time")).to_csv("data.csv")
    kinds = ["price"] if name == "simbench" else ["price", "load", "wind", "solar"]
    options = [word for kind in kinds for word in (f"--{kind}", "data.csv")]
    assert CliRunner().invoke(app, ["init", "--network", "net.json", *options]).exit_code == 0
    written = tomllib.loads((tmp_path / "study.toml").read_text("utf-8"))
    assert ("max_loading_percent" in written["network"]) == (name == "cigre")
    assert written["time"]["step_minutes"] == (15 if name == "simbench" else 60)

    summary = json.loads(CliRunner().invoke(app, ["run", "study.toml", "--json", "--workers", "1"]).stdout)
    assert summary["answer"].startswith("Build")
    assert "missing_limits" not in summary["steps"]["sizing"]
    assert not any("has no series" in warning or "cost," in warning for warning in summary["warnings"])
    assert not any("stays constant" in sentence for sentence in summary["assumptions"])
