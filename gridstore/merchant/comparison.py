"""Tables that say what a battery adds under each policy, and what share that is of what it could add."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError, warn_caller
from gridstore.merchant.bound import Bound
from gridstore.merchant.ledger import Backtest
from gridstore.merchant.opening_energy import OpeningEnergy
from gridstore.merchant.plain_bidder import PlainBidder
from gridstore.merchant.plant import Plant, can_shift_energy, require_plant, without_battery
from gridstore.merchant.policy import Policy
from gridstore.merchant.settlement import Settlement
from gridstore.merchant.simulation import backtest, checked_market

NEGLIGIBLE_REVENUE = 1e-6  # a revenue this small is rounding
NEGLIGIBLE_REVENUE_SHARE = 1e-7  # so is this share of a large one


class _Score(NamedTuple):
    """A run, what the same policy earns without the battery, and what the battery adds."""

    run: Backtest
    revenue_without_battery: float
    battery_value: float


def compare(
    plant: Plant,
    policies: Mapping[str, Policy],
    market: pd.DataFrame,
    settlement: Settlement | None = None,
    *,
    bound: Bound | bool = True,
) -> pd.DataFrame:
    """Find what the battery adds under each of several policies, beside a plain bidder and the upper bound.

    Each policy runs twice, with the battery and without. The row "no battery" is a plain bidder that sells the wind
    it expects, and the row "bound" knows the whole future. These columns come before those of the ledger:

    | column | meaning |
    |---|---|
    | `captured_percent` | `battery_value` as a share of the bound's, which is the battery's possible value |
    | `battery_value` | `revenue` − `revenue_without_battery` − `opening_energy_cost` |
    | `revenue` | what the backtest earns |
    | `revenue_without_battery` | what the same policy earns with no battery |
    | `opening_energy_cost` | what the energy that the battery started with adds to the revenue |
    | `gain_percent` | `battery_value` as a share of the size of `revenue_without_battery` |
    | `bound_percent` | `revenue` as a share of the bound's |

    A share is NaN unless what it is a share of is above 0.

    Args:
        plant: The wind farm, the battery and their connection.
        policies: The policies, by the names that their rows get.
        market: The wind and the prices, as for `backtest`.
        settlement: How the plant is paid in every run. By default it is the one that the policies share.
        bound: True solves the bound. A `Bound` for the same plant, market and settlement is used as it is. False
            leaves its row out, and `captured_percent` and `bound_percent` are then NaN.

    Returns:
        A row for "no battery", one for each policy, and one for "bound".

    Raises:
        InputError: `policies` is not a mapping, or uses the name "no battery" or "bound". No settlement is given,
            and the policies' own differ. `bound` is for another case. `backtest` refuses its input.
        InfeasibleError: A policy that optimises finds no schedule within the plant's limits.
        SolverError: The solver of the bound or of a policy stops without an optimum.

    Warns:
        GridstoreWarning: A policy cannot run without a battery, so that the plain bidder stands in for that run.
    """
    require_plant(plant)
    if not isinstance(policies, Mapping) or {"no battery", "bound"} & set(policies):
        raise InputError("policies must be a dict from names, other than 'no battery' and 'bound', to policies.")
    if settlement is None:
        settlement = _shared_settlement(policies.values(), bound)
    scorer = _Scorer(plant, market, settlement)
    used_bound = _bound_to_use(bound, plant, market, settlement)
    scores = {"no battery": scorer.plain}
    for name, policy in policies.items():
        scores[name] = scorer.score(plant, policy)
    return _table(scores, used_bound)


def sweep(
    plant: Plant,
    policy: Policy | Callable[[Plant], Policy],
    market: pd.DataFrame,
    settlement: Settlement | None = None,
    *,
    bound: bool = True,
    **battery: Collection[float | str | None],
) -> pd.DataFrame:
    """Repeat `compare` for one policy over several batteries, such as a range of sizes.

    Args:
        plant: The plant whose battery is varied.
        policy: The policy. If it must be fitted to each battery, give a function from the plant to the policy.
        market: The wind and the prices, as for `backtest`.
        settlement: How the plant is paid. By default it is the policy's own.
        bound: Whether to solve each battery's bound. If not, the columns that need it are NaN.
        **battery: A list of values for each field of `Battery` to vary, such as `max_e_mwh=[0, 5, 10]`. Several
            fields move together, so their lists have one length.

    Returns:
        A row for each battery, indexed by the varied fields. It is the policy's row of `compare`, with three more
            columns: `bound` is the bound's revenue, `possible_battery_value` is the bound's `battery_value`, and
            `plain_bidder_revenue` is the revenue of the row "no battery".

    Raises:
        InputError: There is no list, or the lists are empty or differ in length. A battery has no such field, or
            does not allow a value. `bound` is neither True nor False. `backtest` refuses its input.
        InfeasibleError: A policy that optimises finds no schedule within the plant's limits.
        SolverError: The solver of the bound or of the policy stops without an optimum.
    """
    lengths = {len(values) if hasattr(values, "__len__") else 0 for values in battery.values()}
    if len(lengths) != 1 or 0 in lengths:
        raise InputError("Give lists of one length for the battery's fields, such as max_e_mwh=[0, 5, 10].")
    if not isinstance(bound, bool | np.bool_):
        raise InputError(f"bound is {bound!r}, but must be True or False, since each battery has a bound of its own.")
    require_plant(plant)
    rows = []
    scorer = first_bound = None
    for values in zip(*battery.values(), strict=True):
        changes = dict(zip(battery, values, strict=True))
        varied = plant.with_battery(**changes)
        varied_policy = _policy_for(varied, policy)
        row_settlement = settlement or _shared_settlement([varied_policy], bound)
        if scorer is None or first_bound is None or scorer.settlement != row_settlement:
            scorer, first_bound = _Scorer(plant, market, row_settlement), Bound(plant, market, row_settlement)
        scores = {"policy": scorer.score(varied, varied_policy)}
        table = _table(scores, first_bound.with_battery(**changes) if bound else None).reindex(["policy", "bound"])
        yardsticks = {
            "bound": table.revenue["bound"],
            "possible_battery_value": table.battery_value["bound"],
            "plain_bidder_revenue": scorer.plain.run.revenue,
        }
        rows.append(dict(table.loc["policy"], **yardsticks))
    return pd.concat([pd.DataFrame(battery), pd.DataFrame(rows)], axis=1).set_index(list(battery))


class _Scorer:
    """Runs policies on one market with a battery and without. The runs without are the same for every battery."""

    def __init__(self, plant: Plant, market: pd.DataFrame, settlement: Settlement) -> None:
        self.settlement = settlement
        self._market = market
        self._data = checked_market(plant, market, settlement)
        plain_run = backtest(without_battery(plant), PlainBidder(), market, settlement)
        self.plain = _Score(plain_run, plain_run.revenue, 0.0)
        self._last_alone: tuple[Policy, float] | None = None

    def score(self, plant: Plant, policy: Policy) -> _Score:
        # A policy may keep a log or draw random numbers, which the second run must neither disturb nor inherit.
        twin = policy
        with suppress(Exception):  # what cannot be copied, such as a lock, raises an error of its own choosing
            twin = copy.deepcopy(policy)
        run = backtest(plant, policy, self._market, self.settlement)
        if not can_shift_energy(plant):
            # This is the run without a battery already, but for what the ledger books on the end level.
            return _Score(run, run.revenue + run.ledger.battery_cost, 0.0)
        if self._last_alone is None or self._last_alone[0] is not policy:
            self._last_alone = policy, self._revenue_alone(plant, twin)
        _, revenue_alone = self._last_alone
        opening_cost = OpeningEnergy.of(plant, self._data).cost(run)
        return _Score(run, revenue_alone, run.revenue - revenue_alone - opening_cost)

    def _revenue_alone(self, plant: Plant, policy: Policy) -> float:
        try:
            return backtest(without_battery(plant), policy, self._market, self.settlement).revenue
        except Exception as error:  # a user's policy that works with a battery may well divide by its size
            warn_caller(
                GridstoreWarning(
                    f"{type(policy).__name__} cannot run without a battery, so its battery_value is measured against "
                    f"the plain bidder, and includes what it gains or loses by bidding otherwise. It stopped with "
                    f"{type(error).__name__}: {error}"
                )
            )
            return self.plain.run.revenue


def _table(scores: Mapping[str, _Score], bound: Bound | None) -> pd.DataFrame:
    possible_value = best_revenue = np.nan
    if bound is not None:
        scores = {**scores, "bound": _Score(bound.run, bound.revenue_without_battery, bound.battery_value)}
        possible_value, best_revenue = _denoised(bound.battery_value, bound.run.revenue), bound.run.revenue
    rows = {}
    for name, (run, revenue_alone, battery_value) in scores.items():
        value = _denoised(battery_value, run.revenue)
        figures = {
            "captured_percent": _percent_of(value, possible_value),
            "battery_value": value,
            "revenue": run.revenue,
            "revenue_without_battery": revenue_alone,
            "opening_energy_cost": _denoised(run.revenue - revenue_alone - battery_value, run.revenue),
            "gain_percent": _percent_of(value, abs(revenue_alone)),
            "bound_percent": _percent_of(run.revenue, best_revenue),
        }
        rows[name] = pd.concat([pd.Series(figures), run.ledger.drop("revenue")])
    return pd.DataFrame(rows).T


def _denoised(difference: float, revenue: float) -> float:
    """A difference between revenues, or 0 if it is within their rounding."""
    return difference if abs(difference) > NEGLIGIBLE_REVENUE_SHARE * abs(revenue) else 0.0


def _percent_of(amount: float, reference: float) -> float:
    """NaN unless the reference is a profit, since a share of a loss would rank the worst policy first."""
    return 100 * amount / reference if reference > NEGLIGIBLE_REVENUE else np.nan


def _shared_settlement(policies: Iterable[Policy], bound: Bound | bool) -> Settlement:
    # What is not a policy is left for `backtest` to refuse.
    settlements = {getattr(policy, "settlement", Policy.settlement) for policy in policies}
    if len(settlements) > 1:
        raise InputError(f"The policies have different settlements, {sorted(map(repr, settlements))}. Pass one to use.")
    if settlements:
        return settlements.pop()
    return bound.settlement if isinstance(bound, Bound) else Policy.settlement


def _bound_to_use(bound: Bound | bool, plant: Plant, market: pd.DataFrame, settlement: Settlement) -> Bound | None:
    if isinstance(bound, bool | np.bool_):
        return Bound(plant, market, settlement) if bound else None
    if not isinstance(bound, Bound):
        raise InputError(f"bound must be True, False or a merchant.Bound, not a {type(bound).__name__}.")
    # Forecasts play no part in a bound, so markets that differ in those alone can share one.
    columns = list({"wind_mw", "price", settlement.surplus_column, settlement.shortage_column})
    is_same = {
        "plant": bound.plant == plant,
        "settlement": bound.settlement == settlement,
        "market": bound.market.reindex(columns=columns).equals(market[columns]),
    }
    for what, same in is_same.items():
        if not same:
            raise InputError(f"The bound was made for another {what}. Make one with Bound(plant, market, settlement).")
    return bound


def _policy_for(plant: Plant, policy: Policy | Callable[[Plant], Policy]) -> Policy:
    if callable(policy) and not isinstance(policy, type):
        return policy(plant)
    # A class given in place of an instance is passed on as well, for `backtest` to explain the slip.
    return policy  # type: ignore[return-value]
