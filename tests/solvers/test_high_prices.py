"""A price that is never paid changes nothing, however high it is."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
import years
from hypothesis import given, settings
from hypothesis import strategies as st

import gridstore as gs
from gridstore.solvers import open_session

SIZING = {"cost_per_mw_year": 5e3, "cost_per_mwh_year": 2e3, "workers": 1}


def with_high_price(net, kind, price):
    """A copy of the net, and the keywords to solve it with."""
    net = copy.deepcopy(net)
    if kind == "curtailment":
        net.sgen["curtailment_cost_per_mwh"] = price
    if kind == "generator":
        unit = pp.create_sgen(net, 0, 0, controllable=True, min_p_mw=0, max_p_mw=30, min_q_mvar=0, max_q_mvar=0)
        pp.create_poly_cost(net, unit, "sgen", price)
    return net, {"shed_cost_per_mwh": price} if kind == "shedding" else {}


@cache
def town():
    """Three loads of 4 MW, 2 MW of wind, and up to 20 MW at a cost of 30 · P + P²."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20), min_p_mw=0, max_p_mw=20)
    pp.create_poly_cost(net, 0, "ext_grid", 30, cp2_eur_per_mw2=1)
    pp.create_loads(net, [0, 0, 0], 4)
    gs.create_wind(net, 0, 2)
    return net


@pytest.mark.parametrize("kind", ["shedding", "curtailment", "generator"])
@pytest.mark.parametrize("price", [pytest.param(1e6, marks=pytest.mark.conformance), 1e12])
def test_cost_and_price_are_those_by_hand(kind, price):
    net, options = with_high_price(town(), kind, price)
    result = gs.run_opf(net, **options)
    assert result.cost == pytest.approx(30 * 10 + 10**2, rel=1e-7)
    assert result["bus", "lam_p"].iloc[0, 0] == pytest.approx(30 + 2 * 10, rel=1e-6)


def test_shedding_in_one_hour_leaves_the_other_exact():
    scaling = pd.DataFrame({load: [1.0, 2.0] for load in range(3)})
    result = gs.run_opf(town(), {("load", "scaling"): scaling}, shed_cost_per_mwh=1e9)
    assert result.costs.sum(axis=1).tolist() == pytest.approx([400, 30 * 20 + 20**2 + 2 * 1e9], rel=1e-7)
    assert result["bus", "lam_p"][0].tolist() == pytest.approx([50, 1e9], rel=1e-6)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 200), min_size=2, max_size=5, unique=True), st.integers(1, 12), st.integers(4, 12))
def test_the_merit_order_holds_beside_any_penalty_that_comes_later(prices, dear_count, exponent):
    model = pyo.ConcreteModel()
    model.penalty = pyo.Param(initialize=300.0, mutable=True)
    model.p = pyo.Var(range(len(prices)), bounds=(0, 1), initialize=0.5)
    model.dear = pyo.Var(range(dear_count), bounds=(0, 1), initialize=0.5)
    model.balance = pyo.Constraint(expr=sum(model.p.values()) + sum(model.dear.values()) == 1.5)
    ordinary = sum(price * p for price, p in zip(prices, model.p.values(), strict=True))
    model.objective = pyo.Objective(expr=ordinary + model.penalty * sum(model.dear.values()))
    session = open_session(model)
    first, second = sorted(prices)[:2]
    for penalty in (300.0, 10.0**exponent):
        model.penalty = penalty
        assert session.solve().optimal
        assert pyo.value(model.objective) == pytest.approx(first + 0.5 * second, rel=1e-5)
        assert session.duals([model.balance]) == pytest.approx([second], rel=1e-5)


def day_figures(net, **options):
    """What each way to solve the reference day gives."""
    _, profiles = gs.load_case("ieee14")
    ((farm, wind_mw),) = profiles["sgen", "max_p_mw"].items()
    scenarios = gs.ScenarioSet({("sgen", "max_p_mw", farm): pd.DataFrame({0: 0.5 * wind_mw, 1: wind_mw})})
    forecasts = {key: 0.9 * frame for key, frame in profiles.items()}
    result = gs.run_opf(net, profiles, **options)
    plans = [gs.size_bes(net, profiles, scenarios, method=way, **SIZING, **options) for way in ("single", "decomposed")]
    return [
        result.cost,
        *result["bus", "lam_p"].mean(),
        gs.run_scenarios(net, profiles, scenarios, workers=1, **options).expected_cost,
        gs.run_stochastic_opf(net, profiles, scenarios, cvar_weight=0.5, workers=1, **options).objective,
        gs.run_rolling_opf(net, profiles, forecasts=forecasts, window_h=12, **options).cost,
        *(plan.annual_cost for plan in plans),
        *np.ravel(plans[0].sizes) / 100,
    ]


@pytest.mark.conformance
def test_every_route_gives_the_figures_without_that_price():
    net, _ = gs.load_case("ieee14")
    assert day_figures(net, shed_cost_per_mwh=1e9) == pytest.approx(day_figures(net), rel=1e-5, abs=1e-4)


@pytest.mark.conformance
def test_a_long_horizon_gives_the_figures_without_a_dear_generator():
    plain, profiles = years.weak_connection(hours=400)
    net, options = with_high_price(plain, "generator", 1e9)
    cost = gs.run_opf(net, profiles, workers=1, **options).cost
    assert cost == pytest.approx(gs.build_opf(plain, profiles).solve().cost, rel=1e-5)
    plan = gs.size_bes(net, profiles, **SIZING, **options)
    assert plan.annual_cost == pytest.approx(gs.size_bes(plain, profiles, **SIZING).annual_cost, rel=1e-4)


@pytest.mark.parametrize("shed_cost_per_mwh", [1e9, 1e12])
def test_a_high_price_does_not_change_the_directions_that_are_chosen(shed_cost_per_mwh):
    net = pp.create_empty_network()
    for bus in pp.create_buses(net, 2, 110):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus, min_p_mw=0, max_p_mw=200), "ext_grid", 0)
        pp.create_load(net, bus, 40)
    pp.create_dcline(net, 0, 1, 0, 3, 0.5, 1, 1, max_p_mw=50)
    net.dcline["min_p_mw"] = -50.0
    gs.create_bes(net, 0, 30, 60, eta_charge=0.9, eta_discharge=0.9)
    gs.create_wind(net, 0, 100, curtailment_cost_per_mwh=50)
    profiles = {
        ("poly_cost", "cp1_eur_per_mw"): pd.DataFrame({0: [-30, 80, -20, 50], 1: [-30, 20, -20, 50]}),
        ("sgen", "max_p_mw"): pd.DataFrame({0: [10, 100, 100, 0]}),
    }
    plain = gs.run_opf(net, profiles, formulation="dc").cost
    priced = gs.run_opf(net, profiles, formulation="dc", shed_cost_per_mwh=shed_cost_per_mwh).cost
    assert priced == pytest.approx(plain, rel=1e-5)
