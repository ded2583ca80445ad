"""The linear programme that chooses a day's bids and rules together.

Throughout, t is a bidding period, j an error and s a scenario.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData

from gridstore.aliases import Expression
from gridstore.errors import SolverError
from gridstore.merchant.model import PlantModel, solved_values
from gridstore.merchant.plant import Plant, with_free_end_level
from gridstore.merchant.rules.day_rules import Rules
from gridstore.merchant.rules.day_scenarios import DayScenarios
from gridstore.merchant.rules.robust_limits import Gain, Gains, add_gains, add_robust_limits, true_pairs, weighted_sum
from gridstore.merchant.rules.uncertainty_set import NEGLIGIBLE, Errors
from gridstore.scenarios.risk import add_cvar, cvar
from gridstore.solvers.compile import paused_gc

HIGHS_OPTIONS = {"solver": "ipm"}  # the simplex method crawls on the scenarios' dense rows


class _Term(NamedTuple):
    """A part of the profit: some variables, and what one unit of each earns, as variable × scenario."""

    earnings: np.ndarray
    variables: Iterable[VarData]


class _Profits(NamedTuple):
    """Each scenario's profit is its row of `earnings` (scenario × variable) times the variables."""

    earnings: np.ndarray
    variables: list[VarData]


def optimise(
    plant: Plant, day: DayScenarios, errors: Errors, start_mwh: float, cvar_weight: float, cvar_alpha: float
) -> Rules:
    """The bids and rules that do best over the day's scenarios, and keep the plant's limits over the box."""
    # The value of the stored energy takes the place of the battery's end condition.
    nominal = PlantModel(with_free_end_level(plant), day.period_h, HIGHS_OPTIONS)
    model = nominal.model
    # Loading a calm day lets a leaking battery sink below its minimum, as no wind is certain.
    nominal.load(np.zeros(errors.period_count), start_mwh)
    model.wind_mw.setub(None)
    with paused_gc():
        gains = add_gains(model, plant, day.period_h, errors)
        add_robust_limits(model, plant, errors, gains)
        profits = _add_profits(model, plant, day, errors, gains)
        _add_objective(model, profits, day.probabilities, cvar_weight, cvar_alpha)
        # Not `nominal.solve`: charging and discharging must overlap, to give each room to move both ways.
        outcome = nominal.session.solve()
    if not outcome.optimal:
        raise SolverError(f"HiGHS found no optimal rules for the day from {day.times[0]} ({outcome.message}).")

    planned_profits = profits.earnings @ np.array([variable.value for variable in profits.variables])
    tail = tail_profit(planned_profits, day.probabilities, cvar_alpha)
    nominal_mw = [
        solved_values(power) for power in (model.wind_mw, model.battery.charge_mw, model.battery.discharge_mw)
    ]
    unscaled_gains = [gain.solved() / errors.unit for gain in (gains.wind, gains.charge, gains.discharge)]
    return Rules(
        settlement=day.settlement,
        times=day.times,
        columns=tuple(day.series),
        expected=errors.expected,
        bid_mw=solved_values(model.bid_mw),
        nominal_mw=np.array(nominal_mw),
        gains=np.array(unscaled_gains).reshape(3, errors.period_count, -1, errors.period_count),
        updates=errors.updates,
        profits=planned_profits,
        objective=float((1 - cvar_weight) * day.probabilities @ planned_profits + cvar_weight * tail),
    )


def tail_profit(profits: np.ndarray, probabilities: np.ndarray, cvar_alpha: float) -> float:
    """The mean profit of the worst 1 − cvar_alpha share of the scenarios."""
    return -cvar(-profits, probabilities, cvar_alpha)


def end_value_per_mwh(plant: Plant, price: np.ndarray, period_h: np.ndarray) -> np.ndarray:
    """By scenario, the worth of a MWh left at the end: the battery's own figure, or the mean day-ahead price."""
    if plant.battery.terminal == "value":
        return np.full(price.shape[1], plant.battery.terminal_price_per_mwh)
    return np.asarray(np.average(price, axis=0, weights=period_h))


def _add_profits(model: pyo.Block, plant: Plant, day: DayScenarios, errors: Errors, gains: Gains) -> _Profits:
    """Add the bids and shortages, and return each scenario's profit:

    Σ_t hours · (price · bid + down · (export − bid) − (up − down) · shortage) − cycling cost
        + end value · (last level − starting level)

    Each power and the level stand for their rule, nominal + Σ_j gain · error, at the scenario's errors.
    """
    # These are per MW held for the whole period, as period × scenario.
    hours = day.period_h[:, None]
    price = day.series["price"] * hours
    down = day.down_price * hours
    shortage_penalty = day.up_price * hours - down
    charge_cost = plant.battery.cycling_cost(hours, 0)
    discharge_cost = plant.battery.cycling_cost(0, hours)
    end_value = end_value_per_mwh(plant, day.series["price"], day.period_h)

    periods = range(errors.period_count)
    model.bid_mw = pyo.Var(periods, bounds=(-plant.import_mw, plant.grid_mw), initialize=0.0)
    _add_export_response(model, plant, errors, gains.export)
    penalised = shortage_penalty > 0
    _add_shortages(model, errors, gains.export, penalised)

    battery = model.battery
    # A shortage belongs to one scenario, and costs nothing in the others.
    _, scenario_of_shortage = np.nonzero(penalised)
    in_own_scenario = np.eye(len(day.probabilities))[scenario_of_shortage]
    terms = [
        _Term(price - down, model.bid_mw.values()),
        _Term(down, model.wind_mw.values()),
        _Term(-down - charge_cost, battery.charge_mw.values()),
        _Term(down - discharge_cost, battery.discharge_mw.values()),
        _Term(_gain_earnings(gains.export, down, errors), model.response.values()),
        _Term(-shortage_penalty[penalised][:, None] * in_own_scenario, model.shortage_mw.values()),
        _Term(np.array([end_value, -end_value]), [battery.e_mwh[periods[-1]], battery.start_mwh]),
    ]
    is_last = np.arange(errors.period_count) == periods[-1]
    level_value = is_last[:, None] * end_value
    for gain, value in ((gains.level, level_value), (gains.charge, -charge_cost), (gains.discharge, -discharge_cost)):
        earnings = _gain_earnings(gain, value, errors)
        terms += [_Term(earnings, gain.plus.values()), _Term(-earnings, gain.minus.values())]
    return _Profits(
        earnings=np.vstack([term.earnings for term in terms]).T,
        variables=[variable for term in terms for variable in term.variables],
    )


def _gain_earnings(gain: Gain, value: np.ndarray, errors: Errors) -> np.ndarray:
    """What one unit of each `gain[t, j]` earns in each scenario, if its quantity is worth `value[t, s]`."""
    t, j = np.nonzero(gain.pattern)
    return value[t] * errors.values[j]


def _add_export_response(model: pyo.Block, plant: Plant, errors: Errors, export: Gain) -> None:
    """response[t, j] = plus[t, j] − minus[t, j] of the export's gain.

    One variable in place of two halves the scenarios' dense rows, and they decide how long HiGHS takes.
    """
    # The bound follows from the connection's. Left free, the variable would be forced into HiGHS's starting basis.
    limit_mw = (plant.grid_mw + plant.import_mw) / np.maximum(errors.box.width, NEGLIGIBLE)
    model.response = pyo.Var(export.pairs, bounds=lambda _, t, j: (-limit_mw[j], limit_mw[j]), initialize=0.0)
    model.response_is = pyo.Constraint(export.pairs, rule=lambda m, t, j: m.response[t, j] == export[t, j])


def _add_shortages(model: pyo.Block, errors: Errors, export: Gain, penalised: np.ndarray) -> None:
    """shortage[t, s] ≥ bid[t] − nominal export[t] − Σ_j response[t, j] · error[j, s], where `penalised[t, s]`."""
    seen_by_period = [np.flatnonzero(row).tolist() for row in export.pattern]
    seen_values = [errors.values[seen] for seen in seen_by_period]
    responses = [[model.response[t, j] for j in seen] for t, seen in enumerate(seen_by_period)]

    def at_least_undelivered(m: pyo.Block, t: int, s: int) -> Expression:
        return m.shortage_mw[t, s] >= m.bid_mw[t] - m.export_mw[t] - weighted_sum(seen_values[t][:, s], responses[t])

    pairs = true_pairs(penalised)
    model.shortage_mw = pyo.Var(pairs, bounds=(0, None), initialize=0.0)
    model.shortage = pyo.Constraint(pairs, rule=at_least_undelivered)


def _add_objective(
    model: pyo.Block, profits: _Profits, probabilities: np.ndarray, cvar_weight: float, cvar_alpha: float
) -> None:
    """Maximise (1 − cvar_weight) · expected profit + cvar_weight · the mean profit of the worst scenarios."""
    goal = weighted_sum((1 - cvar_weight) * probabilities @ profits.earnings, profits.variables)
    if cvar_weight:
        model.risk = pyo.Block(concrete=True)
        losses = [weighted_sum(-earnings, profits.variables) for earnings in profits.earnings]
        goal -= cvar_weight * add_cvar(model.risk, losses, probabilities, cvar_alpha)
    model.goal = pyo.Objective(expr=goal, sense=pyo.maximize)
