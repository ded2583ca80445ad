"""The cost at which a battery that was not built would begin to pay."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import Expression
from gridstore.errors import SolverError
from gridstore.network.case import Case
from gridstore.network.stores import Store
from gridstore.opf.batteries import add_batteries
from gridstore.opf.components import values
from gridstore.opf.directions import one_direction_at_a_time
from gridstore.opf.state import State
from gridstore.sizing.candidates import Candidates
from gridstore.solvers import open_session


def _tariff_per_mwh(case: Case, store: Store, direction: int) -> list[float]:
    """What the cost tables charge a battery at each step for its first MWh in (direction 1) or out (−1)."""
    small_mw = 1e-6 * case.base_mw
    idle_mw = np.zeros(len(case.times))
    rise_per_hour = np.zeros(len(case.times))
    for cost in case.costs:
        if (cost.table, cost.label, cost.power) == ("storage", store.label, "p"):
            rise_per_hour += cost.per_hour(idle_mw + direction * small_mw) - cost.per_hour(idle_mw)
    return (rise_per_hour / small_mw).tolist()


def _costs_at_nodal_prices(
    block: pyo.Block, case: Case, store: Store, state: State, weight: float
) -> Iterator[Expression]:
    """weight · (the battery's own costs + Σ step length · (λ_P · P + tariffs + λ_Q · Q))"""
    per_mwh_in, per_mwh_out = _tariff_per_mwh(case, store, 1), _tariff_per_mwh(case, store, -1)
    yield weight * block.cost
    for t, hours in enumerate(case.step_h.tolist()):
        yield weight * hours * float(state.lam_p[t, store.node]) * block.p_mw[t]
        yield weight * hours * (per_mwh_in[t] * block.charge_mw[t] + per_mwh_out[t] * block.discharge_mw[t])
        if case.settings.reactive:
            yield weight * hours * float(state.lam_q[t, store.node]) * block.q_mvar[t]


def break_even_share(candidates: Candidates, at: int, case: Case, states: list[State], weights: np.ndarray) -> float:
    """What the first small battery at one site earns in a year, per unit that it costs.

    A small battery moves no price, so it earns what it can at the nodal prices of `states`, each counted
    `weights` times a year. Its ratio of energy to power is chosen along with its schedules.
    """
    store, price = candidates.stores[at], candidates.price_per_year[at]
    if not price.any():
        return np.nan
    # Any small budget gives the same share. This one buys the base power or energy, whichever costs less.
    base_costs = price * np.minimum(candidates.largest[at], case.base_mw)
    budget = base_costs[price > 0].min()
    site = replace(candidates, stores=(store,), price_per_year=price[None], budget_per_year=budget)
    base_mw = min(float(site.largest.min()), case.base_mw)

    model = pyo.ConcreteModel()
    sizes = site.add_sizes(model, base_mw)
    site.add_rules(model, sizes, base_mw)
    model.scenario = pyo.Block(range(len(states)))
    case_of_site = replace(case, stores=(store,))
    blocks: list[pyo.Block] = []
    costs: list[Expression] = []
    for scenario, state, weight in zip(model.scenario.values(), states, weights.tolist(), strict=True):
        block = add_batteries(scenario, case_of_site, base_mw, site.ratings(sizes))[store.label]
        blocks.append(block)
        costs += _costs_at_nodal_prices(block, case, store, state, weight)
    model.objective = pyo.Objective(expr=pyo.quicksum(costs))

    with one_direction_at_a_time(open_session(model), blocks, base_mw) as directions:
        outcome = directions.solve()
    if not outcome.optimal:
        raise SolverError(f"The break-even cost of storage {store.label} was not found ({outcome.message}).")
    # Earnings grow in proportion to size, so the ratio holds even if a rating stopped the spending short.
    spent = site.investment(values(sizes))
    earned = max(-outcome.objective, 0.0)
    return float(earned / spent) if spent > 1e-6 * budget else 0.0
