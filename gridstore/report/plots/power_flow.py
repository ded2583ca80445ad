"""The state of the grid in a result: voltages, loadings and prices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gridstore.errors import InputError
from gridstore.network.operating_limits import SIDES
from gridstore.report.plots import look
from gridstore.report.plots.bus_positions import positions
from gridstore.report.plots.intervals import Steps
from gridstore.report.plots.operation import wind_farms

if TYPE_CHECKING:
    from gridstore.opf.result import Result

_MOST_BARS = 10
_MOST_LABELS = 30


def voltage_band(result: Result, net: Any, ax: Axes | None = None) -> Axes:
    """The range and median of the bus voltages, with the limits of the highest and the lowest bus."""
    steps, ax = Steps(result.times, result.step_h), look.start(ax, ylabel="voltage (pu)")
    if not result._case.settings.reactive:
        return look.note(ax, "The DC model holds every voltage at 1 pu.")
    vm_pu = result["bus", "vm_pu"]
    low, high = steps.lowest(vm_pu.min(axis=1)), steps.highest(vm_pu.max(axis=1))
    steps.band(ax, low, high, color=look.SKY, alpha=0.5, label="all buses")
    steps.line(ax, steps.mean(vm_pu.median(axis=1)), color=look.BLUE, label="median")
    limits = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).astype(float)
    label: str | None = "limits"
    for limit in (
        steps.lowest(limits.min_vm_pu[vm_pu.idxmin(axis=1)]),
        steps.highest(limits.max_vm_pu[vm_pu.idxmax(axis=1)]),
    ):
        real = (limit > 0) & (limit < 2)  # pandapower writes 0 and 2 for no limit
        if real.any():
            steps.line(ax, np.where(real, limit, np.nan), color=look.RED, linestyle="--", linewidth=1.2, label=label)
            label = None
    bottom, top = ax.get_ylim()
    ax.set_ylim(min(bottom, low.min() - 0.005), max(top, high.max() + 0.005))
    steps.label(ax, "range")
    return look.legend(ax)


def _by_branch(result: Result, column: str | None) -> pd.DataFrame:
    """Time × (table, index) of the branches in service. None gives the power at their first end."""
    frames = {
        table: result[table, column or f"p_{next(iter(sides))}_mw"].loc[:, result._case.grid.active[table]].abs()
        for table, sides in SIDES.items()
    }
    return pd.concat(frames, axis=1).dropna(axis=1, how="all")


def _limit_percent(result: Result, table: str, index: Any) -> float:
    rows = result._case.grid.tables[table]
    return float(rows.numbers("max_loading_percent")[rows.index.get_loc(index)]) or np.nan


def branch_loading(result: Result, ax: Axes | None = None) -> Axes:
    """The peak and mean loading of the ten most loaded branches, or their power if no branch has a rating."""
    values = _by_branch(result, "loading_percent")
    # Converted cases mark an unrated branch with a vast rating, which leaves it at a loading of nearly nothing.
    rated = bool((values > 0.1).any(axis=None))
    values = values if rated else _by_branch(result, None)
    ax = look.start(ax, "loading (% of rating)" if rated else "power (MW)")
    if values.empty:
        return look.note(ax, "The network has no branches.")
    peak = values.max().nlargest(_MOST_BARS)
    at = np.arange(len(peak))
    ax.barh(at, peak, 0.7, color=look.SKY, label="peak")
    if len(values) > 1:
        ax.barh(at, np.average(values[peak.index], 0, result.step_h), 0.3, color=look.BLUE, label="mean")
    limits = np.array([_limit_percent(result, *branch) for branch in peak.index])
    limits[limits > 2 * max(peak.max(), 100)] = np.nan  # a stand-in for no limit would squash the bars
    if rated and np.isfinite(limits).any():
        ax.vlines(limits, at - 0.5, at + 0.5, color=look.RED, label="limit")
    look.rows(ax, [f"{table} {index}" for table, index in peak.index])
    return look.legend(ax)


def _links(net: Any) -> dict[tuple[str, Any, str], tuple[int, int]]:
    """The pair of bus rows that each (table, index, far end) in service joins."""
    links: dict[tuple[str, Any, str], tuple[int, int]] = {}
    for table, sides in {**SIDES, "dcline": ("from", "to")}.items():
        rows = net[table]
        if table == "switch":
            rows, (near, *others) = rows[(rows.et == "b") & rows.closed], ("bus", "element")
        else:
            rows, (near, *others) = rows[rows.in_service.astype(bool)], (f"{side}_bus" for side in sides)
        for far in others:
            ends = zip(*(net.bus.index.get_indexer(rows[end]) for end in (near, far)), strict=True)
            links |= {(table, index, far): pair for index, pair in zip(rows.index, ends, strict=True)}
    return links


def _chosen_steps(times: pd.Index, time: Any) -> np.ndarray:
    try:
        chosen = np.atleast_1d(np.arange(len(times))[slice(None) if time is None else times.get_loc(time)])
    except Exception:  # pandas and its time zone libraries each raise their own kinds
        chosen = np.array([])
    if not chosen.size:
        raise InputError(f"{time!r} is not one of the times from {times[0]} to {times[-1]}.")
    return chosen


def network(result: Result, net: Any, time: Any = None, ax: Axes | None = None) -> Axes:
    """The buses coloured by their price at `time`, or by their mean price, and the branches that reach a limit."""
    chosen, ax = _chosen_steps(result.times, time), look.start(ax)
    prices = result["bus", "lam_p"].reindex(columns=net.bus.index).iloc[chosen]
    price = np.average(prices, 0, result.step_h.iloc[chosen])
    links = _links(net)
    pairs = np.array(list(links.values()), dtype=int).reshape(-1, 2)
    xy, area = positions(net, pairs), float(np.clip(4000 / len(price), 5, 190))
    ax.add_collection(LineCollection(list(xy[pairs]), colors=look.GREY, linewidths=1 if area > 20 else 0.4, zorder=1))

    peak = _by_branch(result, "loading_percent").iloc[chosen].max()
    limits = {table: net[table].get("max_loading_percent", pd.Series()).to_dict() for table in SIDES}
    full = {key for key, percent in peak.items() if 0 < (limits[key[0]].get(key[1]) or 0) <= percent * 1.0001}
    if at_limit := [xy[list(pair)] for key, pair in links.items() if key[:2] in full]:
        ax.add_collection(LineCollection(at_limit, colors=look.RED, linewidths=2.5, zorder=1.5, label="at its limit"))

    priced = np.isfinite(price)
    if not priced.all():
        ax.scatter(xy[~priced, 0], xy[~priced, 1], s=area, facecolor="white", edgecolor=look.GREY, label="no price")
    shade = np.ones(len(price))
    if priced.any():
        low, high = look.span(price[priced])
        shade[priced] = (price[priced] - low) / (high - low)
        x, y = xy[priced].T
        dots = ax.scatter(x, y, s=area, c=price[priced], cmap="viridis", vmin=low, vmax=high, linewidths=0)
        label = "mean " * (len(chosen) > 1) + look.PRICE
        ax.figure.colorbar(dots, ax=ax, label=label, format=look.Grouped(), shrink=0.85)
    if len(price) <= _MOST_LABELS:
        for index, (x, y), light in zip(net.bus.index, xy, shade > 0.55, strict=True):
            if len(name := look.plain(index)) <= 2:
                ax.text(x, y, name, ha="center", va="center_baseline", size=9, color="black" if light else "white")
            else:
                ax.annotate(name, (x, y), (0, 10), textcoords="offset points", ha="center", size=9)

    grid = result._case.grid
    sites = {
        ("wind", "o", look.SKY): grid.tables["sgen"].objects("bus")[wind_farms(result) & grid.active["sgen"]],
        ("battery", "s", look.INK): grid.tables["storage"].objects("bus")[
            (result["storage", "e_mwh"].max() > 1e-5).to_numpy()
        ],
    }
    for (name, marker, colour), buses in sites.items():
        if len(buses):
            x, y = xy[net.bus.index.get_indexer(buses)].T
            ring: dict[str, Any] = {"marker": marker, "markeredgecolor": colour, "fillstyle": "none", "linestyle": ""}
            ax.plot(x, y, markersize=np.sqrt(area) + 5, markeredgewidth=1.5, **ring)
            ax.plot([], [], markersize=8, markeredgewidth=1.5, label=name, **ring)
    ax.margins(0.07)
    ax.set_aspect("equal", "datalim")
    ax.set_axis_off()
    return look.legend(ax)
