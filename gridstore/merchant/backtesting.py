"""The one loop that every policy runs through, and the tables that compare its runs."""

from __future__ import annotations

import copy
import math
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridstore.errors import InputError
from gridstore.merchant.ledger import Backtest, Operation, settle
from gridstore.merchant.market import Clock, Market, period_means, read_market
from gridstore.merchant.plant import NO_BATTERY, Plant, require_plant, with_free_end_level
from gridstore.merchant.policy import Moment, Policy, known_surplus_price
from gridstore.merchant.prescient import Prescient
from gridstore.merchant.settlement import Settlement
from gridstore.storage import coefficients
from gridstore.timeseries.axis import format_time

NEGLIGIBLE_REVENUE = 1e-6  # a revenue this small is rounding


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
    if not isinstance(settlement, Settlement):
        raise InputError(
            f"settlement is {settlement!r}, but must be SinglePrice(), OnePrice(), TwoPrice() or Forward()."
        )
    data = read_market(market, plant.wind_mw, (settlement.surplus_column, settlement.shortage_column))
    settlement.deviation_prices(data)  # refuses crossed prices now, and not after a long run
    policy = copy.copy(policy)
    policy.start(plant, settlement, data.clock)
    operation = _operate(plant, policy, settlement, data)
    return settle(plant, settlement, data, operation)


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


def compare(
    plant: Plant, policies: Mapping[str, Policy], market: pd.DataFrame, settlement: Settlement | None = None
) -> pd.DataFrame:
    """Backtest several policies under one settlement, beside the farm without a battery and the upper bound.

    The row "no battery" bids the wind forecast, and curtails when delivering is known to lose money. The row
    "bound" is `Prescient`. Policies need not end at a set level, nor make up for leakage below the battery's
    minimum, so the bound is freed from both as well.

    Args:
        plant: The wind farm, the battery and their connection.
        policies: The policies, by the names that their rows get.
        market: The wind and the prices, as for `backtest`.
        settlement: How the plant is paid in every run. By default it is the one that the policies share.

    Returns:
        A ledger in each row: "no battery", the policies, then "bound". The column `gain_percent` is the revenue
            beyond that with no battery, and `bound_percent` is the revenue as a share of the bound's. The first is
            NaN if the revenue with no battery is 0, and the second if the bound's is 0 or less.

    Raises:
        InputError: `policies` is not a mapping, or uses the name "no battery" or "bound". No settlement is given,
            and the policies' own differ. `backtest` refuses its input.
        InfeasibleError: A policy that optimises finds no schedule within the plant's limits.
        SolverError: The solver of the bound or of a policy stops without an optimum.
    """
    require_plant(plant)
    if not isinstance(policies, Mapping) or {"no battery", "bound"} & set(policies):
        raise InputError("policies must be a dict from names, other than 'no battery' and 'bound', to policies.")
    if settlement is None:
        settlement = _shared_settlement(policies.values())

    runs = {"no battery": backtest(replace(plant, battery=NO_BATTERY), _WindAlone(), market, settlement)}
    for name, policy in policies.items():
        runs[name] = backtest(plant, policy, market, settlement)
    horizon_h = len(market) * runs["no battery"].step_h
    runs["bound"] = backtest(_relaxed_for_bound(plant, horizon_h), Prescient(), market, settlement)

    table = pd.DataFrame({name: run.ledger for name, run in runs.items()}).T
    wind_alone = table.revenue["no battery"]
    table.insert(1, "gain_percent", _percent_of(table.revenue - wind_alone, abs(wind_alone)))
    table.insert(2, "bound_percent", _percent_of(table.revenue, table.revenue["bound"]))
    return table


def _shared_settlement(policies: Iterable[Policy]) -> Settlement:
    # What is not a policy is left for `backtest` to refuse.
    settlements = {getattr(policy, "settlement", Policy.settlement) for policy in policies}
    if len(settlements) > 1:
        raise InputError(f"The policies have different settlements, {sorted(map(repr, settlements))}. Pass one to use.")
    return settlements.pop() if settlements else Policy.settlement


def _percent_of(revenues: pd.Series, reference: float) -> pd.Series:
    """NaN unless the reference is a profit, since a share of a loss would rank the worst policy first."""
    return 100 * revenues / (reference if reference > NEGLIGIBLE_REVENUE else np.nan)


class _WindAlone(Policy):
    """Bids the forecast, and curtails when delivering is known to lose money."""

    def bid(self, now: Moment, steps: range) -> ArrayLike:
        bid_mw = super().bid(now, steps)
        if "price_forecast" in now:
            prices = now["price_forecast"]
            if len(prices) >= steps.stop:
                return np.where(prices[steps.start : steps.stop] >= 0, bid_mw, 0.0)
        return bid_mw

    def dispatch(self, now: Moment) -> tuple[float, float]:
        if known_surplus_price(now, self.settlement) >= 0:
            return 0.0, self.plant.wind_mw
        return 0.0, max(now.bid_mw[now.step], 0.0)


def _relaxed_for_bound(plant: Plant, horizon_h: float) -> Plant:
    """The plant without the limits that `Prescient` obeys and other policies need not."""
    battery = plant.battery
    # Nothing makes a policy top up a battery that leaks below its minimum.
    share_kept, _, _ = coefficients(battery, horizon_h)
    plant = plant.with_battery(min_e_mwh=battery.min_e_mwh * share_kept)
    return with_free_end_level(plant) if battery.terminal in ("cyclic", "target") else plant


def sweep(
    plant: Plant,
    policy: Policy | Callable[[Plant], Policy],
    market: pd.DataFrame,
    settlement: Settlement | None = None,
    **battery: Collection[float | str | None],
) -> pd.DataFrame:
    """Repeat `compare` for one policy over several batteries, such as a range of sizes.

    Args:
        plant: The plant whose battery is varied.
        policy: The policy. If it must be fitted to each battery, give a function from the plant to the policy.
        market: The wind and the prices, as for `backtest`.
        settlement: How the plant is paid. By default it is the policy's own.
        **battery: A list of values for each field of `Battery` to vary, such as `max_e_mwh=[0, 5, 10]`. Several
            fields move together, so their lists have one length.

    Returns:
        A row for each battery, indexed by the varied fields. It is the policy's row of `compare`, with the bound's
            revenue in the further column `bound`.

    Raises:
        InputError: There is no list, or the lists are empty or differ in length. A battery has no such field, or
            does not allow a value. `backtest` refuses its input.
        InfeasibleError: A policy that optimises finds no schedule within the plant's limits.
        SolverError: The solver of the bound or of the policy stops without an optimum.
    """
    lengths = {len(values) if hasattr(values, "__len__") else 0 for values in battery.values()}
    if len(lengths) != 1 or 0 in lengths:
        raise InputError("Give lists of one length for the battery's fields, such as max_e_mwh=[0, 5, 10].")
    require_plant(plant)
    rows = []
    for values in zip(*battery.values(), strict=True):
        changes = dict(zip(battery, values, strict=True))
        varied = plant.with_battery(**changes)
        table = compare(varied, {"policy": _policy_for(varied, policy)}, market, settlement)
        rows.append(dict(table.loc["policy"], bound=table.revenue["bound"]))
    return pd.concat([pd.DataFrame(battery), pd.DataFrame(rows)], axis=1).set_index(list(battery))


def _policy_for(plant: Plant, policy: Policy | Callable[[Plant], Policy]) -> Policy:
    if callable(policy) and not isinstance(policy, type):
        return policy(plant)
    # A class given in place of an instance is passed on as well, for `backtest` to explain the slip.
    return policy  # type: ignore[return-value]
