"""Wind scenarios and power curves."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from gridstore.errors import InputError
from gridstore.report.plots.intervals import Steps
from gridstore.report.plots.look import BLUE, GREY, RED, SKY_BLUE, add_legend, styled_axes
from gridstore.timeseries.axis import require_same_times
from gridstore.wind.power_curve import PowerCurve

_BAND_OPACITY_BY_PERCENTILE = {5: 0.25, 25: 0.55}
_JUMP_WIDTH_M_PER_S = 1e-9


def scenario_fan(
    paths: pd.DataFrame,
    kept: pd.DataFrame | None = None,
    probabilities: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the spread of many scenarios over time, and the few that were kept from them.

    The bands cover 5–95 % and 25–75 % of the paths, around their median. The y axis is labelled as power in MW;
    relabel it for anything else.

    Args:
        paths: Equally likely paths, as a frame of time × scenario.
        kept: The paths to draw as lines, such as those that `ScenarioSet.reduce` keeps, at the same times.
        probabilities: One for each column of `kept`, in order or as a Series by label. Likelier paths are wider.
        ax: The axes to draw on. None opens a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: If `paths` is empty or its index is not of increasing times or hours, `kept` has other times, or
            `probabilities` does not have a number from 0 up for each kept path.
    """
    if paths.empty:
        raise InputError("paths must have at least one step and one scenario.")
    steps = Steps(paths.index)
    ax = styled_axes(ax, ylabel="power (MW)")
    means = np.array([steps.mean(path) for path in paths.to_numpy(dtype=float).T])
    for percentile, opacity in _BAND_OPACITY_BY_PERCENTILE.items():
        low, high = np.percentile(means, [percentile, 100 - percentile], axis=0)
        steps.draw_band(ax, low, high, color=SKY_BLUE, alpha=opacity, label=f"{percentile}–{100 - percentile} %")
    steps.draw_line(ax, np.median(means, axis=0), color=BLUE, label="median", zorder=3)
    if kept is not None:
        require_same_times(kept.index, "kept", paths.index, "paths")
        _draw_kept_paths(ax, steps, kept, probabilities)
    steps.label_time_axis(ax)
    add_legend(ax, columns=3 if kept is None else 2)
    return ax


def _draw_kept_paths(ax: Axes, steps: Steps, kept: pd.DataFrame, probabilities: ArrayLike | None) -> None:
    if isinstance(probabilities, pd.Series):
        probabilities = probabilities.reindex(kept.columns)
    weights = np.ones(kept.shape[1]) if probabilities is None else np.asarray(probabilities, dtype=float)
    if weights.shape != kept.shape[1:] or not ((weights >= 0).all() and weights.any()):
        raise InputError("probabilities must have one number from 0 up for each column of kept.")

    width_range = 0.7 if probabilities is None else 1.7
    widths = 0.3 + width_range * weights / weights.max()
    legend_text = f"{len(weights)} kept"
    if np.ptp(weights) > 0:
        legend_text += ", wider if likelier"
    for column, path in enumerate(kept.to_numpy(dtype=float).T):
        label = legend_text if column == weights.argmax() else None
        steps.draw_line(ax, steps.mean(path), color=RED, alpha=0.7, linewidth=widths[column], label=label)


def power_curve(
    curve: PowerCurve, speed: ArrayLike | None = None, power: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """Plot a power curve and its rating, over the measurements if they are given.

    Args:
        curve: The power curve.
        speed: Measured wind speeds in m/s.
        power: The power in MW measured at the same times.
        ax: The axes to draw on. None opens a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: If only one of `speed` and `power` is given, or they differ in length or times.
    """
    if np.asarray(speed).shape != np.asarray(power).shape:
        raise InputError("Give speed and power together, and of one length.")
    if isinstance(speed, pd.Series) and isinstance(power, pd.Series):
        require_same_times(power.index, "power", speed.index, "speed")
    ax = styled_axes(ax, "wind speed (m/s)", "power (MW)")
    if speed is not None:
        _draw_measurements(ax, np.asarray(speed, dtype=float), np.asarray(power, dtype=float))
    speeds = _speeds_to_draw(curve)
    ax.plot(speeds, curve(speeds), color=BLUE, linewidth=2, label="curve")
    ax.axhline(curve.rated_mw, color=GREY, linestyle="--", linewidth=1, label="rating")
    ax.set_xlim(left=0)
    add_legend(ax)
    return ax


def _draw_measurements(ax: Axes, speed: np.ndarray, power: np.ndarray) -> None:
    opacity = float(np.clip(2000 / max(speed.size, 1), 0.1, 0.8))  # the more dots, the fainter each
    ax.plot(speed, power, ".", color=SKY_BLUE, markersize=4, markeredgewidth=0, alpha=opacity, rasterized=True)
    ax.plot([], [], ".", color=SKY_BLUE, label="measured")  # the faint dots would not show in the legend


def _speeds_to_draw(curve: PowerCurve) -> np.ndarray:
    """Each corner of the curve and a speed just to either side of it, so that jumps are drawn upright."""
    corners = np.r_[0, curve.bins["speed_m_per_s"], curve.cut_out_m_per_s, 1.05 * curve.cut_out_m_per_s]
    just_above = corners + _JUMP_WIDTH_M_PER_S
    just_below = np.maximum(corners - _JUMP_WIDTH_M_PER_S, 0)
    return np.unique(np.concatenate([corners, just_above, just_below]))
