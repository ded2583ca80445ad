"""The true cost of this step plus the linear-quadratic cost of all later ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from gridstore.errors import amount
from gridstore.merchant.contracts.base import ContractPolicy, State, read_history
from gridstore.merchant.contracts.riccati import LEVEL, NEWEST, Regulator
from gridstore.merchant.contracts.stage import max_contract_mw
from gridstore.merchant.market import Clock
from gridstore.merchant.model import LOOP_MW, PlantModel
from gridstore.merchant.plant import Plant, open_ended
from gridstore.merchant.settlement import Settlement

CHOSEN = [LEVEL, NEWEST]
# HiGHS's quadratic solver has absolute tolerances, so every plant is given to it at this size.
SCALED_MW = 100.0
SCALED_PRICE = 100.0
MAX_ITERATIONS = 5000  # a solver that cycles should fail, not hang


def _scaled(plant: Plant, factor: float) -> Plant:
    """The plant at `factor` times its size, with no end condition."""
    battery = plant.battery
    low_mw, high_mw = battery.p_range_mw
    return replace(open_ended(plant), wind_mw=factor * plant.wind_mw, grid_mw=factor * plant.grid_mw).with_battery(
        min_p_mw=factor * low_mw,
        max_p_mw=factor * high_mw,
        sn_mva=None,
        min_e_mwh=factor * battery.min_e_mwh,
        max_e_mwh=factor * battery.max_e_mwh,
    )


class _StepProblem:
    """min  real-time cost + slope · v + vᵀ · square · v,  with v = (level after, new contract).

    HiGHS keeps the model from step to step; only parameters and bounds change.
    """

    def __init__(self, plant: Plant, step_h: float) -> None:
        self._factor, self._step_h = SCALED_MW / (max(plant.wind_mw, plant.grid_mw) or 1.0), step_h
        plant = _scaled(plant, self._factor)
        self._plant_model = PlantModel(plant, np.array([step_h]), {"qp_iteration_limit": MAX_ITERATIONS})
        self._model = m = self._plant_model.model
        m.contract_mw = pyo.Var(bounds=(0, max_contract_mw(plant)))
        m.surplus_mw, m.shortage_mw = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        m.due_mw, m.up_price, m.down_price, m.scale = (pyo.Param(mutable=True, initialize=0.0) for _ in range(4))
        m.slope = pyo.Param(range(2), mutable=True, initialize=0.0)
        m.square = pyo.Param(range(2), range(2), mutable=True, initialize=0.0)
        m.imbalance = pyo.Constraint(expr=m.export_mw[0] - m.surplus_mw + m.shortage_mw == m.due_mw)
        v = (m.battery.e_mwh[0], m.contract_mw)
        now = step_h * (m.up_price * m.shortage_mw - m.down_price * m.surplus_mw) + m.battery.cost
        linear = now + sum(m.slope[i] * v[i] for i in range(2))
        squares = m.square[0, 0] * v[0] ** 2 + m.square[1, 1] * v[1] ** 2 + 2 * m.square[0, 1] * v[0] * v[1]
        m.cost = pyo.Objective(expr=m.scale * linear + squares)
        battery = plant.battery
        self._loop_can_pay = battery.eta_charge * battery.eta_discharge < 1 or battery.cycling_cost(1, 1) < 0

    def _optimum(self) -> tuple[float, float, float]:
        outcome, m = self._plant_model.optimum(), self._model
        return outcome.objective, pyo.value(m.battery.p_mw[0]) / self._factor, m.contract_mw.value / self._factor

    def solve(self, state: State, slope: np.ndarray, square: np.ndarray) -> tuple[float, float]:
        m, factor = self._model, self._factor
        self._plant_model.load(np.array([factor * state.wind_mw]), factor * state.e_mwh)
        m.due_mw, m.up_price, m.down_price = factor * float(state.contracts_mw[0]), state.up_price, state.down_price
        m.slope.store_values(dict(enumerate(slope.tolist())))
        m.scale = SCALED_PRICE / (max(abs(state.up_price), abs(state.down_price), abs(slope[0])) or 1.0) / self._step_h
        m.square.store_values({at: float(value) for at, value in np.ndenumerate(square * m.scale.value / factor)})
        found, flows = [self._optimum()], (m.battery.charge_mw[0], m.battery.discharge_mw[0])
        if self._loop_can_pay and min(flow.value for flow in flows) > LOOP_MW:
            # HiGHS takes no binary switch beside a quadratic cost, so try its two positions.
            found = []
            for flow in flows:
                limit_mw, flow.upper = flow.ub, 0.0
                found.append(self._optimum())
                flow.upper = limit_mw
        return min(found)[1:]


class LookAhead(ContractPolicy):
    """Optimises each step at its actual wind and prices, with the Riccati equations' value for what it leaves."""

    def __init__(self, plant: Plant, step_h: float, lead_steps: int, regulator: Regulator, weight: float) -> None:
        super().__init__(plant, step_h, lead_steps)
        self._costs, self._wind_mw = weight * regulator.costs, regulator.wind_mw

    @classmethod
    def fit(
        cls,
        plant: Plant,
        history: pd.DataFrame,
        *,
        lead_steps: int = 4,
        discount: float = 0.99,
        future_weight: float = 1.0,
    ) -> LookAhead:
        """As `AffinePolicy.fit`. `future_weight` is the paper's θ, a factor on the cost of all later steps."""
        market = read_history(plant, history, lead_steps, discount)
        weight = discount * amount("future_weight", future_weight)
        return cls(plant, market.clock.step_h, lead_steps, Regulator.of(plant, market, lead_steps, discount), weight)

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        super().start(plant, settlement, clock)
        self._problem = _StepProblem(plant, clock.step_h)

    def _decide(self, state: State) -> tuple[float, float]:
        following = (state.phase + 1) % len(self._costs)
        # The next state, with 0 for the two entries that are still to be chosen.
        known = np.array([0.0, self._wind_mw[following], *state.contracts_mw[1:], 0.0, 1.0])
        slope = 2 * self._costs[following][CHOSEN] @ known - [0.0, state.price * self._step_h]
        return self._problem.solve(state, slope, self._costs[following][np.ix_(CHOSEN, CHOSEN)])
