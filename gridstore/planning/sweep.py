"""Battery use and the wind-storage plant's profit as wind penetration grows."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import Unpack

import numpy as np
import pandas as pd

from gridstore.aliases import FilePath, Workers
from gridstore.errors import GridstoreError, InputError, amount
from gridstore.net_type import pandapowerNet
from gridstore.network.profiles import Profiles
from gridstore.network.renewables import may_be_wind
from gridstore.opf.missing_limits import MissingLimit, element_count, in_setting, warn_of_missing_limits, worst_of_each
from gridstore.parallel.progress import progress_bar
from gridstore.parallel.runner import Runner
from gridstore.planning.fingerprint import open_checkpoint
from gridstore.planning.inputs import Inputs, Options, read_inputs, read_setup
from gridstore.planning.outcomes import Outcomes, solve_all
from gridstore.planning.results import ScenarioResults
from gridstore.scenarios.sets import ScenarioSet

SCALED_FARM_COLUMNS = ("max_p_mw", "min_p_mw", "sn_mva", "min_q_mvar", "max_q_mvar", "ramp_mw_per_h")
CAPACITY_COLUMNS = ("deterministic_mw", "deterministic_mwh", "scenario_mw", "scenario_mwh")
COLUMNS = ("wind_mw", *CAPACITY_COLUMNS, "profit_without_bes", "profit_with_bes")


def _profit(outcomes: Outcomes, farms: np.ndarray) -> float:
    """Expected earnings of the wind farms and batteries at their nodal prices, less the batteries' wear."""
    case = outcomes.inputs.first
    farm_nodes, first_battery = case.units.node[farms], len(case.units.row)
    profits = []
    for state in outcomes.states:
        per_hour = (state.p_mw[:, farms] * state.lam_p[:, farm_nodes]).sum(axis=1)
        for store, drawn_mw in zip(case.stores, state.p_mw.T[first_battery:], strict=True):
            wear = store.battery.cycling_cost(np.maximum(drawn_mw, 0), np.maximum(-drawn_mw, 0))
            per_hour -= drawn_mw * state.lam_p[:, store.node] + wear
        profits.append(per_hour @ case.step_h)
    return float(outcomes.probabilities @ profits)


def _solve_or_raise(inputs: Inputs, runner: Runner, place: str) -> Outcomes:
    outcomes = solve_all(inputs, runner)
    try:
        outcomes.require_all()
    except GridstoreError as error:
        error.args = (f"{place}: {error}",)
        raise
    return outcomes


def _without_batteries(inputs: Inputs) -> Inputs:
    share = np.ones(len(inputs.setup.grid.tables["storage"]))
    share[[store.row for store in inputs.first.stores]] = 0.0
    return inputs.resized(share, share)


def _solve_level(
    inputs: Inputs, farms: np.ndarray, runner: Runner, percent: float
) -> tuple[list[float], list[MissingLimit]]:
    """A row of the table from its second column on, and the limits that are missing in the runs behind it."""
    level = f"{percent:g} % wind"
    mean = _solve_or_raise(inputs.mean(), runner, f"At {level}")
    with_batteries = _solve_or_raise(inputs, runner, f"At {level}")
    without_batteries = _solve_or_raise(_without_batteries(inputs), runner, f"At {level} with no battery")
    figures = [
        *ScenarioResults(mean).used_capacity.sum(),
        *ScenarioResults(with_batteries).used_capacity.sum(),
        _profit(without_batteries, farms),
        _profit(with_batteries, farms),
    ]
    missing = in_setting([*with_batteries.missing_limits, *mean.missing_limits], f"with {level}")
    missing += in_setting(without_batteries.missing_limits, f"with {level} and no battery")
    return figures, missing


def sweep_wind(
    net: pandapowerNet,
    profiles: Profiles | None,
    scenarios: ScenarioSet,
    penetration_percent: Iterable[float] = (20, 25, 30, 35, 40, 45, 50),
    *,
    workers: Workers = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Scale all wind farms until their rating is each given share of the peak load, and solve every scenario.

    Args:
        net: A pandapower net with a wind farm from `create_wind`, a battery and a load. It is not changed.
        profiles: What all scenarios share, as frames of time × element index by (table, column), or None.
        scenarios: Each series has the key (table, column, index). The farms' series are scaled with the farms.
        penetration_percent: The farms' total ratings to try, in percent of the peak load.
        workers: Where the scenarios are solved, as for `run_scenarios`.
        progress: Whether to show a bar. None shows it on a terminal or in a notebook.
        checkpoint: A folder that keeps each finished scenario, from which the same call resumes.
        **options: The keywords of `run_opf`, such as `formulation` and `solver`.

    Returns:
        A row for each penetration. `wind_mw` is the farms' rating. `deterministic_mw` and `deterministic_mwh` are
            the battery power and energy that the mean scenario uses, and `scenario_mw` and `scenario_mwh` the most
            that any scenario uses, summed over the batteries. `profit_without_bes` and `profit_with_bes` are the
            expected profit of farms and batteries at nodal prices, over the horizon. If the call warns of missing
            limits, a last column `missing_limits` counts the elements that each row has beyond what is usual.

    Raises:
        InputError: An input is wrong, the net lacks a farm, a battery or a load, or the checkpoint is from other
            inputs.
        InfeasibleError: A scenario has no solution at some penetration, with or without the batteries.
        SolverError: The solver did not converge.

    Warns:
        GridstoreWarning: A result is beyond a rating or outside 0.9 to 1.1 pu where the net sets no limit.
    """
    inputs = read_inputs(read_setup(net, profiles, options), scenarios)
    given = penetration_percent if isinstance(penetration_percent, Iterable) else [penetration_percent]
    percents = [amount("penetration_percent", percent) for percent in given]
    units, sgen = inputs.first.units, inputs.setup.grid.tables["sgen"]
    farms = np.flatnonzero((units.table == "sgen") & ~np.isnan(units.reduction_cost_per_mwh))
    farms = farms[may_be_wind(net)[units.row[farms]]]
    rating_mw = sgen.numbers("max_p_mw")[units.row[farms]].sum()
    mean_load_mw = inputs.mean().first.units.p_max_mw[:, units.table == "load"]
    peak_mw = mean_load_mw.sum(axis=1).max()
    if not (rating_mw > 0 and 0 < peak_mw < np.inf and inputs.first.stores):
        raise InputError("The sweep needs a wind farm from create_wind, a battery, and a load.")

    runner = Runner(workers, progress=False, checkpoint=open_checkpoint(checkpoint, inputs))
    rows, missing_by_row = [], []
    for percent in progress_bar(percents, len(percents), "penetration", progress):
        wind_mw = percent / 100 * peak_mw
        factor = np.ones(len(sgen))
        factor[units.row[farms]] = wind_mw / rating_mw
        scaled = inputs.scaled("sgen", dict.fromkeys(SCALED_FARM_COLUMNS, factor))
        figures, missing = _solve_level(scaled, farms, runner, percent)
        rows.append([wind_mw, *figures])
        missing_by_row.append(missing)
    table = pd.DataFrame(rows, pd.Index(percents, name="penetration_percent"), list(COLUMNS))
    if any(missing_by_row):
        table["missing_limits"] = [element_count(missing) for missing in missing_by_row]
        warn_of_missing_limits(worst_of_each(chain.from_iterable(missing_by_row)))
    return table
