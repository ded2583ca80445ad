"""What a day's policy really earns over scenarios, and how that moves with risk aversion and the box."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.merchant.backtesting import backtest
from gridstore.merchant.market import Clock
from gridstore.merchant.plant import Plant, open_ended
from gridstore.merchant.policy import Policy
from gridstore.merchant.rules.decision_rules import DecisionRules
from gridstore.merchant.rules.program import energy_prices
from gridstore.scenarios.risk import cvar
from gridstore.scenarios.sets import ScenarioSet


def simulate(plant: Plant, policy: Policy, scenarios: ScenarioSet) -> pd.Series:
    """By scenario, the revenue of a backtest on it plus the value of the change in level.

    Forecasts of the wind and the price are the set's means, unless it has such series.
    """
    if not isinstance(scenarios, ScenarioSet):
        raise InputError(f"scenarios must be a ScenarioSet, not {type(scenarios).__name__}.")
    times, probabilities = scenarios.times, scenarios.probabilities
    if isinstance(policy, DecisionRules) and isinstance(policy.scenarios, ScenarioSet):
        one_day = policy.scenarios.times.equals(times) and not Clock.of(times, "The scenario set").day[-1]
        policy = policy.optimise(plant) if one_day else policy  # once, and not for every scenario
    means = scenarios.mean()
    forecasts = {"wind_forecast_mw": means.array("wind_mw")[:, 0], "price_forecast": means.array("price")[:, 0]}
    worth, free = energy_prices(plant, scenarios.array("price"), np.ones(len(times))), open_ended(plant)
    keys, profits = scenarios.keys(), []
    for s in range(len(scenarios)):
        columns: dict[Any, np.ndarray] = {key: scenarios.array(key)[:, s] for key in keys}
        found = backtest(free, policy, pd.DataFrame(forecasts | columns, times))
        profits.append(found.revenue + worth[s] * (found.dispatch.e_mwh.iloc[-1] - plant.start_mwh))
    return pd.Series(profits, probabilities.index, name="profit")


def _sweep(plant: Plant, policy: DecisionRules, fresh: ScenarioSet, name: str, values: Iterable[float]) -> pd.DataFrame:
    if not isinstance(policy, DecisionRules) or not isinstance(policy.scenarios, ScenarioSet):
        raise InputError("policy must be DecisionRules(scenarios), on a ScenarioSet of one day.")
    if not isinstance(values, Iterable) or not (policies := [replace(policy, **{name: x}) for x in values]):  # type: ignore[arg-type]
        raise InputError(f"Give a list of values for {name}, not {values!r}.")
    rows = []
    for varied in policies:
        rules, row = varied.optimise(plant), {}
        for prefix, profits, chances in (
            ("", simulate(plant, rules, fresh).to_numpy(), fresh.probabilities.to_numpy()),
            ("planned_", rules.profits, policy.scenarios.probabilities.to_numpy()),
        ):
            row[f"{prefix}expected_profit"] = chances @ profits
            row[f"{prefix}tail_profit"] = -cvar(-profits, chances, policy.cvar_alpha)
        rows.append(row | {"objective": rules.objective})
    return pd.DataFrame(rows, pd.Index([getattr(varied, name) for varied in policies], name=name))


def risk_frontier(
    plant: Plant, policy: DecisionRules, fresh: ScenarioSet, cvar_weights: Iterable[float] = (0, 0.1, 0.5, 1)
) -> pd.DataFrame:
    """By cvar_weight, `expected_profit` and `tail_profit` simulated on the fresh scenarios.

    Beside them are the optimiser's own `planned_expected_profit`, `planned_tail_profit` and `objective`.
    """
    return _sweep(plant, policy, fresh, "cvar_weight", cvar_weights)


def bandwidth_sweep(
    plant: Plant, policy: DecisionRules, fresh: ScenarioSet, bands: Iterable[float] = (0.05, 0.1, 0.2, 0.4)
) -> pd.DataFrame:
    """The columns of `risk_frontier`, by the box's half width."""
    return _sweep(plant, policy, fresh, "band", bands)
