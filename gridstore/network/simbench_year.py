"""The year that a SimBench net carries in `net.profiles`: series of factors, and the elements that name them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError, amount, warn_caller
from gridstore.net_type import pandapowerNet
from gridstore.network.elements import write_cells
from gridstore.network.profiles import ProfileArrays
from gridstore.network.renewables import prepare_to_follow
from gridstore.timeseries.axis import HOUR

ZONE = "Europe/Berlin"  # the stamps skip an hour in spring and repeat one in autumn
_STAMP_FORMAT = "%d.%m.%Y %H:%M"
_QUARTER_HOURS_OF_A_YEAR = (35_040, 35_136)


class FollowedSeries(NamedTuple):
    """One series of the year. The column of each element becomes the series times that element's factor."""

    name: str
    values: pd.Series
    table: str
    column: str
    factors: pd.Series


def has_simbench_year(net: pandapowerNet) -> bool:
    frames = net.get("profiles")
    return isinstance(frames, Mapping) and "time" in frames.get("load", ()) and len(frames["load"]) > 1


def _times(stamps: pd.Series, name: str) -> pd.DatetimeIndex:
    try:
        times = pd.DatetimeIndex(pd.to_datetime(stamps, format=_STAMP_FORMAT), name=None)
        return times if times.tz else times.tz_localize(ZONE, ambiguous="infer")
    except Exception as error:  # pandas and its time zone libraries each raise their own kinds
        raise InputError(f"net.profiles[{name!r}] has times that are not German clock times ({error}).") from None


def simbench_times(net: pandapowerNet) -> pd.DatetimeIndex:
    return _times(net.profiles["load"].time, "load")


def simbench_step(net: pandapowerNet) -> pd.Timedelta:
    first, second = pd.to_datetime(net.profiles["load"].time.iloc[:2], format=_STAMP_FORMAT, errors="coerce")
    return second - first


def _dated_frame(net: pandapowerNet, *names: str) -> pd.DataFrame:
    frames = [net.profiles[name] for name in names if name in net.profiles]
    dated = [frame.drop(columns="time").set_axis(_times(frame.time, names[0])) for frame in frames]
    return pd.concat(dated, axis=1) if dated else pd.DataFrame()


def _with_profile(net: pandapowerNet, table: str) -> pd.DataFrame:
    elements = net[table]
    return elements[elements.profile.notna()] if "profile" in elements else elements.iloc[:0].assign(profile="")


def _series_of(
    frame: pd.DataFrame, table: str, column: str, names: pd.Series, factors: pd.Series
) -> Iterator[FollowedSeries]:
    for name, of_name in factors.groupby(names):
        if name not in frame:
            raise InputError(f"{table} {of_name.index[0]} names the series {name!r}, which net.profiles lacks.")
        yield FollowedSeries(str(name), frame[name].astype(float), table, column, of_name)


def _dispatch_batteries(net: pandapowerNet, in_service: bool) -> None:
    """SimBench's series for storage never change sign, so that no battery could follow them."""
    stores = _with_profile(net, "storage")
    if stores.empty:
        return
    if not in_service:
        net.storage.loc[stores.index, "in_service"] = False
        return
    stated = stores.reindex(columns=["sn_mva", "efficiency_percent", "self-discharge_percent_per_day"]).astype(float)
    rating_mw, efficiency, lost_percent_per_day = (stated[column] for column in stated)
    if (lacking := stated.iloc[:, :2].isna().any(axis=1)).any():
        raise InputError(f"storage {lacking.idxmax()} needs sn_mva and efficiency_percent, as SimBench gives them.")
    # Despite its name, SimBench fills this column with a fraction.
    efficiency = efficiency.where(efficiency <= 1, efficiency / 100)
    kept_per_h = (1 - lost_percent_per_day.fillna(0) / 100) ** (1 / 24)
    cells = {
        "p_mw": 0.0,
        "max_p_mw": rating_mw,  # SimBench has 0 here, which would forbid charging
        "min_p_mw": -rating_mw,
        "min_q_mvar": 0.0,
        "max_q_mvar": 0.0,
        "eta_charge": efficiency,
        "eta_discharge": efficiency,
        "leakage_percent_per_h": 100 * (1 - kept_per_h),
    }
    write_cells(net.storage, stores.index, cells)
    was_controllable = net.storage.get("controllable", pd.Series(False, net.storage.index)).eq(True)
    net.storage["controllable"] = was_controllable | net.storage.index.isin(stores.index)


def prepare_simbench_year(
    net: pandapowerNet, curtailment_cost_per_mwh: float | None, batteries: bool
) -> list[FollowedSeries]:
    """Make the net ready for its year, and return that. With None for the cost, sgens cannot be curtailed."""
    if not has_simbench_year(net):
        raise InputError("The net has no SimBench year in net.profiles. pandapower.to_json keeps it in a file.")
    demand, supply = _dated_frame(net, "load"), _dated_frame(net, "renewables", "powerplants")
    loads, sgens, gens = (_with_profile(net, table) for table in ("load", "sgen", "gen"))
    series = [
        *_series_of(demand, "load", "p_mw", loads.profile + "_pload", loads.p_mw),
        *_series_of(demand, "load", "q_mvar", loads.profile + "_qload", loads.q_mvar),
        *_series_of(supply, "gen", "p_mw", gens.profile, gens.p_mw),
    ]
    ratings_mw = sgens.p_mw * sgens.scaling
    # A calm wind farm draws a few watts in these series, but available power cannot be negative.
    available = supply if curtailment_cost_per_mwh is None else supply.clip(lower=0)
    column = prepare_to_follow(net, ratings_mw, curtailment_cost_per_mwh)
    series += _series_of(available, "sgen", column, sgens.profile, ratings_mw)
    if len(gens):
        was_controllable = net.gen.get("controllable", pd.Series(True, net.gen.index)).ne(False)
        net.gen["controllable"] = was_controllable & ~net.gen.index.isin(gens.index)
    _dispatch_batteries(net, batteries)
    return series


def use_simbench_year(
    net: pandapowerNet, *, curtailable: bool = True, curtailment_cost_per_mwh: float = 0.0, batteries: bool = True
) -> dict[tuple[str, str], pd.DataFrame]:
    """Turn the year that a SimBench net carries into profiles, with its true times.

    Each load, sgen and gen follows the series that its column `profile` names. The net's storage becomes batteries
    that the optimiser runs: rated at `sn_mva`, at unity power factor, with SimBench's efficiency each way and its
    self-discharge. SimBench's own series for storage are not used, as they never change sign.

    Args:
        net: A net from the `simbench` package, or from a file that was saved from one. It is changed in place.
        curtailable: Whether the optimiser may take less from the sgens than is available.
        curtailment_cost_per_mwh: The cost of each MWh that is available but not used.
        batteries: False takes SimBench's batteries out of service.

    Returns:
        The profiles of the whole year, in German time. Take a part with
            `{key: frame.loc["2016-06"] for key, frame in profiles.items()}`.

    Raises:
        InputError: The net has no such year, an element names a series that it lacks, or a battery has no rating
            or efficiency.
    """
    amount("curtailment_cost_per_mwh", curtailment_cost_per_mwh)
    frames: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for series in prepare_simbench_year(net, curtailment_cost_per_mwh if curtailable else None, batteries):
        frame = pd.DataFrame(np.outer(series.values, series.factors), series.values.index, series.factors.index)
        frames.setdefault((series.table, series.column), []).append(frame)
    return {key: pd.concat(parts, axis=1).sort_index(axis=1) for key, parts in frames.items()}


def warn_of_misread_simbench(net: pandapowerNet, profiles: ProfileArrays) -> None:
    """SimBench numbers its quarter hours, and has columns of its own for storage. Either could pass unnoticed."""
    times = profiles.times
    is_numbered = len(times) > 1 and times.dtype.kind in "iuf" and bool((profiles.step_h == 1).all())
    has_other_step = has_simbench_year(net) and simbench_step(net) != HOUR
    if is_numbered and (has_other_step or len(times) in _QUARTER_HOURS_OF_A_YEAR):
        message = (
            f"The profiles' {len(times):,} rows are numbered, so each is taken as one hour. If they are quarter hours, "
            "as SimBench's are, every energy and cost is four times too large. Index them by time, or take them from "
            "use_simbench_year(net)."
        )
        warn_caller(GridstoreWarning(message))
    stated = net.storage.reindex(columns=["controllable", "efficiency_percent", "eta_charge"])
    ignored = stated.controllable.eq(True) & stated.efficiency_percent.notna() & stated.eta_charge.isna()
    if ignored.any():
        message = (
            f"storage {ignored.idxmax()} has efficiency_percent but no eta_charge, so it is taken as lossless. "
            "use_simbench_year(net) carries over the efficiency and the ratings of SimBench's batteries."
        )
        warn_caller(GridstoreWarning(message))
