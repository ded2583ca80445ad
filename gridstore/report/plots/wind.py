"""Wind scenarios and power curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from gridstore.errors import InputError
from gridstore.report.plots import look
from gridstore.report.plots.intervals import Steps
from gridstore.timeseries.axis import require_same_times

if TYPE_CHECKING:
    from gridstore.wind import PowerCurve


def scenario_fan(
    paths: pd.DataFrame,
    kept: pd.DataFrame | None = None,
    probabilities: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The spread of equally likely `paths`, and the `kept` ones as lines that widen with their `probabilities`.

    Both frames are time × scenario. The y axis is labelled as power; relabel it for anything else.
    """
    if paths.empty:
        raise InputError("paths must have at least one step and one scenario.")
    steps, ax = Steps(paths.index), look.start(ax, ylabel="power (MW)")
    means = np.array([steps.mean(path) for path in paths.to_numpy(dtype=float).T])
    for low, alpha in ((5, 0.25), (25, 0.55)):
        bounds = np.percentile(means, [low, 100 - low], axis=0)
        steps.band(ax, bounds[0], bounds[1], color=look.SKY, alpha=alpha, label=f"{low}–{100 - low} %")
    steps.line(ax, np.median(means, axis=0), color=look.BLUE, label="median", zorder=3)
    if kept is not None:
        require_same_times(kept.index, "kept", paths.index, "paths")
        if isinstance(probabilities, pd.Series):
            probabilities = probabilities.reindex(kept.columns)
        weights = np.ones(kept.shape[1]) if probabilities is None else np.asarray(probabilities, dtype=float)
        if weights.shape != kept.shape[1:] or not ((weights >= 0).all() and weights.any()):
            raise InputError("probabilities must have one number from 0 up for each column of kept.")
        widths = 0.3 + (0.7 if probabilities is None else 1.7) * weights / weights.max()
        label = f"{len(weights)} kept" + ", wider if likelier" * (np.ptp(weights) > 0).item()
        for at, path in enumerate(kept.to_numpy(dtype=float).T):
            name = label if at == weights.argmax() else None
            steps.line(ax, steps.mean(path), color=look.RED, alpha=0.7, linewidth=widths[at], label=name)
    steps.label(ax)
    return look.legend(ax, columns=3 if kept is None else 2)


def power_curve(
    curve: PowerCurve, speed: ArrayLike | None = None, power: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """A power curve, over the measured pairs of `speed` in m/s and `power` in MW if they are given."""
    if np.shape(speed) != np.shape(power):  # type: ignore[arg-type]
        raise InputError("Give speed and power together, and of one length.")
    if isinstance(speed, pd.Series) and isinstance(power, pd.Series):
        require_same_times(power.index, "power", speed.index, "speed")
    ax = look.start(ax, "wind speed (m/s)", "power (MW)")
    if speed is not None:
        pairs = np.asarray(speed, dtype=float), np.asarray(power, dtype=float)
        alpha = float(np.clip(2000 / max(pairs[0].size, 1), 0.1, 0.8))
        ax.plot(*pairs, ".", color=look.SKY, markersize=4, markeredgewidth=0, alpha=alpha, rasterized=True)
        ax.plot([], [], ".", color=look.SKY, label="measured")  # the faint dots would not show in the legend
    corners = np.r_[0, curve.bins["speed_m_per_s"], curve.cut_out_m_per_s, 1.05 * curve.cut_out_m_per_s]
    speeds = np.unique(np.r_[corners, corners + 1e-9, np.maximum(corners - 1e-9, 0)])
    ax.plot(speeds, curve(speeds), color=look.BLUE, linewidth=2, label="curve")
    ax.axhline(curve.rated_mw, color=look.GREY, linestyle="--", linewidth=1, label="rating")
    ax.set_xlim(left=0)
    return look.legend(ax)
