"""How much wind to use once the present prices are known."""

from __future__ import annotations

import numpy as np

from gridstore.merchant.market import Clock
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment, known_surplus_price
from gridstore.merchant.settlement import Settlement


class Curtailment:
    """Overrules a wind rule where the known prices settle the matter.

    The best use of the wind jumps at a price of 0, which no affine rule can do: one that curtails at −40 and not at
    30 curtails a little at 5. Wind cannot be kept for later, so correcting it costs no later step anything.
    """

    def __init__(self, plant: Plant, settlement: Settlement, clock: Clock) -> None:
        self._plant = plant
        self._settlement = settlement
        self._step_h = clock.step_h
        periods = settlement.imbalance_periods(clock)
        self._first_step_of_period = np.searchsorted(periods, periods)

    def wind_to_use_mw(self, now: Moment, p_mw: float, rule_mw: float) -> float:
        """The wind to use beside the battery's requested power, where the wind rule asks for `rule_mw`."""
        if known_surplus_price(now, self._settlement) >= 0:
            return self._plant.wind_mw
        shortage_prices = now[self._settlement.shortage_column]
        if len(shortage_prices) <= now.step:
            # The day-ahead price is negative, but the imbalance price that decides may not be.
            return rule_mw
        if shortage_prices[now.step] < 0:
            return 0.0
        return self._wind_to_meet_bid_mw(now, p_mw)

    def _wind_to_meet_bid_mw(self, now: Moment, p_mw: float) -> float:
        """The wind that leaves no deviation in the settlement period so far, given what the battery can really do."""
        earlier = slice(self._first_step_of_period[now.step], now.step)
        owed_mw = now.bid_mw[now.step] + np.sum(now.bid_mw[earlier] - now.export_mw[earlier])
        real_p_mw, _, _ = self._plant.follow(now.e_mwh, now["wind_mw"][now.step], p_mw, 0.0, self._step_h)
        return float(min(owed_mw, self._plant.grid_mw) + real_p_mw)
