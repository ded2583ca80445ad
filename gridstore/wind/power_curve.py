"""A farm's power as a function of wind speed."""

from __future__ import annotations

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridstore.errors import GridstoreWarning, InputError
from gridstore.timeseries.axis import require_same_times, when
from gridstore.wind.bins import method_of_bins
from gridstore.wind.cleaning import Range, positive, readings

CUT_OUT_M_PER_S = 25.0


class PowerCurve:
    """Straight lines between points: zero below the first, level after the last, and zero above cut-out.

    Attributes:
        rated_mw: The rating, which the curve never exceeds.
        cut_out_m_per_s: The speed above which the power is zero.
        bins: The points, as `speed_m_per_s` and `power_mw`, and the `source` of each. A fitted curve also
            counts the pairs `used`, `stopped` and `curtailed` in each bin.
    """

    def __init__(self, speed_m_per_s: ArrayLike, power_mw: ArrayLike, *, cut_out_m_per_s: float | None = None) -> None:
        """Take a maker's table. Cut-out is by default 25 m/s, or the table's last speed if that is higher."""
        speed, power, _ = _pairs(speed_m_per_s, power_mw, "speed_m_per_s", "power_mw")
        for name, values in (("speed_m_per_s", speed), ("power_mw", power)):
            if (bad := ~np.isfinite(values) | (values < 0)).any():
                raise InputError(f"{name} has {values[bad][0]} in row {bad.argmax()}, but must be 0 or more.")
        if len(speed) < 2 or power.max() == 0:
            raise InputError("A power curve needs at least two points, and some power.")
        if (falls := np.diff(speed) <= 0).any():
            raise InputError(f"speed_m_per_s must increase, but {speed[1:][falls][0]} follows {speed[:-1][falls][0]}.")
        if cut_out_m_per_s is None:
            cut_out_m_per_s = max(CUT_OUT_M_PER_S, speed[-1])
        self.cut_out_m_per_s = positive(cut_out_m_per_s, "cut_out_m_per_s")
        self.rated_mw = float(power.max())
        self.bins = pd.DataFrame({"speed_m_per_s": speed, "power_mw": power, "source": "table"})

    @classmethod
    def fit(
        cls,
        speed: ArrayLike,
        power: ArrayLike,
        *,
        rated_mw: float | None = None,
        cut_out_m_per_s: float = CUT_OUT_M_PER_S,
        min_count: int = 3,
    ) -> PowerCurve:
        """Fit by the method of bins, leaving out stops and curtailment.

        Args:
            speed: Measured speeds in m/s.
            power: The power in MW at the same times. Pairs with a gap are skipped.
            rated_mw: The rating. None takes the highest power measured.
            cut_out_m_per_s: The speed above which the power is zero. Faster pairs are skipped.
            min_count: A bin with fewer pairs is interpolated.
        """
        rated_mw = None if rated_mw is None else positive(rated_mw, "rated_mw")
        cut_out_m_per_s, least = positive(cut_out_m_per_s, "cut_out_m_per_s"), positive(min_count, "min_count")
        speeds, powers, times = _pairs(speed, power, "speed", "power")
        speeds = Range.of(speeds, "speed", None).keep(speeds, times, "speed")
        powers = Range.of(powers, "power", rated_mw).keep(powers, times, "power")
        usable = (speeds <= cut_out_m_per_s) & ~np.isnan(powers)
        if not (powers[usable] > 0).any():
            raise InputError(f"No pair of speed and power has a speed up to {cut_out_m_per_s:g} m/s and some power.")
        rated_mw = rated_mw or float(powers[usable].max())
        bins = method_of_bins(speeds[usable], powers[usable], rated_mw, cut_out_m_per_s, int(np.ceil(least)))
        curve = cls(bins["speed_m_per_s"], bins["power_mw"], cut_out_m_per_s=cut_out_m_per_s)
        curve.rated_mw, curve.bins = rated_mw, bins
        last = bins[bins["source"] == "measured"].iloc[-1]
        if last["power_mw"] < 0.85 * rated_mw:
            warnings.warn(
                f"The data end at {last['speed_m_per_s']:.1f} m/s and {last['power_mw']:.3g} MW, short of the rating "
                f"of {rated_mw:g} MW. The curve stays at that power up to cut-out.",
                GridstoreWarning,
                stacklevel=2,
            )
        return curve

    def scaled(self, rated_mw: float) -> PowerCurve:
        """The same shape at another rating."""
        curve = copy.copy(self)
        curve.rated_mw = positive(rated_mw, "rated_mw")
        curve.bins = self.bins.assign(power_mw=self.bins["power_mw"] / self.rated_mw * curve.rated_mw)
        return curve

    def __call__(self, speed: Any) -> Any:
        """Power in MW for a number, an array, a Series or a frame of speeds in m/s. Gaps stay gaps."""
        labelled = isinstance(speed, pd.Series | pd.DataFrame)
        try:
            values = speed.to_numpy(dtype=float, na_value=np.nan) if labelled else np.asarray(speed, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"speed must be numbers, as an array, a Series or a DataFrame: {error}") from None
        if (negative := values < 0).any():
            where = f" at {when(speed.index[np.argwhere(negative)[0, 0]])}" if labelled else ""
            raise InputError(f"speed is {values[negative][0]:g}{where}, but cannot be negative. Mark gaps with NaN.")
        power = np.interp(values, self.bins["speed_m_per_s"], self.bins["power_mw"], left=0)
        power = np.where(values > self.cut_out_m_per_s, 0.0, np.clip(power, 0, self.rated_mw))
        if isinstance(speed, pd.DataFrame):
            return pd.DataFrame(power, speed.index, speed.columns)
        return pd.Series(power, speed.index, name=speed.name) if labelled else power[()]

    def __repr__(self) -> str:
        return f"<PowerCurve rated {self.rated_mw:g} MW, cut-out {self.cut_out_m_per_s:g} m/s>"


def _pairs(speed: Any, power: Any, speed_name: str, power_name: str) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    if np.ndim(speed) != 1 or np.shape(speed) != np.shape(power):
        raise InputError(
            f"{speed_name} and {power_name} must be two columns of one length, but have the shapes "
            f"{np.shape(speed)} and {np.shape(power)}."
        )
    if isinstance(speed, pd.Series) and isinstance(power, pd.Series):
        require_same_times(power.index, power_name, speed.index, speed_name)
    speed, power = pd.Series(speed), pd.Series(power)
    return readings(speed, speed_name), readings(power, power_name), speed.index
