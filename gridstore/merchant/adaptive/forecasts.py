"""All the forecasts together: refitted when there is news, and joined into an outlook."""

from __future__ import annotations

import numpy as np

from gridstore.merchant.adaptive.imbalance import ImbalanceForecast
from gridstore.merchant.adaptive.prices import WEEK_DAYS, PriceForecast
from gridstore.merchant.adaptive.record import History, Record, Stages
from gridstore.merchant.adaptive.valuation import Outlook
from gridstore.merchant.adaptive.wind import WindForecast
from gridstore.merchant.market import Clock
from gridstore.merchant.plant import Plant
from gridstore.merchant.policy import Moment
from gridstore.merchant.settlement import Settlement

LATER_QUANTILES = np.linspace(0.15, 0.85, 8)  # of recent prices, at which energy left at the horizon is sold


class Forecasts:
    """What one backtest has learnt so far. Call `refit` at each gate, before anything else."""

    def __init__(
        self, plant: Plant, settlement: Settlement, clock: Clock, stages: Stages, history: History | None
    ) -> None:
        self._wind_mw, self._stages = plant.wind_mw, stages
        self._columns = (settlement.surplus_column, settlement.shortage_column)
        self._record = Record(clock, stages, plant.wind_mw, history, self._columns)
        self._hours_left = stages.length_h.sum() - np.cumsum(stages.length_h)

    def refit(self, now: Moment) -> None:
        """Fit every regression to all that is known by now."""
        record, stages = self._record, self._stages
        record.update(now)
        today = record.first_day + stages.day[stages.of_step[now.step]]
        self._wind = WindForecast(record, today)
        self._imbalances = {column: ImbalanceForecast(record, column, today) for column in set(self._columns)}
        self._prices = PriceForecast(record, record.first_day + self._first_unknown_day(now))
        self._price_scenarios: dict[tuple[int, int, int], np.ndarray] = {}
        self._later_prices = np.quantile(self._prices.last_days[-WEEK_DAYS:], LATER_QUANTILES)

    def _first_unknown_day(self, now: Moment) -> int:
        known_steps = len(now["price"])
        return int(self._stages.day[self._stages.of_step[known_steps - 1]]) + 1 if known_steps else 0

    def outlook(self, now: Moment, sold_stop: int, stop: int, count: int) -> Outlook:
        """`count` scenarios from the present stage to before `stop`. Stages from `sold_stop` on have no bid yet."""
        stages, record = self._stages, self._record
        record.update(now)
        first = stages.of_step[now.step]
        cells = record.cells[first:stop]
        price = self._price_paths(now, first, stop, count)
        surplus_price, shortage_price = price.copy(), price.copy()
        sold = slice(sold_stop - first)
        surplus_price[sold], shortage_price[sold] = self._imbalance_prices(cells[sold, None], price[sold])
        length_h = stages.length_h[first:stop].copy()
        length_h[0] *= (stages.edges[first + 1] - now.step) / (stages.edges[first + 1] - stages.edges[first])
        return Outlook(
            length_h=length_h,
            bid_mw=stages.means(now.bid_mw, first, stop),
            wind_mw=self._wind_mw * self._wind.scenarios(cells, count),
            price=price,
            surplus_price=surplus_price,
            shortage_price=shortage_price,
            later_prices=self._later_prices,
            later_h=self._hours_left[stop - 1] if stop < len(stages) else 0.0,
        )

    def _price_paths(self, now: Moment, first: int, stop: int, count: int) -> np.ndarray:
        """Stage × scenario: the prices that have cleared, and scenarios for the days after them."""
        stages, record = self._stages, self._record
        cleared = stages.means(now["price"], first, stop)
        paths = np.empty((stop - first, count))
        paths[: len(cleared)] = cleared[:, None]
        unknown = slice(first + len(cleared), stop)
        if unknown.start < stop:
            days = record.first_day + stages.day[unknown]
            key = (days[0], days[-1] + 1, count)
            if key not in self._price_scenarios:
                self._price_scenarios[key] = self._prices.scenarios(*key)
            paths[len(cleared) :] = self._price_scenarios[key][:, days - days[0], stages.slot[unknown]].T
        return paths

    def _imbalance_prices(self, cells: np.ndarray, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected prices of a surplus and of a shortage."""
        surplus, shortage = (self._imbalances[column].expected(cells, price) for column in self._columns)
        return np.minimum(surplus, shortage), shortage

    def present_prices(self, now: Moment) -> tuple[float, float]:
        """The prices of a surplus and of a shortage in the present step: as published, or else as expected."""
        surplus, shortage = (now[column] for column in self._columns)
        if len(surplus) > now.step:
            return surplus.item(now.step), shortage.item(now.step)
        self._record.update(now, ("price", *self._columns))
        cell = self._record.cells[self._stages.of_step[now.step]]
        surplus, shortage = self._imbalance_prices(cell, now["price"][now.step])
        return surplus.item(), shortage.item()
