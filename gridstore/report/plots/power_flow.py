"""The state of the grid in a result: voltages, loadings and prices."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridstore.aliases import Label
from gridstore.errors import InputError
from gridstore.net_type import pandapowerNet
from gridstore.network.operating_limits import SIDES
from gridstore.opf.missing_limits import LOADING, USUAL
from gridstore.opf.result import Result, case_of, missing_in
from gridstore.report.plots.intervals import Steps
from gridstore.report.plots.look import (
    BLACK,
    BLUE,
    LABEL_WIDTH,
    ORANGE,
    RED,
    SKY_BLUE,
    add_legend,
    label_rows,
    price_label,
    show_note,
    styled_axes,
)
from gridstore.report.plots.network_map import NetworkMap
from gridstore.report.plots.result_parts import (
    UNRATED_LOADING_PERCENT,
    branch_loading_percent,
    branch_power_mw,
    element_label,
    is_of_kind,
)

_VOLTAGE_MARGIN_PU = 0.005
_MAX_BARS = 10
_MAX_SOLAR_MARKS = 20  # a distribution grid has solar at most buses, and the marks would hide its prices
_AT_LIMIT_FACTOR = 1.0001  # allows for the solver's tolerance
_EMPTY_MWH = 1e-5


def voltage_band(result: Result, net: pandapowerNet, ax: Axes | None = None) -> Axes:
    """Plot the range and the median of the bus voltages over time, in pu.

    The dashed limits are those of the buses that have the highest and the lowest voltage in each step. A dotted line
    marks 0.9 or 1.1 pu if a bus without a limit goes beyond it. For a result of the DC model, the axes only say that
    every voltage is 1 pu.

    Args:
        result: The schedule, as `run_opf` returns it.
        net: The net that was solved, for its voltage limits.
        ax: The axes to draw on. None opens a new pyplot figure.

    Returns:
        The axes.
    """
    steps = Steps(result.times, result.step_h)
    ax = styled_axes(ax, ylabel="voltage (pu)")
    if not case_of(result).settings.reactive:
        show_note(ax, "The DC model holds every voltage at 1 pu.")
        return ax

    vm_pu = result["bus", "vm_pu"]
    low_pu = steps.lowest(vm_pu.min(axis=1))
    high_pu = steps.highest(vm_pu.max(axis=1))
    steps.draw_band(ax, low_pu, high_pu, color=SKY_BLUE, alpha=0.5, label="all buses")
    steps.draw_line(ax, steps.mean(vm_pu.median(axis=1)), color=BLUE, label="median")
    _draw_voltage_limits(ax, steps, vm_pu, net)
    _draw_usual_band(ax, result)

    bottom, top = ax.get_ylim()
    ax.set_ylim(min(bottom, low_pu.min() - _VOLTAGE_MARGIN_PU), max(top, high_pu.max() + _VOLTAGE_MARGIN_PU))
    steps.label_time_axis(ax, merged_as="range")
    add_legend(ax)
    return ax


def _draw_voltage_limits(ax: Axes, steps: Steps, vm_pu: pd.DataFrame, net: pandapowerNet) -> None:
    limits = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).astype(float)
    lower_pu = steps.lowest(limits.min_vm_pu[vm_pu.idxmin(axis=1)])
    upper_pu = steps.highest(limits.max_vm_pu[vm_pu.idxmax(axis=1)])
    label: str | None = "limits"
    for limit_pu in (lower_pu, upper_pu):
        is_set = (limit_pu > 0) & (limit_pu < 2)  # pandapower writes 0 and 2 for no limit
        if is_set.any():
            shown_pu = np.where(is_set, limit_pu, np.nan)
            steps.draw_line(ax, shown_pu, color=RED, linestyle="--", linewidth=1.2, label=label)
            label = None  # one entry in the legend serves both


def _draw_usual_band(ax: Axes, result: Result) -> None:
    """Each side of it that a bus goes beyond for want of a limit."""
    sides = sorted({each.limit for each in missing_in(result)} - {LOADING})
    for side in sides:
        ax.axhline(USUAL[side], color=RED, linestyle=":", label="usual band" if side == sides[0] else None)


def branch_loading(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the peak and the mean loading of the ten most loaded branches, in percent of their rating.

    Each branch's limit is marked, and so is 100 % if a branch without a limit goes beyond it. If no branch has a
    rating, the bars show the power in MW instead.

    Args:
        result: The schedule, as `run_opf` returns it.
        ax: The axes to draw on. None opens a new pyplot figure.

    Returns:
        The axes.
    """
    loading_percent = branch_loading_percent(result)
    rated = bool((loading_percent > UNRATED_LOADING_PERCENT).any(axis=None))
    values = loading_percent if rated else branch_power_mw(result)
    ax = styled_axes(ax, xlabel="loading (% of rating)" if rated else "power (MW)")
    if values.empty:
        show_note(ax, "The network has no branches.")
        return ax

    peak = values.max().nlargest(_MAX_BARS)
    rows = np.arange(len(peak))
    ax.barh(rows, peak, height=0.7, color=SKY_BLUE, label="peak")
    if len(values) > 1:
        mean = np.average(values[peak.index], axis=0, weights=result.step_h)
        ax.barh(rows, mean, height=0.3, color=BLUE, label="mean")

    limit_percent = np.array([_limit_percent(result, table, index) for table, index in peak.index])
    limit_percent[limit_percent > 2 * max(peak.max(), 100)] = np.nan  # a stand-in for no limit would squash the bars
    if rated and np.isfinite(limit_percent).any():
        ax.vlines(limit_percent, rows - 0.5, rows + 0.5, color=RED, label="limit")
    if _missing_on_branches(result):
        ax.axvline(USUAL[LOADING], color=RED, linestyle=":", label="rating")
    label_rows(ax, [element_label(result, table, index, LABEL_WIDTH) for table, index in peak.index])
    add_legend(ax)
    return ax


def _missing_on_branches(result: Result) -> set[tuple[str, Label]]:
    """The branches that go beyond their rating for want of a limit."""
    return {(each.element, each.index) for each in missing_in(result) if each.limit == LOADING}


def _limit_percent(result: Result, table: str, index: Label) -> float:
    """A branch's `max_loading_percent`, or NaN if it has none."""
    branches = case_of(result).grid.tables[table]
    limit_percent = float(branches.numbers("max_loading_percent")[branches.index.get_loc(index)])
    return np.nan if limit_percent == 0 else limit_percent


def network(
    result: Result,
    net: pandapowerNet,
    time: Label | None = None,
    ax: Axes | None = None,
    *,
    currency: str | None = None,
) -> Axes:
    """Draw a map of the network, with each bus coloured by its price per MWh.

    Branches that reach their limit are red, and dotted if they have none and are overloaded. Wind and batteries are
    marked, and solar if up to 20 buses have it. The buses are placed by `net.bus.geo` if at least half of them have
    it, and otherwise by a computed layout. Their names are shown where there is room.

    Args:
        result: The schedule, as `run_opf` returns it.
        net: The net that was solved.
        time: One of `result.times`. None shows the mean prices, and the branches that reach their limit in any step.
        ax: The axes to draw on. None opens a new pyplot figure.
        currency: The name of the money, such as `"EUR"`, for the axis label.

    Returns:
        The axes.

    Raises:
        InputError: If `time` is not one of the result's times.
    """
    steps = _steps_at(result.times, time)
    ax = styled_axes(ax)
    prices = result["bus", "lam_p"].reindex(columns=net.bus.index).iloc[steps]
    mean_price = np.average(prices, axis=0, weights=result.step_h.iloc[steps])

    grid = case_of(result).grid
    sgen_buses = grid.tables["sgen"].objects("bus")
    wind_buses = sgen_buses[is_of_kind(result, "wind") & grid.active["sgen"]]
    solar_buses = sgen_buses[is_of_kind(result, "solar") & grid.active["sgen"]]
    holds_energy = (result["storage", "e_mwh"].max() > _EMPTY_MWH).to_numpy()
    battery_buses = grid.tables["storage"].objects("bus")[holds_energy]

    network_map = NetworkMap(ax, net)
    peak_percent = branch_loading_percent(result).iloc[steps].max()
    overloaded = {branch for branch in _missing_on_branches(result) if peak_percent[branch] > USUAL[LOADING]}
    network_map.draw_branches()
    network_map.mark_branches(_branches_at_limit(peak_percent, net), "at its limit", linestyle="-")
    network_map.mark_branches(overloaded, "overloaded", linestyle=":")
    network_map.draw_buses(mean_price, ("mean " if len(steps) > 1 else "") + price_label(currency))
    if len(set(solar_buses)) <= _MAX_SOLAR_MARKS:
        network_map.mark_buses(solar_buses, "solar", marker="D", colour=ORANGE)
    network_map.mark_buses(wind_buses, "wind", marker="o", colour=SKY_BLUE)
    network_map.mark_buses(battery_buses, "battery", marker="s", colour=BLACK)
    network_map.name_buses(first=[*battery_buses, *wind_buses])
    ax.margins(0.07)
    ax.set_aspect("equal", "datalim")
    ax.set_axis_off()
    add_legend(ax)
    return ax


def _steps_at(times: pd.Index, time: Label | None) -> np.ndarray:
    """The positions of the steps that `time` names: all for None, and a day's for a date given as text."""
    positions = np.arange(len(times))
    if time is None:
        return positions
    try:
        chosen = np.atleast_1d(positions[times.get_loc(time)])
    except Exception:  # pandas and its time zone libraries each raise their own kinds
        chosen = np.array([])
    if not chosen.size:
        raise InputError(f"{time!r} is not one of the times from {times[0]} to {times[-1]}.")
    return chosen


def _branches_at_limit(peak_percent: pd.Series, net: pandapowerNet) -> set[tuple[str, Label]]:
    """The (table, index) of each branch that reaches the net's `max_loading_percent` at its peak."""
    limits = {table: net[table].get("max_loading_percent", pd.Series()).to_dict() for table in SIDES}
    at_limit = set()
    for (table, index), percent in peak_percent.items():
        limit_percent = limits[table].get(index) or 0
        if 0 < limit_percent <= percent * _AT_LIMIT_FACTOR:
            at_limit.add((table, index))
    return at_limit
