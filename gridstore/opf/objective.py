"""The cost of an operation, as a Pyomo expression. `step_costs.py` restates it with plain numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import Expression
from gridstore.network.case import Case
from gridstore.network.costs import Cost
from gridstore.opf import components
from gridstore.opf.variables import Variables
from gridstore.solvers import Session


def add_operating_cost(block: pyo.Block, case: Case, variables: Variables, stores: Sequence[pyo.Block]) -> None:
    """cost = Σ step length · (cost curves + price · power curtailed or shed) + the batteries' own costs"""
    costs = [cost for cost in case.costs if cost.power in variables.power]
    piecewise = [cost for cost in costs if len(cost.lines)]
    terms = [
        *_polynomial_terms(block, variables, costs),
        *_add_piecewise_costs(block, case, variables, piecewise),
        *_curtailment_and_shedding_terms(case, variables),
        *(store.cost for store in stores),
    ]
    block.cost = pyo.Expression(expr=pyo.quicksum(terms))


def _polynomial_terms(block: pyo.Block, variables: Variables, costs: Sequence[Cost]) -> Iterator[Expression]:
    """step length · (c0 + c1·x + c2·x²), where x is an element's P or Q"""
    for cost in costs:
        x = variables.power[cost.power][:, cost.column]
        for degree in np.flatnonzero(cost.polynomial.any(axis=0)).tolist():
            for t in variables.steps:
                yield block.cost_factor[cost.table, cost.label, cost.power, degree, t] * x[t] ** degree


def _add_piecewise_costs(block: pyo.Block, case: Case, variables: Variables, costs: Sequence[Cost]) -> list[Expression]:
    """height ≥ value at 0 + slope · x, for each line of a convex piecewise cost

    The least such height is the curve's value. Returns the terms step length · height.
    """
    keys = [(cost.table, cost.label, cost.power) for cost in costs]
    no_limit = np.full((len(variables.steps), len(costs)), np.inf)
    # In units of the steepest slope times a MW, so that the variable is scaled like a power.
    height = components.variables(block, "curve_height_mw", keys, -no_limit, no_limit, start=0.0)
    components.mark_scale(block, block.curve_height_mw, variables.base_mw)
    rows = {}
    terms = []
    for at, cost in enumerate(costs):
        steepest = _steepest_slope(cost)
        lines = (cost.lines / steepest).tolist()
        for t, hours in enumerate(case.step_h.tolist()):
            x = variables.power[cost.power][t, cost.column]
            for line, (at_zero, slope) in enumerate(lines):
                rows[*keys[at], line, t] = height[t, at] - slope * x >= at_zero
            terms.append(hours * steepest * height[t, at])
    components.declare_in_mw(block, "cost_curve", rows, variables.base_mw)
    return terms


def cost_curve_slopes(block: pyo.Block, case: Case, variables: Variables, cost: Cost, session: Session) -> np.ndarray:
    """The slope of one element's cost in its power, at each step of a solved model.

    At a corner of a piecewise cost, the multipliers of its lines say which slope holds.
    """
    x = components.values(variables.power[cost.power][:, cost.column])
    _, c1, c2 = cost.polynomial.T
    slopes = case.step_h * (c1 + 2 * c2 * x)
    for line, slope in enumerate(cost.lines[:, 1].tolist()):
        rows = [block.cost_curve[cost.table, cost.label, cost.power, line, t] for t in variables.steps]
        slopes += session.duals(rows) * slope / _steepest_slope(cost)
    return np.asarray(slopes)


def _steepest_slope(cost: Cost) -> float:
    return float(np.abs(cost.lines[:, 1]).max()) or 1.0


def _curtailment_and_shedding_terms(case: Case, variables: Variables) -> Iterator[Expression]:
    """step length · price · (available power − P), for wind farms and for loads that may be shed"""
    step_h = case.step_h.tolist()
    price_per_mwh = case.units.reduction_cost_per_mwh
    p, available_mw = variables.power["p"], variables.parameters["available_mw"]
    for at, unit in enumerate(np.flatnonzero(price_per_mwh > 0)):
        for t in variables.steps:
            yield step_h[t] * float(price_per_mwh[unit]) * (available_mw[t, at] - p[t, unit])
