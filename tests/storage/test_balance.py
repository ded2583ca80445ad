"""The Pyomo block and the simulation step state the same battery."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstore.solvers import open_session
from gridstore.storage import Battery, Ratings, add_battery, add_switch, step

BATTERIES = st.builds(
    Battery,
    max_p_mw=st.floats(0.1, 5),
    min_p_mw=st.floats(-5, -0.1),
    max_e_mwh=st.floats(0.5, 10),
    eta_charge=st.floats(0.5, 1),
    eta_discharge=st.floats(0.5, 1),
    leakage_percent_per_h=st.floats(0, 5),
    soc_percent=st.integers(0, 100),
    terminal=st.just("free"),
)
STEPS = st.lists(st.tuples(st.integers(-60, 60), st.sampled_from([1 / 60, 0.25, 1.0, 3.0])), min_size=1, max_size=8)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(BATTERIES, STEPS)
def test_the_simulation_follows_any_optimised_schedule(battery, steps):
    price, step_h = np.array(steps).T
    model = pyo.ConcreteModel()
    add_battery(model, battery, step_h)
    add_switch(model)
    model.objective = pyo.Objective(expr=sum(price[t] * model.p_mw[t] for t in model.steps))
    assert open_session(model, "highs").solve().optimal
    e_mwh = battery.level_mwh(battery.soc_percent)
    for t in model.steps:
        p_mw, e_mwh = step(battery, e_mwh, pyo.value(model.p_mw[t]), step_h[t])
        assert (p_mw, e_mwh) == pytest.approx((pyo.value(model.p_mw[t]), model.e_mwh[t].value), abs=1e-5)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(BATTERIES, STEPS)
def test_the_simulation_passes_no_limit_and_makes_no_energy(battery, steps):
    e_mwh = battery.level_mwh(battery.soc_percent)
    for request, hours in steps:
        p_mw, after = step(battery, e_mwh, request / 10, hours)
        assert battery.min_p_mw <= p_mw <= battery.max_p_mw
        assert -1e-12 <= after <= battery.max_e_mwh + 1e-12
        assert after - e_mwh <= p_mw * hours + 1e-12
        assert step(battery, np.array([e_mwh]), request / 10, hours)[1] == pytest.approx([after])
        e_mwh = after


def test_variable_ratings_keep_the_battery_in_proportion():
    battery = Battery(max_p_mw=10, min_p_mw=-5, max_e_mwh=100, min_e_mwh=20, soc_percent=20, eta_charge=0.8)
    model = pyo.ConcreteModel()
    model.power, model.energy = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 100))
    model.battery = b = pyo.Block(concrete=True)
    add_battery(b, battery, np.ones(2), ratings=Ratings(model.power, model.energy))
    model.need = pyo.Constraint(expr=b.p_mw[1] <= -2)
    model.objective = pyo.Objective(expr=model.power + model.energy)
    assert open_session(model, "highs").solve().optimal
    assert (model.power.value, model.energy.value) == pytest.approx((4, 2.5))
