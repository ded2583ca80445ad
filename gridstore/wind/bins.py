"""The method of bins: a farm's mean power in each 0.5 m/s of speed, when it runs freely."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridstore.errors import InputError

WIDTH_M_PER_S = 0.5
MIN_BINS = 3
COUNT_COLUMNS = ["used", "stopped", "curtailed"]
# Shares are of the rating. A farm is stopped if it gives next to nothing at a speed at which it usually runs.
STOPPED_SHARE = 0.005
RUNNING_SHARE = 0.03
# It is curtailed if it falls short of its usual power by both of these.
CURTAILED_SHARE = 0.05
CURTAILED_DEVIATIONS = 5
DEVIATIONS_FROM_75_TO_95_PERCENT = 0.97  # between those quantiles of a normal distribution


def method_of_bins(
    speed_m_per_s: np.ndarray, power_mw: np.ndarray, rated_mw: float, cut_out_m_per_s: float, min_count: int
) -> pd.DataFrame:
    """A row for each bin up to cut-out. Bins with fewer than `min_count` pairs take their power from the others."""
    pairs = _classified_pairs(speed_m_per_s, power_mw, rated_mw, min_count)
    measured = _pairs_in_full_bins(pairs, min_count).groupby("bin_m_per_s")[["speed_m_per_s", "power_mw"]].mean()

    last_centre = _bin_centre(cut_out_m_per_s)
    centres = pd.Index(np.arange(0, last_centre + WIDTH_M_PER_S / 2, WIDTH_M_PER_S), name="bin_m_per_s")
    bins = measured.reindex(centres).fillna({"speed_m_per_s": centres.to_series().clip(upper=cut_out_m_per_s)})
    bins["power_mw"] = np.interp(bins["speed_m_per_s"], measured["speed_m_per_s"], measured["power_mw"], left=0)
    bins[COUNT_COLUMNS] = pairs.groupby("bin_m_per_s")[COUNT_COLUMNS].sum().reindex(centres, fill_value=0)
    bins["source"] = np.select(
        [centres.isin(measured.index), centres < measured.index[0], centres > measured.index[-1]],
        ["measured", "below data", "beyond data"],
        "interpolated",
    )
    return bins


def _bin_centre(speed_m_per_s: np.ndarray | float) -> np.ndarray:
    return np.floor(speed_m_per_s / WIDTH_M_PER_S + 0.5) * WIDTH_M_PER_S


def _classified_pairs(speed_m_per_s: np.ndarray, power_mw: np.ndarray, rated_mw: float, min_count: int) -> pd.DataFrame:
    """Each pair of speed and power with its bin, and whether it is `used`, `stopped` or `curtailed`."""
    pairs = pd.DataFrame(
        {"speed_m_per_s": speed_m_per_s, "power_mw": power_mw, "bin_m_per_s": _bin_centre(speed_m_per_s), "used": True}
    )
    # The second pass judges against a curve that the worst stops no longer drag down.
    for _ in range(2):
        usual_mw, deviation_mw = _free_running_power(pairs, min_count)
        stopped = (power_mw <= STOPPED_SHARE * rated_mw) & (usual_mw > RUNNING_SHARE * rated_mw)
        max_shortfall_mw = np.maximum(CURTAILED_DEVIATIONS * deviation_mw, CURTAILED_SHARE * rated_mw)
        curtailed = ~stopped & (usual_mw - power_mw > max_shortfall_mw)
        pairs = pairs.assign(stopped=stopped, curtailed=curtailed, used=~stopped & ~curtailed)
    return pairs


def _pairs_in_full_bins(pairs: pd.DataFrame, min_count: int) -> pd.DataFrame:
    """The used pairs in bins that have enough of them."""
    used = pairs[pairs["used"]]
    full = used[used.groupby("bin_m_per_s")["used"].transform("size") >= min_count]
    bin_count = full["bin_m_per_s"].nunique()
    if bin_count < MIN_BINS:
        raise InputError(
            f"A power curve needs {MIN_BINS} bins of {WIDTH_M_PER_S} m/s with {min_count} pairs each, but the "
            f"{len(used)} usable pairs of speed and power fill {bin_count}."
        )
    return full


def _free_running_power(pairs: pd.DataFrame, min_count: int) -> tuple[np.ndarray, np.ndarray]:
    """The upper quartile of power at each pair's speed, and the standard deviation about the curve there.

    Stops and curtailment only lower the power, so both come from the upper side of each bin.
    """
    full = _pairs_in_full_bins(pairs, min_count)
    by_bin = full.groupby("bin_m_per_s")
    # Power rises with speed, so the quartiles of the two belong together; and a bin below its neighbour is curtailed.
    quartile_speed = by_bin["speed_m_per_s"].quantile(0.75)
    quartile_mw = by_bin["power_mw"].quantile(0.75).cummax()

    excess_mw = full["power_mw"] - np.interp(full["speed_m_per_s"], quartile_speed, quartile_mw)
    excess_by_bin = excess_mw.groupby(full["bin_m_per_s"])
    deviation_mw = (excess_by_bin.quantile(0.95) - excess_by_bin.quantile(0.75)) / DEVIATIONS_FROM_75_TO_95_PERCENT
    smoothed_mw = deviation_mw.rolling(3, center=True, min_periods=1).median()

    speed = pairs["speed_m_per_s"]
    return np.interp(speed, quartile_speed, quartile_mw, left=0), np.interp(speed, quartile_speed, smoothed_mw)
