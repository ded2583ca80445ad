from datetime import date

import numpy as np
import pandas as pd
import pytest

from gridstore.errors import GridstoreWarning, InputError
from gridstore.scenarios.sets import ScenarioSet

pytestmark = pytest.mark.filterwarnings("error")


def record(start="2024-01-01", steps=72, freq="h", tz=None):
    return pd.Series(np.arange(float(steps)), pd.date_range(start, periods=steps, freq=freq, tz=tz))


def test_profiles_and_series_become_days_in_the_first_zone():
    long = record(steps=192, freq="15min", tz="Asia/Kolkata")
    days = ScenarioSet.from_days(
        {("load", "p_mw"): pd.DataFrame({3: long, 7: 2 * long}), "price": long.tz_convert("UTC").iloc[::-1]}
    )
    assert list(days.keys()) == [("load", "p_mw", 3), ("load", "p_mw", 7), "price"]
    assert days.probabilities.to_dict() == {"2024-01-01": 0.5, "2024-01-02": 0.5}
    assert days.times.tolist() == [step / 4 for step in range(96)]
    assert days["load", "p_mw", 7].at[0.25, "2024-01-02"] == 2 * 97
    assert np.array_equal(days.array("price").T.ravel(), long)


def test_stamps_in_the_middle_of_steps_keep_their_hours():
    assert ScenarioSet.from_days({"wind": record("2024-01-01 00:30")}).times[:2].tolist() == [0.5, 1.5]


def test_a_day_incomplete_in_any_series_is_left_out_and_named():
    wind, price = record(steps=120), record(steps=121)
    wind.iloc[30] = np.nan
    with pytest.warns(GridstoreWarning, match="3 of 6 days .*: 2024-01-02, 2024-01-04, 2024-01-06") as caught:
        days = ScenarioSet.from_days({"wind": wind, "price": price.drop(price.index[80])})
    assert days["wind"].iloc[0].to_dict() == {"2024-01-01": 0, "2024-01-03": 48, "2024-01-05": 96}
    assert caught[0].filename == __file__


@pytest.mark.parametrize("form", [lambda s: s, lambda s: s.tz_localize(None), lambda s: s.drop(s.index[26])])
@pytest.mark.parametrize(
    ("start", "steps", "zone", "changed"),
    [
        ("2024-03-30", 71, "Europe/Berlin", "2024-03-31"),
        ("2024-10-26", 73, "Europe/Berlin", "2024-10-27"),
        ("2018-11-03", 71, "America/Sao_Paulo", "2018-11-04"),
    ],
)
def test_clock_changes_are_left_out(start, steps, zone, changed, form):
    with pytest.warns(GridstoreWarning, match=f"1 of 3 days .*{changed}"):
        days = ScenarioSet.from_days({"wind": form(record(start, steps, tz=zone))})
    assert days.array("wind")[-1].tolist() == [23, steps - 1]


def test_chosen_days_take_weights_by_any_kind_of_date():
    chosen = pd.concat([record(day, 24) for day in ("2024-01-15", "2024-04-15", "2024-07-15")])
    weights = {date(2024, 7, 15): 2, "2024-01-15": 6, pd.Timestamp("2024-04-15", tz="Asia/Tokyo"): 0, "2025-01-01": 9}
    assert ScenarioSet.from_days({"wind": chosen}, weights).probabilities.tolist() == [0.75, 0, 0.25]


@pytest.mark.parametrize(
    ("data", "weights", "message"),
    [
        ({}, None, "at least one series"),
        ({"a": record().to_frame()}, None, "must be a Series"),
        ({"a": record().reset_index(drop=True)}, None, "date and time"),
        ({"a": record(steps=20)}, None, "No day"),
        ({"a": record(steps=1)}, None, "fewer than two"),
        ({"a": record(freq="7h")}, None, "steps of 7 h"),
        ({"a": record(), "b": record(freq="30min")}, None, "'b' has steps of 0.5 h"),
        ({"a": record(), "b": record(tz="UTC")}, None, "'a' has none"),
        ({"a": record().astype(object).mask(record() == 5, "calm")}, None, "calm at 2024-01-01 05:00"),
        ({("load", "p_mw"): record().to_frame(0), ("load", "p_mw", 0): record()}, None, "twice"),
        ({"a": record()}, {"2024-01-01": 1}, "lacks 2024-01-02"),
        ({"a": record()}, {"01/02/2024": 1}, "where a date"),
        ({"a": record()}, [1, 2, 3], "by date"),
        ({"a": record()}, record(), "2024-01-01 twice"),
        ({"a": record(steps=24)}, {"2024-01-01": -1}, "0 or more"),
        ({"a": record(steps=24)}, {"2024-01-01": 0}, "are 0"),
    ],
)
def test_bad_input_is_named(data, weights, message):
    with pytest.raises(InputError, match=message):
        ScenarioSet.from_days(data, weights)
