"""A net's own solar and wind on a series, and the year of a SimBench net."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import one_bus, simbench_like

import gridstore as gs
from gridstore.network.renewables import find_sgens


def with_plants(**ext_grid):
    net = one_bus(**ext_grid)
    pp.create_sgen(net, 0, 4, q_mvar=1, scaling=0.5, type="PV")
    pp.create_sgen(net, 0, 0, sn_mva=2, name="Solarpark Ost")
    pp.create_sgen(net, 0, 3, type="Wind_MV")
    pp.create_sgen(net, 0, 1, type="CHP diesel", name="near the wind farm")
    return net


def test_solar_follows_its_series_and_is_curtailed_at_the_export_cap():
    net = with_plants(min_p_mw=-7)
    result = gs.run_opf(net, gs.follow_series(net, "solar", pd.Series([0, 0.25, 1.0])))
    # 4 MW are fixed, so of the 6 MW of solar only 3 fit under the cap.
    assert result["sgen", "p_mw"][[0, 1]].sum(axis=1).tolist() == pytest.approx([0, 1.5, 3], abs=1e-5)
    assert result["sgen", "curtailed_mw"].sum(axis=1).tolist() == pytest.approx([0, 0, 3], abs=1e-5)
    assert result["sgen", "q_mvar"][0].tolist() == pytest.approx([0.5] * 3)


def test_plants_that_may_not_be_curtailed_break_the_cap():
    net = with_plants(min_p_mw=-7)
    profiles = gs.follow_series(net, "solar", pd.Series([0.25, 1.0]), curtailable=False)
    assert profiles["sgen", "p_mw"].iloc[0].tolist() == [1, 0.5]
    with pytest.raises(gs.InfeasibleError):
        gs.run_opf(net, profiles)


PLANTS = with_plants()


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sets(st.integers(0, 3), min_size=1), st.floats(0, 1), st.booleans()), max_size=3))
def test_each_plant_has_one_profile_which_is_its_last_series_times_its_rating(calls):
    net, profiles, expected_mw = copy.deepcopy(PLANTS), {}, {}
    for sgens, share, curtailable in calls:
        profiles = gs.follow_series(net, sgens, pd.Series([share]), profiles, curtailable=curtailable)
        expected_mw |= {sgen: share * [4, 2, 3, 1][sgen] for sgen in sgens}
    found_mw = [(sgen, frame[sgen][0]) for frame in profiles.values() for sgen in frame]
    assert sorted(found_mw) == sorted(expected_mw.items())


@pytest.mark.parametrize(("sgens", "found"), [("solar", [0, 1]), ("wind", [2]), ("CHP diesel", [3]), ([3, 0], [3, 0])])
def test_sgens_go_by_kind_type_or_index(sgens, found):
    assert find_sgens(PLANTS, sgens).tolist() == found


@pytest.mark.parametrize(
    ("sgens", "shares", "words"),
    [
        ("Wind", [0.5], "Did you mean 'wind'"),
        ([9], [0.5], r"no sgen \[9\]"),
        ("solar", [0.5, 800], "800 at step 1"),
        ("solar", [0.5, np.nan], "at step 1"),
    ],
)
def test_a_wrong_call_leaves_the_net_as_it_was(sgens, shares, words):
    net = copy.deepcopy(PLANTS)
    with pytest.raises(gs.InputError, match=words):
        gs.follow_series(net, sgens, pd.Series(shares))
    assert net.sgen.equals(PLANTS.sgen)


def test_the_sweep_scales_wind_and_not_solar():
    net = with_plants()
    pp.create_load(net, 0, 10)
    gs.create_bes(net, 0, 1, 1)
    profiles = gs.follow_series(net, "solar", pd.Series([1.0]))
    gs.follow_series(net, "wind", pd.Series([1.0]))
    scenarios = gs.ScenarioSet({("sgen", "max_p_mw", 2): pd.DataFrame({"a": [3.0]})})
    swept = gs.sweep_wind(net, profiles, scenarios, [60], workers=1, formulation="dc")
    assert swept.profit_without_bes[60] == pytest.approx(6 * 30, rel=1e-4)


def test_a_simbench_year_has_true_times_and_real_batteries():
    net = simbench_like()
    profiles = gs.use_simbench_year(net)
    times = profiles["load", "p_mw"].index
    # The stamps repeat 02:00 to 02:45, as the clocks go back.
    assert times.equals(pd.date_range("2016-10-30 00:00", periods=8, freq="15min", tz="UTC").tz_convert(times.tz))
    result = gs.run_opf(net, profiles)
    # An hour of 2 MW surplus fills the battery at its 1 MW, and the next hour of 2 MW demand empties it.
    assert result["storage", "e_mwh"][0].iloc[3] == pytest.approx(0.9, abs=1e-4)
    assert result["sgen", "curtailed_mw"][0].sum() / 4 == pytest.approx(1, abs=1e-4)
    assert result.cost == pytest.approx(30 * (2 - 0.81), abs=1e-2)
    assert result["load", "q_mvar"][0].iloc[0] == pytest.approx(0.25)


def test_numbered_quarter_hours_and_an_unread_efficiency_draw_warnings():
    net = simbench_like()
    numbered = {("load", "p_mw"): pd.DataFrame({0: [5.0, 6.0]})}
    with pytest.warns(gs.GridstoreWarning, match="each is taken as one hour") as seen:
        gs.build_opf(net, numbered)
    assert seen[0].filename == __file__
    with warnings.catch_warnings(action="error", category=gs.GridstoreWarning):
        gs.build_opf(net, {key: frame.set_axis([0, 0.25]) for key, frame in numbered.items()})
    net.storage["controllable"] = True
    with pytest.warns(gs.GridstoreWarning, match="storage 0 has efficiency_percent"):
        gs.build_opf(net)


def test_a_net_without_its_series_is_refused():
    with pytest.raises(gs.InputError, match="no SimBench year"):
        gs.use_simbench_year(PLANTS)
    net = simbench_like()
    net.sgen["profile"] = "PV9"
    with pytest.raises(gs.InputError, match="sgen 0 names the series 'PV9'"):
        gs.use_simbench_year(net)


@pytest.mark.conformance
def test_the_year_is_simbenchs_own_and_the_power_flow_confirms_a_day():
    import simbench

    net = simbench.get_simbench_net("1-LV-rural1--2-sw")
    published = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    profiles = gs.use_simbench_year(net)
    for ours, theirs in [(("load", "p_mw"),) * 2, (("load", "q_mvar"),) * 2, (("sgen", "max_p_mw"), ("sgen", "p_mw"))]:
        np.testing.assert_allclose(profiles[ours], published[theirs], atol=1e-9)
    assert set(profiles["load", "p_mw"].index.to_series().diff().dropna()) == {pd.Timedelta(minutes=15)}
    assert (1 - net.storage.leakage_percent_per_h[0] / 100) ** 24 == pytest.approx(1 - 0.0013)

    pp.create_poly_cost(net, 0, "ext_grid", 80)
    result = gs.run_opf(net, {key: frame.loc["2016-05-26"] for key, frame in profiles.items()})
    assert result["storage", "p_mw"].sum(axis=1).max() > 0.01
    noon = result["bus", "vm_pu"].index[50]
    result.apply(net, noon)
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(net.res_bus.vm_pu, result["bus", "vm_pu"].loc[noon], atol=1e-6)
