"""The step `sizing`, on cases of one bus and steps of six hours that can be worked by hand."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import one_bus

import gridstore as gs
from gridstore.study import system
from gridstore.study.check import check_study
from gridstore.study.context import Context
from gridstore.study.file import read_study
from gridstore.study.forecasts import simple_forecast
from gridstore.study.year import missing_seasons

pytestmark = pytest.mark.filterwarnings("ignore:The data misses whole seasons", "ignore:.* days are left out")

STUDY = """
format_version = 1
run = ["sizing"]
network = {{ file = "net.json", formulation = "dc" }}
time = {{ step_minutes = {step_minutes} }}
scenarios = {{ {scenarios} }}
battery = [{{ bus = 0, {battery} }}]
{series}
[sizing]
cost_per_mw_year = 1000
cost_per_mwh_year = 100
{sizing}
"""
PRICE = 'price = { file = "data.csv", column = "price" }'
LOAD = 'profile = [{ table = "load", quantity = "p_mw", elements = [0], file = "data.csv", column = "load" }]'
ON_YEAR = 'on = "year"\n'
FORESIGHT_ONLY = "without_foresight = false\n"
GAP = np.nan


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Writes a study and its data. The net is handed over as it is, since reading one would take most of the time."""
    (tmp_path / "net.json").touch()

    def written(
        data,
        series=PRICE,
        sizing=ON_YEAR,
        battery="max_p_mw = 1, max_e_mwh = 1000",
        scenarios="",
        net=None,
        step_minutes=360,
    ):
        frame = pd.DataFrame(data)
        frame.index = pd.date_range("2024-01-01", periods=len(frame), freq=f"{step_minutes}min", name="time")
        frame.to_csv(tmp_path / "data.csv")
        monkeypatch.setattr(system, "read_network", lambda _: one_bus() if net is None else copy.deepcopy(net))
        keys = {"series": series, "sizing": sizing, "battery": battery, "scenarios": scenarios}
        (tmp_path / "study.toml").write_text(STUDY.format(step_minutes=step_minutes, **keys))
        return tmp_path / "study.toml"

    return written


def sizing_of(path):
    return gs.run_study(path, workers=1).summary["steps"]["sizing"]


def size_of(found):
    return [found["sizes"][0]["max_p_mw"], found["sizes"][0]["max_e_mwh"]]


def weak_connection():
    """A load behind a connection of 2 MW."""
    net = one_bus(min_p_mw=0, max_p_mw=2)
    pp.create_load(net, 0, 1)
    return net


def test_energy_is_carried_over_a_long_gap_in_which_the_battery_rests(study, tmp_path):
    """It charges for the 48 cheap hours. A step stretched over the gap would give 72 MWh, and a start at half 96."""
    path = study({"price": [10] * 3 + [GAP] + [10] * 4 + [GAP] * 4 + [50] * 12}, sizing=ON_YEAR + FORESIGHT_ONLY)
    result = gs.run_study(path, tmp_path / "out", workers=1)
    found = result.summary["steps"]["sizing"]
    assert size_of(found) == pytest.approx([1, 48], rel=1e-4)
    assert found["annual_saving"] == pytest.approx(48 * 40 * 8760 / 120 - 1000 - 48 * 100, rel=1e-4)
    assert [found[key] for key in ("hours", "filled_hours", "left_out_hours", "stretches")] == [120, 6, 24, 2]

    tables = gs.load_results(tmp_path / "out").tables
    assert tables["sizing_schedule"].time[7:9].astype(str).tolist() == ["2024-01-02 18:00:00", "2024-01-04 00:00:00"]
    assert tables["sizing_gaps"][["hours", "treatment"]].to_numpy().tolist() == [[6, "filled"], [24, "left out"]]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    headline = page[: page.index("</header>")]
    gaps = ["filled, 6 h in all", "left out, 24 h in all, and cut it into 2 stretches"]
    for words in (*gaps, "at its cap of max_p_mw = 1;", "no day from 7 January to 31 December", "gap is"):
        assert words in result.summary["answer"]
        assert words in headline
    assert all(words in " ".join(check_study(path)) for words in gaps)
    for title in ("by day and hour", "Saving by month", "Duration curves", "week that sets the size"):
        assert title in page


def test_a_stated_starting_level_is_kept_and_its_price_shown(study):
    battery = "max_p_mw = 1, max_e_mwh = 1000, soc_percent = 50"
    found = sizing_of(study({"price": [10, 10, 50, 50]}, sizing=ON_YEAR + FORESIGHT_ONLY, battery=battery))
    assert size_of(found) == pytest.approx([1, 24], rel=1e-4)
    assert 'soc_percent = "free"' in found["answer"]


def test_kept_days_start_at_half_unless_told_otherwise(study):
    data = {"price": [10, 10, 50, 50]}
    pinned = sizing_of(study(data, sizing=FORESIGHT_ONLY))
    free = sizing_of(study(data, sizing=FORESIGHT_ONLY, battery='max_p_mw = 1, max_e_mwh = 99, soc_percent = "free"'))
    assert [size_of(pinned)[1], size_of(free)[1]] == pytest.approx([24, 12], rel=1e-4)
    assert ("soc_percent" in pinned["answer"], "soc_percent" in free["answer"]) == (True, False)


def test_a_ramp_limit_holds_within_a_stretch_but_not_across_a_gap(study):
    net = one_bus()
    net.ext_grid["ramp_mw_per_h"] = 0.1
    pp.create_load(net, 0, 1)
    keys = {"series": LOAD, "net": net, "battery": "max_p_mw = 0.1, max_e_mwh = 1"}
    assert sizing_of(study({"load": [1, 1, GAP, GAP, 9, 9]}, **keys))["annual_cost"] == pytest.approx(5 * 30 * 8760)
    with pytest.raises(gs.InfeasibleError, match="ramp"):
        sizing_of(study({"load": [1, 1, GAP, GAP, 1, 9]}, **keys))


@pytest.mark.parametrize(("forecast", "earned_per_day"), [([10, 10, 50, 50], 480), ([50, 50, 10, 10], -320)])
def test_the_saving_on_a_true_forecast_and_on_a_reversed_one(study, forecast, earned_per_day):
    """From empty to empty, three days hold three cycles the right way round, or two the wrong way."""
    data = {"price": [10, 10, 50, 50] * 3, "expected": forecast * 3}
    series = PRICE.replace(" }", ', forecast = { column = "expected" } }')
    found = sizing_of(study(data, series, battery="max_p_mw = 1, max_e_mwh = 99, soc_percent = 0"))
    assert found["annual_saving"] == pytest.approx(480 * 365 - 2200, rel=1e-4)
    assert found["annual_saving_without_foresight"] == pytest.approx(earned_per_day * 365 - 2200, rel=1e-4)
    assert ("but loses 119," in found["answer"]) == (earned_per_day < 0)
    assert "for price, the study's own" in found["answer"]


def test_another_battery_lacks_foresight_on_both_sides_of_the_saving(study):
    """What the net's own battery loses on the reversed forecast is not the new one's fault."""
    net = one_bus()
    gs.create_bes(net, 0, 5, 60, soc_percent=0)
    data = {"price": [10, 10, 50, 50] * 2, "expected": [50, 50, 10, 10] * 2}
    series = PRICE.replace(" }", ', forecast = { column = "expected" } }')
    found = sizing_of(study(data, series, battery="max_p_mw = 1, max_e_mwh = 99, soc_percent = 0", net=net))
    assert found["annual_saving_without_foresight"] == pytest.approx(-240 * 365 - 2200, rel=1e-4)


def test_no_solution_without_foresight_is_a_finding(study):
    """Nothing foretells the last peak, so the battery has sold its energy in the dear step before."""
    data = {"load": [1] * 7 + [3] + [1] * 4}
    found = sizing_of(study(data, series=f"{LOAD}\nprice = {{ daily = [10, 10, 10.1, 10] }}", net=weak_connection()))
    assert found["answer"].startswith("Build 1 MW / 6 MWh at bus 0: the grid has no solution without it.")
    assert "The grid may need less" in found["answer"]
    assert "no solution was found: ext_grid 0 would be 1 MW beyond a limit at 2024-01-02 18:00" in found["answer"]
    assert "2024-01-02 18:00" in found["without_foresight_error"]
    assert found["annual_saving_without_foresight"] is None


def test_a_day_without_a_solution_is_added_to_the_kept_ones(study):
    data = {"load": [1, 1, 1, 1] * 3 + [1, 1, 2.5, 1]}
    battery = 'max_p_mw = 1, max_e_mwh = 99, soc_percent = "free"'
    keys = {"series": LOAD, "net": weak_connection(), "scenarios": "keep = 1", "battery": battery}
    found = sizing_of(study(data, sizing=FORESIGHT_ONLY, **keys))
    assert (found["added"], found["failed"]) == (["2024-01-04"], [])
    assert size_of(found) == pytest.approx([0.5, 3], rel=1e-3)
    assert found["annual_cost"] == pytest.approx(17.5 / 16 * 30 * 8760 + 500 + 300, rel=1e-5)


@pytest.mark.filterwarnings("error:.*reduced")
def test_kept_days_lead_with_the_saving_on_all_days(study):
    """The kept day, the commonest, earns 480. The two flat ones earn nothing."""
    data = {"price": [10, 10, 50, 50] * 2 + [30] * 4 + [31] * 4}
    battery = "max_p_mw = 1, max_e_mwh = 99, soc_percent = 0"
    found = sizing_of(study(data, sizing="", scenarios="keep = 1", battery=battery))
    assert found["annual_saving"] == pytest.approx(480 * 365 - 2200, rel=1e-4)
    assert found["annual_saving_on_all"] == pytest.approx(240 * 365 - 2200, rel=1e-4)
    assert "that saves 85,400 a year after its own cost on all 4 days" in found["answer"]
    assert "includes zero" in found["answer"]
    assert found["annual_saving_without_foresight"] < found["annual_saving_on_all"]


def context_of(path):
    return Context(read_study(path))


def test_gaps_of_up_to_six_hours_are_filled_and_a_part_can_be_chosen(study):
    price = np.arange(48.0)
    price[:2] = price[10:16] = price[20:27] = GAP
    year = context_of(study({"price": price}, step_minutes=60)).year
    assert year.values.price.tolist() == [*range(2, 20), *range(27, 48)]
    part = context_of(
        study({"price": price}, sizing=f"{ON_YEAR}start = 2024-01-01T12:00:00\nhours = 10", step_minutes=60)
    )
    assert (part.year.values.price.tolist(), part.year.filled_hours) == ([*range(12, 20)], 4)


def test_forecasts_are_scaled_like_their_series_and_their_gaps_counted(study):
    data = {"load": [200, 400], "load_then": [100, GAP], "speed": [5, 5], "speed_then": [4, 8]}
    series = """
        load = { file = "data.csv", column = "load", forecast = { column = "load_then" } }
        [[wind]]
        bus = 0
        max_p_mw = 20
        speed = { file = "data.csv", column = "speed", forecast = { column = "speed_then" } }
        curve = { speed_m_per_s = [0, 10], power = [0, 1] }
    """
    forecasts = context_of(study(data, series=series, net=weak_connection())).forecasts
    assert forecasts.values["load"].tolist() == [0.25, 0.5]
    assert forecasts.values["wind 1"].tolist() == pytest.approx([8, 16])
    assert "in 6 h that it lacks" in forecasts.description


@settings(max_examples=30, derandomize=True, deadline=None)
@given(step_h=st.sampled_from([1, 5, 6, 24]), gap=st.integers(0, 40), gap_at=st.integers(1, 60), now=st.integers(1, 80))
def test_the_simple_forecast_knows_nothing_of_the_hours_that_a_plan_covers(step_h, gap, gap_at, now):
    step = pd.Timedelta(hours=step_h)
    times = pd.date_range("2024-03-29", periods=160, freq=step, tz="Europe/Berlin").delete(range(gap_at, gap_at + gap))
    actual = pd.Series(np.random.default_rng(0).random(len(times)), times)
    other_future = actual.where(np.arange(len(times)) < now, 100.0)
    planned = slice(now, now + int(np.ceil(36 / step_h)))
    assert simple_forecast(actual, step)[planned].equals(simple_forecast(other_future, step)[planned])


def test_the_simple_forecast_is_a_weeks_mean_at_that_time_of_day():
    times = pd.date_range("2024-01-01", periods=12 * 24, freq="h")
    forecast = simple_forecast(pd.Series(100.0 * times.day + times.hour, times), pd.Timedelta(hours=1))
    assert forecast["2024-01-12 05:00"] == pytest.approx(100 * np.mean(range(4, 11)) + 5)


@pytest.mark.parametrize(
    ("first", "last", "missing"),
    [
        ("2023-07-01", "2024-06-30", None),
        ("2024-01-20", "2024-12-01", None),
        ("2024-03-01", "2024-11-30", "from 1 December to 28 February"),
        ("2023-10-01", "2024-03-31", "from 1 April to 30 September"),
        ("2024-02-29", "2024-02-29", "from 1 March to 27 February"),
    ],
)
def test_missing_seasons(first, last, missing):
    warning = missing_seasons(pd.date_range(first, last, tz="Europe/Berlin"))
    assert warning is None if missing is None else missing in warning


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sizing": "hours = 24"}, '`hours` needs on = "year"'),
        ({"sizing": 'on = "yaer"'}, "Did you mean 'year'"),
        ({"sizing": ON_YEAR + "cvar_weight = 0.5"}, "`cvar_weight` needs several scenarios"),
        ({"sizing": ON_YEAR + "start = 2025-01-01"}, "share the time from 2024-01-01"),
        ({"sizing": ON_YEAR + "sampled_years = 2"}, r"need a \[\[wind\]\] farm"),
        ({"series": "price = { daily = [1, 2] }"}, "needs a series that comes from a file"),
        ({"series": PRICE.replace(" }", ", forecast = { move_to_year = 2030, column = 'price' } }")}, "price forecast"),
    ],
)
def test_mistakes_are_named(study, keys, message):
    with pytest.raises(gs.InputError, match=message):
        check_study(study({"price": [10, 10, 50, 50]}, **keys))


@pytest.mark.conformance
def test_sampled_years_are_sized_as_the_same_scenarios_in_python(study):
    record = pd.read_csv(gs.case_path("ieee14") / "la_haute_borne.csv.gz").power_mw[:2400].clip(lower=0)
    record[100:120] = GAP
    series = 'wind = [{ bus = 0, max_p_mw = 8.2, rated_power = 8.2, power = { file = "data.csv", column = "wind" } }]'
    net = one_bus(min_p_mw=-1)
    sizing = ON_YEAR + "hours = 240\nsampled_years = 3\nunseen = 4\ncvar_weight = 0.5"
    path = study({"wind": record}, series, sizing, "max_p_mw = 9, max_e_mwh = 900", net=net, step_minutes=60)
    found = sizing_of(path)

    sampled, unseen = context_of(path).sampled_years
    assert (len(sampled), len(unseen), len(sampled.times)) == (3, 4, 220)
    gs.create_wind(net, 0, 8.2)
    gs.create_bes(net, 0, 9, 900, soc_percent=None)
    key = ("sgen", "max_p_mw", 0)
    by_hour, unseen_by_hour = (gs.ScenarioSet({key: each[key].reset_index(drop=True)}) for each in (sampled, unseen))
    plan = gs.size_bes(net, None, by_hour, cost_per_mw_year=1000, cost_per_mwh_year=100, cvar_weight=0.5)
    assert plan.annual_saving > 0
    assert found["annual_cost"] == pytest.approx(plan.annual_cost, rel=1e-4)
    assert found["unseen_saving"] == pytest.approx(plan.evaluate(unseen_by_hour).annual_saving, rel=1e-2)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("budget_per_year = 1100", "uses all of budget_per_year = 1,100"),
        ("budget_per_year = 0", "No battery is built, as budget_per_year is 0."),
        ("max_duration_h = 2", "Storage 0 is held to max_duration_h = 2;"),
    ],
)
def test_a_rule_that_sets_the_size_stands_beside_the_answer(study, rule, words):
    data = {"price": [10, 10, 50, 50]}
    assert words in sizing_of(study(data, sizing=ON_YEAR + FORESIGHT_ONLY + rule))["answer"]
    loose = "budget_per_year = 1e6\nmax_duration_h = 20"
    assert rule.split()[0] not in sizing_of(study(data, sizing=ON_YEAR + FORESIGHT_ONLY + loose))["answer"]
