"""The power curve, from pairs and from a table."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstore.errors import GridstoreWarning, InputError
from gridstore.wind import PowerCurve

TABLE = PowerCurve([3, 8, 13], [0, 4, 10])


@pytest.fixture
def pairs():
    rng = np.random.default_rng(0)
    speed = rng.uniform(0, 16, 8000)
    return speed, TABLE(speed) * rng.normal(1, 0.02, 8000)


def test_stops_and_curtailment_are_counted_and_do_not_bend_the_curve(pairs):
    speed, power = pairs
    clean = PowerCurve.fit(speed, power)
    assert clean([2, 5, 10, 15, 25]) == pytest.approx([0, 1.6, 6.4, 10, 10], abs=0.05)
    windy = np.flatnonzero(speed > 9)
    power[windy[:200]], power[windy[200:1400]] = 0, 3
    curve = PowerCurve.fit(speed, power)
    assert curve.bins[["used", "stopped", "curtailed"]].sum().tolist() == [6600, 200, 1200]
    assert curve(np.arange(26)) == pytest.approx(clean(np.arange(26)), abs=0.05)


def test_bins_without_data_say_where_their_power_is_from(pairs):
    speed, power = pairs
    keep = (speed > 4) & (np.abs(speed - 6) > 0.25)
    curve = PowerCurve.fit(np.r_[speed[keep], 6], np.r_[power[keep], 9], cut_out_m_per_s=22)
    assert curve.bins.source[[2, 5, 6, 20]].tolist() == ["below data", "measured", "interpolated", "beyond data"]
    assert curve([2, 6, 22, 22.01]) == pytest.approx([0, 2.4, 10, 0], abs=0.05)


def test_data_that_end_below_the_rating_are_reported(pairs):
    speed, power = pairs
    with pytest.warns(GridstoreWarning, match="short of the rating"):
        curve = PowerCurve.fit(speed[speed < 8], power[speed < 8], rated_mw=10)
    assert curve.scaled(100)(20) == pytest.approx(39, abs=1)


def test_sentinels_are_left_out(pairs):
    speed, power = (pd.Series(each, pd.date_range("2021", periods=8000, freq="h")) for each in pairs)
    power.iloc[24:34] = -999
    with pytest.warns(GridstoreWarning, match="power: left out 10 .* at 2021-01-02"):
        assert PowerCurve.fit(speed, power).bins.used.sum() == 7990


def test_labels_and_gaps_are_kept():
    frame = pd.DataFrame({"a": [8, np.nan], "b": [30, 5.5]}, index=[7, 9])
    expected = pd.DataFrame({"a": [4, np.nan], "b": [0.0, 2]}, index=[7, 9])
    pd.testing.assert_frame_equal(TABLE(frame), expected)
    pd.testing.assert_series_equal(TABLE(frame.a), expected.a)


def test_table_may_run_past_the_usual_cut_out():
    assert PowerCurve([3, 12, 25, 30], [0, 4, 4, 2])([27.5, 30.1]).tolist() == [3, 0]


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.floats(0, 60), st.floats(0.001, 5000))
def test_scaling_keeps_the_shape_and_the_bounds(speed, rated_mw):
    power = TABLE.scaled(rated_mw)(speed)
    assert 0 <= power <= rated_mw
    assert power / rated_mw == pytest.approx(TABLE(speed) / 10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PowerCurve([3, 3], [0, 1]), "must increase"),
        (lambda: PowerCurve([3, 4], [0, np.nan]), "power_mw has nan in row 1"),
        (lambda: PowerCurve([3, 4], [0]), "one length"),
        (lambda: PowerCurve.fit([5, 6], [1, 2]), "needs 3 bins"),
        (lambda: PowerCurve.fit([5, 6], [0, 0]), "some power"),
        (lambda: PowerCurve.fit(pd.Series([5, 6]), pd.Series([1, 2], [1, 2])), "power has the time 1"),
        (lambda: TABLE.scaled(0), "positive"),
        (lambda: TABLE(pd.Series([5, -999])), "-999 at step 1"),
        (lambda: TABLE(["calm"]), "must be numbers"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
