"""A farm's power as a function of wind speed."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from typing import TypeVar, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridstore.errors import GridstoreWarning, InputError
from gridstore.timeseries.axis import format_time, require_same_times
from gridstore.wind.bins import method_of_bins
from gridstore.wind.cleaning import ValidRange, float_readings, positive_number

CUT_OUT_M_PER_S = 25.0
MIN_MEASURED_SHARE_OF_RATING = 0.85  # a fit warns if its data end below this

SeriesOrFrame = TypeVar("SeriesOrFrame", pd.Series, pd.DataFrame)


class PowerCurve:
    """The power of a turbine or a farm at each wind speed. Call the curve with speeds to get powers.

    The curve runs in straight lines between its points. It is zero below the first, level after the last, and zero
    above the cut-out speed. The constructor takes a maker's table, and `fit` takes measurements.

    Args:
        speed_m_per_s: The table's wind speeds in m/s, in increasing order.
        power_mw: The power in MW at each of those speeds. The highest becomes the rating.
        cut_out_m_per_s: The speed in m/s above which the power is zero. None takes 25 m/s, or the table's last
            speed if that is higher.

    Attributes:
        rated_mw: The rating in MW, which the curve never exceeds.
        cut_out_m_per_s: The speed in m/s above which the power is zero.
        bins: The curve's points, with the columns `speed_m_per_s`, `power_mw` and `source`. A fitted curve also
            counts the pairs `used`, `stopped` and `curtailed` in each bin.

    Raises:
        InputError: If the two columns differ in length, a value is negative or not a number, the speeds do not
            increase, there are fewer than two points or no power, or the cut-out speed is not positive.
    """

    def __init__(self, speed_m_per_s: ArrayLike, power_mw: ArrayLike, *, cut_out_m_per_s: float | None = None) -> None:
        speeds, powers, _ = _read_pairs(speed_m_per_s, power_mw, "speed_m_per_s", "power_mw")
        _check_table(speeds, powers)
        if cut_out_m_per_s is None:
            cut_out_m_per_s = max(CUT_OUT_M_PER_S, speeds[-1])
        self.cut_out_m_per_s: float = positive_number(cut_out_m_per_s, "cut_out_m_per_s")
        self.rated_mw: float = float(powers.max())
        self.bins: pd.DataFrame = pd.DataFrame({"speed_m_per_s": speeds, "power_mw": powers, "source": "table"})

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
        """Fit a curve to measurements by averaging them in bins of 0.5 m/s, leaving out stops and curtailment.

        Args:
            speed: The measured speeds in m/s.
            power: The power in MW at the same times. Pairs with a gap are skipped.
            rated_mw: The rating in MW. None takes the highest power measured.
            cut_out_m_per_s: The speed in m/s above which the power is zero. Faster pairs are skipped.
            min_count: The fewest pairs that a bin needs. A bin with fewer takes its power from the others.

        Returns:
            The curve, with a point for each bin up to the cut-out speed.

        Raises:
            InputError: If `speed` and `power` differ in length or times or hold text, an option is not positive,
                the power is often above 110 % of `rated_mw`, no pair has any power, or fewer than three bins have
                enough pairs.

        Warns:
            GridstoreWarning: If impossible values are left out, or the data end below 85 % of the rating.
        """
        if rated_mw is not None:
            rated_mw = positive_number(rated_mw, "rated_mw")
        cut_out_m_per_s = positive_number(cut_out_m_per_s, "cut_out_m_per_s")
        min_count = int(np.ceil(positive_number(min_count, "min_count")))

        speeds, powers, times = _read_pairs(speed, power, "speed", "power")
        speeds = ValidRange.of(speeds, "speed", None).clean(speeds, times, "speed")
        powers = ValidRange.of(powers, "power", rated_mw).clean(powers, times, "power")
        usable = (speeds <= cut_out_m_per_s) & ~np.isnan(powers)
        if not (powers[usable] > 0).any():
            raise InputError(f"No pair of speed and power has a speed up to {cut_out_m_per_s:g} m/s and some power.")

        rated_mw = rated_mw or float(powers[usable].max())
        bins = method_of_bins(speeds[usable], powers[usable], rated_mw, cut_out_m_per_s, min_count)
        curve = cls(bins["speed_m_per_s"], bins["power_mw"], cut_out_m_per_s=cut_out_m_per_s)
        # Unlike a maker's table, the bins carry counts and need not reach the rating.
        curve.bins = bins
        curve.rated_mw = rated_mw
        _warn_if_short_of_rating(bins, rated_mw)
        return curve

    def scaled(self, rated_mw: float) -> PowerCurve:
        """Scale the curve to another rating, for example from one turbine to a whole farm.

        Args:
            rated_mw: The new rating in MW.

        Returns:
            A new curve with the same shape and cut-out speed.

        Raises:
            InputError: If `rated_mw` is not a positive number.
        """
        curve = copy.copy(self)
        curve.rated_mw = positive_number(rated_mw, "rated_mw")
        curve.bins = self.bins.assign(power_mw=self.bins["power_mw"] / self.rated_mw * curve.rated_mw)
        return curve

    @overload
    def __call__(self, speed: float) -> float: ...
    @overload
    def __call__(self, speed: np.ndarray | Sequence[ArrayLike]) -> np.ndarray: ...
    @overload
    def __call__(self, speed: SeriesOrFrame) -> SeriesOrFrame: ...

    def __call__(self, speed: ArrayLike | pd.Series | pd.DataFrame) -> float | np.ndarray | pd.Series | pd.DataFrame:
        """Turn wind speeds into power.

        Args:
            speed: The speeds in m/s, as a number, an array, a Series or a DataFrame. NaN marks a gap.

        Returns:
            The power in MW, in the same form and with the same labels and gaps. A list gives an array.

        Raises:
            InputError: If a speed is negative or not a number.
        """
        speeds = _checked_speeds(speed)
        power_mw = np.interp(speeds, self.bins["speed_m_per_s"], self.bins["power_mw"], left=0)
        power_mw = np.where(speeds > self.cut_out_m_per_s, 0.0, np.clip(power_mw, 0, self.rated_mw))
        if isinstance(speed, pd.DataFrame):
            return pd.DataFrame(power_mw, speed.index, speed.columns)
        if isinstance(speed, pd.Series):
            return pd.Series(power_mw, speed.index, name=speed.name)
        return power_mw[()]  # a number for a number, and otherwise the array

    def __repr__(self) -> str:
        return f"<PowerCurve rated {self.rated_mw:g} MW, cut-out {self.cut_out_m_per_s:g} m/s>"


def _read_pairs(
    speed: ArrayLike, power: ArrayLike, speed_name: str, power_name: str
) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    """The speeds and powers as floats, and their times or row numbers."""
    if np.ndim(speed) != 1 or np.shape(speed) != np.shape(power):
        raise InputError(
            f"{speed_name} and {power_name} must be two columns of one length, but have the shapes "
            f"{np.shape(speed)} and {np.shape(power)}."
        )
    if isinstance(speed, pd.Series) and isinstance(power, pd.Series):
        require_same_times(power.index, power_name, speed.index, speed_name)
    speeds, powers = pd.Series(speed), pd.Series(power)
    return float_readings(speeds, speed_name), float_readings(powers, power_name), speeds.index


def _check_table(speeds: np.ndarray, powers: np.ndarray) -> None:
    for name, values in (("speed_m_per_s", speeds), ("power_mw", powers)):
        invalid = ~np.isfinite(values) | (values < 0)
        if invalid.any():
            raise InputError(f"{name} has {values[invalid][0]} in row {invalid.argmax()}, but must be 0 or more.")
    if len(speeds) < 2 or powers.max() == 0:
        raise InputError("A power curve needs at least two points, and some power.")
    out_of_order = np.diff(speeds) <= 0
    if out_of_order.any():
        row = out_of_order.argmax()
        raise InputError(f"speed_m_per_s must increase, but {speeds[row + 1]} follows {speeds[row]}.")


def _checked_speeds(speed: ArrayLike | pd.Series | pd.DataFrame) -> np.ndarray:
    try:
        if isinstance(speed, pd.Series | pd.DataFrame):
            speeds, times = speed.to_numpy(dtype=float, na_value=np.nan), speed.index
        else:
            speeds, times = np.asarray(speed, dtype=float), None
    except (TypeError, ValueError) as error:
        raise InputError(f"speed must be numbers, as an array, a Series or a DataFrame: {error}") from None
    negative = speeds < 0
    if negative.any():
        where = "" if times is None else f" at {format_time(times[np.argwhere(negative)[0, 0]])}"
        raise InputError(f"speed is {speeds[negative][0]:g}{where}, but cannot be negative. Mark gaps with NaN.")
    return speeds


def _warn_if_short_of_rating(bins: pd.DataFrame, rated_mw: float) -> None:
    last = bins[bins["source"] == "measured"].iloc[-1]
    if last["power_mw"] < MIN_MEASURED_SHARE_OF_RATING * rated_mw:
        warnings.warn(
            f"The data end at {last['speed_m_per_s']:.1f} m/s and {last['power_mw']:.3g} MW, short of the rating "
            f"of {rated_mw:g} MW. The curve stays at that power up to cut-out.",
            GridstoreWarning,
            stacklevel=3,
        )
