"""The plots of a long horizon, on small cases whose schedules are worked out by hand."""

from dataclasses import replace

import nets
import numpy as np
import pandas as pd
import pytest
from drawing import drawn, named, texts
from hypothesis import given, settings
from hypothesis import strategies as st

import gridstore as gs
from gridstore.opf.result import Result, case_of, state_of
from gridstore.opf.solution import Solution
from gridstore.report import plots
from gridstore.report.plots.week_choice import week_that_sets_the_size
from gridstore.report.plots.year import _by_day_and_time

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

LOSSLESS = {"eta_charge": 1, "eta_discharge": 1, "soc_percent": 0}


def at_times(result, times):
    """The same steps, of the same lengths, at other times."""
    return Result(replace(case_of(result), times=times), Solution(state_of(result), result.cost, {}, 0.0))


@pytest.fixture(scope="module")
def trade():
    """20 days of 6-hour steps from 25 January, with two batteries of 1 MW and 6 MWh and one that is not built.

    They buy from 0:00 at 10, and sell from 18:00 at 40. On 10 February they sell at 140, and on the 4th at 50.
    """
    price = np.tile([10.0, 20, 20, 40], (20, 1))
    price[16, 3], price[10, 3] = 140, 50
    profiles = {("poly_cost", "cp1_eur_per_mw"): pd.DataFrame(price.ravel(), six_hourly("2024-01-25", 80))}
    net = nets.one_bus()
    without = gs.run_opf(net, profiles, formulation="dc")
    for power_mw in (1, 0, 1):
        gs.create_bes(net, 0, power_mw, 6 * power_mw, charge_cost_per_mwh=1, **LOSSLESS)
    return gs.run_opf(net, profiles, formulation="dc"), without


def six_hourly(start, count):
    return pd.date_range(start, periods=count, freq="6h")


def with_a_gap(result):
    """The last four days move from 10 February to 1 April."""
    return at_times(result, result.times[:64].append(six_hourly("2024-04-01", 16)))


def cells_mw(result):
    return drawn(plots.power_by_day_and_hour, result).images[0].get_array().filled(np.nan)


def test_power_fills_the_hours_of_each_step_and_leaves_a_gap_empty(trade):
    cells = cells_mw(with_a_gap(trade[0]))
    day_mw = np.repeat([-2.0, 0, 0, 2], 6)
    assert cells.shape == (24, 7 + 29 + 31 + 4)
    assert np.isnan(cells[:, 16:-4]).all()
    assert pytest.approx(np.tile(day_mw, (20, 1)), abs=1e-4) == np.delete(cells, np.s_[16:-4], axis=1).T


@pytest.mark.parametrize(("day", "hours", "at_two_mw"), [("2021-03-28", 23, np.nan), ("2021-10-31", 25, -0.5)])
def test_power_follows_the_local_clock_when_it_changes(day, hours, at_two_mw):
    times = pd.date_range(day, periods=hours, freq="h", tz="Europe/Copenhagen")
    price = np.full(hours, 20.0)
    price[2], price[times.hour == 18] = 10, 40
    net = nets.one_bus()
    gs.create_bes(net, 0, 1, 1, charge_cost_per_mwh=1, **LOSSLESS)
    result = gs.run_opf(net, {("poly_cost", "cp1_eur_per_mw"): pd.DataFrame(price, times)}, formulation="dc")
    (cells,) = cells_mw(result).T
    assert cells[[2, 18]] == pytest.approx([at_two_mw, 1], abs=1e-4, nan_ok=True)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.sampled_from([1 / 12, 0.25, 1 / 3, 0.5, 1, 3, 24, 48]), st.integers(-30, 30), st.integers(1, 5))
def test_cells_hold_the_energy_of_the_steps(step_h, start_h, days):
    values = np.random.default_rng(days).normal(size=round(48 * days / step_h))
    first_day, cells = _by_day_and_time(start_h + step_h * np.arange(len(values)), np.full(len(values), step_h), values)
    cell_h = 24 / cells.shape[1]
    assert np.nansum(cells) * cell_h == pytest.approx(values.sum() * step_h)
    assert 24 * first_day + np.argmax(np.isfinite(cells)) * cell_h == pytest.approx(start_h)


def test_saving_and_cost_are_those_of_each_months_covered_hours(trade):
    ax = drawn(plots.saving_by_month, *map(with_a_gap, trade), 8760)
    a_day = 12 * (40 - 10 - 1)
    expected = [7 * a_day, 9 * a_day + 12 * 10, 4 * a_day + 12 * 100]
    assert [bar.get_height() for bar in ax.patches] == pytest.approx(expected, abs=0.01)
    assert named(ax, "battery's cost").get_ydata()[::2] == pytest.approx([168, 216, np.nan, 96], nan_ok=True)
    assert texts(ax.get_xticklabels()) == ["Jan\n2024", "Feb", "Mar", "Apr"]
    assert "operating saving" not in texts(ax.get_legend().get_texts())  # no month is whole


@pytest.mark.parametrize(
    "times",
    [pd.Index(6 * np.arange(80)), pd.to_timedelta(6 * np.arange(80), "h"), six_hourly("2024", 80).to_period("6h")],
)
def test_every_kind_of_time_is_drawn(trade, times):
    result, without = (at_times(each, times) for each in trade)
    assert cells_mw(result).shape == (24, 20)
    (bar,) = drawn(plots.saving_by_month, result, without).patches
    assert bar.get_height() == pytest.approx(without.cost - result.cost)
    assert named(drawn(plots.sizing_week, result), "price at bus 0").get_ydata().max() == pytest.approx(140, abs=1e-3)


def test_results_of_other_times_and_a_wrong_cost_are_refused(trade):
    for plot in (plots.saving_by_month, plots.duration_curves):
        with pytest.raises(gs.InputError, match="without has the time 2024-04-01"):
            drawn(plot, trade[0], with_a_gap(trade[1]))
    with pytest.raises(gs.InputError, match="annual_investment is -1"):
        drawn(plots.saving_by_month, *trade, -1)


def test_a_plot_with_nothing_to_draw_says_why(trade):
    for plot, arguments, words in [
        (plots.power_by_day_and_hour, [trade[1]], "No battery"),
        (plots.sizing_week, [trade[1]], "No battery"),
        (plots.saving_by_month, [trade[0], None], "no solution without"),
        (plots.duration_curves, trade, "No branch has a rating"),
    ]:
        assert words in drawn(plot, *arguments).texts[0].get_text()


def test_duration_curves_count_hours_and_not_steps():
    """Wind of 2, 7 and 1 MW for 1, 2 and 2 h, behind 4 MW. The battery takes 2 MW of the surplus for the last step."""
    net = nets.two_buses(load_mw=0, max_mva=4)
    gs.create_wind(net, 1, 10)
    profiles = {("sgen", "max_p_mw"): pd.DataFrame([2, 7, 1], [0, 1, 3])}
    without = gs.run_opf(net, profiles, formulation="dc")
    gs.create_bes(net, 1, 2, 4, **LOSSLESS)
    result = gs.run_opf(net, profiles, formulation="dc")
    ax = drawn(plots.duration_curves, result, without)
    assert named(ax, "loading").get_xydata()[1::2].ravel() == pytest.approx([2, 100, 4, 75, 5, 50], abs=1e-3)
    corners = named(ax, "loading, no battery").get_xydata()
    assert corners[1::2].ravel() == pytest.approx([2, 100, 3, 50, 5, 25], abs=1e-3)
    assert named(ax, "curtailed").get_xydata()[1] == pytest.approx([2, 1], abs=1e-3)
    assert named(ax, "curtailed, no battery").get_xydata()[1] == pytest.approx([2, 3], abs=1e-3)
    assert texts(drawn(plots.duration_curves, result, None).get_legend().get_texts()) == ["loading", "curtailed"]


def test_the_week_is_that_of_the_highest_earnings_and_crosses_no_gap(trade):
    week = week_that_sets_the_size(trade[0])
    assert trade[0].times[week.steps].equals(six_hourly("2024-02-04", 28))  # the only one with both dear evenings
    assert drawn(plots.sizing_week, trade[0]).get_xlabel() == "from 4 Feb 2024"
    assert week_that_sets_the_size(with_a_gap(trade[0])).steps == slice(64, 80)


def feeder_with_one_hard_step(limit, price):
    """20 days of 6-hour steps. On the 16th, the load is 1 MW more than the limit allows, or the feed-in is."""
    net = nets.two_buses(max_mva=4 if limit in ("import", "export") else None)
    if limit == "ext_grid":
        net.ext_grid["max_p_mw"] = 4.0
    if limit == "voltage":
        net.bus["min_vm_pu"] = 0.999  # the drop is R · P / V²
    load_mw = np.full(80, 2.0)
    load_mw[62] = -5 if limit == "export" else 5
    gs.create_bes(net, 1, 10, 100, eta_charge=0.9, eta_discharge=0.9, soc_percent=None)
    return net, {("load", "p_mw"): nets.series(load_mw, "6h"), **nets.prices(price, "6h")}


@pytest.mark.parametrize("limit", ["import", "export", "ext_grid", "voltage"])
def test_the_week_in_which_the_grid_needs_the_battery_comes_before_one_of_better_prices(limit):
    price = np.tile([20.0, 30, 40, 30], 20)
    price[10] = 100
    net, profiles = feeder_with_one_hard_step(limit, price)
    formulation = "ac" if limit == "voltage" else "dc"
    plan = gs.size_bes(net, profiles, cost_per_mw_year=5e4, cost_per_mwh_year=5e4, formulation=formulation)
    week = week_that_sets_the_size(plan.operation["profiles"], plan.annual_investment)
    assert week.steps.start <= 62 < week.steps.stop


def test_a_battery_with_room_to_spare_that_earns_nothing_shows_the_week_in_which_it_runs():
    net, profiles = feeder_with_one_hard_step("import", np.full(80, 30))
    week = week_that_sets_the_size(gs.run_opf(net, profiles, formulation="dc"))
    assert week.steps.start <= 62 < week.steps.stop


def test_a_battery_that_only_empties_shows_the_week_of_its_widest_range():
    price = np.full(80, 30.0)
    price[62] = 30.1
    net = nets.one_bus()
    gs.create_bes(net, 0, 1, 6, soc_percent=100, terminal="free", eta_charge=0.9)
    week = week_that_sets_the_size(gs.run_opf(net, nets.prices(price, "6h"), formulation="dc"))
    assert week.steps.start <= 62 < week.steps.stop
    assert "widest range" in week.reason
