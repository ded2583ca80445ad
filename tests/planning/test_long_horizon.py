"""Operation in windows, against the one model that `build_opf` makes of the same steps."""

import numpy as np
import pandas as pd
import pytest
from feeder import (
    VARIANTS,
    WIND,
    feeder,
    leaking_battery_with_a_target,
    plain,
    ramped_generator,
    use_short_windows,
    wind_mw,
)
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from nets import one_bus, prices

import gridstore as gs
from gridstore.planning.long import job, rounds


@pytest.fixture(autouse=True)
def short_windows(monkeypatch):
    use_short_windows(monkeypatch)


def assert_same_as_one_model(net, profiles, **options):
    result = gs.run_opf(net, profiles, workers=1, **options)
    whole = gs.build_opf(net, profiles, **options).solve()
    tolerance = 1e-5 * whole.costs.abs().sum().sum() + 1e-6
    assert whole.cost - whole.direction_gap - tolerance <= result.cost <= whole.cost + result.direction_gap + tolerance
    # The stated gap has to cover what was really left.
    assert result.cost - result.gap - result.direction_gap <= whole.cost + 0.1 * tolerance
    return result


@pytest.mark.parametrize("variant", VARIANTS)
def test_windows_cost_what_one_model_costs(variant):
    net, profiles = feeder(steps=48)
    variant(net, profiles)
    assert_same_as_one_model(net, profiles)


@pytest.mark.parametrize("variant", [plain, ramped_generator, leaking_battery_with_a_target])
def test_prices_near_the_cuts_are_those_of_one_model(variant):
    """Here the battery sets the price behind a full line, which a window between fixed levels cannot tell."""
    net, profiles = feeder(seed=1)
    net.storage["max_e_mwh"] = 25.0
    variant(net, profiles)
    whole = gs.build_opf(net, profiles).solve()
    np.testing.assert_allclose(gs.run_opf(net, profiles, workers=1)["bus", "lam_p"], whole["bus", "lam_p"], atol=1.2)


def test_a_horizon_that_costs_nothing_settles():
    net, profiles = feeder(steps=96)
    net.ext_grid["min_p_mw"] = 0.0
    net.storage["max_e_mwh"] = 3000.0
    profiles["load", "p_mw"] *= 0.3
    assert gs.run_opf(net, profiles, workers=1).cost == pytest.approx(0, abs=1e-3)


def test_highs_prints_nothing_between_its_solves(capfd):
    gs.run_opf(*feeder(steps=48), formulation="dc", solver="highs")
    assert capfd.readouterr().out == ""


def test_quarter_hours_with_a_last_window_of_another_length():
    assert_same_as_one_model(*feeder(steps=53, freq="15min"), formulation="dc")


def test_energy_is_carried_through_many_windows():
    net = one_bus()
    gs.create_bes(net, 0, 1, 3, eta_charge=0.75, soc_percent=0)
    price = np.full(96, 50.0)
    price[:4], price[-3:] = 10, 200
    result = gs.run_opf(net, prices(price))
    assert result.cost == pytest.approx(4 * 10 - 3 * 200)
    assert result["storage", "e_mwh"][0].iloc[3:93].to_numpy() == pytest.approx(3, abs=1e-5)


def test_a_ramp_holds_across_the_cuts():
    net, profiles = feeder(steps=48)
    net.ext_grid["ramp_mw_per_h"] = 0.3
    changes_mw = gs.run_opf(net, profiles)["ext_grid", "p_mw"][0].diff().abs()
    assert changes_mw.max() < 0.3 + 1e-5
    assert changes_mw.iloc[[12, 24, 36]].max() == pytest.approx(0.3, abs=1e-3)


@pytest.mark.conformance
@settings(max_examples=8, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 1000), st.floats(0.5, 40), st.floats(0.7, 1), st.integers(25, 60))
def test_any_battery_on_any_prices(seed, duration_h, eta, steps):
    net = one_bus(min_p_mw=-1.5, max_p_mw=1)
    gs.create_bes(net, 0, 2, 2 * duration_h, eta_charge=eta, eta_discharge=0.9, soc_percent=None)
    assert_same_as_one_model(net, prices(np.random.default_rng(seed).normal(40, 25, steps)))


@pytest.mark.parametrize("has_battery", [True, False])
def test_no_solution_names_the_limit_and_the_time(has_battery):
    net, profiles = feeder(steps=48)
    net.storage["in_service"] = has_battery
    profiles["load", "p_mw"].iloc[30] = 13
    with pytest.raises(gs.InfeasibleError, match="2024-01-02 06:00") as raised:
        gs.run_opf(net, profiles)
    assert raised.value.violations.element.iloc[0] == "line"


@pytest.mark.conformance
def test_a_battery_that_runs_empty_over_several_windows_is_no_solution():
    net, profiles = feeder(steps=48)
    profiles[WIND] *= 0
    profiles["load", "p_mw"].iloc[4:44] = 7.6  # each window could be served by itself
    with pytest.raises(gs.InfeasibleError):
        gs.run_opf(net, profiles)
    assert_same_as_one_model(net, profiles, shed_cost_per_mwh=3000)


def test_rounds_that_run_out_give_a_warning_and_an_honest_gap(monkeypatch):
    monkeypatch.setattr(rounds, "ROUNDS", 0)
    net, profiles = feeder(steps=48)
    with pytest.warns(gs.GridstoreWarning, match="had not settled"):
        result = gs.run_opf(net, profiles)
    assert 1 < result.cost - gs.build_opf(net, profiles).solve().cost <= result.gap


def test_each_long_scenario_has_its_own_optimum():
    net, profiles = feeder(steps=36)
    index = profiles[WIND].index
    paths = pd.DataFrame({seed: wind_mw(seed, 36) for seed in (1, 2)}, index)
    results = gs.run_scenarios(net, profiles, gs.ScenarioSet({(*WIND, 0): paths}))
    for seed in paths:
        whole = gs.build_opf(net, profiles | {WIND: paths[seed].to_frame(0)}).solve()
        assert results.costs[seed] == pytest.approx(whole.cost, abs=0.1)


@pytest.mark.conformance
def test_an_interrupted_run_solves_only_the_windows_that_were_left(tmp_path, monkeypatch):
    net, profiles = feeder(steps=48)
    solve, calls, stop_at = job._WindowSolver._solve, [], [None]

    def counted(self, window):
        if len(calls) == stop_at[0]:
            raise KeyboardInterrupt
        calls.append(window)
        return solve(self, window)

    monkeypatch.setattr(job._WindowSolver, "_solve", counted)
    cost = gs.run_opf(net, profiles, workers=1).cost
    in_one_go = len(calls)
    calls.clear()
    stop_at[0] = 6
    with pytest.raises(KeyboardInterrupt):
        gs.run_opf(net, profiles, workers=1, checkpoint=tmp_path)
    stop_at[0] = None
    assert gs.run_opf(net, profiles, workers=1, checkpoint=tmp_path).cost == pytest.approx(cost, rel=1e-7)
    assert len(calls) == in_one_go
