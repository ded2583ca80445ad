import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstore.errors import InputError
from gridstore.scenarios.risk import add_cvar, cvar, tail_weights


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 5)), min_size=1, max_size=8), st.data())
def test_cvar_is_the_mean_of_the_worst_equally_likely_outcomes(pairs, data):
    losses, counts = np.array([*pairs, (0, 1)]).T
    outcomes = np.sort(np.repeat(losses, counts))
    spared = data.draw(st.integers(0, len(outcomes) - 1))
    probabilities, alpha = counts / counts.sum(), spared / len(outcomes)
    assert cvar(losses, probabilities, alpha) == pytest.approx(outcomes[spared:].mean(), abs=1e-9)


def test_the_scenario_on_the_edge_counts_in_part():
    assert tail_weights([5, 9, 1, 99], [0.3, 0.1, 0.6, 0], 0.75) == pytest.approx([0.6, 0.4, 0, 0])


@pytest.mark.parametrize("alpha", [0, 0.5, 0.83, 0.999])
def test_minimising_the_expression_finds_the_order_of_least_cvar(alpha):
    demand, probabilities = np.array([1, 4, 6, 10]), [0.1, 0.4, 0.3, 0.2]
    model = pyo.ConcreteModel()
    model.order = pyo.Var(bounds=(0, 10))
    model.sold = pyo.Var(range(4), bounds=lambda _, i: (0, int(demand[i])))
    model.stock = pyo.Constraint(range(4), rule=lambda m, i: m.sold[i] <= m.order)
    model.risk = pyo.Block()
    losses = [model.order - 3 * model.sold[i] for i in range(4)]
    model.cost = pyo.Objective(expr=add_cvar(model.risk, losses, probabilities, alpha))
    pyo.SolverFactory("appsi_highs").solve(model)
    tried = [cvar(order - 3 * np.minimum(order, demand), probabilities, alpha) for order in range(11)]
    assert pyo.value(model.cost) == pytest.approx(min(tried))


@pytest.mark.parametrize(
    ("losses", "probabilities", "alpha", "message"),
    [
        *(([1, 2], [0.5, 0.5], alpha, "alpha must be") for alpha in (1, -0.1, 95, np.nan, "0.9")),
        ([1, 2], [0.5, 0.6], 0.5, "sum to 1.1"),
        ([1, 2], [1], 0.5, "each of 2 scenarios"),
        ([], [], 0.5, "at least one scenario"),
    ],
)
def test_bad_input_is_refused(losses, probabilities, alpha, message):
    with pytest.raises(InputError, match=message):
        cvar(losses, probabilities, alpha)
    with pytest.raises(InputError, match=message):
        add_cvar(pyo.ConcreteModel(), losses, probabilities, alpha)


def test_a_missing_loss_is_refused():
    with pytest.raises(InputError, match="finite loss"):
        cvar([1, np.nan], [0.5, 0.5], 0.5)
