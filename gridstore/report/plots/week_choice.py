"""Which week of a long result sets the size of its batteries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridstore.errors import amount
from gridstore.opf.relief import relieving_steps
from gridstore.opf.result import Result, case_of, state_of
from gridstore.report.plots import periods
from gridstore.report.plots.result_parts import IDLE_MW, curtailable_mw, running_batteries
from gridstore.sizing.candidates import HOURS_PER_YEAR

# Batteries that earn less than this share of what they buy and sell only cover their losses.
_NEGLIGIBLE_MARGIN = 0.01
# Batteries whose size the prices chose earn their cost at those prices. This share allows for the search's gap.
_PAYING_SHARE = 0.9


class Week(NamedTuple):
    """The positions of a week's steps in a result, and why it was chosen, in words that follow "the week in which"."""

    steps: slice
    reason: str


def week_that_sets_the_size(result: Result, annual_investment: float | None = None) -> Week | None:
    """The week that `sizing_week` draws, or None if no battery runs.

    A battery that is 1 % larger could run the same schedule 1 % larger, which is worth 1 % of what the battery earns
    at the nodal prices. But those prices come from a solve with the size fixed, so they do not show that a smaller
    battery would leave the grid without a solution. That shows in a battery that does not earn its cost.
    """
    cost_per_year = 0.0 if annual_investment is None else amount("annual_investment", annual_investment)
    if not running_batteries(result):
        return None
    weeks = periods.weeks(result.times, case_of(result).step_h)
    trade = _Trade(result)
    earned = trade.earnings(slice(0, len(result.times)))
    earns = earned > _NEGLIGIBLE_MARGIN * trade.turnover
    pays = earns and earned >= _PAYING_SHARE * cost_per_year * result.step_h.sum() / HOURS_PER_YEAR

    if not pays and (relief_mwh := _relief_mwh(result)).any():
        week = max(weeks, key=lambda steps: relief_mwh[steps].sum())
        return Week(week, "the battery does most to keep the grid within its limits")
    if earns:
        return Week(max(weeks, key=trade.earnings), "a larger battery would be worth most")
    level_mwh = state_of(result).e_mwh
    week = max(weeks, key=lambda steps: np.ptp(level_mwh[steps.start : steps.stop + 1], axis=0).sum())
    return Week(week, "the battery's level has its widest range")


class _Trade:
    """The batteries' sales and purchases at the nodal prices. `turnover` is the sum of both."""

    def __init__(self, result: Result) -> None:
        case, state = case_of(result), state_of(result)
        nodes = [store.node for store in case.stores]
        columns = slice(len(case.units.row), None)
        self._price, self._level_mwh = state.lam_p[:, nodes], state.e_mwh
        sold_per_h = -self._price * state.p_mw[:, columns] - state.lam_q[:, nodes] * state.q_mvar[:, columns]
        own_costs = result.costs.filter(["storage", "battery_cycling"]).to_numpy().sum(axis=1)
        self._earned = case.step_h * sold_per_h.sum(axis=1) - own_costs
        self.turnover = float(case.step_h @ np.abs(sold_per_h).sum(axis=1))

    def earnings(self, steps: slice) -> float:
        # Energy that is carried in or out counts at the usual price, or emptying the battery would look like a gain.
        gained_mwh = self._level_mwh[steps.stop] - self._level_mwh[steps.start]
        return float(self._earned[steps].sum() + gained_mwh @ np.median(self._price[steps], axis=0))


def _relief_mwh(result: Result) -> np.ndarray:
    """By step, the energy by which the batteries lessen the import or the export while the grid is at a limit."""
    case, state = case_of(result), state_of(result)
    charging_mw = state.p_mw[:, len(case.units.row) :].sum(axis=1)
    # While wind still runs, curtailing it would take a surplus just as well.
    could_curtail = (charging_mw > 0) & (curtailable_mw(result, "p_mw") > IDLE_MW)
    return np.where(relieving_steps(case, state) & ~could_curtail, case.step_h * np.abs(charging_mw), 0.0)
