"""Faults in a record are refused, or left out with a warning and a count."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from gridstore.errors import GridstoreWarning, InputError
from gridstore.wind import WindModel

TIMES = pd.date_range("2021", periods=1000, freq="h")
GOOD = pd.Series(10 + lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=1000)), TIMES, name="north")


def spoilt(rows, value):
    return GOOD.astype(object if isinstance(value, str) else float).mask(TIMES.isin(TIMES[rows]), value)


@pytest.mark.parametrize(
    ("rows", "value", "column"),
    [(100, -999, "invalid"), (100, 9999, "invalid"), (1, np.inf, "invalid"), (12, 7.3, "stuck"), (72, 0, "stuck")],
)
def test_faults_are_counted_named_and_treated_as_gaps(rows, value, column):
    where = slice(24, 24 + rows)
    with pytest.warns(GridstoreWarning, match=rf"'north': left out {rows} .* at 2021-01-02 00:00"):
        model = WindModel.fit(spoilt(where, value), order=(1, 0))
    assert model.summary.loc["north", [column, "used"]].tolist() == [rows, 1000 - rows]
    with_gap = WindModel.fit(spoilt(where, np.nan), order=(1, 0))
    assert model.sample("2022", count=3)["north"].equals(with_gap.sample("2022", count=3)["north"])


def test_calms_and_idle_consumption_are_kept():
    found = WindModel.fit(spoilt(slice(24, 44), -0.01), order=(1, 0)).summary.loc["north"]
    assert (found.calm, found.used) == (20, 1000)


def test_coarse_rounding_is_not_a_stuck_sensor():
    assert WindModel.fit((GOOD / 2).round(), order=(1, 0)).summary.stuck["north"] == 0


@pytest.mark.parametrize(
    ("record", "options", "message"),
    [
        (GOOD[:200], {}, "'north' is too short: it has 200"),
        (GOOD[:0], {}, "too short"),
        (GOOD * np.nan, {}, "'north' is too short: it has 0"),
        (GOOD * 0 + 5, {}, "'north' is constant at 5"),
        (spoilt([24], "n/a"), {}, "'north' has 'n/a' at 2021-01-02 00:00"),
        (pd.concat([GOOD, GOOD[24:25]]), {}, "2021-01-02 00:00:00 twice"),
        (GOOD.rename({TIMES[0]: TIMES[0] + pd.Timedelta("7min")}), {}, "00:07:00, off the grid"),
        (GOOD[np.arange(1000) % 4 > 0], {}, "too broken up"),
        (GOOD.reset_index(drop=True), {}, "indexed by times"),
        (GOOD.to_numpy(), {}, "Series or a DataFrame"),
        (pd.DataFrame({"a": GOOD[:500], "b": GOOD[500:]}), {"order": (1, 0)}, "'a' and 'b' share fewer"),
        (GOOD, {"rated_mw": 2}, "Are both in MW"),
        (GOOD, {"rated_mw": {"south": 20}}, "rated_mw of 'north'"),
        (GOOD, {"order": (1, 0, 1)}, "pair"),
        (GOOD, {"forecast": GOOD}, "exactly from its forecast"),
        (GOOD, {"forecast": GOOD[:50]}, "50 usable values with a forecast"),
        (GOOD, {"forecast": GOOD.tz_localize("UTC")}, "time zone on forecast"),
    ],
)
def test_bad_records_are_refused(record, options, message):
    with pytest.raises(InputError, match=message):
        WindModel.fit(record, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "soon"}, "must be a date"),
        ({"start": "2021-02-01 00:00Z"}, "time zone on start"),
        ({"count": 0}, "count is 0"),
        ({"steps": 2.5}, "steps is 2.5"),
        ({"observed": GOOD.shift(freq="30min")}, "off the grid"),
        ({"observed": GOOD.to_frame("nort")}, "Did you mean 'nort'"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        WindModel.fit(GOOD, order=(1, 0)).sample(**{"start": "2021-02-01", **options})
