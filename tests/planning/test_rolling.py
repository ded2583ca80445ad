"""The rolling horizon carries stored energy and ramp state."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import one_bus, prices, reference_day, series

import gridstore as gs


def test_the_second_window_starts_at_the_firsts_final_energy():
    net, day = reference_day()
    net.storage[["terminal", "terminal_price_per_mwh"]] = "value", 25.0
    result = gs.run_rolling_opf(net, {key: pd.concat([frame, frame], ignore_index=True) for key, frame in day.items()})
    first = gs.run_opf(net, day)
    net.storage["soc_percent"] = first["storage", "soc_percent"].at[23, 0].clip(0, 100)
    assert abs(net.storage.soc_percent[0] - 50) > 10
    both = np.r_[first["storage", "e_mwh"], gs.run_opf(net, day)["storage", "e_mwh"]]
    assert result["storage", "e_mwh"].to_numpy() == pytest.approx(both, abs=1e-3)


@pytest.mark.parametrize(("lookahead_h", "cost"), [(0, -2), (1, -90), (5, -90)])
def test_looking_ahead_finds_the_spread_across_windows(lookahead_h, cost):
    net = one_bus()
    gs.create_bes(net, 0, 1, 1, soc_percent=0)
    result = gs.run_rolling_opf(net, prices([10, 12, 100, 90, 80]), window_h=2, lookahead_h=lookahead_h)
    assert result.cost == pytest.approx(cost, abs=1e-5)


def test_a_cyclic_battery_ends_where_the_horizon_began():
    net = one_bus()
    gs.create_bes(net, 0, 1, 4, eta_charge=0.9, soc_percent=25)
    result = gs.run_rolling_opf(net, prices([10, 11, 50, 12, 13, 60, 70, -5], "30min"), window_h=1, lookahead_h=1)
    assert result["storage", "e_mwh"].iat[1, 0] != pytest.approx(1)
    assert result["storage", "e_mwh"].iat[-1, 0] == pytest.approx(1)


def test_ramps_hold_across_windows():
    net = one_bus(min_p_mw=0)
    pp.create_poly_cost(net, pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=20, ramp_mw_per_h=2), "gen", 1)
    pp.create_load(net, 0, 0)
    result = gs.run_rolling_opf(net, {("load", "p_mw"): series([1, 9, 9, 9, 9, 9, 9])}, window_h=2)
    assert result["gen", "p_mw"][0].tolist() == pytest.approx([1, 3, 5, 7, 9, 9, 9], abs=1e-5)
    with pytest.raises(gs.InfeasibleError, match="gen 0 at step 2"):
        gs.run_rolling_opf(net, {("load", "p_mw"): series([9, 9, 1, 1])}, window_h=2)
