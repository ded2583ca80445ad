"""Sizing, against reference values, brute force and cases worked by hand."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import one_bus, prices, reference_day, reference_scenarios, series, two_buses

import gridstore as gs

PRICE = ("poly_cost", "cp1_eur_per_mw", 0)
CYCLES = 8760 / 2  # a two-hour horizon, so many times a year


METHODS = pytest.mark.parametrize("method", ["single", "decomposed"])


def size(net, profiles, scenarios=None, per_mw=2.0, per_mwh=3.0, **options):
    """Costs here are per horizon, to keep the hand calculations short."""
    return gs.size_bes(
        net, profiles, scenarios, cost_per_mw_year=per_mw * CYCLES, cost_per_mwh_year=per_mwh * CYCLES, **options
    )


def peaky(**battery):
    """Loads of 0 and 10 at a cost of P²: moving x saves 20x − 2x², so at a cost of c each the best x is 5 − c/4."""
    net = one_bus(price=0)
    net.poly_cost["cp2_eur_per_mw2"] = 1.0
    pp.create_load(net, 0, 0)
    gs.create_bes(net, 0, 20, 40, **{"soc_percent": 0} | battery)
    return net, {("load", "p_mw"): series([0, 10])}


@pytest.fixture(scope="module")
def reference():
    return *reference_day(max_p_mw=200, max_e_mwh=1000), reference_scenarios()


def test_reference_size(reference):
    plan = gs.size_bes(*reference, cost_per_mw_year=2000, cost_per_mwh_year=1000, workers=1)
    assert plan.sizes.loc[0].tolist() == pytest.approx([35.77, 244.43], rel=0.01)
    assert plan.annual_cost == pytest.approx(33_112_406, rel=1e-5)
    assert plan.annual_saving == pytest.approx(33_287_464 - 33_112_406, rel=1e-3)


@pytest.mark.conformance
def test_no_battery_pays_and_the_cost_at_which_one_would(reference):
    plan = gs.size_bes(*reference, cost_per_mw_year=6000, cost_per_mwh_year=2500, workers=1)
    assert plan.sizes.loc[0].tolist() == [0, 0]
    assert plan.annual_cost == pytest.approx(33_287_464, rel=1e-5)
    assert "no battery pays" in repr(plan)
    for share, built in ((0.97, True), (1.03, False)):
        again = gs.size_bes(*reference, **plan.break_even.loc[0] * share, workers=1)
        assert (again.sizes.at[0, "max_p_mw"] > 0.1) == built


@pytest.mark.conformance
def test_the_optimum_agrees_with_a_grid_of_fixed_sizes():
    scenarios = reference_scenarios(2)
    plan = gs.size_bes(
        *reference_day(max_p_mw=200, max_e_mwh=1000), scenarios, cost_per_mw_year=2000, cost_per_mwh_year=1000
    )
    grid = {
        (p, e): 2000 * p
        + 1000 * e
        + 365 * gs.run_scenarios(*reference_day("case14", 85, p, e), scenarios).expected_cost
        for p in (15, 35, 55)
        for e in (150, 250, 350)
    }
    best = min(grid, key=grid.get)
    assert (np.abs(plan.sizes.loc[0] - best) <= (10, 50)).all()
    assert grid[best] * (1 - 5e-4) < plan.annual_cost <= grid[best]


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({}, (3.75, 3.75)),
        ({"budget_per_year": 10 * CYCLES}, (2, 2)),
        ({"budget_per_year": 0}, (0, 0)),
        ({"min_duration_h": 2}, (3, 6)),
        ({"max_duration_h": 0.5}, (6.5, 3.25)),
        ({"min_duration_h": 2, "max_duration_h": 2}, (3, 6)),
        ({"per_mw": 30}, (0, 0)),
    ],
)
def test_worked_by_hand(options, sizes):
    single, decomposed = (size(*peaky(), method=method, **options) for method in ("single", "decomposed"))
    assert single.sizes.loc[0].tolist() == pytest.approx(sizes, abs=1e-3)
    assert decomposed.sizes.loc[0].tolist() == pytest.approx(sizes, rel=0.01)
    assert decomposed.annual_cost == pytest.approx(single.annual_cost, rel=1e-4)


def test_break_even_worked_by_hand():
    plan = size(*peaky(), per_mw=30, per_mwh=10)
    assert (plan.break_even.loc[0] / CYCLES).tolist() == pytest.approx([15, 5], rel=1e-5)


def test_two_identical_scenarios_give_the_deterministic_size():
    twice = gs.ScenarioSet({("load", "p_mw", 0): pd.DataFrame({"a": [0, 10], "b": [0, 10]})}, [0.3, 0.7])
    assert size(*peaky(), twice).sizes.loc[0].tolist() == pytest.approx([3.75, 3.75], abs=1e-3)


@pytest.mark.parametrize(("weight", "size_mw"), [(0, 0), (0.5, 5 - 5 / 4 / 0.6), (1, 3.75)])
def test_cvar_sizes_for_the_dear_day(weight, size_mw):
    days = gs.ScenarioSet({("load", "p_mw", 0): pd.DataFrame({"flat": [1, 1], "peak": [0, 10]})}, [0.8, 0.2])
    plan = size(*peaky(), days, cvar_weight=weight, cvar_alpha=0.8)
    assert plan.sizes.at[0, "max_p_mw"] == pytest.approx(size_mw, abs=1e-3)


@METHODS
def test_siting_puts_the_battery_behind_the_weak_line(method):
    net = two_buses(max_mva=2)
    for bus in (0, 1):
        gs.create_bes(net, bus, 5, 5, soc_percent=0)
    plan = size(net, {("load", "p_mw"): series([0, 3])}, method=method)
    assert plan.sizes.to_numpy() == pytest.approx(np.array([[0, 0], [1, 1]]), abs=2e-3)
    assert np.isnan(plan.annual_saving)
    with pytest.raises(gs.InfeasibleError, match="line 0"):
        size(net, {("load", "p_mw"): series([0, 3])}, budget_per_year=CYCLES, method=method)


def test_an_existing_battery_keeps_its_size_and_costs_may_differ_by_site():
    net, profiles = peaky()
    gs.create_bes(net, 0, 1, 1, soc_percent=0)
    gs.create_bes(net, 0, 9, 9, soc_percent=0)
    plan = size(net, profiles, per_mw=pd.Series({0: 4.0, 2: 2.0}), candidates=[0, 2])
    assert plan.sizes.max_p_mw.to_dict() == pytest.approx({0: 0, 2: 2.75}, abs=1e-3)


def test_the_converter_and_the_levels_shrink_with_the_size_and_apply_reproduces_the_cost():
    net, profiles = peaky(sn_mva=25, min_e_mwh=8, soc_percent=20, min_p_mw=-10)
    plan = size(net, profiles)
    plan.apply(net)
    p_mw, e_mwh = plan.sizes.loc[0]
    assert net.storage.loc[0, ["sn_mva", "min_p_mw", "min_e_mwh"]].tolist() == pytest.approx(
        [1.25 * p_mw, -p_mw / 2, e_mwh / 5]
    )
    assert plan.annual_investment + CYCLES * gs.run_opf(net, profiles).cost == pytest.approx(plan.annual_cost)
    assert size(*peaky(sn_mva=25), per_mw=30).sizes.loc[0].tolist() == [0, 0]


def test_evaluation_on_unseen_scenarios():
    net = one_bus()
    gs.create_bes(net, 0, 1, 1, soc_percent=0)
    plan = size(net, prices([0, 20]))
    unseen = gs.ScenarioSet({PRICE: pd.DataFrame([[0, 0, 0, 0], [10, 20, 30, 40]])})
    found = plan.evaluate(unseen)
    half = 3.182446 * np.std([10, 20, 30, 40], ddof=1) / 2  # Student's t for 3 degrees of freedom
    assert found.annual_saving / CYCLES == pytest.approx(20)
    assert np.array(found.annual_cost_interval) / CYCLES == pytest.approx([-20 - half, -20 + half], rel=1e-5)


def test_free_starting_energy_is_pointed_out():
    with pytest.warns(gs.GridstoreWarning, match="free energy"):
        size(*peaky(soc_percent=50, terminal="free"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per_mw": -1}, "cost_per_mw_year"),
        ({"candidates": [3]}, "candidate 3"),
        ({"min_duration_h": 3, "max_duration_h": 2}, "at most max_duration_h"),
        ({"cvar_weight": 2}, "cvar_weight"),
        ({"formulaton": "dc"}, "Did you mean 'formulation'"),
        ({"workers": 0}, "workers is 0"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(gs.InputError, match=message):
        size(*peaky(), **options)


def test_annuity():
    assert gs.annuity(1000, 0.05, 10) == pytest.approx(129.50, abs=0.005)
    assert gs.annuity(1000, 0, 10) == 100
    with pytest.raises(gs.InputError, match=r"such as 0\.07"):
        gs.annuity(1000, 7, 10)


@METHODS
def test_a_generous_ceiling_changes_nothing(method):
    net = two_buses(max_mva=2)
    gs.create_bes(net, 1, 1e6, 4e6, soc_percent=0)
    plan = size(net, {("load", "p_mw"): series([0, 3])}, per_mw=1e3, method=method)
    assert plan.sizes.loc[0].tolist() == pytest.approx([1, 1], abs=2e-3)


@pytest.mark.parametrize("costs", [(0, 99), (99, 0)])
def test_half_a_battery_is_no_battery_even_if_that_half_is_free(costs):
    assert size(*peaky(), None, *costs).sizes.loc[0].tolist() == [0, 0]


def test_break_even_counts_a_cost_row_on_the_battery():
    net, profiles = peaky()
    pp.create_pwl_cost(net, 0, "storage", [[-1, 0, -3], [0, 1, 1]])
    assert size(net, profiles, per_mw=30, per_mwh=10).break_even.loc[0].sum() / CYCLES == pytest.approx(16, rel=1e-5)


def test_unlimited_reactive_power_cannot_be_sized():
    net = one_bus()
    pp.create_storage(net, 0, 0, 2, controllable=True, min_p_mw=-1, max_p_mw=1)
    with pytest.raises(gs.InputError, match="storage 0 has no limit on reactive power"):
        size(net, prices([1, 2]))


def test_evaluation_takes_another_day_but_needs_the_same_series():
    load, dated = ("load", "p_mw", 0), series([0, 10], "h")
    plan = size(*peaky(), gs.ScenarioSet({load: dated}))
    assert plan.evaluate(gs.ScenarioSet({load: dated.shift(freq="D")})).annual_cost == pytest.approx(plan.annual_cost)
    with pytest.raises(gs.InputError, match=r"sized on the series \('load', 'p_mw', 0\)"):
        plan.evaluate(gs.ScenarioSet({PRICE: dated}))


def test_decomposition_names_a_scenario_that_no_size_can_solve():
    net = two_buses(max_mva=2)
    gs.create_bes(net, 1, 5, 5, soc_percent=0)
    days = gs.ScenarioSet({("load", "p_mw", 0): pd.DataFrame({"mild": [1, 1], "hopeless": [3, 3]})})
    with pytest.raises(gs.InfeasibleError, match=r"(?s)Scenario hopeless, with batteries of any size.*line 0"):
        size(net, None, days, method="decomposed")


def test_decomposition_builds_for_a_rare_scenario_that_needs_it():
    net = two_buses(max_mva=2)
    gs.create_bes(net, 1, 5, 5, soc_percent=0)
    days = gs.ScenarioSet({("load", "p_mw", 0): pd.DataFrame({"mild": [1, 1], "rare": [0, 3]})}, [0.9999, 0.0001])
    assert size(net, None, days, per_mw=500, method="decomposed").sizes.loc[0].tolist() == pytest.approx(
        [1, 1], abs=2e-3
    )


@pytest.mark.conformance
@pytest.mark.parametrize(("sites", "options"), [([], {}), ([2], {"cvar_weight": 0.5, "cvar_alpha": 0.8})])
def test_decomposition_matches_the_single_model_on_the_reference_case(sites, options):
    net, profiles = reference_day(max_p_mw=200, max_e_mwh=1000)
    for bus in sites:
        gs.create_bes(net, bus, 200, 1000, eta_charge=0.95, eta_discharge=0.95)
    options = options | {"cost_per_mw_year": 2000, "cost_per_mwh_year": 1000}
    single, decomposed = (
        gs.size_bes(net, profiles, reference_scenarios(), method=m, **options) for m in ("single", "decomposed")
    )
    assert decomposed.annual_cost == pytest.approx(single.annual_cost, rel=1e-5)
    assert decomposed.sizes.sum().tolist() == pytest.approx(single.sizes.sum().tolist(), rel=0.02)
