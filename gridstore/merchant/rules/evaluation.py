"""What a day's policy really earns over scenarios, and how that moves with risk aversion and the box."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.market import Clock
from gridstore.merchant.plant import Plant, require_plant, with_free_end_level
from gridstore.merchant.policy import Policy
from gridstore.merchant.rules.decision_rules import DecisionRules
from gridstore.merchant.rules.program import end_value_per_mwh, tail_profit
from gridstore.merchant.simulation import backtest
from gridstore.scenarios.sets import ScenarioSet


def simulate(plant: Plant, policy: Policy, scenarios: ScenarioSet) -> pd.Series:
    """Backtest a policy on each scenario, and return its profits.

    A profit is the backtest's revenue plus the value of the change in the battery's level. A MWh is worth the
    scenario's mean day-ahead price, or `terminal_price_per_mwh` if the battery has `terminal="value"`. Any other end
    condition is ignored.

    Args:
        plant: The wind farm and its battery.
        policy: Any policy, such as the result of `DecisionRules.optimise`.
        scenarios: A set with `wind_mw`, `price` and the imbalance prices of the policy's settlement. The forecasts
            `wind_forecast_mw` and `price_forecast` are the set's means, unless it has those series.

    Returns:
        The profit of each scenario, by its label.

    Raises:
        InputError: If `plant` is not a `Plant`, `scenarios` is not a scenario set, or a scenario is not a market
            that the policy can run on.
        SolverError: If the policy optimises, and HiGHS finds no optimum.
    """
    require_plant(plant)
    if not isinstance(scenarios, ScenarioSet):
        raise InputError(f"scenarios must be a ScenarioSet, not {type(scenarios).__name__}.")
    times = scenarios.times
    if isinstance(policy, DecisionRules) and _plans_just_this_day(policy, times):
        policy = policy.optimise(plant)  # once, and not for every scenario
    means = scenarios.mean()
    forecasts = {"wind_forecast_mw": means.array("wind_mw")[:, 0], "price_forecast": means.array("price")[:, 0]}
    end_value = end_value_per_mwh(plant, scenarios.array("price"), np.ones(len(times)))
    open_ended_plant = with_free_end_level(plant)
    keys = scenarios.keys()
    profits = []
    for s in range(len(scenarios)):
        columns = {key: scenarios.array(key)[:, s] for key in keys}
        run = backtest(open_ended_plant, policy, pd.DataFrame(forecasts | columns, times))
        gained_mwh = run.dispatch.e_mwh.iloc[-1] - plant.start_mwh
        profits.append(run.revenue + end_value[s] * gained_mwh)
    return pd.Series(profits, scenarios.probabilities.index, name="profit")


def _plans_just_this_day(policy: DecisionRules, times: pd.Index) -> bool:
    """Whether the policy has given scenarios on exactly these times, and they lie within one day."""
    if not isinstance(policy.scenarios, ScenarioSet) or not policy.scenarios.times.equals(times):
        return False
    return Clock.of(times, "The scenario set").day[-1] == 0


def risk_frontier(
    plant: Plant, policy: DecisionRules, fresh: ScenarioSet, cvar_weights: Iterable[float] = (0, 0.1, 0.5, 1)
) -> pd.DataFrame:
    """Show how much expected profit a better worst case costs, by optimising the rules for several weights on risk.

    Args:
        plant: The wind farm and its battery.
        policy: Decision rules on a scenario set of one day. Its `cvar_alpha` sets the tail.
        fresh: Other scenarios for the same times, on which each set of rules is simulated.
        cvar_weights: The values of `cvar_weight` to try, each from 0 to 1.

    Returns:
        A row for each weight. `expected_profit` and `tail_profit` are simulated on the fresh scenarios.
            `planned_expected_profit`, `planned_tail_profit` and `objective` are the optimiser's own figures.

    Raises:
        InputError: If `policy` is not `DecisionRules` on scenarios of one day, `fresh` does not match them, or
            the weights are missing or out of range.
        SolverError: If HiGHS finds no optimum.
    """
    return _sweep(plant, policy, fresh, "cvar_weight", cvar_weights, lambda weight: replace(policy, cvar_weight=weight))


def bandwidth_sweep(
    plant: Plant, policy: DecisionRules, fresh: ScenarioSet, bands: Iterable[float] = (0.05, 0.1, 0.2, 0.4)
) -> pd.DataFrame:
    """Show what a wider box costs, by optimising the rules for several values of `band`.

    Args:
        plant: The wind farm and its battery.
        policy: Decision rules on a scenario set of one day.
        fresh: Other scenarios for the same times, on which each set of rules is simulated.
        bands: The half widths of the box to try, each above 0, as shares of a series' mean.

    Returns:
        A row for each band, with the columns of `risk_frontier`.

    Raises:
        InputError: If `policy` is not `DecisionRules` on scenarios of one day, `fresh` does not match them, or
            the bands are missing or out of range.
        SolverError: If HiGHS finds no optimum.
    """
    return _sweep(plant, policy, fresh, "band", bands, lambda band: replace(policy, band=band))


def _sweep(
    plant: Plant,
    policy: DecisionRules,
    fresh: ScenarioSet,
    option: str,
    values: Iterable[float],
    policy_with: Callable[[float], DecisionRules],
) -> pd.DataFrame:
    """The simulated and the planned profits, for each value of one of the policy's options."""
    if not isinstance(policy, DecisionRules) or not isinstance(policy.scenarios, ScenarioSet):
        raise InputError("policy must be DecisionRules(scenarios), on a ScenarioSet of one day.")
    listed = list(values) if isinstance(values, Iterable) else []
    if not listed:
        raise InputError(f"Give a list of values for {option}, not {values!r}.")
    policies = [policy_with(value) for value in listed]  # refuses a bad value before anything is solved
    planned_probabilities = policy.scenarios.probabilities.to_numpy()
    rows = []
    for varied in policies:
        rules = varied.optimise(plant)
        fresh_profits = simulate(plant, rules, fresh).to_numpy()
        fresh_probabilities = fresh.probabilities.to_numpy()
        row = {
            "expected_profit": fresh_probabilities @ fresh_profits,
            "tail_profit": tail_profit(fresh_profits, fresh_probabilities, policy.cvar_alpha),
            "planned_expected_profit": planned_probabilities @ rules.profits,
            "planned_tail_profit": tail_profit(rules.profits, planned_probabilities, policy.cvar_alpha),
            "objective": rules.objective,
        }
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(listed, name=option))
