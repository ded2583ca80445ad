"""Sizing in windows, against one model of the same steps and cases worked by hand."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import years
from feeder import COSTS, VARIANTS, WIND, feeder, second_site, use_short_windows, wind_mw
from nets import one_bus, series

import gridstore as gs
from gridstore.planning.long import job
from gridstore.sizing import long_horizon
from gridstore.sizing.plan import least_costs_at

pytestmark = pytest.mark.filterwarnings("ignore:.*starting level", "ignore:.*may end")


@pytest.fixture
def short_windows(monkeypatch):
    use_short_windows(monkeypatch)


def assert_same_as_one_model(net, profiles, scenarios=None, **keywords):
    keywords = {**COSTS, "workers": 1, **keywords}
    plan = gs.size_bes(net, profiles, scenarios, **keywords)
    single = gs.size_bes(net, profiles, scenarios, method="single", **keywords)
    assert plan.annual_cost == pytest.approx(single.annual_cost, abs=1e-3 * single.annual_investment + 1)
    assert plan.sizes.sum().to_numpy() == pytest.approx(single.sizes.sum().to_numpy(), rel=0.02)
    return plan


@pytest.mark.parametrize("variant", VARIANTS)
def test_windows_find_the_sizes_of_one_model(short_windows, variant):
    net, profiles = feeder(steps=48)
    variant(net, profiles)
    assert assert_same_as_one_model(net, profiles).sizes.max_e_mwh.sum() > 0


def test_budget_and_duration_rules_bind(short_windows):
    net, profiles = feeder(steps=48)
    second_site(net, profiles)
    plan = assert_same_as_one_model(net, profiles, budget_per_year=60e3, max_duration_h=1.5)
    assert plan.annual_investment == pytest.approx(60e3, rel=1e-3)
    assert (plan.sizes.max_e_mwh <= 1.5 * plan.sizes.max_p_mw + 1e-6).all()


def test_a_battery_that_does_not_pay_is_exactly_zero(short_windows):
    plan = gs.size_bes(*feeder(steps=48), cost_per_mw_year=1e6, cost_per_mwh_year=1e6)
    assert not plan.sizes.to_numpy().any()
    assert plan.annual_saving == 0


def shortage_over_three_windows():
    """A 4 MW connection, and a load of 1 MW that is 5 MW for 30 hours."""
    net = one_bus(max_p_mw=4)
    pp.create_load(net, 0, 1)
    gs.create_bes(net, 0, 10, 100, eta_charge=0.9, eta_discharge=0.8, soc_percent=None)
    hours = np.arange(72)
    return net, {("load", "p_mw"): series(np.where((hours >= 6) & (hours < 36), 5, 1))}


@pytest.mark.conformance
def test_a_battery_that_the_grid_needs_is_just_large_enough(short_windows):
    plan = gs.size_bes(*shortage_over_three_windows(), **COSTS)
    # It holds 30 h × 1 MW / 0.8, and has 42 hours to take that in.
    assert plan.sizes.loc[0].tolist() == pytest.approx([1, 37.5], rel=1e-3)
    assert np.isnan(plan.annual_saving)


@pytest.mark.conformance
def test_a_budget_below_what_the_grid_needs_is_named(short_windows):
    with pytest.raises(gs.InfeasibleError, match="budget_per_year") as raised:
        gs.size_bes(*shortage_over_three_windows(), **COSTS, budget_per_year=300e3)
    assert "scenarios failed" not in str(raised.value)


def paths(seeds, index):
    return gs.ScenarioSet({(*WIND, 0): pd.DataFrame({seed: wind_mw(seed, len(index)) for seed in seeds}, index)})


@pytest.mark.conformance
def test_long_scenarios_with_cvar_and_an_evaluation(short_windows):
    net, profiles = feeder(steps=36)
    index = profiles[WIND].index
    plan = assert_same_as_one_model(net, profiles, paths([1, 2, 3], index), cvar_weight=0.5, cvar_alpha=0.6)
    trial = plan.evaluate(paths([4, 5], index))
    plan.apply(net)
    costs = [gs.build_opf(net, profiles | {WIND: series(wind_mw(seed, 36), "h")}).solve().cost for seed in (4, 5)]
    assert trial.annual_cost == pytest.approx(plan.annual_investment + 8760 / 36 * np.mean(costs), abs=20)


def test_rounds_that_run_out_give_a_warning(short_windows, monkeypatch):
    monkeypatch.setattr(long_horizon, "ROUNDS", 1)
    with pytest.warns(gs.GridstoreWarning, match="sizes had not settled"):
        plan = gs.size_bes(*feeder(steps=48), **COSTS)
    assert plan.gap > 1000


@pytest.mark.conformance
def test_an_executor_a_bar_and_a_checkpoint(short_windows, tmp_path, monkeypatch, capsys):
    with ThreadPoolExecutor(2) as executor:
        plan = gs.size_bes(*feeder(steps=36), **COSTS, workers=executor, progress=True, checkpoint=tmp_path)
    assert "round 2" in capsys.readouterr().err
    monkeypatch.delattr(job._WindowSolver, "_solve")
    again = gs.size_bes(*feeder(steps=36), **COSTS, checkpoint=tmp_path)
    assert again.sizes.equals(plan.sizes)


@pytest.mark.conformance
def test_windows_on_a_dask_cluster(short_windows):
    from distributed import Client, LocalCluster, get_task_stream

    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        with get_task_stream(client) as stream:
            assert_same_as_one_model(*feeder(steps=48), workers=client)
        assert len(stream.data) > 8


@pytest.mark.conformance
def test_the_672_hours_of_an_independent_ac_model():
    net, profiles = years.meshed(years.case14(), hours=672, first=6552)
    plan = gs.size_bes(net, profiles, **years.COSTS)
    assert plan.annual_cost == pytest.approx(127_036_368, rel=1e-4)
    assert plan.sizes.loc[0].tolist() == pytest.approx([165.66, 962.35], rel=0.02)
    assert plan.annual_cost - 127_036_368 <= plan.gap < 1e-4 * plan.annual_cost


def weak_bus(seed):
    """Two weeks of the feeder's load and wind on one bus, behind a connection of 6 MW."""
    net = one_bus(min_p_mw=-6, max_p_mw=6)
    pp.create_load(net, 0, 3)
    gs.create_wind(net, 0, 12)
    gs.create_bes(net, 0, 8, 60, eta_charge=0.93, eta_discharge=0.95, soc_percent=None)
    return net, feeder(345, seed)[1]


@pytest.mark.conformance
def test_a_step_with_a_surplus_is_never_held_to_discharging():
    """At the sizes that would do if it could burn energy, the battery discharges into the slack to make room."""
    net, profiles = weak_bus(seed=1)
    profiles["sgen", "min_p_mw"] = profiles[WIND]
    assert_same_as_one_model(net, profiles, cost_per_mwh_year=1e5)


@pytest.mark.conformance
def test_a_budget_too_small_for_the_grid_names_the_shortfall():
    net, profiles = weak_bus(seed=1)
    profiles["load", "p_mw"] *= 2
    with pytest.raises(gs.InfeasibleError, match=r"(?s)a shortfall of.*budget_per_year"):
        gs.size_bes(net, profiles, budget_per_year=1e5, workers=1, **COSTS)


@pytest.mark.conformance
def test_no_cost_is_estimated_for_a_size_that_may_have_no_solution(short_windows):
    plan = gs.size_bes(*shortage_over_three_windows(), workers=1, **COSTS)
    half, double = least_costs_at(plan, [plan.sizes / 2, plan.sizes * 2])
    assert np.isnan(half)
    assert double == pytest.approx(plan.annual_cost_at(plan.sizes * 2), rel=1e-3)
