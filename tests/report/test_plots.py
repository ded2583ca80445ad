"""What the plots draw, read back from the axes and compared with figures worked out by hand."""

import json

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from drawing import area, drawn, named, texts
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import dates

import gridstore as gs
from gridstore.report import plots
from gridstore.report.plots.bus_positions import positions
from gridstore.report.plots.intervals import Steps

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def trade():
    """Steps of 1, 2 and 2 h. First 10 MW of wind meet 4 of load, 2 of charging and 3 of export; 1 is curtailed."""
    net = nets.two_buses(load_mw=4, max_mva=3)
    gs.create_wind(net, 1, 10)
    gs.create_bes(net, 1, 2, 2, eta_charge=1, eta_discharge=1, soc_percent=0)
    given = {("sgen", "max_p_mw"): [10, 2, 2], ("poly_cost", "cp1_eur_per_mw"): [10, 50, 30]}
    profiles = {key: pd.DataFrame({0: values}, [0, 1, 3]) for key, values in given.items()}
    return gs.run_opf(net, profiles, formulation="dc"), net


def test_dispatch_areas_are_energies(trade):
    ax = drawn(plots.dispatch, trade[0])
    mwh = {"wind": 17, "curtailed": 1, "export": 3, "charging": 2, "discharging": 2, "external grid": 6}
    assert {name: area(ax, name) for name in mwh} == pytest.approx(mwh, abs=1e-4)
    assert named(ax, "export").get_paths()[0].vertices[:, 1].max() <= 0
    assert named(ax, "load").get_ydata() == pytest.approx(4)


def test_battery_starts_at_its_first_level_and_shows_its_own_price(trade):
    ax = drawn(plots.battery, *trade)
    assert area(ax, "level") == pytest.approx(3, abs=1e-4)  # up to 2 MWh in 1 h, and down in 2 h
    corners = [[0, 0], [1, 0], [1, 50], [3, 50], [3, 30], [5, 30]]
    assert named(ax, "price at bus 1").get_xydata() == pytest.approx(np.array(corners), abs=1e-3)
    with pytest.raises(gs.InputError, match=r"batteries are \[0\]"):
        drawn(plots.battery, *trade, 7)


def test_loading_is_averaged_over_time(trade):
    ax = drawn(plots.branch_loading, trade[0])
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([100, 100 * 9 / 15], abs=1e-3)


@pytest.mark.parametrize(("time", "prices", "full"), [(None, [34, 32], True), (1, [50, 50], False)])
def test_network_colours(trade, time, prices, full):
    ax = drawn(plots.network, *trade, time)
    assert ax.collections[-1].get_array().tolist() == pytest.approx(prices, abs=1e-3)
    assert ("at its limit" in texts(ax.get_legend().get_texts())) == full


def test_a_wrong_time_and_dc_voltages_are_named(trade):
    with pytest.raises(gs.InputError, match="not one of the times"):
        drawn(plots.network, *trade, 2)
    assert "DC model" in drawn(plots.voltage_band, *trade).texts[0].get_text()


def test_one_step_with_no_battery_no_rating_and_a_dead_bus():
    net = nets.two_buses()
    net.line["max_i_ka"] = np.nan
    net.bus["min_vm_pu"] = 0.9
    pp.create_bus(net, 20, in_service=False, index=700)
    result = gs.run_opf(net)
    assert area(drawn(plots.dispatch, result), "external grid") == pytest.approx(1, abs=1e-3)
    assert "no battery" in drawn(plots.battery, result, net).texts[0].get_text()
    assert drawn(plots.branch_loading, result).get_xlabel() == "power (MW)"
    assert len(named(drawn(plots.network, result, net), "no price").get_offsets()) == 1
    ax = drawn(plots.voltage_band, result, net)
    assert area(ax, "all buses") == pytest.approx(0.1 / 20**2, rel=0.01)  # the drop is R · P / V²
    assert named(ax, "limits").get_ydata() == pytest.approx(0.9)


def test_a_day_on_which_the_clocks_change_is_ticked_in_local_time():
    times = pd.date_range("2024-10-27", periods=25, freq="h", tz="Europe/Berlin")
    ax = drawn(plots.scenario_fan, pd.DataFrame({0: 1.0}, times))
    ticks = dict(zip(texts(ax.get_xticklabels()), ax.get_xticks(), strict=True))
    assert ticks["12:00"] == pytest.approx(dates.date2num(np.datetime64("2024-10-27T11:00")), abs=1e-6, rel=0)
    assert np.ptp(ax.get_xlim()) == pytest.approx(25 / 24)
    assert ax.get_xlabel() == "27 Oct 2024 (Europe/Berlin)"


def test_a_year_is_shown_as_daily_means():
    paths = pd.DataFrame({0: np.arange(8760.0)}, pd.date_range("2023", periods=8760, freq="h"))
    ax = drawn(plots.scenario_fan, paths)
    assert named(ax, "median").get_ydata()[::2] == pytest.approx(paths[0].resample("D").mean().to_numpy())
    assert "daily means" in ax.get_xlabel()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 3000), st.sampled_from([0.05, 1, 30]), st.integers(0, 99))
def test_merging_steps_keeps_energy_and_extremes(count, scale_h, seed):
    rng = np.random.default_rng(seed)
    hours, values = scale_h * rng.uniform(0.2, 2, count), rng.normal(size=count)
    steps = Steps(pd.Index(np.cumsum(hours) - hours), hours)
    assert np.diff(steps.edges) @ steps.mean(values) == pytest.approx(hours @ values)
    assert (steps.lowest(values).min(), steps.highest(values).max()) == (values.min(), values.max())


def test_probabilities_follow_their_labels():
    paths = pd.DataFrame({"a": [1.0, 1], "b": [2.0, 2], "c": [3.0, 3]})
    ax = drawn(plots.scenario_fan, paths, paths[["a", "c"]], pd.Series({"c": 0.9, "a": 0.1}))
    widths = {line.get_ydata()[0]: line.get_linewidth() for line in ax.lines}
    assert widths[3] > 2 * widths[1]
    with pytest.raises(gs.InputError, match="each column of kept"):
        drawn(plots.scenario_fan, paths, paths, [1.0])


def test_power_curve_drops_at_cut_out():
    curve = gs.wind.PowerCurve([3, 13], [0, 10], cut_out_m_per_s=20)
    line = named(drawn(plots.power_curve, curve, [5, np.nan], [2, 3]), "curve")
    assert np.interp([2, 8, 19.99, 20.01], *line.get_data()) == pytest.approx([0, 5, 10, 0])
    with pytest.raises(gs.InputError, match="together"):
        drawn(plots.power_curve, curve, [5])


def test_the_best_size_is_marked_among_the_feasible():
    table = pd.DataFrame({"max_p_mw": [2, 0, 1], "max_e_mwh": [8, 0, 4], "annual_cost": [7e6, np.nan, 5e6]})
    ax = drawn(plots.cost_against_size, table)
    assert named(ax, "best: 1 MW, 4 MWh").get_xydata().tolist() == [[4, 5]]
    assert "millions" in ax.get_ylabel()
    assert list(named(ax, "no solution").get_xdata()) == [0]
    assert len(named(drawn(plots.cost_against_size, table.assign(annual_cost=np.nan)), "no solution").get_xdata()) == 3
    with pytest.raises(gs.InputError, match="annual_cost"):
        drawn(plots.cost_against_size, table.drop(columns="annual_cost"))


def test_wind_sweep_takes_the_real_table():
    net = nets.two_buses(load_mw=4)
    gs.create_wind(net, 1, 1)
    gs.create_bes(net, 1, 2, 3, eta_charge=1, eta_discharge=1, soc_percent=0)
    scenarios = gs.ScenarioSet({("sgen", "max_p_mw", 0): nets.series([1, 0])})
    table = gs.sweep_wind(net, nets.prices([10, 50]), scenarios, [20], formulation="dc", workers=1)
    assert named(drawn(plots.wind_sweep, table), "MW, any scenario").get_xydata()[0] == pytest.approx([20, 2], abs=1e-3)


def test_policy_names_are_not_read_as_mathematics():
    table = pd.DataFrame({"revenue": [100, 90, 130]}, ["no battery", "_a $x^$ <b>", "bound"])
    ax = drawn(plots.policy_comparison, table)  # unescaped, the name does not parse
    assert [bar.get_width() for bar in ax.patches] == [-10, 30]
    assert texts(ax.get_yticklabels()) == [r"_a \$x^\$ <b>", "perfect foresight"]


def test_policies_are_drawn_by_what_the_battery_adds_and_not_by_their_revenue():
    columns = {"revenue": [100, 150, 200], "battery_value": [0, -10, 40], "captured_percent": [0, -25, 100]}
    ax = drawn(plots.policy_comparison, pd.DataFrame(columns, ["no battery", "own", "bound"]))
    assert [bar.get_width() for bar in ax.patches] == [-10, 40]
    assert texts(ax.texts) == ["−25 %", "100 %"]


def test_weights_with_one_plan_share_a_label():
    table = pd.DataFrame({"expected_profit": [9, 8, 8], "tail_profit": [1, 5, 5]}, [0, 0.5, 1])
    ax = drawn(plots.risk_frontier, table)
    assert [(text.get_text(), text.xy) for text in ax.texts] == [("0", (1, 9)), ("0.5–1", (5, 8))]


def test_geodata_is_used_and_its_gaps_are_filled():
    net = nets.two_buses()
    pp.create_bus(net, 20)
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": xy}) for xy in ([1, 2], [3, 4])] + [None]
    assert positions(net, np.array([[0, 1], [1, 2]])).tolist() == [[1, 2], [3, 4], [3, 4]]


@pytest.mark.parametrize("side", [5, 40])
def test_a_computed_layout_unfolds_a_lattice(side):
    net, at = nets.stock(), np.arange(side**2).reshape(side, side)
    pp.create_buses(net, side**2, 20)
    links = np.r_[np.c_[at[:-1].ravel(), at[1:].ravel()], np.c_[at[:, :-1].ravel(), at[:, 1:].ravel()]]
    xy, true = positions(net, links), np.c_[np.divmod(at.ravel(), side)]
    assert np.corrcoef(np.hypot(*(xy - xy[0]).T), np.hypot(*true.T))[0, 1] > 0.95
