"""The tables of sizing, sweeps and merchant comparisons."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridstore.report.plots import look


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def cost_against_size(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """`annual_cost` at sizes of `max_p_mw` and `max_e_mwh` that grow together. NaN stands for no solution."""
    look.require_columns(table, "max_p_mw", "max_e_mwh", "annual_cost")
    table = table.sort_values("max_e_mwh")
    unit, words = look.money_unit(table.annual_cost)
    ax = look.start(ax, "battery energy (MWh)", f"annual cost{words}")
    energy_mwh, cost = table.max_e_mwh.to_numpy(dtype=float), table.annual_cost.to_numpy(dtype=float) / unit
    solved = np.isfinite(cost)
    ax.plot(energy_mwh, cost, "o-", color=look.BLUE)
    if solved.any():
        at = np.nanargmin(cost)
        size = f"{_short(table.max_p_mw.iloc[at])} MW, {_short(energy_mwh[at])} MWh" if energy_mwh[at] else "no battery"
        ax.plot(energy_mwh[at], cost[at], "*", color=look.RED, markersize=16, label=f"best: {size}")
    else:
        ax.set_yticks([])
    if not solved.all():
        along_the_top = ax.get_xaxis_transform()
        failed = energy_mwh[~solved]
        ax.plot(failed, np.full(len(failed), 0.97), "x", color=look.INK, transform=along_the_top, label="no solution")
    ax.margins(y=0.12)
    return look.legend(ax)


def wind_sweep(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The battery power and energy that are used at each wind penetration, from the table of `sweep_wind`."""
    look.require_columns(table, "deterministic_mw", "deterministic_mwh", "scenario_mw", "scenario_mwh")
    table = table.sort_index()
    ax = look.start(ax, "wind rating (% of peak load)", "battery used (MW, MWh)")
    for unit, colour, marker in (("MWh", look.BLUE, "o"), ("MW", look.RED, "s")):
        for kind, words, line, fill in (("scenario", "any", "-", colour), ("deterministic", "mean", "--", "white")):
            values, label = table[f"{kind}_{unit.lower()}"], f"{unit}, {words} scenario"
            ax.plot(values, color=colour, marker=marker, linestyle=line, markerfacecolor=fill, label=label)
    if len(table) <= 10:
        ax.set_xticks(table.index)
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    return look.legend(ax, columns=2)


def policy_comparison(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """What each policy earns over having no battery, from the table of `merchant.compare`."""
    look.require_columns(table, "revenue")
    # Revenues differ by a few percent, so bars from zero would all look alike.
    compared = "no battery" in table.index
    gain = table.revenue.drop("no battery") - table.revenue["no battery"] if compared else table.revenue
    unit, words = look.money_unit(gain)
    ax = look.start(ax, ("gain over no battery" if compared else "revenue") + words)
    colours = [look.GREY if name == "bound" else look.BLUE for name in gain.index]
    bars = ax.barh(range(len(gain)), gain / unit, 0.6, color=colours)
    percent = table.get("gain_percent", pd.Series()).reindex(gain.index)
    for bar, at, share in zip(bars, range(len(gain)), percent, strict=True):
        if np.isfinite(share):
            text = f"{share:+.1f} %".replace("-", "−")
            ax.annotate(text, (max(bar.get_width(), 0), at), (4, 0), textcoords="offset points", va="center")
    ax.axvline(0, color=look.INK, linewidth=0.6)
    left, right = ax.get_xlim()
    ax.set_xlim(left, right + 0.22 * (right - left))
    ax.locator_params(axis="x", nbins=5)
    look.rows(ax, ["perfect foresight" if name == "bound" else name for name in gain.index])
    return ax


def risk_frontier(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Expected against tail profit by CVaR weight, from the table of `merchant.rules.risk_frontier`."""
    look.require_columns(table, "expected_profit", "tail_profit")
    table = table.sort_index()
    unit, words = look.money_unit(table[["expected_profit", "tail_profit"]])
    ax = look.start(ax, f"mean profit in the worst cases{words}", f"expected profit{words}")
    points = table[["tail_profit", "expected_profit"]].to_numpy(dtype=float) / unit
    ax.plot(*points.T, "o-", color=look.BLUE, label="on fresh scenarios, by CVaR weight")
    if {"planned_tail_profit", "planned_expected_profit"} <= set(table):
        planned = table.planned_tail_profit / unit, table.planned_expected_profit / unit
        ax.plot(*planned, "o--", color=look.GREY, markerfacecolor="white", label="as planned", zorder=1.9)
    ax.margins(0.15)
    ax.locator_params(axis="x", nbins=5)
    # Weights that give nearly the same plan share a label.
    near = 0.07 * np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    groups: list[list[int]] = []
    for at, point in enumerate(points):
        if groups and (np.abs(point - points[groups[-1][0]]) < near).all():
            groups[-1].append(at)
        else:
            groups.append([at])
    for group in groups:
        text = "–".join(dict.fromkeys(f"{table.index[at]:g}" for at in (group[0], group[-1])))
        ax.annotate(text, tuple(points[group].max(axis=0)), (5, 5), textcoords="offset points", color=look.BLUE)
    return look.legend(ax, columns=1)
