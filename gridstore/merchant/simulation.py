"""The backtest: the one loop that every policy runs through."""

from __future__ import annotations

import copy
import math
from collections import deque

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.ledger import Backtest, Operation, settle
from gridstore.merchant.market import Clock, Market, period_means, read_market
from gridstore.merchant.plant import Plant, require_plant
from gridstore.merchant.policy import Moment, Policy
from gridstore.merchant.settlement import Settlement
from gridstore.timeseries.axis import format_time


def backtest(plant: Plant, policy: Policy, market: pd.DataFrame, settlement: Settlement | None = None) -> Backtest:
    """Run a policy through a market, step by step, showing it only what is known at each moment.

    Its bids and its dispatch are cut to the connection's and the battery's limits.

    Args:
        plant: The wind farm, the battery and their connection.
        policy: What decides the bids and the dispatch. The run uses a shallow copy, so this object is not changed.
        market: A row for each of some evenly spaced steps. It has `wind_mw` (the available wind), `price` (per MWh),
            and the imbalance prices and forecasts that the settlement and the policy need.
        settlement: How the plant is paid. By default it is the policy's own.

    Returns:
        The dispatch and the money at each step, with their totals.

    Raises:
        InputError: An argument is of the wrong kind, or the policy does not suit the settlement. The market lacks
            a column, or has a gap, wind outside 0 to the farm's rating, or a `down_price` above its `up_price`.
            The policy answers with something other than the numbers that it is asked for.
        InfeasibleError: A policy that optimises finds no schedule within the plant's limits.
        SolverError: Such a policy's solver stops without an optimum.
    """
    require_plant(plant)
    if not isinstance(policy, Policy):
        raise InputError(f"policy must be an instance of merchant.Policy, not {policy!r}.")
    settlement = settlement or policy.settlement
    data = checked_market(plant, market, settlement)
    policy = copy.copy(policy)
    policy.start(plant, settlement, data.clock)
    operation = _operate(plant, policy, settlement, data)
    return settle(plant, settlement, data, operation)


def checked_market(plant: Plant, market: pd.DataFrame, settlement: Settlement) -> Market:
    """The market's columns, if they suit the plant and the settlement."""
    if not isinstance(settlement, Settlement):
        raise InputError(
            f"settlement is {settlement!r}, but must be SinglePrice(), OnePrice(), TwoPrice() or Forward()."
        )
    data = read_market(market, plant.wind_mw, (settlement.surplus_column, settlement.shortage_column))
    settlement.check(data)  # now, and not after a long run
    return data


def _operate(plant: Plant, policy: Policy, settlement: Settlement, market: Market) -> Operation:
    """At each step, take the bids that are due, ask for the dispatch, and carry it out as far as the plant can."""
    clock = market.clock
    gates = deque(settlement.gates(clock))
    bid_periods = settlement.bid_periods(clock)
    bid_mw = np.zeros(len(clock))
    export_mw = np.zeros(len(clock))
    at_gate = Moment(market, _known_until(policy, settlement, market, bidding=True), bid_mw, export_mw)
    now = Moment(market, _known_until(policy, settlement, market, bidding=False), bid_mw, export_mw)
    e_mwh = plant.start_mwh
    outcomes = []
    for step, available_mw in enumerate(market["wind_mw"].tolist()):
        while gates and gates[0][0] == step:
            _, steps = gates.popleft()
            at_gate.step = step
            at_gate.e_mwh = e_mwh
            offered_mw = np.clip(_ask_for_bid(policy, at_gate, steps, clock), -plant.import_mw, plant.grid_mw)
            delivery = slice(steps.start, steps.stop)
            bid_mw[delivery] = period_means(offered_mw, bid_periods[delivery])

        now.step = step
        now.e_mwh = e_mwh
        answer = policy.dispatch(now)
        try:
            p_mw, wind_mw = map(float, answer)
        except (TypeError, ValueError):
            p_mw = wind_mw = math.nan
        if math.isnan(p_mw) or math.isnan(wind_mw):
            raise _bad_answer(policy, answer, clock, step, "two numbers: the battery's power and the wind to use")

        outcome = plant.follow(e_mwh, available_mw, p_mw, wind_mw, clock.step_h)
        outcomes.append(outcome)
        p_mw, wind_mw, e_mwh = outcome
        export_mw[step] = wind_mw - p_mw
    battery_mw, used_mw, levels_mwh = np.array(outcomes).T
    return Operation(bid_mw=bid_mw, export_mw=export_mw, p_mw=battery_mw, wind_mw=used_mw, e_mwh=levels_mwh)


def _known_until(policy: Policy, settlement: Settlement, market: Market, *, bidding: bool) -> dict[str, list[int]]:
    """For each column and step, how many of the column's values the policy is shown."""
    clock = market.clock
    if policy.sees_future:
        return {column: [len(clock)] * len(clock) for column in market.columns}
    return {column: settlement.known_until(column, clock, bidding).tolist() for column in market.columns}


def _ask_for_bid(policy: Policy, now: Moment, steps: range, clock: Clock) -> np.ndarray:
    answer = policy.bid(now, steps)
    try:
        bid_mw = np.broadcast_to(np.asarray(answer, dtype=float), len(steps))
    except (TypeError, ValueError):
        bid_mw = np.full(1, np.nan)
    if np.isnan(bid_mw).any():
        raise _bad_answer(policy, answer, clock, now.step, f"a bid in MW for each of {len(steps)} step(s)")
    return bid_mw


def _bad_answer(policy: Policy, answer: object, clock: Clock, step: int, expected: str) -> InputError:
    return InputError(
        f"{type(policy).__name__} answered {answer!r} at {format_time(clock.times[step])}; expected {expected}."
    )
