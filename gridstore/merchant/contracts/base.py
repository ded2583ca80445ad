"""What the three policies share: their state, and one decision a step for both the contract and the battery."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.alignment import PriceAt
from gridstore.merchant.contracts.periodic import PRICES, phases, steps_per_day
from gridstore.merchant.contracts.stage import best_export_mw, reachable
from gridstore.merchant.market import Clock, Market, read_market
from gridstore.merchant.plant import Plant, require_plant, without_battery
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.settlement import Forward, Settlement


@dataclass(frozen=True)
class State:
    """What a policy knows as a step begins.

    `phase` is the step's place in the day. `contracts_mw` are the outstanding contracts, starting with the one that
    is due now. `price` is that of the contract on offer.
    """

    phase: int
    e_mwh: float
    contracts_mw: np.ndarray
    wind_mw: float
    price: float
    up_price: float
    down_price: float


class _Decision(NamedTuple):
    """The battery's power, the wind to use and the new contract."""

    p_mw: float
    wind_mw: float
    contract_mw: float


def read_history(
    plant: Plant, history: pd.DataFrame, lead_steps: int, discount: float, price_at: PriceAt = "sale"
) -> Market:
    """Check the arguments that every `fit` takes, and return the history with each price at its step of sale."""
    require_plant(plant)
    if math.isinf(plant.battery.max_e_mwh):
        raise InputError("The battery's max_e_mwh is inf, but the policies for forward contracts need a finite one.")
    if not (isinstance(discount, Real) and 0 < discount < 1):
        raise InputError(f"discount is {discount!r}, but must be above 0 and below 1.")
    market = read_market(history, plant.wind_mw, PRICES, "The history", optional=())
    Forward(lead_steps, price_at=price_at).check(market)
    return market if price_at == "sale" else _priced_at_sale(market, lead_steps)


def _priced_at_sale(history: Market, lead_steps: int) -> Market:
    """Move each price from the step of its delivery to that of its sale.

    The last steps sell for deliveries after the history's end. Its last day stands in for those.
    """
    steps = len(history.clock)
    last_day = history["price"][-steps_per_day(history.clock.step_h) :]
    prices = np.concatenate([history["price"], np.resize(last_day, lead_steps)])
    return Market(history.clock, {**history.columns, "price": prices[-steps:]})


class ContractPolicy(Policy):
    """A policy that is solved for one plant, step length and lead, and refuses any other.

    The exception is the same plant without a battery, which `compare` runs. For that it is solved again.
    """

    def __init__(self, plant: Plant, step_h: float, lead_steps: int, price_at: PriceAt) -> None:
        self.plant = plant
        self.settlement = Forward(lead_steps, price_at=price_at)
        self._step_h = step_h
        self._lead_steps = lead_steps

    def _decide(self, state: State) -> tuple[float, float]:
        """The battery's power and the new contract, in MW."""
        raise NotImplementedError

    def _solve_without_battery(self, plant: Plant) -> None:
        """Become the policy that `fit` would give for `plant`, which has no battery."""
        raise NotImplementedError

    def start(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        """Check that a backtest suits the policy. `backtest` calls this before its first step.

        Args:
            plant: The wind farm and its battery.
            settlement: The backtest's settlement.
            clock: The times of the market's steps.

        Raises:
            InputError: If the policy was fitted for another settlement, lead, step length or plant. The same
                plant without a battery is allowed.
        """
        name = type(self).__name__
        if settlement != self.settlement:
            raise InputError(f"{name} was fitted for {self.settlement}, and cannot run under {settlement}.")
        if abs(clock.step_h - self._step_h) > 1e-9:
            raise InputError(f"The market has steps of {clock.step_h:g} h, but the history had {self._step_h:g} h.")
        if plant not in (self.plant, without_battery(self.plant)):
            raise InputError(f"{name} was fitted to another plant. Fit it again; give sweep a function that does.")
        if plant != self.plant:
            self._solve_without_battery(plant)
        super().start(plant, settlement, clock)
        self._phases = phases(clock.hour, clock.step_h)
        self._decided_at = -1

    def bid(self, now: Moment, steps: range) -> float:
        return self._decision(now).contract_mw

    def dispatch(self, now: Moment) -> tuple[float, float]:
        decision = self._decision(now)
        return decision.p_mw, decision.wind_mw

    def _decision(self, now: Moment) -> _Decision:
        """The backtest asks for the bid and the dispatch in turn, and one decision answers both."""
        if self._decided_at != now.step:
            state = self._state(now)
            p_mw, contract_mw = self._decide(state)
            p_mw, _ = reachable(self.plant, state.e_mwh, state.wind_mw, p_mw, self._step_h)
            due_mw = state.contracts_mw[0]
            export_mw = best_export_mw(self.plant, p_mw, state.wind_mw, due_mw, state.up_price, state.down_price)
            self._decided = _Decision(p_mw, float(export_mw + p_mw), contract_mw)
            self._decided_at = now.step
        return self._decided

    def _state(self, now: Moment) -> State:
        step = now.step
        sold_mw = now.bid_mw[step : step + self._lead_steps]
        contracts_mw = np.zeros(self._lead_steps)  # nothing is due after the market's end
        contracts_mw[: len(sold_mw)] = sold_mw
        return State(
            phase=self._phases[step],
            e_mwh=now.e_mwh,
            contracts_mw=contracts_mw,
            wind_mw=float(now["wind_mw"][step]),
            price=float(now["price"][-1]),
            up_price=float(now["up_price"][step]),
            down_price=float(now["down_price"][step]),
        )
