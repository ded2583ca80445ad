"""A net's own wind and solar: finding them, and letting them follow a series."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gridstore.errors import InputError, amount, suggestion
from gridstore.net_type import pandapowerNet
from gridstore.network.elements import write_cells
from gridstore.network.profiles import Profiles
from gridstore.timeseries.axis import checked_floats, format_time, require_same_times

# Patterns in an sgen's `type`, or in its name if it has no type of its own.
KINDS = {
    "solar": r"(?<![a-z])pv(?![a-z])|solar|photovolt",
    "wind": r"wind|(?<![a-z])(?:wp|wka|wea|wtg?)(?![a-z])",
}
_NO_TYPE = ("", "wye", "delta", "sgen", "sync", "async")  # what pandapower writes unless it is told more
# The types of other plants that may be curtailable. SimBench's lv_… and mv_… stand for whole grids below.
_OTHER_RENEWABLES = r"hydro|river|biomass|^[lm]v_"


def plant_types(plants: pd.DataFrame) -> pd.Series:
    """The type of each sgen or gen, or "" if it has none that says what it is."""
    types = plants.get("type", pd.Series(index=plants.index)).astype("string").fillna("")
    return types.mask(types.isin(_NO_TYPE), "")


def is_kind(net: pandapowerNet, kind: str, table: str = "sgen") -> pd.Series:
    """Whether each sgen or gen is marked as "wind" or as "solar"."""
    types = plant_types(net[table])
    names = net[table].get("name", pd.Series(index=types.index)).astype("string").fillna("")
    return types.mask(types == "", names).str.contains(KINDS[kind], case=False).astype(bool)


def may_be_wind(net: pandapowerNet) -> np.ndarray:
    """For each sgen, whether nothing marks it as another kind of plant."""
    is_other = plant_types(net.sgen).str.contains(_OTHER_RENEWABLES, case=False).astype(bool)
    return np.asarray(~(is_other | is_kind(net, "solar")))


def curtailable_kinds(net: pandapowerNet) -> np.ndarray:
    """For each sgen with a cost of curtailment, "wind", "solar" or "other". For the rest, ""."""
    if "curtailment_cost_per_mwh" not in net.sgen:
        return np.full(len(net.sgen), "")
    is_plain = net.sgen.curtailment_cost_per_mwh.isna()
    return np.select([is_plain, may_be_wind(net), is_kind(net, "solar")], ["", "wind", "solar"], "other")


def find_sgens(net: pandapowerNet, sgens: str | Iterable[int]) -> pd.Index:
    """The sgens of a kind, of a type, or with these indices."""
    if isinstance(sgens, str):
        types = plant_types(net.sgen)
        found = net.sgen.index[is_kind(net, sgens) if sgens in KINDS else types == sgens]
        if found.empty:
            known = sorted(set(types) - {""})
            raise InputError(
                f"The net has no sgen of the kind or type {sgens!r}.{suggestion(sgens, [*known, *KINDS])} "
                f"Its types are {known}. A list of indices will do as well."
            )
        return found
    wanted = pd.Index(np.atleast_1d(sgens if np.isscalar(sgens) else list(sgens))).unique()
    unknown = wanted.difference(net.sgen.index)
    if len(unknown) or wanted.empty:
        raise InputError(f"The net has no sgen {unknown.tolist()}.")
    return wanted


def sgen_ratings_mw(net: pandapowerNet, sgens: pd.Index) -> pd.Series:
    """The first of `max_p_mw`, `p_mw` and `sn_mva` that is above 0. `scaling` describes one moment, and is left out."""
    stated = net.sgen.reindex(index=sgens, columns=["max_p_mw", "p_mw", "sn_mva"]).astype(float)
    return stated.where((stated > 0) & np.isfinite(stated)).bfill(axis=1).iloc[:, 0]


def prepare_to_follow(net: pandapowerNet, ratings_mw: pd.Series, curtailment_cost_per_mwh: float | None) -> str:
    """Make these sgens curtailable, or fixed if the cost is None. Returns the column that their series sets."""
    sgens = ratings_mw.index
    if ratings_mw.hasnans:
        raise InputError(f"sgen {sgens[ratings_mw.isna()][0]} has no rating: give it a max_p_mw, p_mw or sn_mva.")
    before = net.sgen.reindex(index=sgens, columns=["controllable", "q_mvar", "scaling"])
    q_mvar = before.q_mvar * before.scaling
    write_cells(net.sgen, sgens, {"p_mw": ratings_mw, "q_mvar": q_mvar, "scaling": 1.0})
    is_controllable = net.sgen.get("controllable", pd.Series(False, net.sgen.index)).eq(True).fillna(False).astype(bool)
    was_fixed = sgens[~is_controllable[sgens]]
    is_controllable[sgens] = curtailment_cost_per_mwh is not None
    net.sgen["controllable"] = is_controllable
    if curtailment_cost_per_mwh is None:
        return "p_mw"
    limits = {"min_p_mw": 0.0, "max_p_mw": ratings_mw, "curtailment_cost_per_mwh": curtailment_cost_per_mwh}
    write_cells(net.sgen, sgens, limits)
    # Being curtailable must not hand the optimiser reactive power that the plant did not offer.
    write_cells(net.sgen, was_fixed, {"min_q_mvar": q_mvar[was_fixed], "max_q_mvar": q_mvar[was_fixed]})
    return "max_p_mw"


def _checked_shares(available_pu: pd.Series) -> np.ndarray:
    if not isinstance(available_pu, pd.Series):
        raise InputError(f"available_pu is a {type(available_pu).__name__}, but must be a Series with a row per time.")
    shares = checked_floats(available_pu.to_frame("the series"), "available_pu", "all of")[:, 0]
    outside = (shares < 0) | (shares > 1)
    if outside.any():
        at = int(np.argmax(outside))
        raise InputError(
            f"available_pu is {shares[at]:g} at {format_time(available_pu.index[at])}, but must be a share of the "
            "rating, from 0 to 1. Divide it by its value at full output, and clip it."
        )
    return shares


def follow_series(
    net: pandapowerNet,
    sgens: str | Iterable[int],
    available_pu: pd.Series,
    profiles: Profiles | None = None,
    *,
    curtailable: bool = True,
    curtailment_cost_per_mwh: float = 0.0,
) -> dict[tuple[str, str], pd.DataFrame]:
    """Let the solar or wind that a net has already follow one series, each plant at its own rating.

    An sgen's rating is the first of its `max_p_mw`, `p_mw` and `sn_mva` that is above 0. Its `scaling` becomes 1, and
    its reactive power stays as the net has it.

    Args:
        net: The pandapower net, whose sgens are changed in place.
        sgens: `"solar"` or `"wind"` for all that their type or name marks as such, a value of the column `type`, or
            a list of indices.
        available_pu: The available power at each time, as a share of the rating from 0 to 1.
        profiles: Other profiles over the same times, to add these to. They are not changed.
        curtailable: Whether the optimiser may take less than is available.
        curtailment_cost_per_mwh: The cost of each MWh that is available but not used.

    Returns:
        The profiles, with the new ones in place of any that these sgens' power had before.

    Raises:
        InputError: The net has no such sgen, one has no rating, or the series has a gap, a value outside 0 to 1 or
            other times than the profiles.
    """
    amount("curtailment_cost_per_mwh", curtailment_cost_per_mwh)
    shares = _checked_shares(available_pu)
    merged = dict(profiles or {})
    for key, frame in merged.items():
        require_same_times(available_pu.index, "available_pu", frame.index, f"the profile {key!r}")
    ratings_mw = sgen_ratings_mw(net, find_sgens(net, sgens))
    column = prepare_to_follow(net, ratings_mw, curtailment_cost_per_mwh if curtailable else None)

    for key in merged.keys() & {("sgen", "p_mw"), ("sgen", "max_p_mw"), ("sgen", "scaling")}:
        merged[key] = merged[key].drop(columns=ratings_mw.index, errors="ignore")
    power_mw = pd.DataFrame(np.outer(shares, ratings_mw), available_pu.index, ratings_mw.index)
    merged["sgen", column] = pd.concat([merged.get(("sgen", column)), power_mw], axis=1)
    return merged
