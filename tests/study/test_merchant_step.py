"""What a merchant study says of its battery, and what it assumes."""

import json

import numpy as np
import pandas as pd
import pytest
from markets import synthetic_market

import gridstore as gs
from gridstore.study.check import check_study

EMPTY = "max_p_mw = 2, max_e_mwh = 4, soc_percent = 0"


@pytest.fixture
def study(tmp_path):
    def written(market, keys, battery=EMPTY):
        market.rename_axis("time").to_csv(tmp_path / "market.csv")
        lines = ["format_version = 1", 'run = ["merchant"]', 'currency = "EUR"', "[merchant]", "wind_mw = 10"]
        lines += ["grid_mw = 10", f"battery = {{ {battery} }}", keys]
        lines += [f'market.{column} = {{ file = "market.csv", column = "{column}" }}' for column in market]
        (tmp_path / "study.toml").write_text("\n".join(lines))
        return tmp_path / "study.toml"

    return written


def steady_wind(daily_prices, days=2):
    prices = np.tile(np.repeat(daily_prices, 24 // len(daily_prices)), days)
    columns = {"wind_mw": 4.0, "wind_forecast_mw": 4.0} | dict.fromkeys(("price", "price_forecast"), prices)
    market = pd.DataFrame(columns, pd.date_range("2024-01-01", periods=24 * days, freq="h"))
    return market.assign(up_price=prices + 5, down_price=prices - 5)


def test_the_answer_leads_with_the_share_of_the_possible_value(study, tmp_path):
    """Each day the battery moves 4 MWh from 10 to 50, and the wind alone earns 4 MW · 24 h · 30."""
    path = study(steady_wind([10, 50]), 'settlement = "two_price"\npolicies = ["balancing", "day_ahead"]')
    found = gs.run_study(path, tmp_path / "out").summary["steps"]["merchant"]
    assert found["captured_percent"] == pytest.approx({"no battery": 0, "balancing": 0, "day_ahead": 100, "bound": 100})
    answer = (
        "The battery earns 100 % of its possible value under the best policy, day_ahead: it adds 320 EUR in 2 days, "
        "and would add 320 EUR with perfect foresight."
    )
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert found["answer"].startswith(answer) and answer in page
    assert "The plant earns 6,080 EUR, against 5,760 EUR for a plain bidder" in page
    assert "battery value (EUR)" in page and "nor its wear" in page


def test_the_energy_that_a_battery_starts_with_is_named_and_not_counted(study, tmp_path):
    path = study(steady_wind([50]), 'settlement = "two_price"\npolicies = ["day_ahead"]', "max_p_mw = 2, max_e_mwh = 4")
    gs.run_study(path, tmp_path / "out")
    found = json.loads((tmp_path / "out/summary.json").read_text("utf-8"))["steps"]["merchant"]
    assert "With perfect foresight the battery would add nothing" in found["answer"]
    assert "100 EUR comes from the 2 MWh that the battery starts with" in found["answer"]
    assert (found["battery_value"]["day_ahead"], found["captured_percent"]["day_ahead"]) == (0, None)


def test_a_policy_that_does_worse_than_no_battery_is_called_so(study):
    market = steady_wind([10, 50, 10])
    market["price_forecast"] = 60 - market.price
    found = gs.run_study(study(market, 'settlement = "two_price"\npolicies = ["day_ahead"]')).summary["steps"]
    assert found["merchant"]["battery_value"]["day_ahead"] < 0 and ": it loses " in found["merchant"]["answer"]
    loss = -found["merchant"]["battery_value"]["day_ahead"]
    assert found["merchant"]["answer"].startswith(f"The plant earns {loss:.0f} EUR less than a plain bidder")


def test_a_battery_that_adds_more_than_with_foresight_is_explained(study):
    """The wind is 1 MW above and below its forecast in turn. Balancing saves 5 on each of those 48 MWh."""
    market = steady_wind([50]).assign(wind_mw=[5.0, 3.0] * 24)
    found = gs.run_study(study(market, 'settlement = "two_price"\npolicies = ["balancing"]')).summary["steps"]
    assert "it adds 240 EUR" in found["merchant"]["answer"]
    assert "also makes up for this policy's errors" in found["merchant"]["answer"]


@pytest.mark.parametrize("key", ["lead_steps = 2", 'price_at = "sale"'])
def test_a_key_of_forward_contracts_is_not_ignored_in_silence(study, key):
    lines = check_study(study(steady_wind([50]), f'settlement = "two_price"\n{key}'))
    assert any(f"`{key.split()[0]}` is for forward contracts" in line for line in lines)


def test_a_forward_study_with_nothing_to_sell_earns_nothing(study):
    market = synthetic_market(days=5).assign(wind_mw=0.0)[["wind_mw", "price", "up_price", "down_price"]]
    keys = 'settlement = "forward"\nlead_steps = 2\npolicies = ["affine"]\nstart = 2021-03-30'
    summary = gs.run_study(study(market, keys, "max_p_mw = 0, max_e_mwh = 0")).summary
    assert summary["steps"]["merchant"]["revenue"]["bound"] == pytest.approx(0, abs=1e-6)
    assert any("time of delivery, which is taken to be known" in note for note in summary["assumptions"])
    assert any("discount later profit by 0.99" in note for note in summary["assumptions"])
    with pytest.warns(gs.GridstoreWarning, match="looks misaligned"):
        check_study(study(market, keys + '\nprice_at = "sale"'))


@pytest.mark.parametrize(
    ("keys", "policy"),
    [
        ("start = 2024-01-07", "value_function"),
        ('settlement = "two_price"\nstart = 2024-01-07', "adaptive_day_ahead"),
        ('settlement = "two_price"\nhours = 72', "adaptive_day_ahead"),
    ],
)
def test_a_study_that_names_no_policy_gets_one_that_earns_the_batterys_value(study, keys, policy):
    market = steady_wind([10, 50], days=8).drop(columns="price_forecast")
    captured = gs.run_study(study(market, keys)).summary["steps"]["merchant"]["captured_percent"]
    assert list(captured) == ["no battery", policy, "bound"]
    assert captured[policy] > 50


def test_policies_are_fitted_after_the_last_gap_and_the_study_says_so(study):
    market = steady_wind([10, 50], days=3)
    market.loc["2024-01-01", "price"] = 300
    market.loc["2024-01-01 12:00":"2024-01-01 23:00", "wind_mw"] = np.nan
    summary = gs.run_study(study(market, 'policies = ["threshold"]\nstart = 2024-01-03')).summary
    assert summary["steps"]["merchant"]["captured_percent"]["threshold"] == pytest.approx(100)
    assert any("24 steps after the gap in wind_mw at 2024-01-01 23:00" in note for note in summary["assumptions"])


def test_a_gap_that_leaves_no_history_is_named(study):
    market = steady_wind([10, 50])
    market.loc["2024-01-01 12:00":"2024-01-01 23:00", "up_price"] = np.nan
    with pytest.raises(gs.InputError, match="but there are 0 h since the gap in up_price at 2024-01-01 23:00"):
        check_study(study(market, 'settlement = "forward"\nstart = 2024-01-02'))
    lines = check_study(study(market, 'settlement = "two_price"\npolicies = ["day_ahead"]\nstart = 2024-01-02'))
    assert not any("fitted only" in line for line in lines)


def test_check_finds_a_history_that_is_too_short(study):
    with pytest.raises(gs.InputError, match=r"'reoptimise' is fitted on at least 144 h .*, but there are 24 h"):
        check_study(study(steady_wind([10, 50]), 'policies = ["reoptimise"]\nstart = 2024-01-02'))
