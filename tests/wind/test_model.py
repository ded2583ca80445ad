"""The wind model recovers processes that we know, and its paths behave like them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from gridstore.errors import GridstoreWarning, InputError
from gridstore.wind import WindModel

START = pd.Timestamp("2021-01-20")


def normal(seed, size=8760):
    return np.random.default_rng(seed).standard_normal(size)


def arma(noise, ar=(0.9,), ma=()):
    scores = lfilter([1, *ma], [1, *np.negative(ar)], noise)
    return scores / scores.std()


def record(values, freq="h", tz=None):
    return pd.Series(values, pd.date_range("2021", periods=len(values), freq=freq, tz=tz))


def stacked(scenarios):
    return pd.DataFrame({key: scenarios[key].to_numpy().ravel() for key in list(scenarios.keys())})


@pytest.fixture(scope="module")
def speed():
    return record(10 + 2 * arma(normal(0)))


@pytest.fixture(scope="module")
def model(speed):
    return WindModel.fit(speed, order=(1, 0))


@pytest.fixture(scope="module")
def around_forecast():
    """A farm of 50 MW whose forecast is 10 % too high and errs by 3 MW."""
    expected = record(25 + 15 * arma(normal(1), ar=(0.97,)))
    power = (expected + 3 * arma(normal(2), ar=(0.8,))).clip(0, 50)
    return WindModel.fit(power, forecast=(1.1 * expected).clip(0, 50), rated_mw=50, order=(1, 0))


@pytest.mark.parametrize(("ar", "ma"), [((0.9,), ()), ((0.8,), (0.4,)), ((1.2, -0.35), ())])
def test_known_process_is_recovered_through_skew_and_daily_pattern(ar, ma):
    daily = 0.2 * np.cos(2 * np.pi * np.arange(8760) / 24)
    found = WindModel.fit(record(6 * np.exp(0.3 * arma(normal(3), ar, ma) + daily))).summary.loc["wind"]
    assert found.ar == pytest.approx(ar, abs=0.03)
    assert found.ma == pytest.approx(ma, abs=0.03)
    assert found.adf_p < 0.01 < found.ljung_box_p


def test_scattered_gaps_do_not_bias_the_fit():
    whole = record(10 + 2 * arma(normal(4), (0.8,), (0.4,)))
    broken = whole.sample(frac=0.6, random_state=0)
    found = WindModel.fit(broken, order=(1, 1)).summary.loc["wind"]
    assert found.ar + found.ma == pytest.approx((0.8, 0.4), abs=0.04)
    assert found.missing == len(whole[broken.index.min() : broken.index.max()]) - len(broken)


def test_diagnostics_expose_a_wrong_order():
    found = WindModel.fit(record(10 + 2 * arma(normal(3), (0.8,), (0.6,))), order=(1, 0)).summary.loc["wind"]
    assert found.ljung_box_p < 1e-6
    assert found.residual_max_acf > 0.2


def test_order_without_the_records_memory_is_reported(speed):
    with pytest.warns(GridstoreWarning, match=f"autocorrelation is up to {speed.autocorr():.2f} off"):
        WindModel.fit(speed, order=(0, 0))


def test_trend_is_reported():
    with pytest.warns(GridstoreWarning, match="may not be stationary"):
        WindModel.fit(record(np.linspace(3, 12, 500) + 0.1 * arma(normal(0, 500))), order=(1, 0))


def test_daily_and_seasonal_mean_and_spread_return():
    hours = np.arange(4 * 8766)
    day, year = np.cos(2 * np.pi * hours / 24), np.cos(2 * np.pi * hours / 8766)
    values = 12 + day + 2 * year + (1.5 + 0.5 * year) * arma(normal(5, len(hours)), ar=(0.5,))
    model = WindModel.fit(record(values), order=(1, 0))
    for start, mean, spread in (("2023-01-01", 14, 2), ("2023-07-02", 10, 1)):
        paths = model.sample(start)["wind"]
        assert paths.mean(axis=1).to_numpy() == pytest.approx(mean + day[:24], abs=0.3)
        assert paths.std(axis=1).mean() == pytest.approx(spread, rel=0.1)


def test_short_record_invents_no_season(speed):
    model = WindModel.fit(speed[:720], order=(1, 0))
    assert model.summary.yearly_harmonics["wind"] == 0
    assert model.sample("2021-07-15")["wind"].to_numpy().mean() == pytest.approx(speed[:720].mean(), abs=0.2)


@pytest.mark.parametrize("gap_h", [0, 12])
def test_conditioned_paths_follow_the_theory_of_the_process(model, gap_h):
    observed = pd.Series([13.0], [START - pd.Timedelta(hours=1 + gap_h)])
    paths = model.sample(START, observed=observed)["wind"]
    memory = 0.9 ** (np.arange(1, 25) + gap_h)
    assert paths.mean(axis=1).to_numpy() == pytest.approx(10 + 3 * memory, abs=0.4)
    assert paths.std(axis=1).to_numpy() == pytest.approx(2 * np.sqrt(1 - memory**2), rel=0.15)


def test_nothing_from_the_start_on_leaks(model, speed):
    past = speed[speed.index < START]
    with_future = pd.concat([past, pd.Series(["text", -999], [START, START])])
    first, second = (model.sample(START, count=20, observed=each)["wind"] for each in (past, with_future))
    pd.testing.assert_frame_equal(first, second)


def test_seed_fixes_the_paths(model):
    first, again, other = (model.sample(START, count=5, seed=seed)["wind"] for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_stale_observations_are_reported(model, speed):
    with pytest.warns(GridstoreWarning, match="not conditioned"):
        model.sample("2023-01-01", count=1, observed=speed)


@pytest.mark.parametrize(("day", "hours"), [("2022-03-27", 23), ("2022-06-01", 24), ("2022-10-30", 25)])
def test_a_day_follows_the_clock(day, hours):
    model = WindModel.fit(record(10 + arma(normal(0, 2000)), "15min", "Europe/Berlin").rename("farm"), order=(1, 0))
    times = model.sample(day, count=1)["farm"].index
    assert times.equals(pd.date_range(day, periods=4 * hours, freq="15min", tz="Europe/Berlin"))


def test_power_keeps_its_mass_at_zero_and_at_rating():
    power = record(np.clip(4 + 5 * arma(normal(6), ar=(0.8,)), 0, 10))
    model = WindModel.fit(power, rated_mw=10)
    assert model.summary.loc["wind", ["calm", "at_rating"]].tolist() == [(power == 0).sum(), (power >= 9.9).sum()]
    paths = model.sample("2021", steps=8760, count=20)["wind"]
    assert paths[0].autocorr() == pytest.approx(power.autocorr(), abs=0.1)
    drawn = paths.to_numpy()
    assert ((drawn == 0).mean(), (drawn == 10).mean()) == pytest.approx(
        ((power == 0).mean(), (power == 10).mean()), abs=0.015
    )


def test_jitter_of_an_idle_farm_does_not_become_ramps():
    jitter = np.random.default_rng(0).uniform(0, 0.05, 8760)
    power = record(np.clip(3 + 6 * arma(normal(7), ar=(0.98,)), 0, 10) + jitter)
    drawn = WindModel.fit(power).sample("2021", steps=8760, count=5)["wind"]
    assert drawn.diff().std().mean() == pytest.approx(power.diff().std(), rel=0.25)


def test_farms_keep_their_correlation_despite_lags_and_unlike_shapes():
    shared, own = normal(8), normal(9)
    farms = pd.DataFrame(
        {
            "skewed": record(np.exp(0.5 * arma(shared, ar=(0.95,)))),
            "downwind": record(np.clip(3 + 4 * arma(np.roll(shared, 3), ar=(0.9,)), 0, 10)),
            "opposed": record(10 + arma(own - 0.7 * shared, ar=(0.7,))),
        }
    )
    drawn = stacked(WindModel.fit(farms).sample("2021", steps=8760, count=20))
    assert farms.corr().abs().min(axis=None) > 0.15
    pd.testing.assert_frame_equal(drawn.corr(), farms.corr(), atol=0.03, rtol=0)


def test_twin_farms_with_numbers_for_names_move_together(speed):
    model = WindModel.fit(pd.DataFrame({1: speed[:1000], 2: speed[:1000]}), order=(1, 0))
    drawn = stacked(model.sample(START, count=200, observed=pd.DataFrame({1: speed, 2: speed})))
    assert drawn["1"].corr(drawn["2"]) > 0.99


def test_errors_around_a_forecast_have_its_bias_and_spread(around_forecast):
    forecast = record(np.linspace(15, 40, 24))
    paths = around_forecast.sample("2021", forecast=forecast)["wind"]
    assert paths.mean(axis=1).to_numpy() == pytest.approx(forecast.to_numpy() / 1.1, abs=1)
    assert paths.std(axis=1).mean() == pytest.approx(3, rel=0.15)


def test_latest_forecast_error_carries_on(around_forecast):
    forecast = record(np.full(48, 27.5))
    observed = pd.Series([30.0], forecast.index[[23]])
    paths = around_forecast.sample("2021-01-02", forecast=forecast, observed=observed)["wind"]
    assert paths.mean(axis=1).iloc[[0, -1]].tolist() == pytest.approx([25 + 0.8 * 5, 25], abs=1)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.floats(0, 54), min_size=5, max_size=5), st.floats(0, 54), st.integers(0, 99))
def test_power_stays_within_its_bounds(around_forecast, forecast, last, seed):
    scenarios = around_forecast.sample(
        "2021-01-01 01:00", steps=4, count=200, seed=seed, forecast=record(forecast), observed=record([last])
    )
    drawn = scenarios["wind"].to_numpy()
    assert ((drawn >= 0) & (drawn <= 50)).all()


def test_forecast_must_be_given_when_and_only_when_fitted(model, around_forecast):
    with pytest.raises(InputError, match="needs forecast"):
        around_forecast.sample("2021")
    with pytest.raises(InputError, match="no usable value at 2021-01-01 23:00"):
        around_forecast.sample("2021", forecast=record(np.ones(23)))
    with pytest.raises(InputError, match="fitted without"):
        model.sample("2021", forecast=record(np.ones(24)))
