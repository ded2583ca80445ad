"""Scenarios by themselves, and with one battery schedule."""

import numpy as np
import pandas as pd
import pytest
from nets import one_bus, prices, reference_day, reference_scenarios, series, two_buses

import gridstore as gs

PRICE, LOAD = ("poly_cost", "cp1_eur_per_mw", 0), ("load", "p_mw", 0)


def scenarios(key, probabilities=None, **paths):
    return gs.ScenarioSet({key: pd.DataFrame(paths, dtype=float)}, probabilities)


def trader():
    net = one_bus()
    gs.create_bes(net, 0, 1, 1, soc_percent=0)
    return net


def test_reference_scenarios_each_by_itself():
    net, profiles = reference_day()
    results = gs.run_scenarios(net, profiles, reference_scenarios(), workers=1)
    assert results.expected_cost == pytest.approx(89_981.67, rel=1e-5)
    alone = gs.run_opf(
        net, profiles | {("sgen", "max_p_mw"): reference_scenarios()["sgen", "max_p_mw", 0][7].to_frame(0)}
    )
    assert results[7].cost == pytest.approx(alone.cost, rel=1e-8)
    assert np.allclose(results[7]["bus", "lam_p"], alone["bus", "lam_p"], atol=1e-4)


def test_reference_scenarios_with_one_schedule():
    results = gs.run_stochastic_opf(*reference_day(), reference_scenarios(), workers=1)
    assert results.expected_cost == pytest.approx(90_166.33, rel=1e-5)
    assert results.value_of_perfect_information == pytest.approx(90_166.33 - 89_981.67, abs=0.05)
    assert all(results[label]["storage", "p_mw"].equals(results.schedule) for label in results)
    assert results.value_of_stochastic_solution >= 0


def test_a_series_overrides_only_its_own_element():
    net = one_bus()
    for _ in range(2):
        gs.create_wind(net, 0, 9)
    profiles = {("sgen", "max_p_mw"): pd.DataFrame({0: [1.0, 1], 1: [2.0, 2]})}
    results = gs.run_scenarios(net, profiles, scenarios(("sgen", "max_p_mw", 1), [0.25, 0.75], a=[4, 4], b=[8, 0]))
    assert results.expected("sgen", "p_mw").to_numpy() == pytest.approx(np.array([[1, 7], [1, 1]]), abs=1e-6)


def test_scenarios_that_change_the_models_structure():
    net = two_buses(3, max_mva=4)
    limits = scenarios(("line", "max_loading_percent", 0), wide=[100], narrow=[50], again=[100])
    results = gs.run_scenarios(net, None, limits, formulation="dc", shed_cost_per_mwh=100)
    assert results.costs.tolist() == pytest.approx([90, 160, 90])
    results = gs.run_scenarios(trader(), None, scenarios(PRICE, free=[0, 0], spread=[10, 50]))
    assert results.costs.tolist() == pytest.approx([0, -40], abs=1e-6)


def test_a_failed_scenario_loses_no_other_and_is_never_averaged_away():
    loads = scenarios(LOAD, light=[1, 1], heavy=[1, 3], other=[1.5, 1])
    with pytest.warns(gs.GridstoreWarning, match=r"1 of 3 scenarios failed.*heavy"):
        results = gs.run_scenarios(two_buses(max_mva=2), None, loads)
    assert results.costs[["light", "other"]].tolist() == pytest.approx([60, 75], rel=1e-3)
    assert "line 0 at step 1" in str(results.failures["heavy"])
    for read in (lambda: results.expected_cost, lambda: results["heavy"], results.cvar, lambda: results.used_capacity):
        with pytest.raises(gs.InfeasibleError, match="line 0 at step 1"):
            read()
    with pytest.raises(gs.InfeasibleError, match="line 0 at step 1 in scenario heavy"):
        gs.run_stochastic_opf(two_buses(max_mva=2), None, loads)


@pytest.mark.parametrize(
    ("given", "profiles", "message"),
    [
        (lambda: scenarios(("sgen", "max_p_mw", 0), a=[1, 1], b=[1, -1]), None, "Scenario b: sgen 0.*step 1"),
        (lambda: scenarios(("sgen", "max_p_mw", 4), a=[1]), None, "no such index"),
        (lambda: scenarios(("sgen", "p_mw", 0), a=[1]), None, "max_p_mw"),
        (lambda: scenarios("wind", a=[1]), None, "belongs to no element"),
        (lambda: scenarios(LOAD, a=[1, 2, 3]), prices([1, 2]), "lacks the time 2"),
        (lambda: series([1]), None, "must be a ScenarioSet"),
    ],
)
def test_bad_scenarios_are_refused_before_any_solve(given, profiles, message):
    net = two_buses()
    gs.create_wind(net, 1, 2)
    with pytest.raises(gs.InputError, match=message):
        gs.run_scenarios(net, profiles, given())


def test_scenarios_in_plain_hours_take_the_profiles_dates():
    results = gs.run_scenarios(two_buses(), prices([10, 20], "h"), scenarios(LOAD, a=[1, 2]), formulation="dc")
    assert results["a"].times.equals(series([0, 0], "h").index)
    assert results.expected_cost == pytest.approx(50)


def test_used_capacity_is_the_most_of_any_scenario():
    net = one_bus()
    gs.create_bes(net, 0, 2, 9, soc_percent=0, discharge_cost_per_mwh=1)
    results = gs.run_scenarios(net, None, scenarios(PRICE, flat=[5, 5, 5, 5], long=[1, 2, 9, 8]))
    assert results.used_capacity.loc[0].tolist() == pytest.approx([2, 4], abs=1e-6)


@pytest.mark.parametrize(("weight", "charge_mw", "objective"), [(0, 1, -20), (0.5, 1, -5), (0.8, 0, 0), (1, 0, 0)])
def test_cvar_gives_up_a_gamble(weight, charge_mw, objective):
    gamble = scenarios(PRICE, [0.75, 0.25], win=[20, 50], lose=[20, 10])
    results = gs.run_stochastic_opf(trader(), None, gamble, cvar_weight=weight, cvar_alpha=0.75)
    assert results.schedule[0].tolist() == pytest.approx([charge_mw, -charge_mw], abs=1e-6)
    assert results.objective == pytest.approx(objective, abs=1e-5)
    for label in results:
        assert results[label]["bus", "lam_p"][0].tolist() == pytest.approx(gamble[PRICE][label].tolist(), abs=1e-3)


def test_a_scenario_of_no_probability_is_still_dispatched_well():
    net = trader()
    gs.create_wind(net, 0, 3)
    results = gs.run_stochastic_opf(net, None, scenarios(PRICE, [1, 0], sure=[10, 50], never=[40, 20]))
    assert results.costs.tolist() == pytest.approx([-180 - 40, -180 + 20], abs=1e-5)


def test_the_two_values_worked_by_hand():
    # Exports are capped at 1 MW. On the mean wind the battery stores a surplus that is there only half the time.
    net = one_bus(min_p_mw=-1)
    gs.create_wind(net, 0, 9)
    gs.create_bes(net, 0, 1, 1, soc_percent=0)
    wind = scenarios(("sgen", "max_p_mw", 0), gale=[4, 0], calm=[0, 0])
    results = gs.run_stochastic_opf(net, prices([50, 20]), wind)
    assert results.expected_cost == pytest.approx(-25)
    assert results.value_of_perfect_information == pytest.approx(10)
    assert results.value_of_stochastic_solution == pytest.approx(5)


def test_a_shared_schedule_never_loops():
    net = one_bus()
    gs.create_bes(net, 0, 1, 1, eta_charge=0.8, eta_discharge=0.8, soc_percent=100)
    results = gs.run_stochastic_opf(net, None, scenarios(PRICE, a=[-50, -50], b=[-30, -30]))
    assert results.schedule[0].tolist() == pytest.approx([-0.64, 1], abs=1e-6)


def test_sweep_worked_by_hand():
    net = two_buses(10)
    gs.create_wind(net, 1, 4)
    gs.create_bes(net, 1, 1, 5, soc_percent=0)
    wind = scenarios(("sgen", "max_p_mw", 0), gale=[4, 4], calm=[0, 2])
    table = gs.sweep_wind(net, prices([10, 30]), wind, [20, 40], formulation="dc")
    assert table.wind_mw.tolist() == [2, 4]
    assert table.profit_without_bes.tolist() == pytest.approx([55, 110])
    assert table.profit_with_bes.tolist() == pytest.approx([75, 130])
    assert table.filter(regex="^(det|scen)").to_numpy() == pytest.approx(np.ones((2, 4)), abs=1e-6)
