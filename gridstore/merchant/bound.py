"""The bound: the most that a plant could earn, and the most that its battery could add."""

from __future__ import annotations

from functools import cached_property
from typing import Unpack

import numpy as np
import pandas as pd

from gridstore.merchant.foresight import ForesightModel, Schedule, Terms
from gridstore.merchant.ledger import Backtest
from gridstore.merchant.opening_energy import OpeningEnergy
from gridstore.merchant.plain_bidder import PlainBidder
from gridstore.merchant.plant import Plant, can_shift_energy, require_plant, with_free_end_level, without_battery
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.prescient import Prescient
from gridstore.merchant.settlement import Settlement, SinglePrice
from gridstore.merchant.simulation import backtest, checked_market
from gridstore.merchant.stretches import best_schedule
from gridstore.storage import coefficients
from gridstore.storage.battery import BatteryChanges


class Bound:
    """The most that a plant could earn on a market with the whole future known, with its battery and without.

    It is solved when it is first needed, and only once, so several calls of `compare` can share it. Policies need
    not end at a set level, nor make up for leakage below the battery's minimum, so the bound is freed from both.

    Args:
        plant: The wind farm, the battery and their connection.
        market: The wind and the prices, as for `backtest`.
        settlement: How the plant is paid. By default it is `SinglePrice()`.

    Attributes:
        plant: As given.
        market: A copy of the given one.
        settlement: The one in use.

    Raises:
        InputError: `backtest` would refuse the plant, the market or the settlement.
    """

    def __init__(self, plant: Plant, market: pd.DataFrame, settlement: Settlement | None = None) -> None:
        require_plant(plant)
        self.plant = plant
        self.settlement = settlement or SinglePrice()
        self._data = checked_market(plant, market, self.settlement)
        self.market = market.copy()

    @property
    def run(self) -> Backtest:
        """The operation that earns the most."""
        run, _ = self._optima
        return run

    @cached_property
    def revenue_without_battery(self) -> float:
        """The most that the farm could earn alone."""
        # With no bids and no battery there is nothing to plan, so foresight adds nothing.
        policy = PlainBidder() if isinstance(self.settlement, SinglePrice) else Prescient()
        return backtest(without_battery(self.plant), policy, self.market, self.settlement).revenue

    @property
    def battery_value(self) -> float:
        """The battery's possible value: the most that it could add, after paying for the energy that it starts with."""
        if not can_shift_energy(self.plant):
            return 0.0
        _, net_revenue = self._optima
        return net_revenue - self.revenue_without_battery

    def with_battery(self, **changes: Unpack[BatteryChanges]) -> Bound:
        """Make the bound for another battery, without solving again for the farm alone.

        Args:
            **changes: New values for fields of `Battery`, such as `max_e_mwh=100`.

        Returns:
            The new bound. This one stays as it is.

        Raises:
            InputError: A battery has no such field, or does not allow the new value.
        """
        other = Bound(self.plant.with_battery(**changes), self.market, self.settlement)
        other.revenue_without_battery = self.revenue_without_battery
        return other

    @cached_property
    def _optima(self) -> tuple[Backtest, float]:
        """The run with the highest revenue, and the highest revenue net of the opening energy's cost."""
        clock = self._data.clock
        plant = _relaxed(self.plant, len(clock) * clock.step_h)
        opening = OpeningEnergy.of(plant, self._data)
        model = ForesightModel(plant, Terms.of(self._data, self.settlement))
        run = net_run = backtest(plant, _Replay(best_schedule(model)), self.market, self.settlement)
        if opening.extra_per_mwh and run.dispatch.e_mwh.iloc[-1] < plant.start_mwh:
            # Once draining has a price, another schedule may be better.
            model.charge_for_draining(plant.start_mwh, opening.extra_per_mwh)
            net_run = backtest(plant, _Replay(best_schedule(model)), self.market, self.settlement)
        return run, net_run.revenue - opening.cost(net_run)


class _Replay(Policy):
    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule

    def bid(self, now: Moment, steps: range) -> np.ndarray:
        return self._schedule.bid_mw[steps.start : steps.stop]

    def dispatch(self, now: Moment) -> tuple[float, float]:
        return self._schedule.p_mw.item(now.step), self._schedule.wind_mw.item(now.step)


def _relaxed(plant: Plant, horizon_h: float) -> Plant:
    """The plant without the limits that `Prescient` obeys and other policies need not."""
    battery = plant.battery
    # Nothing makes a policy top up a battery that leaks below its minimum.
    share_kept, _, _ = coefficients(battery, horizon_h)
    plant = plant.with_battery(min_e_mwh=battery.min_e_mwh * share_kept)
    return with_free_end_level(plant) if battery.terminal in ("cyclic", "target") else plant
