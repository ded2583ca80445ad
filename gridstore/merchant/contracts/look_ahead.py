"""The true cost of this step plus the linear-quadratic cost of all later ones."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.var import VarData

from gridstore.errors import amount
from gridstore.merchant.alignment import PriceAt
from gridstore.merchant.contracts.base import ContractPolicy, State, read_history
from gridstore.merchant.contracts.riccati import LEVEL, NEWEST_CONTRACT, Regulator
from gridstore.merchant.contracts.stage import max_contract_mw
from gridstore.merchant.market import Clock
from gridstore.merchant.model import OVERLAP_TOLERANCE_MW, PlantModel
from gridstore.merchant.plant import Plant, with_free_end_level
from gridstore.merchant.settlement import Settlement
from gridstore.storage import coefficients

CHOSEN = [LEVEL, NEWEST_CONTRACT]  # the entries of the next state that a step decides
# HiGHS's quadratic solver has absolute tolerances, so it gets every plant and all prices at these sizes.
SCALED_MW = 100.0
SCALED_PRICE = 100.0
MAX_ITERATIONS = 5000  # a solver that cycles should fail, not hang
NEGLIGIBLE_SQUARE = 1e-9  # HiGHS drops a smaller coefficient, and logs a warning each time
NEGLIGIBLE_STORAGE_H = 1e-5  # hours of the plant's size; HiGHS can fail on a capacity so near its tolerances


def _size_mw(plant: Plant) -> float:
    return max(plant.wind_mw, plant.grid_mw) or 1.0


def _scaled(plant: Plant, factor: float) -> Plant:
    """The plant at `factor` times its size, with no end condition."""
    battery = plant.battery
    low_mw, high_mw = battery.p_range_mw
    resized = replace(with_free_end_level(plant), wind_mw=factor * plant.wind_mw, grid_mw=factor * plant.grid_mw)
    return resized.with_battery(
        min_p_mw=factor * low_mw,
        max_p_mw=factor * high_mw,
        sn_mva=None,
        min_e_mwh=factor * battery.min_e_mwh,
        max_e_mwh=factor * battery.max_e_mwh,
    )


class _Optimum(NamedTuple):
    """The cost comes first, so that the least of several is the cheapest."""

    cost: float
    p_mw: float
    contract_mw: float


def _add_step_cost(model: pyo.Block, plant: Plant, step_h: float) -> None:
    """With v = (level after, new contract) and export − surplus + shortage = contract due, minimise

    scale · (hours · (up · shortage − down · surplus) + cycling cost + slope · v) + vᵀ · square · v
    """
    model.contract_mw = pyo.Var(bounds=(0, max_contract_mw(plant)))
    model.surplus_mw = pyo.Var(bounds=(0, None))
    model.shortage_mw = pyo.Var(bounds=(0, None))
    model.due_mw = pyo.Param(mutable=True, initialize=0.0)
    model.up_price = pyo.Param(mutable=True, initialize=0.0)
    model.down_price = pyo.Param(mutable=True, initialize=0.0)
    model.scale = pyo.Param(mutable=True, initialize=0.0)
    model.slope = pyo.Param(range(2), mutable=True, initialize=0.0)
    model.square = pyo.Param(range(2), range(2), mutable=True, initialize=0.0)
    model.imbalance = pyo.Constraint(expr=model.export_mw[0] - model.surplus_mw + model.shortage_mw == model.due_mw)

    level_mwh, contract_mw = model.battery.e_mwh[0], model.contract_mw
    imbalance_cost = step_h * (model.up_price * model.shortage_mw - model.down_price * model.surplus_mw)
    later_linear = model.slope[0] * level_mwh + model.slope[1] * contract_mw
    linear = imbalance_cost + model.battery.cost + later_linear
    squares = model.square[0, 0] * level_mwh**2 + model.square[1, 1] * contract_mw**2
    quadratic = squares + 2 * model.square[0, 1] * level_mwh * contract_mw
    model.cost = pyo.Objective(expr=model.scale * linear + quadratic)


class _StepProblem:
    """The quadratic programme of one step. HiGHS keeps it from step to step; only parameters and bounds change."""

    def __init__(self, plant: Plant, step_h: float) -> None:
        self._step_h = step_h
        self._size_factor = SCALED_MW / _size_mw(plant)
        scaled = _scaled(plant, self._size_factor)
        self._plant_model = PlantModel(scaled, np.array([step_h]), {"qp_iteration_limit": MAX_ITERATIONS})
        self._model = self._plant_model.model
        _add_step_cost(self._model, scaled, step_h)
        battery = scaled.battery
        # Charging and discharging at once can pay only if it sheds energy or earns money.
        self._overlap_can_pay = battery.eta_charge * battery.eta_discharge < 1 or battery.cycling_cost(1, 1) < 0

    def solve(self, state: State, slope: np.ndarray, square: np.ndarray) -> tuple[float, float]:
        """The battery's power and the new contract, in MW. `slope` and `square` are as in `_add_step_cost`."""
        self._load(state, slope, square)
        best = self._optimum()
        charge, discharge = self._model.battery.charge_mw[0], self._model.battery.discharge_mw[0]
        if self._overlap_can_pay and min(charge.value, discharge.value) > OVERLAP_TOLERANCE_MW:
            # HiGHS takes no binary switch beside a quadratic cost, so try its two positions.
            best = self._optimum_without(discharge)
            if not self._must_charge():
                best = min(self._optimum_without(charge), best)
        return best.p_mw, best.contract_mw

    def _must_charge(self) -> bool:
        """Whether leakage alone would take the level below the least that the model allows."""
        block = self._model.battery
        share_kept, _, _ = coefficients(self._plant_model.plant.battery, self._step_h)
        return bool(share_kept * block.start_mwh.value < block.e_mwh[0].lb)

    def _load(self, state: State, slope: np.ndarray, square: np.ndarray) -> None:
        model, factor = self._model, self._size_factor
        self._plant_model.load(np.array([factor * state.wind_mw]), factor * state.e_mwh)
        model.due_mw = factor * float(state.contracts_mw[0])
        model.up_price = state.up_price
        model.down_price = state.down_price
        model.slope.store_values(dict(enumerate(slope.tolist())))
        largest_price = max(abs(state.up_price), abs(state.down_price), abs(slope[0])) or 1.0
        model.scale = SCALED_PRICE / largest_price / self._step_h
        scaled_square = square * model.scale.value / factor
        scaled_square[np.abs(scaled_square) <= NEGLIGIBLE_SQUARE] = 0.0
        model.square.store_values({at: float(value) for at, value in np.ndenumerate(scaled_square)})

    def _optimum(self) -> _Optimum:
        outcome = self._plant_model.optimum()
        p_mw = pyo.value(self._model.battery.p_mw[0]) / self._size_factor
        return _Optimum(outcome.objective, p_mw, self._model.contract_mw.value / self._size_factor)

    def _optimum_without(self, flow: VarData) -> _Optimum:
        limit_mw = flow.ub
        flow.upper = 0.0
        optimum = self._optimum()
        flow.upper = limit_mw
        return optimum


def _lowest_point(slope: float, square: float, limit: float) -> float:
    """The x from 0 to `limit` at which slope · x + square · x² is least."""
    if square > 0:
        return min(max(-slope / (2 * square), 0.0), limit)
    return limit if slope < 0 else 0.0


class LookAhead(ContractPolicy):
    """Optimises each step at its actual wind and prices, with a quadratic cost for the state that it leaves.

    Make it with `fit`. The quadratic cost comes from the same Riccati equations as the gains of `AffinePolicy`.
    The policy has no grid of states, so it also suits short steps and a long lead.
    """

    def __init__(
        self,
        plant: Plant,
        step_h: float,
        lead_steps: int,
        regulator: Regulator,
        weight: float,
        *,
        price_at: PriceAt = "sale",
    ) -> None:
        super().__init__(plant, step_h, lead_steps, price_at)
        self._regulator = regulator
        self._weight = weight

    @classmethod
    def fit(
        cls,
        plant: Plant,
        history: pd.DataFrame,
        *,
        lead_steps: int = 4,
        price_at: PriceAt = "sale",
        discount: float = 0.99,
        future_weight: float = 1.0,
    ) -> LookAhead:
        """Fit quadratic costs to a history, and find from them what each state will cost in all later steps.

        Args:
            plant: The wind farm and its battery, whose capacity must be finite.
            history: At least a day of `wind_mw`, `price`, `up_price` and `down_price`, on steps that divide a day.
            lead_steps: The number of steps from the sale of a contract to its delivery.
            price_at: The row that has a contract's `price`, in the history and in the markets to come. Use "delivery"
                for day-ahead prices, such as those of `load_market`, and "sale" for prices by the time of sale.
            discount: The weight of the next step's profit against this one's, above 0 and below 1.
            future_weight: A factor on the cost of all later steps, from 0 up. It is the paper's θ.

        Returns:
            A policy for that plant, step length and lead.

        Raises:
            InputError: If the plant or the history is not as described, or a number is out of range.
            SolverError: If the Riccati equations do not converge.
        """
        market = read_history(plant, history, lead_steps, discount, price_at)
        weight = discount * amount("future_weight", future_weight)
        regulator = Regulator.of(plant, market, lead_steps, discount)
        return cls(plant, market.clock.step_h, lead_steps, regulator, weight, price_at=price_at)

    def _solve_without_battery(self, plant: Plant) -> None:
        self._regulator = Regulator.of(plant, self._regulator.history, self._lead_steps, self._regulator.discount)

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, settlement, clock)
        self._problem = _StepProblem(plant, clock.step_h)

    def _decide(self, state: State) -> tuple[float, float]:
        next_phase = (state.phase + 1) % len(self._regulator.costs)
        cost_to_go = self._weight * self._regulator.costs[next_phase]
        # The next state, with 0 for the two entries that are still to be chosen.
        known = np.array([0.0, self._regulator.wind_mw[next_phase], *state.contracts_mw[1:], 0.0, 1.0])
        # In those two entries, xᵀ P x has this linear and this quadratic part. The sale's income lowers the first.
        slope = 2 * cost_to_go[CHOSEN] @ known - [0.0, state.price * self._step_h]
        square = cost_to_go[np.ix_(CHOSEN, CHOSEN)]
        if self.plant.battery.max_e_mwh <= NEGLIGIBLE_STORAGE_H * _size_mw(self.plant):
            # Only the contract is left to choose, which needs no solver.
            return 0.0, _lowest_point(slope[1], square[1, 1], max_contract_mw(self.plant))
        return self._problem.solve(state, slope, square)
