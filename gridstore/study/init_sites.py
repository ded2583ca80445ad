"""Where a first study puts its placeholder plants and batteries."""

from __future__ import annotations

import copy

import pandas as pd

from gridstore.net_type import pandapowerNet
from gridstore.network.renewables import is_kind
from gridstore.opf.missing_limits import USUAL
from gridstore.study.net_changes import is_rated

_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv")}


def load_centre(net: pandapowerNet) -> tuple[int, float]:
    """The bus with the largest load, and the load of all buses in MW. Without any, the first bus and 1 MW."""
    load_mw = (net.load.p_mw * net.load.scaling * net.load.in_service).groupby(net.load.bus).sum()
    if load_mw.sum() > 0:
        return int(load_mw.idxmax()), load_mw.sum()
    return int(net.bus.index[0]), 1.0


def _calm_night(net: pandapowerNet) -> pandapowerNet | None:
    """A copy with the power flow at full load without wind and sun; None if that fails."""
    import pandapower as pp

    solved = copy.deepcopy(net)
    solved.sgen.loc[is_kind(net, "solar") | is_kind(net, "wind"), "in_service"] = False
    try:
        pp.runpp(solved, numba=False, voltage_depend_loads=False)
    except Exception:  # whatever is wrong with the net, the study's check will say it better
        return None
    return solved


def _limit(elements: pd.DataFrame, column: str) -> pd.Series:
    stated = elements.reindex(columns=[column])[column].astype(float)
    return stated.where(stated > 0, USUAL[column])


def weak_points(net: pandapowerNet) -> dict[int, str]:
    """The buses at which a feeder needs support to carry its load, and why. Generators could give it elsewhere."""
    solved = None if len(net.gen) else _calm_night(net)
    if solved is None:
        return {}
    reasons: dict[int, str] = {}
    shortfall_pu = _limit(net.bus, "min_vm_pu") - solved.res_bus.vm_pu
    if shortfall_pu.max() > 1e-6:
        bus = shortfall_pu.idxmax()
        reasons[int(bus)] = f"where full load leaves {solved.res_bus.vm_pu[bus]:.3f} pu"
    for table, (first, second) in _ENDS.items():
        results = solved[f"res_{table}"][is_rated(net, table)]
        excess = results.loading_percent - _limit(net[table], "max_loading_percent")
        if excess.max() > 0:
            branch = excess.idxmax()
            receiving_end = second if results.loc[branch, f"p_{first}_mw"] > 0 else first
            reason = f"behind {table} {branch}, which full load takes to {results.loading_percent[branch]:.0f} %"
            reasons.setdefault(int(net[table].loc[branch, f"{receiving_end}_bus"]), reason)
    return reasons
