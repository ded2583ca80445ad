"""Any smooth Pyomo model reaches Ipopt with exact derivatives."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import gridstore as gs
from gridstore.solvers import Status, open_session
from gridstore.solvers.compile import CompiledModel
from gridstore.solvers.evaluator import Evaluator
from gridstore.solvers.shapes import SMOOTH_FUNCTIONS


def hock_schittkowski_71():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.radius = pyo.Param(initialize=40, mutable=True)
    model.objective = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    model.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == model.radius)
    return model


def test_a_published_optimum_and_its_sensitivity():
    model = hock_schittkowski_71()
    session = open_session(model)
    first = session.solve().objective
    assert first == pytest.approx(17.0140173, abs=1e-6)
    (dual,) = session.duals([model.sphere])
    model.radius = 40.001
    assert (session.solve().objective - first) / 0.001 == pytest.approx(dual, rel=1e-3)


def test_a_lazy_limit_joins_when_it_is_passed():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0)
    model.objective = pyo.Objective(expr=-((model.x - 3) ** 2), sense=pyo.maximize)
    model.cap = pyo.Constraint(["a", "b"], [0], rule=lambda m, key, _: m.x <= {"a": 1, "b": 9}[key])
    model.lazy = pyo.Suffix()
    model.lazy.set_value(model.cap, True, expand=False)
    session = open_session(model)
    assert session.solve().optimal
    assert model.x.value == pytest.approx(1)
    assert session.duals(model.cap.values()) == pytest.approx([4, 0], abs=1e-6)


def test_fixed_values_that_break_a_limit_are_infeasible():
    model = hock_schittkowski_71()
    model.x.fix(1)
    assert open_session(model).solve().status is Status.INFEASIBLE


def test_what_is_not_smooth_is_refused_by_name():
    model = hock_schittkowski_71()
    model.kink = pyo.Constraint(expr=abs(model.x[0]) <= 3)
    with pytest.raises(gs.InputError, match="kink uses abs"):
        open_session(model)
    model.kink.deactivate()
    model.x[1].domain = pyo.Integers
    with pytest.raises(gs.InputError, match=r"x\[1\] is an integer"):
        open_session(model)


def test_an_interrupt_inside_the_solver_reaches_the_caller(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Evaluator, "hessian", interrupt)
    with pytest.raises(KeyboardInterrupt):
        open_session(hock_schittkowski_71()).solve()


OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - 2 * b,
    lambda a, b: a * b,
    lambda a, b: -(a / (2 + b**2)),
    lambda a, b: pyo.sin(a) * pyo.tanh(b) / 3,
    lambda a, b: (1.5 + pyo.cos(a)) ** pyo.atan(b),
    lambda a, b: pyo.log(1 + a**2) + pyo.sqrt(2 + pyo.sin(b)),
]
RECIPES = st.lists(
    st.tuples(st.sampled_from(OPERATIONS), st.integers(0, 20), st.integers(0, 20)), min_size=2, max_size=7
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(RECIPES)
def test_values_match_pyomo_and_derivatives_match_finite_differences(recipe):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), initialize=dict(enumerate([0.3, -0.7, 1.1])))
    model.p = pyo.Param(initialize=0.8, mutable=True)
    model.named = pyo.Expression(expr=model.x[0] + model.x[1] ** 2)
    pool = [*model.x.values(), model.p, model.named]
    for operation, a, b in recipe:
        pool.append(operation(pool[a % len(pool)], pool[b % len(pool)]))
    model.objective = pyo.Objective(expr=pool[-1] + sum(model.x.values()))
    model.rows = pyo.Constraint(range(5, len(pool)), rule=lambda m, i: pool[i] + m.x[2] ** 3 <= 1)
    compiled = CompiledModel(model)
    data, count, scale = compiled.data(), len(recipe), np.array([1, 2, 0.5])
    f = Evaluator(compiled.rows, np.arange(1, count + 1), scale, np.ones(count + 1))
    f.set_numbers(data.numbers)
    z, weights = data.x * scale, np.linspace(0.5, 2, count + 1)

    def first(z):
        return np.vstack([f.gradient(z), f.jacobian_matrix(z).toarray()])

    def slope(function):
        return np.array([(function(z + h) - function(z - h)) / 2e-6 for h in 1e-6 * np.eye(3)]).T

    assert f.values(z) == pytest.approx([pyo.value(model.objective), *(pyo.value(c.body) for c in model.rows.values())])
    assert first(z) == pytest.approx(slope(f.values), abs=1e-5, rel=1e-5)
    upper = sp.coo_array((f.hessian(z, weights[0], weights[1:]), (f.hessian_rows, f.hessian_columns)), shape=(3, 3))
    assert upper.toarray() == pytest.approx(np.triu(slope(lambda z: weights @ first(z))), abs=1e-5, rel=1e-5)


@pytest.mark.parametrize("name", SMOOTH_FUNCTIONS)
def test_every_smooth_function_can_be_solved_for(name):
    model, answer = pyo.ConcreteModel(), 1.5 if name == "acosh" else 0.5
    model.x = pyo.Var(bounds=(answer - 0.3, answer + 0.3), initialize=answer + 0.2)
    model.objective = pyo.Objective(expr=(getattr(pyo, name)(model.x) - getattr(math, name)(answer)) ** 2)
    assert open_session(model).solve().optimal
    assert model.x.value == pytest.approx(answer, abs=1e-6)
