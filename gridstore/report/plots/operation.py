"""What the units and batteries of a result do over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gridstore.errors import InputError
from gridstore.report.plots import look
from gridstore.report.plots.intervals import Steps

if TYPE_CHECKING:
    from gridstore.opf.result import Result

_UNIT_COLOURS = (look.ORANGE, look.YELLOW, look.BLUE, "#8c6d31")
_CONSUMERS = ("load", "motor", "ward", "xward", "asymmetric_load")
_IDLE_MW = 1e-5


def wind_farms(result: Result) -> np.ndarray:
    """Which sgens come from `create_wind`."""
    return ~np.isnan(result._case.grid.tables["sgen"].numbers("curtailment_cost_per_mwh"))


def _layers(result: Result) -> list[tuple[str, str, str, pd.DataFrame]]:
    """From the zero line outwards: the names for supplying and for drawing, the colour, and each unit's supply."""
    wind, sgen = wind_farms(result), result["sgen", "p_mw"]
    plants = {
        "gen": result["gen", "p_mw"],
        "sgen": sgen.loc[:, ~wind],
        "asymmetric_sgen": result["asymmetric_sgen", "p_mw"],
    }
    units = pd.concat(plants, axis=1)
    units = units.loc[:, units.abs().max() > _IDLE_MW]
    layers = [("external grid", "export", look.GREY, result["ext_grid", "p_mw"])]
    if units.shape[1] <= len(_UNIT_COLOURS):
        for (table, index), colour in zip(units, _UNIT_COLOURS, strict=False):
            layers.append((f"{table} {index}", f"{table} {index}", colour, units[[(table, index)]]))
    else:
        layers.append(("generators", "negative output", look.ORANGE, units))
    return [
        *layers,
        ("wind", "wind", look.SKY, sgen.loc[:, wind]),
        ("discharging", "charging", look.GREEN, -result["storage", "p_mw"]),
        ("load shed", "", look.RED, result["load", "shed_mw"]),
    ]


def dispatch(result: Result, ax: Axes | None = None) -> Axes:
    """Supply stacked above zero, and charging and export below. Their sum exceeds the load by the losses."""
    steps, ax = Steps(result.times, result.step_h), look.start(ax, ylabel="power (MW)")
    top = bottom = np.zeros(len(steps.edges) - 1)
    for supplying, drawing, colour, p_mw in _layers(result):
        up, down = (steps.mean(part.sum(axis=1)) for part in (p_mw.clip(lower=0), p_mw.clip(upper=0)))
        if up.max() > _IDLE_MW:
            steps.band(ax, top, top := top + up, color=colour, label=supplying)
        if down.min() < -_IDLE_MW:
            shade = look.PURPLE if drawing == "charging" else (colour, 0.5)
            steps.band(ax, bottom, bottom := bottom + down, color=shade, label=drawing)
    curtailed_mw = steps.mean(result["sgen", "curtailed_mw"].loc[:, wind_farms(result)].sum(axis=1))
    if curtailed_mw.max() > 1e-4 * top.max() + _IDLE_MW:
        steps.band(ax, top, top + curtailed_mw, facecolor="white", edgecolor=look.SKY, hatch="/////", label="curtailed")
    load_mw = sum(result[table, "p_mw"].sum(axis=1) for table in _CONSUMERS) + result["load", "shed_mw"].sum(axis=1)
    steps.line(ax, steps.mean(load_mw), color=look.INK, label="load")
    ax.axhline(0, color=look.INK, linewidth=0.6)
    steps.label(ax)
    return look.legend(ax)


def battery(result: Result, net: Any, storage: int | None = None, ax: Axes | None = None) -> Axes:
    """One battery's power and level, with the price at its bus on a second axis.

    Without `storage`, the batteries that run are summed, and the price is the mean over their buses.
    """
    stores = {store.label: at for at, store in enumerate(result._case.stores)}
    if storage is not None and storage not in stores:
        raise InputError(f"storage is {storage!r}, but the result's batteries are {list(stores)}.")
    steps, ax = Steps(result.times, result.step_h), look.start(ax, ylabel="power (MW), level (MWh)")
    if not stores:
        return look.note(ax, "There is no battery.")
    p_mw = result["storage", "p_mw"]
    running = [index for index in stores if p_mw[index].abs().max() > _IDLE_MW]
    chosen = (running or list(stores)) if storage is None else [storage]
    # Unlike the result's frame, the state also has the level before the first step.
    level_mwh = result._state.e_mwh[:, [stores[index] for index in chosen]].sum(axis=1)
    supply_mw = -p_mw[chosen].sum(axis=1)
    zero = np.zeros(len(steps.edges) - 1)
    steps.band(ax, zero, steps.mean(supply_mw.clip(lower=0)), color=look.GREEN, label="discharging", zorder=2)
    steps.band(ax, zero, steps.mean(supply_mw.clip(upper=0)), color=look.PURPLE, label="charging", zorder=2)
    if steps.period:
        steps.band(ax, zero, steps.mean((level_mwh[:-1] + level_mwh[1:]) / 2), color=look.PALE, label="level")
    else:
        # Under constant power the level moves in a straight line, not in a step.
        ax.fill_between(steps.edges, level_mwh, facecolor=(look.GREY, 0.25), edgecolor=look.GREY, label="level")
    ax.axhline(0, color=look.INK, linewidth=0.6)
    steps.label(ax)

    if not p_mw[chosen].abs().max(axis=None) + level_mwh.max() > _IDLE_MW:
        ax.set_ylim(-0.05, 1)  # or the scale would be that of the solver's noise

    buses = net.storage.bus[chosen].unique()
    price = steps.mean(result["bus", "lam_p"][buses].mean(axis=1))
    if np.isnan(price).all():
        return look.legend(ax)
    twin: Any = ax.twinx()
    look.start(twin, ylabel=look.PRICE).grid(False)
    twin.spines["right"].set_visible(True)
    steps.line(twin, price, color=look.INK, label=f"price at bus {buses[0]}" if len(buses) == 1 else "mean price")
    # A price drawn below the power's zero line would look negative.
    (low, high), (bottom, top) = look.span(price, margin=0.08), ax.get_ylim()
    twin.set_yticks([tick for tick in MaxNLocator(5, steps=[1, 2, 5]).tick_values(low, high) if low <= tick <= high])
    twin.set_ylim(low + (high - low) * bottom / top, high)
    steps.label(ax)
    return look.legend(ax, twin, columns=2)
