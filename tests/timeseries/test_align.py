"""Aligning conserves energy, checked against minute-by-minute sums."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstore.errors import InputError
from gridstore.timeseries.align import align

MINUTES = st.sampled_from([5, 10, 15, 25, 40, 60, 90])


def series(values, step="1h", start="2024-01-01", tz=None):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=step, tz=tz), dtype=float)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(MINUTES, MINUTES, st.sampled_from(["2024-03-31 00:10", "2024-10-27"]), st.integers(0, 99))
def test_means_match_minute_by_minute(own, wanted, start, seed):
    values = np.random.default_rng(seed).normal(size=40)
    values[seed : seed + 1] = np.nan
    by_minute = series(np.repeat(values, own), "1min", start, "Europe/Berlin")
    result = align({0: series(values, f"{own}min", start, "Europe/Berlin")}, f"{wanted}min")[0]
    assert len(result) >= 40 * own // wanted - 1
    expected = [by_minute.iloc[by_minute.index.get_loc(t) :].iloc[:wanted].to_numpy().mean() for t in result.index]
    np.testing.assert_allclose(result, expected, atol=1e-12)


def test_common_span_finest_step_and_first_zone():
    price = series([10, 20, 30], tz="Europe/Berlin").rename("price")
    wind = series([1, 2, 3, 4, 5, 6], "30min", tz="UTC").to_frame("a")
    result = align({"price": price, ("wind", 1): wind})
    assert result["price"].tolist() == [20, 20, 30, 30]
    assert result["price"].name == "price"
    assert result["wind", 1]["a"].tolist() == [1, 2, 3, 4]
    assert str(result["wind", 1].index[0]) == "2024-01-01 01:00:00+01:00"


def test_days_follow_the_calendar():
    hours = series([1] * 24 + [2] * 25 + [3] * 24, start="2024-10-26", tz="Europe/Berlin")
    days = align({0: hours}, "1D")[0]
    assert days.tolist() == pytest.approx([1, 2, 3])
    assert align({0: days.iloc[:2]}, "1h")[0].sum() == pytest.approx(24 + 50)


@pytest.mark.parametrize("absent", [[2], [1, 3], [6]])
def test_missing_rows_are_gaps(absent):
    whole = series(range(8))
    result = align({0: whole.drop(whole.index[absent])})[0]
    np.testing.assert_array_equal(result, whole.mask(whole.isin(absent)))


def test_plain_hours():
    assert align({0: pd.Series([1, 3, 5, 7])}, "2h")[0].to_dict() == {0: 2, 2: 6}


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (series([1, 2], start="2025-01-01"), "'a' runs from 2024-01-01.*'b' runs from 2025-01-01"),
        (series([1, 2], tz="UTC"), "'a' has no time zone, 'b' has a time zone"),
        (pd.Series([1, 2]), "'b' has no dates"),
        (series([1, 2])[::-1], "must increase"),
        ([1, 2], "'b' is a list"),
    ],
)
def test_refused(other, message):
    with pytest.raises(InputError, match=message):
        align({"a": series([1, 2]), "b": other})
