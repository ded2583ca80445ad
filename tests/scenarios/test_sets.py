import pickle

import numpy as np
import pandas as pd
import pytest

from gridstore.errors import InputError
from gridstore.scenarios.sets import ScenarioSet

TIMES = pd.date_range("2024-06-01", periods=2, freq="h", tz="Europe/Berlin")
WIND = pd.DataFrame({"a": [1.0, 2.0], "b": [3.0, 4.0], "c": [5.0, 8.0]}, TIMES)
KEY = ("sgen", "max_p_mw", 0)


def test_series_and_probabilities_align_by_label_and_instant():
    price = (10 * WIND[["c", "a", "b"]]).tz_convert("UTC")
    scenarios = ScenarioSet({KEY: WIND, "price": price}, {"c": 0.75, "b": 0, "a": 0.25})
    pd.testing.assert_frame_equal(scenarios["price"], 10 * WIND)
    assert list(scenarios.probabilities.items()) == [("a", 0.25), ("b", 0), ("c", 0.75)]
    assert (len(scenarios), list(scenarios.keys())) == (3, [KEY, "price"])
    assert KEY in scenarios and "a" not in scenarios


def test_nothing_given_or_returned_can_change_the_set():
    frame, chances = WIND.copy(), np.array([0.5, 0.25, 0.25])
    scenarios = ScenarioSet({KEY: frame}, chances)
    returned, probabilities = scenarios[KEY], scenarios.probabilities
    frame.iloc[0, 0] = returned.iloc[0, 0] = chances[0] = probabilities.iloc[0] = 99
    scenarios.times.name = returned.columns.name = "changed"
    pd.testing.assert_frame_equal(scenarios[KEY], WIND)
    assert scenarios.probabilities["a"] == 0.5
    assert np.shares_memory(scenarios.array(KEY), scenarios.array(KEY))
    # Workers get the set by pickle, which forgets an array's flags.
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(scenarios)).array(KEY)[0, 0] = 99


def test_select_renormalises_in_the_order_asked():
    scenarios = ScenarioSet({KEY: WIND}, [0.1, 0.6, 0.3]).select(["c", "a"])
    assert scenarios.probabilities.tolist() == pytest.approx([0.75, 0.25])
    pd.testing.assert_frame_equal(scenarios[KEY], WIND[["c", "a"]])
    assert ScenarioSet({KEY: WIND}, [0, 0, 1]).select(["a"]).probabilities.to_dict() == {"a": 1}


@pytest.mark.parametrize(
    ("labels", "message"), [(["z"], "no scenario 'z'"), ([], "at least one"), (["c", "c"], "twice"), ("ab", "'ab'")]
)
def test_bad_selections_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        ScenarioSet({KEY: WIND}).select(labels)


def test_mean_is_weighted_and_stays_within_its_scenarios():
    assert ScenarioSet({KEY: WIND}, [0.5, 0, 0.5]).mean()[KEY].to_dict("list") == {"mean": [3, 5]}
    for count in range(1, 30):
        assert ScenarioSet({KEY: pd.DataFrame([[85.0] * count])}).mean().array(KEY).item() == 85


@pytest.mark.parametrize(
    ("price", "message"),
    [
        (WIND.replace(4.0, np.nan), "'price' has nan for scenario 'b' at 2024-06-01 01:00"),
        (WIND.replace(4.0, np.inf), "'price' has inf for scenario 'b'"),
        (WIND.assign(c=["calm", 8]), "'price' has calm for scenario 'c' at 2024-06-01 00:00"),
        (WIND.astype("Float64").mask(WIND == 4), "'price' has <NA> for scenario 'b'"),
        (WIND.assign(b=TIMES), "for scenario 'b'"),
        (WIND.shift(freq="h"), "'price' has 2024-06-01 01:00.* in row 0"),
        (WIND.iloc[:1], "'price' lacks 2024-06-01 01:00"),
        (WIND.iloc[::-1], "times must increase"),
        (WIND.tz_localize(None), "'price' has none"),
        (WIND.reset_index(drop=True), "'price' has none"),
        (WIND.set_axis([TIMES[0], pd.NaT]), "'price' has no time in row 1"),
        (WIND.T, "Rows are times"),
        (WIND[["a", "b"]], "'c' is in .* but not in the series 'price'"),
        (WIND.assign(d=1), "'d' is in the series 'price' but not"),
        (WIND[["a", "b", "c", "a"]], "'a' is twice"),
        (WIND["a"], "must be a frame"),
        (WIND[[]], "no scenarios"),
    ],
)
def test_bad_series_are_named(price, message):
    with pytest.raises(InputError, match=message):
        ScenarioSet({KEY: WIND, "price": price})


@pytest.mark.parametrize(
    ("series", "probabilities", "message"),
    [
        ({}, None, "at least one series"),
        (WIND, None, "needs a mapping"),
        ({("sgen", "max_p_mw"): WIND}, None, "element index"),
        ({KEY: WIND.set_axis([0.5, 1.5, 2.5], axis=1)}, None, "whole numbers or text"),
        ({KEY: WIND}, [1, 1, 1], "sum to 3"),
        ({KEY: WIND}, [0.6, 0.6, -0.2], "probability of 'c' is -0.2"),
        ({KEY: WIND}, [0.5, np.nan, 0.5], "probability of 'b' is nan"),
        ({KEY: WIND}, [0.5, "half", 0], "must be a number"),
        ({KEY: WIND}, [0.5, 0.5], "each of 3 scenarios"),
        ({KEY: WIND}, pd.Series([0.5, 0.25, 0.25]), "'a' is in the series but not in the probabilities"),
    ],
)
def test_bad_arguments_are_named(series, probabilities, message):
    with pytest.raises(InputError, match=message):
        ScenarioSet(series, probabilities)


def test_a_misspelt_key_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'price'"):
        ScenarioSet({"price": WIND})["prices"]
