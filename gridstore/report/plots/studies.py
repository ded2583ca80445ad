"""The tables of sizing, sweeps and merchant comparisons."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridstore.report.plots.look import (
    BLACK,
    BLUE,
    GREY,
    RED,
    add_legend,
    label_rows,
    money_scale,
    require_columns,
    short_name,
    styled_axes,
)

_MAX_TICKED_PENETRATIONS = 10
_ROOM_FOR_PERCENTAGES = 0.22  # of the axis, to the right of the bars
_SHARED_LABEL_DISTANCE = 0.07  # of each axis


def cost_against_size(table: pd.DataFrame, ax: Axes | None = None, *, currency: str | None = None) -> Axes:
    """Plot the annual cost against the battery's energy capacity, and mark the cheapest size.

    Args:
        table: A row for each size, with `max_p_mw` and `max_e_mwh`, which should grow together, and `annual_cost`.
            A cost of NaN marks a size that has no solution.
        ax: The axes to draw on. None opens a new pyplot figure.
        currency: The name of the money, such as `"EUR"`, for the axis label.

    Returns:
        The axes.

    Raises:
        InputError: If the table lacks one of those columns or has no rows.
    """
    require_columns(table, "max_p_mw", "max_e_mwh", "annual_cost")
    table = table.sort_values("max_e_mwh")
    divisor, unit_label = money_scale(table.annual_cost, currency)
    ax = styled_axes(ax, "battery energy (MWh)", f"annual cost{unit_label}")
    energy_mwh = table.max_e_mwh.to_numpy(dtype=float)
    cost = table.annual_cost.to_numpy(dtype=float) / divisor
    ax.plot(energy_mwh, cost, "o-", color=BLUE)

    solved = np.isfinite(cost)
    if solved.any():
        best = np.nanargmin(cost)
        size = _size_text(table.max_p_mw.iloc[best], energy_mwh[best])
        ax.plot(energy_mwh[best], cost[best], "*", color=RED, markersize=16, label=f"best: {size}")
    else:
        ax.set_yticks([])
    if not solved.all():
        unsolved_mwh = energy_mwh[~solved]
        near_top = np.full(len(unsolved_mwh), 0.97)  # as a share of the axes' height
        ax.plot(unsolved_mwh, near_top, "x", color=BLACK, transform=ax.get_xaxis_transform(), label="no solution")
    ax.margins(y=0.12)
    add_legend(ax)
    return ax


def _size_text(power_mw: float, energy_mwh: float) -> str:
    return f"{_rounded(power_mw)} MW, {_rounded(energy_mwh)} MWh" if energy_mwh else "no battery"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def wind_sweep(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot the battery power in MW and energy in MWh that are used at each wind penetration.

    Solid lines show the most that any scenario uses, and dashed ones what the mean scenario uses.

    Args:
        table: What `sweep_wind` returns: `deterministic_mw`, `deterministic_mwh`, `scenario_mw` and `scenario_mwh`,
            indexed by the wind rating in percent of the peak load.
        ax: The axes to draw on. None opens a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: If the table lacks one of those columns or has no rows.
    """
    require_columns(table, "deterministic_mw", "deterministic_mwh", "scenario_mw", "scenario_mwh")
    table = table.sort_index()
    ax = styled_axes(ax, "wind rating (% of peak load)", "battery used (MW, MWh)")
    for unit, colour, marker in (("MWh", BLUE, "o"), ("MW", RED, "s")):
        in_any = table[f"scenario_{unit.lower()}"]
        in_mean = table[f"deterministic_{unit.lower()}"]
        ax.plot(in_any, f"{marker}-", color=colour, markerfacecolor=colour, label=f"{unit}, any scenario")
        ax.plot(in_mean, f"{marker}--", color=colour, markerfacecolor="white", label=f"{unit}, mean scenario")
    if len(table) <= _MAX_TICKED_PENETRATIONS:
        ax.set_xticks(table.index)
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    add_legend(ax, columns=2)
    return ax


def policy_comparison(table: pd.DataFrame, ax: Axes | None = None, *, currency: str | None = None) -> Axes:
    """Plot what the battery adds under each merchant policy, and what share that is of what it could add.

    Args:
        table: What `merchant.compare` returns. A table without `battery_value` is drawn by its `revenue`, less that
            of the row `"no battery"` if it has one, and labelled with its `gain_percent` if it has that.
        ax: The axes to draw on. None opens a new pyplot figure.
        currency: The name of the money, such as `"EUR"`, for the axis label.

    Returns:
        The axes.

    Raises:
        InputError: If the table has no `revenue` column or no rows.
    """
    require_columns(table, "revenue")
    percent_column, percent_format = "gain_percent", "{:+.1f} %"
    if "battery_value" in table:
        gain = table.battery_value.drop("no battery", errors="ignore")
        quantity = "added by the battery"
        percent_column, percent_format = "captured_percent", "{:.0f} %"
    elif "no battery" in table.index:
        # Revenues differ by a few percent, so bars from zero would all look alike.
        gain = table.revenue.drop("no battery") - table.revenue["no battery"]
        quantity = "gain over no battery"
    else:
        gain = table.revenue
        quantity = "revenue"
    divisor, unit_label = money_scale(gain, currency)
    ax = styled_axes(ax, xlabel=quantity + unit_label)
    colours = [GREY if name == "bound" else BLUE for name in gain.index]
    bars = ax.barh(range(len(gain)), gain / divisor, height=0.6, color=colours)

    percents = table.get(percent_column, pd.Series()).reindex(gain.index)
    for row, (bar, percent) in enumerate(zip(bars, percents, strict=True)):
        if np.isfinite(percent):
            text = percent_format.format(percent).replace("-", "−")
            right_end = max(bar.get_width(), 0)
            ax.annotate(text, (right_end, row), xytext=(4, 0), textcoords="offset points", va="center")

    ax.axvline(0, color=BLACK, linewidth=0.6)
    left, right = ax.get_xlim()
    ax.set_xlim(left, right + _ROOM_FOR_PERCENTAGES * (right - left))
    ax.locator_params(axis="x", nbins=5)
    label_rows(ax, ["perfect foresight" if name == "bound" else short_name(name) for name in gain.index])
    return ax


def risk_frontier(table: pd.DataFrame, ax: Axes | None = None, *, currency: str | None = None) -> Axes:
    """Plot the expected profit against the mean profit in the worst cases, with a point for each CVaR weight.

    Args:
        table: What `merchant.rules.risk_frontier` returns: `expected_profit` and `tail_profit`, indexed by the weight
            of the conditional value at risk (CVaR). If it has `planned_expected_profit` and `planned_tail_profit`
            too, they are drawn as a dashed line.
        ax: The axes to draw on. None opens a new pyplot figure.
        currency: The name of the money, such as `"EUR"`, for the axis label.

    Returns:
        The axes.

    Raises:
        InputError: If the table lacks `expected_profit` or `tail_profit`, or has no rows.
    """
    require_columns(table, "expected_profit", "tail_profit")
    table = table.sort_index()
    divisor, unit_label = money_scale(table[["expected_profit", "tail_profit"]], currency)
    ax = styled_axes(ax, f"mean profit in the worst cases{unit_label}", f"expected profit{unit_label}")
    points = table[["tail_profit", "expected_profit"]].to_numpy(dtype=float) / divisor
    ax.plot(points[:, 0], points[:, 1], "o-", color=BLUE, label="on fresh scenarios, by CVaR weight")
    if {"planned_tail_profit", "planned_expected_profit"} <= set(table):
        tail = table.planned_tail_profit / divisor
        expected = table.planned_expected_profit / divisor
        ax.plot(tail, expected, "o--", color=GREY, markerfacecolor="white", label="as planned", zorder=1.9)
    ax.margins(0.15)
    ax.locator_params(axis="x", nbins=5)
    _label_weights(ax, points, table.index)
    add_legend(ax, columns=1)
    return ax


def _label_weights(ax: Axes, points: np.ndarray, weights: pd.Index) -> None:
    """Write each weight by its point. Weights that give nearly the same plan share a label, such as 0.5–1."""
    max_distance = _SHARED_LABEL_DISTANCE * np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    groups = [[0]]
    for row in range(1, len(points)):
        group_start = points[groups[-1][0]]
        if (np.abs(points[row] - group_start) < max_distance).all():
            groups[-1].append(row)
        else:
            groups.append([row])
    for rows in groups:
        first, last = f"{weights[rows[0]]:g}", f"{weights[rows[-1]]:g}"
        text = first if first == last else f"{first}–{last}"
        upper_right = tuple(points[rows].max(axis=0))
        ax.annotate(text, upper_right, xytext=(5, 5), textcoords="offset points", color=BLUE)
