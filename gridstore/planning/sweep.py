"""Battery use and the wind-storage plant's profit as wind penetration grows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreError, InputError, amount
from gridstore.network.profiles import Profiles
from gridstore.parallel.checkpoint import Checkpoint, Folder
from gridstore.planning.inputs import Inputs, Options, read_inputs, read_setup
from gridstore.planning.results import ScenarioResults
from gridstore.planning.runner import Runner, fingerprint, progress_bar
from gridstore.scenarios.sets import ScenarioSet

_GROWING = ("max_p_mw", "min_p_mw", "sn_mva", "min_q_mvar", "max_q_mvar", "ramp_mw_per_h")


def _profit(results: ScenarioResults, farms: np.ndarray) -> float:
    """Expected earnings of the wind farms and batteries at their nodal prices, less the batteries' wear."""
    case, profits = results._inputs.first, []
    for state in results._states:
        p_mw, price = state.p_mw, state.lam_p
        per_hour = (p_mw[:, farms] * price[:, case.units.node[farms]]).sum(axis=1)
        for store, drawn_mw in zip(case.stores, p_mw.T[len(case.units.row) :], strict=True):
            wear = store.battery.cycling_cost(np.maximum(drawn_mw, 0), np.maximum(-drawn_mw, 0))
            per_hour -= drawn_mw * price[:, store.node] + wear
        profits.append(per_hour @ case.step_h)
    return float(results.probabilities.to_numpy() @ profits)


def _solved(inputs: Inputs, runner: Runner, what: str) -> ScenarioResults:
    results = ScenarioResults(inputs, runner.solve_each(inputs))
    try:
        results._require_all()
    except GridstoreError as error:
        error.args = (f"{what}: {error}",)
        raise
    return results


def sweep_wind(
    net: Any,
    profiles: Profiles | None,
    scenarios: ScenarioSet,
    penetration_percent: Iterable[float] = (20, 25, 30, 35, 40, 45, 50),
    *,
    workers: Any = None,
    progress: bool | None = None,
    checkpoint: Folder = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Scale all wind farms until their rating is each given share of the peak load, and solve every scenario.

    Returns, by penetration: `wind_mw`; the battery power and energy that the mean scenario uses
    (`deterministic_mw`, `deterministic_mwh`) and the most that any scenario uses (`scenario_mw`,
    `scenario_mwh`), summed over batteries; and the expected profit of wind farms and batteries at nodal prices
    (`profit_without_bes`, `profit_with_bes`). The other arguments are those of `run_scenarios`.
    """
    inputs = read_inputs(read_setup(net, profiles, options), scenarios)
    given = penetration_percent if isinstance(penetration_percent, Iterable) else [penetration_percent]
    levels = [amount("penetration_percent", level) for level in given]
    units, tables = inputs.first.units, inputs.setup.grid.tables
    farms = np.flatnonzero((units.table == "sgen") & ~np.isnan(units.lost_cost_per_mwh))
    rating_mw = tables["sgen"].numbers("max_p_mw")[units.row[farms]].sum()
    peak_mw = inputs.mean().first.units.p_max_mw[:, units.table == "load"].sum(axis=1).max()
    if not (rating_mw > 0 and 0 < peak_mw < np.inf and inputs.first.stores):
        raise InputError("The sweep needs a wind farm from create_wind, a battery, and a load.")

    runner = Runner(workers, False, Checkpoint(checkpoint, fingerprint(inputs)) if checkpoint else None)
    kept = 1.0 - np.isin(np.arange(len(tables["storage"])), [store.row for store in inputs.first.stores])
    rows = []
    for level in progress_bar(levels, len(levels), "penetration", progress):
        factor, what = np.ones(len(tables["sgen"])), f"At {level:g} % wind"
        factor[units.row[farms]] = level / 100 * peak_mw / rating_mw
        grown = inputs.scaled("sgen", dict.fromkeys(_GROWING, factor))
        mean, each = (_solved(some, runner, what) for some in (grown.mean(), grown))
        without = _solved(grown.resized(kept, kept), runner, f"{what} with no battery")
        used = (*mean.used_capacity.sum(), *each.used_capacity.sum())
        rows.append((level / 100 * peak_mw, *used, _profit(without, farms), _profit(each, farms)))
    capacities = [f"{kind}_{unit}" for kind in ("deterministic", "scenario") for unit in ("mw", "mwh")]
    columns = ["wind_mw", *capacities, "profit_without_bes", "profit_with_bes"]
    return pd.DataFrame(rows, pd.Index(levels, name="penetration_percent"), columns)
