"""What the units and batteries of a result do over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gridstore.aliases import Label
from gridstore.errors import InputError
from gridstore.net_type import pandapowerNet
from gridstore.opf.result import Result, case_of, state_of
from gridstore.report.plots.intervals import Steps
from gridstore.report.plots.look import (
    BLACK,
    BLUE,
    BROWN,
    GREEN,
    GREY,
    LABEL_WIDTH,
    LIGHT_GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY_BLUE,
    YELLOW,
    add_legend,
    price_label,
    price_range,
    second_axis,
    show_note,
    styled_axes,
)
from gridstore.report.plots.result_parts import IDLE_MW, element_label, is_curtailable, is_of_kind, running_batteries

_GENERATOR_COLOURS = (ORANGE, YELLOW, BLUE, BROWN)
_LOAD_TABLES = ("load", "motor", "ward", "xward", "asymmetric_load")
_NEGLIGIBLE_CURTAILMENT_SHARE = 1e-4  # of the peak supply


class _Layer(NamedTuple):
    """One colour of the dispatch. `supply_mw` is time × unit, and negative where a unit draws power."""

    supply_label: str
    draw_label: str
    colour: str
    supply_mw: pd.DataFrame
    draw_colour: str | None = None  # by default a paler `colour`


def dispatch(result: Result, ax: Axes | None = None) -> Axes:
    """Plot where the power comes from and goes to over time, in MW.

    Supply and shed load are stacked above zero, with curtailed power hatched on top, and charging and export below
    zero. The load is a line. Supply, less charging and export, exceeds it by the losses. Curtailable wind and solar
    have a colour each. Up to four other generators are shown singly, or three beside solar, and more as their sum.

    Args:
        result: The schedule, as `run_opf` returns it.
        ax: The axes to draw on. None opens a new pyplot figure.

    Returns:
        The axes.
    """
    steps = Steps(result.times, result.step_h)
    ax = styled_axes(ax, ylabel="power (MW)")
    top_mw = _stack_layers(ax, steps, _layers(result))

    curtailed_mw = steps.mean(result["sgen", "curtailed_mw"].loc[:, is_curtailable(result)].sum(axis=1))
    if curtailed_mw.max() > _NEGLIGIBLE_CURTAILMENT_SHARE * top_mw.max() + IDLE_MW:
        steps.draw_band(
            ax, top_mw, top_mw + curtailed_mw, facecolor="white", edgecolor=SKY_BLUE, hatch="/////", label="curtailed"
        )

    served_mw = sum(result[table, "p_mw"].sum(axis=1) for table in _LOAD_TABLES)
    load_mw = served_mw + result["load", "shed_mw"].sum(axis=1)
    steps.draw_line(ax, steps.mean(load_mw), color=BLACK, label="load")
    ax.axhline(0, color=BLACK, linewidth=0.6)
    steps.label_time_axis(ax)
    add_legend(ax)
    return ax


def _layers(result: Result) -> list[_Layer]:
    """From the zero line outwards."""
    return [
        _Layer("external grid", "export", GREY, result["ext_grid", "p_mw"]),
        *_generator_layers(result),
        _Layer("solar", "solar", YELLOW, result["sgen", "p_mw"].loc[:, is_of_kind(result, "solar")]),
        _Layer("wind", "wind", SKY_BLUE, result["sgen", "p_mw"].loc[:, is_of_kind(result, "wind")]),
        _Layer("discharging", "charging", GREEN, -result["storage", "p_mw"], draw_colour=PURPLE),
        _Layer("load shed", "", RED, result["load", "shed_mw"]),
    ]


def _generator_layers(result: Result) -> list[_Layer]:
    """A layer for each generator that runs, or one for all if there are too few colours."""
    is_solar = is_of_kind(result, "solar")
    colours = [colour for colour in _GENERATOR_COLOURS if colour != YELLOW or not is_solar.any()]
    by_table = {
        "gen": result["gen", "p_mw"],
        "sgen": result["sgen", "p_mw"].loc[:, ~(is_solar | is_of_kind(result, "wind"))],
        "asymmetric_sgen": result["asymmetric_sgen", "p_mw"],
    }
    p_mw = pd.concat(by_table, axis=1)
    running_mw = p_mw.loc[:, p_mw.abs().max() > IDLE_MW]
    if running_mw.shape[1] > len(colours):
        return [_Layer("generators", "negative output", ORANGE, running_mw)]
    layers = []
    for (table, index), colour in zip(running_mw, colours, strict=False):
        name = element_label(result, table, index, LABEL_WIDTH)
        layers.append(_Layer(name, name, colour, running_mw[[(table, index)]]))
    return layers


def _stack_layers(ax: Axes, steps: Steps, layers: list[_Layer]) -> np.ndarray:
    """Draw supply upwards and drawn power downwards, and return the top of the stack in MW."""
    top_mw = bottom_mw = steps.zeros()
    for layer in layers:
        up_mw = steps.mean(layer.supply_mw.clip(lower=0).sum(axis=1))
        if up_mw.max() > IDLE_MW:
            steps.draw_band(ax, top_mw, top_mw + up_mw, color=layer.colour, label=layer.supply_label)
            top_mw = top_mw + up_mw
        down_mw = steps.mean(layer.supply_mw.clip(upper=0).sum(axis=1))
        if down_mw.min() < -IDLE_MW:
            colour = layer.draw_colour or (layer.colour, 0.5)
            steps.draw_band(ax, bottom_mw, bottom_mw + down_mw, color=colour, label=layer.draw_label)
            bottom_mw = bottom_mw + down_mw
    return top_mw


def battery(
    result: Result,
    net: pandapowerNet,
    storage: int | None = None,
    ax: Axes | None = None,
    *,
    currency: str | None = None,
) -> Axes:
    """Plot a battery's power in MW and its level in MWh, with the price per MWh at its bus on a second axis.

    If the result has no battery, the axes say so.

    Args:
        result: The schedule, as `run_opf` returns it.
        net: The net that was solved. The plot takes all that it needs from the result.
        storage: The battery's index in `net.storage`. None shows the sum of the batteries that run, and the mean
            price at their buses.
        ax: The axes to draw on. None opens a new pyplot figure.
        currency: The name of the money, such as `"EUR"`, for the axis label.

    Returns:
        The axes.

    Raises:
        InputError: If `storage` is not one of the result's batteries.
    """
    batteries = [store.label for store in case_of(result).stores]
    if storage is not None and storage not in batteries:
        raise InputError(f"storage is {storage!r}, but the result's batteries are {batteries}.")
    ax = styled_axes(ax)
    if not batteries:
        show_note(ax, "There is no battery.")
        return ax
    shown = (running_batteries(result) or batteries) if storage is None else [storage]
    draw_batteries(ax, result, shown, slice(0, len(result.times)), currency)
    return ax


def draw_batteries(ax: Axes, result: Result, batteries: Sequence[Label], span: slice, currency: str | None) -> None:
    """The total power and level of some batteries, and the mean price at their buses, over a span of steps."""
    case = case_of(result)
    steps = Steps(result.times[span], case.step_h[span])
    columns = [column for column, store in enumerate(case.stores) if store.label in batteries]
    level_mwh = state_of(result).e_mwh[span.start : span.stop + 1, columns].sum(axis=1)
    ax.set_ylabel("power (MW), level (MWh)")
    _draw_power_and_level(ax, steps, result["storage", "p_mw"][batteries].iloc[span], level_mwh)

    bus_of_row = case.grid.tables["storage"].objects("bus")
    node_of_bus = {bus_of_row[case.stores[column].row]: case.stores[column].node for column in columns}
    buses = list(node_of_bus)
    price = steps.mean(state_of(result).lam_p[span, list(node_of_bus.values())].mean(axis=1))
    if np.isnan(price).all():
        add_legend(ax)
    else:
        bus = element_label(result, "bus", buses[0], LABEL_WIDTH)
        label = f"price at {bus}" if len(buses) == 1 else "mean price"
        price_ax = _draw_price(ax, steps, price, label, currency)
        add_legend(ax, price_ax, columns=2)


def _draw_power_and_level(ax: Axes, steps: Steps, p_mw: pd.DataFrame, level_mwh: np.ndarray) -> None:
    """`p_mw` is time × battery and positive when charging. `level_mwh` is their total at each step's bounds."""
    supply_mw = -p_mw.sum(axis=1)
    zero = steps.zeros()
    steps.draw_band(ax, zero, steps.mean(supply_mw.clip(lower=0)), color=GREEN, label="discharging", zorder=2)
    steps.draw_band(ax, zero, steps.mean(supply_mw.clip(upper=0)), color=PURPLE, label="charging", zorder=2)
    if steps.period:
        mid_step_mwh = (level_mwh[:-1] + level_mwh[1:]) / 2
        steps.draw_band(ax, zero, steps.mean(mid_step_mwh), color=LIGHT_GREY, label="level")
    else:
        # Under constant power the level moves in a straight line, not in a step.
        ax.fill_between(steps.edges, level_mwh, facecolor=(GREY, 0.25), edgecolor=GREY, label="level")
    ax.axhline(0, color=BLACK, linewidth=0.6)
    steps.label_time_axis(ax)
    in_use = p_mw.abs().max(axis=None) + level_mwh.max() > IDLE_MW
    if not in_use:
        ax.set_ylim(-0.05, 1)  # or the scale would be that of the solver's noise


def _draw_price(ax: Axes, steps: Steps, price: np.ndarray, label: str, currency: str | None) -> Axes:
    """Draw the price on a second y axis, and return that."""
    price_ax = second_axis(ax, price_label(currency))
    steps.draw_line(price_ax, price, color=BLACK, label=label)

    low, high = price_range(price, margin=0.08)
    ticks = MaxNLocator(5, steps=[1, 2, 5]).tick_values(low, high)
    price_ax.set_yticks([tick for tick in ticks if low <= tick <= high])
    # A price drawn below the power's zero line would look negative, so `low` is put level with that line.
    bottom, top = ax.get_ylim()
    price_ax.set_ylim(low + (high - low) * bottom / top, high)
    steps.label_time_axis(ax)
    return price_ax
