"""What the batteries do over a year, or any other long horizon."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from gridstore.errors import amount
from gridstore.opf.result import Result, case_of, state_of
from gridstore.opf.state import carried_mva, flows_mva
from gridstore.report.plots import periods
from gridstore.report.plots.intervals import Steps
from gridstore.report.plots.look import (
    BLACK,
    BLUE,
    GREEN,
    LIGHT_GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY_BLUE,
    ThousandsFormatter,
    add_legend,
    money_scale,
    second_axis,
    show_note,
    styled_axes,
)
from gridstore.report.plots.operation import draw_batteries
from gridstore.report.plots.result_parts import (
    IDLE_MW,
    UNRATED_LOADING_PERCENT,
    curtailable_mw,
    is_curtailable,
    is_of_kind,
    is_rated,
    running_batteries,
)
from gridstore.report.plots.week_choice import week_that_sets_the_size
from gridstore.sizing.candidates import HOURS_PER_YEAR
from gridstore.timeseries.axis import require_same_times

_NO_BATTERY = "No battery charges or discharges."
_POWER_COLOURS = LinearSegmentedColormap.from_list("battery", [PURPLE, "white", GREEN]).with_extremes(bad=LIGHT_GREY)
_MAX_CELLS_PER_HOUR = 4
_MAX_SHARP_DAYS = 750  # more are narrower than a pixel, and are blended so that none drops out
_MAX_TICKED_DAYS = 5
_MAX_TICKED_MONTHS = 6
_MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_WHOLE_MONTH_SHARE = 0.95
_NEGLIGIBLE_CURTAILMENT_SHARE = 1e-4  # of the peak wind


def power_by_day_and_hour(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the batteries' total power in MW as colours, with a column for each day and the time of day upwards.

    Times that the result lacks are grey. If no battery runs, the axes say so.

    Args:
        result: The schedule, as `run_opf` returns it.
        ax: The axes to draw on. None opens a new pyplot figure.

    Returns:
        The axes.
    """
    ax = styled_axes(ax, ylabel="hour of the day")
    batteries = running_batteries(result)
    if not batteries:
        show_note(ax, _NO_BATTERY)
        return ax

    supply_mw = -result["storage", "p_mw"][batteries].sum(axis=1).to_numpy()
    first_day, cells_mw = _by_day_and_time(periods.clock_h(result.times), case_of(result).step_h, supply_mw)
    left, right = _label_days(ax, result.times, first_day, len(cells_mw))
    peak_mw = max(np.nanmax(np.abs(cells_mw)), IDLE_MW)
    image = ax.imshow(
        cells_mw.T,
        cmap=_POWER_COLOURS,
        vmin=-peak_mw,
        vmax=peak_mw,
        origin="lower",
        extent=(left, right, 0, 24),
        aspect="auto",
        interpolation="nearest" if len(cells_mw) <= _MAX_SHARP_DAYS else "hanning",
        interpolation_stage="data",  # blended colours would turn grey, like a gap
    )
    ax.set_yticks(range(0, 25, 6))
    ax.grid(False)
    scale = ax.figure.colorbar(image, ax=ax, location="top", aspect=30, format=ThousandsFormatter())
    scale.set_label("← charging      power (MW)      discharging →")
    scale.ax.spines[:].set_visible(False)
    return ax


def _by_day_and_time(clock_h: np.ndarray, step_h: np.ndarray, values: np.ndarray) -> tuple[int, np.ndarray]:
    """The first day's number, and the mean value in each cell of day × time of day, which is NaN where none falls."""
    cells_per_hour = int(np.clip(round(1 / step_h.min()), 1, _MAX_CELLS_PER_HOUR))
    # A step that is longer than a cell is cut into equal pieces, so that it fills every cell that it covers.
    piece_counts = np.ceil(step_h * cells_per_hour * (1 - 1e-9)).astype(int)
    step = np.repeat(np.arange(len(step_h)), piece_counts)
    place_in_step = np.arange(len(step)) - (np.cumsum(piece_counts) - piece_counts)[step]
    piece_h = (step_h / piece_counts)[step]
    middle_h = clock_h[step] + (place_in_step + 0.5) * piece_h

    first_day, last_day = int(middle_h.min() // 24), int(middle_h.max() // 24)
    cell = ((middle_h - 24 * first_day) * cells_per_hour).astype(int)
    cell_count = (last_day - first_day + 1) * 24 * cells_per_hour
    totals = np.bincount(cell, piece_h * values[step], cell_count)
    covered_h = np.bincount(cell, piece_h, cell_count)
    means = totals / np.where(covered_h > 0, covered_h, np.nan)
    return first_day, means.reshape(-1, 24 * cells_per_hour)


def _label_days(ax: Axes, times: pd.Index, first_day: int, day_count: int) -> tuple[float, float]:
    """Tick the x axis in days, and return its two ends."""
    clock = periods.wall_clock(times)
    if clock is None:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        ax.set_xlabel("day")
        return first_day + 0.5, first_day + day_count + 0.5  # the day from hour 0 is centred on 1
    days = pd.date_range(clock[0].normalize() + pd.Timedelta(days=first_day), periods=day_count)
    span = Steps(days[:1], [24.0 * day_count])
    span.label_time_axis(ax)
    left, right = span.edges
    if day_count <= _MAX_TICKED_DAYS:
        ax.set_xticks(left + 0.5 + np.arange(day_count), days.strftime("%d %b"))
    return left, right


def saving_by_month(
    result: Result,
    without: Result | None,
    annual_investment: float | None = None,
    ax: Axes | None = None,
    *,
    currency: str | None = None,
) -> Axes:
    """Plot by how much the batteries lower each month's operating cost.

    A month that the result covers only in part is paler, and is not scaled up. Without dates, a month is 730 hours.

    Args:
        result: The schedule with the batteries, as `run_opf` returns it.
        without: The same horizon without them. If it is None, the axes say that there is nothing to compare with.
        annual_investment: What the batteries cost a year, as in a plan. A line shows the share of it that falls on
            each month's hours. None draws no line.
        ax: The axes to draw on. None opens a new pyplot figure.
        currency: The name of the money, such as `"EUR"`, for the axis label.

    Returns:
        The axes.

    Raises:
        InputError: If the two results differ in their times, or `annual_investment` is not a number from 0 up.
    """
    cost_per_h = 0.0 if annual_investment is None else amount("annual_investment", annual_investment)
    cost_per_h /= HOURS_PER_YEAR
    if without is None:
        ax = styled_axes(ax)
        show_note(ax, "The grid has no solution without the battery, so there is no saving to show.")
        return ax
    require_same_times(without.times, "without", result.times, "result")

    month_of_step = periods.month_numbers(result.times)
    months = np.arange(month_of_step.min(), month_of_step.max() + 1)

    def by_month(values: np.ndarray) -> np.ndarray:
        return np.bincount(month_of_step - months[0], values)

    step_h = case_of(result).step_h
    saving = by_month(without.costs.to_numpy().sum(axis=1) - result.costs.to_numpy().sum(axis=1))
    covered_share = by_month(step_h / periods.month_lengths_h(result.times))
    cost = np.where(covered_share > 0, cost_per_h * by_month(step_h), np.nan)
    divisor, unit_label = money_scale([saving, cost], currency)

    ax = styled_axes(ax, ylabel=f"saving{unit_label}")
    is_whole = covered_share >= _WHOLE_MONTH_SHARE
    is_part = (covered_share > 0) & ~is_whole
    for shown, colour, label in ((is_whole, BLUE, "operating saving"), (is_part, SKY_BLUE, "part of a month")):
        if shown.any():
            ax.bar(months[shown], saving[shown] / divisor, width=0.75, color=colour, label=label)
    if cost_per_h:
        corners = np.column_stack([months - 0.5, months + 0.5]).ravel()
        ax.plot(corners, np.repeat(cost / divisor, 2), color=RED, linewidth=1.6, label="battery's cost")
    ax.axhline(0, color=BLACK, linewidth=0.6)
    _label_months(ax, months, is_dated=periods.wall_clock(result.times) is not None)
    add_legend(ax, columns=2)
    return ax


def _label_months(ax: Axes, months: np.ndarray, is_dated: bool) -> None:
    ax.set_xlim(months[0] - 0.6, months[-1] + 0.6)
    needed_stride = int(np.ceil(len(months) / _MAX_TICKED_MONTHS))
    whole_years = 12 * int(np.ceil(needed_stride / 12))
    stride = min(each for each in (1, 2, 3, 6, whole_years) if each >= needed_stride)
    ticks = months[months % stride == 0]
    if not is_dated:
        ax.set_xticks(ticks, [str(month + 1) for month in ticks])
        ax.set_xlabel("month of 730 hours")
        return
    years, in_year = np.divmod(ticks, 12)
    is_new_year = np.diff(years, prepend=-1) > 0
    labels = []
    for year, month, names_year in zip(years, in_year, is_new_year, strict=True):
        labels.append(f"{_MONTH_NAMES[month]}\n{year}" if names_year else _MONTH_NAMES[month])
    ax.set_xticks(ticks, labels)
    ax.set_xlabel("month")


class _Quantity(NamedTuple):
    """What a pair of duration curves shows: a value at each step, with the batteries and perhaps without."""

    name: str
    axis_label: str
    colour: str
    values: list[np.ndarray]


def duration_curves(result: Result, without: Result | None = None, ax: Axes | None = None) -> Axes:
    """Plot for how many hours the branch loading and the curtailed wind reach each value.

    The loading is that of the most loaded branch in each step, in percent of its rating. The curtailment is that of
    all wind and solar together, in MW. Either is left out if no branch has a rating, or if nothing is curtailed.

    Args:
        result: The schedule with the batteries, as `run_opf` returns it. Its curves are solid.
        without: The same horizon without them, whose curves are dashed. None leaves those out.
        ax: The axes to draw on. None opens a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: If the two results differ in their times.
    """
    results = [result]
    if without is not None:
        require_same_times(without.times, "without", result.times, "result")
        results.append(without)
    quantities = _quantities(results)
    ax = styled_axes(ax, xlabel="hours at or above the value")
    if not quantities:
        show_note(ax, "No branch has a rating, and no wind is curtailed.")
        return ax

    step_h = case_of(result).step_h
    twins = [second_axis(ax) for _ in quantities[1:]]
    for own_ax, quantity in zip([ax, *twins], quantities, strict=True):
        for values, suffix, linestyle in zip(quantity.values, ("", ", no battery"), ("-", (0, (3, 1.5))), strict=False):
            order = np.argsort(-values)
            corners_h = np.repeat(np.r_[0, np.cumsum(step_h[order])], 2)[1:-1]
            label = quantity.name + suffix
            own_ax.plot(corners_h, np.repeat(values[order], 2), color=quantity.colour, linestyle=linestyle, label=label)
        # The second quantity keeps lower, so that the two pairs of curves do not start from one point.
        headroom = 1.05 if own_ax is ax else 1.6
        own_ax.set(ylabel=quantity.axis_label, ylim=(0, headroom * np.max(quantity.values)))
    ax.set_xlim(0, step_h.sum())
    ax.locator_params(axis="x", nbins=5)
    add_legend(ax, *twins, columns=2)
    return ax


def _quantities(results: list[Result]) -> list[_Quantity]:
    """Those that there is something to show of."""
    quantities = []
    loading_percent = [_highest_loading_percent(each) for each in results]
    if np.max(loading_percent) > UNRATED_LOADING_PERCENT:
        quantities.append(_Quantity("loading", "highest loading (% of rating)", BLUE, loading_percent))
    curtailed_mw = [curtailable_mw(each, "curtailed_mw") for each in results]
    peak_mw = curtailable_mw(results[0], "p_mw").max()
    if np.max(curtailed_mw) > _NEGLIGIBLE_CURTAILMENT_SHARE * peak_mw + IDLE_MW:
        is_all_wind = (is_curtailable(results[0]) == is_of_kind(results[0], "wind")).all()
        axis_label = "curtailed wind (MW)" if is_all_wind else "curtailed power (MW)"
        quantities.append(_Quantity("curtailed", axis_label, ORANGE, curtailed_mw))
    return quantities


def _highest_loading_percent(result: Result) -> np.ndarray:
    """By step. It skips the result's frames, which take seconds for a year of a large grid."""
    case, state = case_of(result), state_of(result)
    loading = carried_mva(case, state, flows_mva(case, state)) / case.branch.rating_mva
    loading[:, ~is_rated(case)] = np.nan
    return 100 * np.fmax.reduce(loading, axis=(1, 2), initial=0)


def sizing_week(
    result: Result, annual_investment: float | None = None, ax: Axes | None = None, *, currency: str | None = None
) -> Axes:
    """Plot the batteries' power and level, and the price at their buses, in the week that sets their size.

    That is the seven days in which a larger battery would be worth most at the nodal prices. If the batteries do not
    earn their cost at those prices, it is the seven days in which they do most to keep the grid within its limits.
    If no battery runs, the axes say so.

    Args:
        result: The schedule, as `run_opf` returns it.
        annual_investment: What the batteries cost a year, as in a plan. With None they need only earn their losses.
        ax: The axes to draw on. None opens a new pyplot figure.
        currency: The name of the money, such as `"EUR"`, for the axis label.

    Returns:
        The axes.

    Raises:
        InputError: If `annual_investment` is not a number from 0 up.
    """
    week = week_that_sets_the_size(result, annual_investment)
    ax = styled_axes(ax)
    if week is None:
        show_note(ax, _NO_BATTERY)
    else:
        draw_batteries(ax, result, running_batteries(result), week.steps, currency)
    return ax
