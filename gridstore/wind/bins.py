"""The method of bins: a farm's mean power in each 0.5 m/s of speed, when it runs freely."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridstore.errors import InputError

WIDTH_M_PER_S = 0.5
COUNTS = ["used", "stopped", "curtailed"]


def method_of_bins(
    speed: np.ndarray, power: np.ndarray, rated_mw: float, cut_out_m_per_s: float, min_count: int
) -> pd.DataFrame:
    """A row for each bin up to cut-out. Bins with fewer than `min_count` pairs take their power from the others."""
    pairs = pd.DataFrame({"speed_m_per_s": speed, "power_mw": power, "bin_m_per_s": _centre(speed)})
    pairs["used"] = True
    # The second pass judges against a curve that the worst stops no longer drag down.
    for _ in range(2):
        usual, scatter = _free_running(pairs, min_count)
        stopped = (power <= 0.005 * rated_mw) & (usual > 0.03 * rated_mw)
        curtailed = ~stopped & (usual - power > np.maximum(5 * scatter, 0.05 * rated_mw))
        pairs = pairs.assign(stopped=stopped, curtailed=curtailed, used=~stopped & ~curtailed)

    centres = pd.Index(np.arange(0, _centre(cut_out_m_per_s) + WIDTH_M_PER_S / 2, WIDTH_M_PER_S), name="bin_m_per_s")
    means = _full_bins(pairs, min_count).groupby("bin_m_per_s")[["speed_m_per_s", "power_mw"]].mean()
    bins = means.reindex(centres).fillna({"speed_m_per_s": centres.to_series().clip(upper=cut_out_m_per_s)})
    bins["power_mw"] = np.interp(bins["speed_m_per_s"], means["speed_m_per_s"], means["power_mw"], left=0)
    bins[COUNTS] = pairs.groupby("bin_m_per_s")[COUNTS].sum().reindex(centres, fill_value=0)
    bins["source"] = np.select(
        [centres.isin(means.index), centres < means.index[0], centres > means.index[-1]],
        ["measured", "below data", "beyond data"],
        "interpolated",
    )
    return bins


def _centre(speed: np.ndarray | float) -> np.ndarray:
    return np.floor(speed / WIDTH_M_PER_S + 0.5) * WIDTH_M_PER_S


def _full_bins(pairs: pd.DataFrame, min_count: int) -> pd.DataFrame:
    """The used pairs in bins that have enough of them."""
    used = pairs[pairs["used"]]
    full = used[used.groupby("bin_m_per_s")["used"].transform("size") >= min_count]
    if full["bin_m_per_s"].nunique() < 3:
        raise InputError(
            f"A power curve needs 3 bins of {WIDTH_M_PER_S} m/s with {min_count} pairs each, but the {len(used)} "
            f"usable pairs of speed and power fill {full['bin_m_per_s'].nunique()}."
        )
    return full


def _free_running(pairs: pd.DataFrame, min_count: int) -> tuple[np.ndarray, np.ndarray]:
    """The upper quartile of power at each pair's speed, and the standard deviation about the curve there.

    Stops and curtailment only lower the power, so both come from the upper side of each bin.
    """
    full = _full_bins(pairs, min_count)
    groups = full.groupby("bin_m_per_s")
    # Power rises with speed, so the quartiles of the two belong together; and a bin below its neighbour is curtailed.
    speeds, powers = groups["speed_m_per_s"].quantile(0.75), groups["power_mw"].quantile(0.75).cummax()
    excess = (full["power_mw"] - np.interp(full["speed_m_per_s"], speeds, powers)).groupby(full["bin_m_per_s"])
    scatter = (excess.quantile(0.95) - excess.quantile(0.75)) / 0.97  # that distance in a normal distribution
    scatter = scatter.rolling(3, center=True, min_periods=1).median()
    speed = pairs["speed_m_per_s"]
    return np.interp(speed, speeds, powers, left=0), np.interp(speed, speeds, scatter)
