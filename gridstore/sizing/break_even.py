"""The cost at which a battery that was not built would begin to pay."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gridstore.errors import SolverError
from gridstore.network.case import Case
from gridstore.network.stores import Store
from gridstore.opf.batteries import add_batteries
from gridstore.opf.directions import one_way
from gridstore.opf.state import State
from gridstore.sizing.candidates import Candidates
from gridstore.solvers import open_session


def _own_prices(case: Case, store: Store) -> list[list[float]]:
    """What the cost tables charge a battery for its first MWh in, and for its first MWh out, by step."""
    own = [cost for cost in case.costs if (cost.table, cost.label, cost.power) == ("storage", store.label, "p")]
    zero, little_mw = np.zeros(len(case.times)), 1e-6 * case.base_mw
    rises = (sum((c.per_hour(zero + way * little_mw) - c.per_hour(zero) for c in own), zero) for way in (1, -1))
    return [(rise / little_mw).tolist() for rise in rises]


def break_even_share(candidates: Candidates, at: int, case: Case, states: list[State], weights: np.ndarray) -> float:
    """What the first small battery earns in a year, per unit that it costs.

    A small battery moves no price, so it earns what it can at the nodal prices of `states`, each counted
    `weights` times a year. Its ratio of energy to power is chosen along with its schedules.
    """
    store, price = candidates.stores[at], candidates.price_per_year[at]
    one = replace(candidates, stores=(store,), price_per_year=price[None], budget_per_year=None)
    if not price.any():
        return np.nan
    spending = (price * np.minimum(one.largest[0], case.base_mw))[price > 0].min()
    model, base_mw = pyo.ConcreteModel(), min(float(one.largest.min()), case.base_mw)
    sizes = one.add_sizes(model, base_mw)
    replace(one, budget_per_year=spending).add_rules(model, sizes, base_mw)
    model.scenario = pyo.Block(range(len(states)))
    blocks, costs, (per_in, per_out) = [], [], _own_prices(case, store)
    for scenario, state, weight in zip(model.scenario.values(), states, weights.tolist(), strict=True):
        block = add_batteries(scenario, replace(case, stores=(store,)), base_mw, one.ratings(sizes))[store.label]
        blocks.append(block)
        costs.append(weight * block.cost)
        for t, hours in enumerate(case.step_h.tolist()):
            costs.append(weight * hours * float(state.lam_p[t, store.node]) * block.p_mw[t])
            costs.append(weight * hours * (per_in[t] * block.charge_mw[t] + per_out[t] * block.discharge_mw[t]))
            if case.settings.reactive:
                costs.append(weight * hours * float(state.lam_q[t, store.node]) * block.q_mvar[t])
    model.objective = pyo.Objective(expr=pyo.quicksum(costs))
    with one_way(open_session(model), blocks, base_mw) as directions:
        outcome = directions.solve()
    if not outcome.optimal:
        raise SolverError(f"The break-even cost of storage {store.label} was not found ({outcome.message}).")
    # Earnings grow in proportion to size, so the ratio holds even if a rating stopped the spending short.
    spent = one.investment(np.array([[size.value for size in sizes[0]]]))
    return float(max(-outcome.objective, 0.0) / spent) if spent > 1e-6 * spending else 0.0
