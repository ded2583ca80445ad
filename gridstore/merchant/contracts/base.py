"""What the three policies share: their state, and one decision a step for both the contract and the battery."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.contracts.periodic import PRICES, phases
from gridstore.merchant.contracts.stage import best_export_mw, reachable
from gridstore.merchant.market import Clock, Market, read_market
from gridstore.merchant.plant import Plant, require_plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.settlement import Forward, Settlement


@dataclass(frozen=True)
class State:
    """`contracts_mw` are the outstanding contracts, starting with the one that is due now."""

    phase: int
    e_mwh: float
    contracts_mw: np.ndarray
    wind_mw: float
    price: float
    up_price: float
    down_price: float


def read_history(plant: Plant, history: pd.DataFrame, lead_steps: int, discount: float) -> Market:
    """Checks the arguments that every `fit` takes."""
    require_plant(plant)
    if math.isinf(plant.battery.max_e_mwh):
        raise InputError("The battery's max_e_mwh is inf, but the policies for forward contracts need a finite one.")
    if not (isinstance(discount, Real) and 0 < discount < 1):
        raise InputError(f"discount is {discount!r}, but must be above 0 and below 1.")
    market = read_market(history, plant.wind_mw, PRICES, "The history", optional=())
    Forward(lead_steps).deviation_prices(market)
    return market


class ContractPolicy(Policy):
    """Solved for one plant, step length and lead, and refuses any other."""

    def __init__(self, plant: Plant, step_h: float, lead_steps: int) -> None:
        self.plant, self.settlement = plant, Forward(lead_steps)
        self._step_h, self._lead_steps = step_h, lead_steps

    def _decide(self, state: State) -> tuple[float, float]:
        """The battery's power and the new contract, in MW."""
        raise NotImplementedError

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        name = type(self).__name__
        if settlement != self.settlement:
            raise InputError(f"{name} was fitted for {self.settlement}, and cannot run under {settlement}.")
        if abs(clock.step_h - self._step_h) > 1e-9:
            raise InputError(f"The market has steps of {clock.step_h:g} h, but the history had {self._step_h:g} h.")
        if plant != self.plant:
            raise InputError(f"{name} was fitted to another plant. Fit it again; give sweep a function that does.")
        super().start(plant, settlement, clock)
        self._phases, self._decided_at = phases(clock.hour, clock.step_h), -1

    def _decision(self, now: Moment) -> tuple[float, float, float]:
        if self._decided_at != now.step:
            contracts_mw = np.zeros(self._lead_steps)
            sold_mw = now.bid_mw[now.step : now.step + self._lead_steps]
            contracts_mw[: len(sold_mw)] = sold_mw
            wind_mw, price, up_price, down_price = (float(now[name][now.step]) for name in ("wind_mw", *PRICES))
            state = State(self._phases[now.step], now.e_mwh, contracts_mw, wind_mw, price, up_price, down_price)
            p_mw, contract_mw = self._decide(state)
            p_mw = reachable(self.plant, now.e_mwh, wind_mw, p_mw, self._step_h)[0]
            export_mw = best_export_mw(self.plant, p_mw, wind_mw, contracts_mw[0], up_price, down_price)
            self._decided_at, self._decided = now.step, (p_mw, export_mw + p_mw, contract_mw)
        return self._decided

    def bid(self, now: Moment, steps: range) -> float:
        return self._decision(now)[2]

    def dispatch(self, now: Moment) -> tuple[float, float]:
        return self._decision(now)[:2]
