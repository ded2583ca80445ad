"""The one loop that every policy runs through."""

from __future__ import annotations

import copy
import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.ledger import Backtest, settle
from gridstore.merchant.market import Clock, period_means, read_market
from gridstore.merchant.plant import NO_BATTERY, Plant, open_ended, require_plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.prescient import Prescient
from gridstore.merchant.settlement import Settlement
from gridstore.storage import coefficients
from gridstore.timeseries.axis import when

NO_MONEY = 1e-6  # a revenue this small is rounding


def _refuse(policy: Policy, answer: Any, clock: Clock, step: int, expected: str) -> InputError:
    return InputError(f"{type(policy).__name__} answered {answer!r} at {when(clock.times[step])}; expected {expected}.")


def _bid_mw(policy: Policy, now: Moment, steps: range, clock: Clock) -> np.ndarray:
    answer = policy.bid(now, steps)
    try:
        bid_mw = np.broadcast_to(np.asarray(answer, dtype=float), len(steps))
    except (TypeError, ValueError):
        bid_mw = np.full(1, np.nan)
    if np.isnan(bid_mw).any():
        raise _refuse(policy, answer, clock, now.step, f"a bid in MW for each of {len(steps)} step(s)")
    return bid_mw


def backtest(plant: Plant, policy: Policy, market: pd.DataFrame, settlement: Settlement | None = None) -> Backtest:
    """Run a policy through a market, step by step, showing it only what is known at each moment.

    `market` has `wind_mw` (available) and `price`, and the imbalance prices and forecasts that the settlement
    and the policy need. `settlement` is the policy's own unless given. Bids and dispatch are cut to the
    connection's and the battery's limits. The policy object is not changed.
    """
    require_plant(plant)
    if not isinstance(policy, Policy):
        raise InputError(f"policy must be an instance of merchant.Policy, not {policy!r}.")
    settlement = settlement or policy.settlement
    if not isinstance(settlement, Settlement):
        raise InputError(
            f"settlement is {settlement!r}, but must be SinglePrice(), OnePrice(), TwoPrice() or Forward()."
        )
    data = read_market(market, plant.wind_mw, (settlement.surplus_column, settlement.shortage_column))
    settlement.deviation_prices(data)
    clock, count = data.clock, len(data.clock)
    bid_mw, export_mw = np.zeros((2, count))

    def moment(bidding: bool) -> Moment:
        until = {
            column: [count] * count if policy.sees_future else settlement.known_until(column, clock, bidding).tolist()
            for column in data.columns
        }
        return Moment(data, until, bid_mw, export_mw)

    policy = copy.copy(policy)
    policy.start(plant, settlement, clock)
    gates, periods = deque(settlement.gates(clock)), settlement.bid_periods(clock)
    at_gate, now, e_mwh, rows = moment(True), moment(False), plant.start_mwh, []
    for step, available_mw in enumerate(data["wind_mw"].tolist()):
        while gates and gates[0][0] == step:
            steps = gates.popleft()[1]
            at_gate.step, at_gate.e_mwh, span = step, e_mwh, slice(steps.start, steps.stop)
            offered_mw = np.clip(_bid_mw(policy, at_gate, steps, clock), -plant.import_mw, plant.grid_mw)
            bid_mw[span] = period_means(offered_mw, periods[span])
        now.step, now.e_mwh = step, e_mwh
        answer = policy.dispatch(now)
        try:
            p_mw, wind_mw = map(float, answer)
        except (TypeError, ValueError):
            p_mw = wind_mw = math.nan
        if math.isnan(p_mw) or math.isnan(wind_mw):
            raise _refuse(policy, answer, clock, step, "two numbers: the battery's power and the wind to use")
        p_mw, wind_mw, e_mwh = row = plant.follow(e_mwh, available_mw, p_mw, wind_mw, clock.step_h)
        export_mw[step] = wind_mw - p_mw
        rows.append(row)
    flows = dict(zip(("p_mw", "wind_mw", "e_mwh"), np.array(rows).T, strict=True))
    return settle(plant, settlement, data, {"bid_mw": bid_mw, "export_mw": export_mw} | flows)


class _WindAlone(Policy):
    """Bids the forecast, and curtails when delivering is known to lose money."""

    def bid(self, now: Moment, steps: range) -> Any:
        bid_mw = super().bid(now, steps)
        if "price_forecast" in now and len(prices := now["price_forecast"]) >= steps.stop:
            return bid_mw * (prices[steps.start : steps.stop] >= 0)
        return bid_mw

    def dispatch(self, now: Moment) -> tuple[float, float]:
        prices = now[self.settlement.surplus_column]
        price = prices[now.step] if len(prices) > now.step else now["price"][now.step]
        return 0.0, self.plant.wind_mw if price >= 0 else max(now.bid_mw[now.step], 0.0)


def _unbound(plant: Plant, hours: float) -> Plant:
    """The plant without the limits that `Prescient` obeys and other policies need not."""
    battery = plant.battery
    # Nothing makes a policy top up a store that leaks below its minimum.
    plant = plant.with_battery(min_e_mwh=battery.min_e_mwh * coefficients(battery, hours)[0])
    return open_ended(plant) if battery.terminal in ("cyclic", "target") else plant


def compare(
    plant: Plant, policies: Mapping[str, Policy], market: pd.DataFrame, settlement: Settlement | None = None
) -> pd.DataFrame:
    """The ledgers of named policies under one settlement, between the rows "no battery" and "bound".

    `gain_percent` is the revenue over that with no battery, and `bound_percent` its share of the bound's.
    Policies need not end at a set level, or make up for leakage at the minimum, so neither must the bound.
    """
    require_plant(plant)
    if not isinstance(policies, Mapping) or {"no battery", "bound"} & set(policies):
        raise InputError("policies must be a dict from names, other than 'no battery' and 'bound', to policies.")
    if settlement is None:
        own = {getattr(policy, "settlement", Policy.settlement) for policy in policies.values()} or {Policy.settlement}
        if len(own) > 1:
            raise InputError(f"The policies have different settlements, {sorted(map(repr, own))}. Pass one to use.")
        (settlement,) = own
    runs = {"no battery": backtest(replace(plant, battery=NO_BATTERY), _WindAlone(), market, settlement)}
    runs |= {name: backtest(plant, policy, market, settlement) for name, policy in policies.items()}
    hours = len(market) * runs["no battery"].step_h
    runs["bound"] = backtest(_unbound(plant, hours), Prescient(), market, settlement)
    table = pd.DataFrame({name: run.ledger for name, run in runs.items()}).T
    alone, bound = table.revenue["no battery"], table.revenue["bound"]
    table.insert(1, "gain_percent", 100 * (table.revenue - alone) / (abs(alone) if abs(alone) > NO_MONEY else np.nan))
    # A share of a loss would rank the worst policy first.
    table.insert(2, "bound_percent", 100 * table.revenue / (bound if bound > NO_MONEY else np.nan))
    return table


def sweep(
    plant: Plant,
    policy: Policy | Callable[[Plant], Policy],
    market: pd.DataFrame,
    settlement: Settlement | None = None,
    **battery: Sequence[Any],
) -> pd.DataFrame:
    """The policy's row of `compare`, with the bound's revenue, for each value of some of the battery's fields.

    Several fields move together, so their lists have one length. A policy that must be fitted to each plant
    is given as a function of the plant.
    """
    lengths = {len(values) if hasattr(values, "__len__") else 0 for values in battery.values()}
    if len(lengths) != 1 or 0 in lengths:
        raise InputError("Give lists of one length for the battery's fields, such as max_e_mwh=[0, 5, 10].")
    require_plant(plant)
    fit: Any = policy if callable(policy) and not isinstance(policy, type) else lambda _: policy
    rows = []
    for values in zip(*battery.values(), strict=True):
        varied = plant.with_battery(**dict(zip(battery, values, strict=True)))
        table = compare(varied, {"policy": fit(varied)}, market, settlement)
        rows.append(dict(table.loc["policy"], bound=table.revenue["bound"]))
    return pd.concat([pd.DataFrame(battery), pd.DataFrame(rows)], axis=1).set_index(list(battery))
