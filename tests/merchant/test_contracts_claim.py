"""Rao's claims on periods that the policies were not fitted to, and the figures of the manual."""

import functools
import runpy
from pathlib import Path

import pytest

import gridstore as gs

pytestmark = [pytest.mark.conformance, pytest.mark.filterwarnings("error::gridstore.GridstoreWarning")]
BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "contracts.py"))
comparisons = functools.cache(BENCHMARK["comparisons"])


@pytest.mark.parametrize(
    ("series", "max_e_mwh", "captured_percent", "millions"),
    [
        ("Danish", 200, [56.7, 57.0, 58.6], [17.73, 12.64, 12.90, 16.73, 22.43]),
        ("Danish", 600, [62.9, 55.7, 53.2], [17.73, 14.99, 14.78, 18.39, 25.87]),
        ("Danish, tied", 600, [21.4, -154.8, 36.2], [7.24, -23.45, -25.25, 7.50, 25.85]),
        ("independent", 600, [186.3, 189.7, 80.3], [8.12, 14.21, 14.09, 10.06, 15.45]),
        ("tied", 600, [176.8, 144.2, 66.0], [7.86, 11.51, 11.59, 10.02, 14.98]),
    ],
)
def test_figures_are_as_documented(series, max_e_mwh, captured_percent, millions):
    found = BENCHMARK["totals"](comparisons(series, max_e_mwh))
    assert found.index.tolist() == ["no battery", "programme", "look-ahead", "affine", "bound"]
    assert found.captured_percent[1:-1].tolist() == pytest.approx(captured_percent, abs=0.05)
    assert found.revenue.tolist() == pytest.approx(millions, abs=0.005)


@pytest.mark.parametrize(
    ("series", "max_e_mwh", "wins"), [("Danish", 200, 4), ("Danish", 600, 1), ("Danish, tied", 600, 1)]
)
def test_look_ahead_beats_the_programme_on_real_data_only_with_a_small_battery(series, max_e_mwh, wins):
    revenues = [table.revenue for table in comparisons(series, max_e_mwh)]
    assert sum(revenue["look-ahead"] > revenue["programme"] for revenue in revenues) == wins
    for revenue in revenues:
        assert revenue[["affine", "no battery"]].min() > revenue[["look-ahead", "programme"]].max()


def test_nothing_earns_nothing_in_the_danish_march_once_it_is_aligned():
    march = BENCHMARK["danish"]("denmark2021", tied=False).loc["2021-03"].assign(wind_mw=0.0, wind_forecast_mw=0.0)
    nothing = gs.merchant.Plant(wind_mw=0, grid_mw=50)
    aligned = gs.merchant.compare(nothing, {}, march, gs.merchant.Forward(4, price_at="delivery"))
    assert aligned.revenue["bound"] == pytest.approx(0, abs=1e-6)
    with pytest.warns(gs.GridstoreWarning, match="misaligned"):
        misaligned = gs.merchant.compare(nothing, {}, march, gs.merchant.Forward(4))
    windfall = (march.price.shift(4) - march.up_price).clip(lower=0).sum()
    assert misaligned.revenue["bound"] == pytest.approx(50 * 6 * windfall)
