"""Admittances, fused buses and open switches, from pandapower. The only user of its private names."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.network.tables import Table

BRANCH_BUSES = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_PASSIVE = BRANCH_BUSES | dict.fromkeys(("xward", "ward", "shunt"), ("bus",))
_INJECTIONS = ("load", "sgen", "gen", "ext_grid", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
UNMODELLED = (
    *("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"),
    *("bus_dc", "line_dc", "load_dc", "source_dc"),
)
# The options of pp.set_user_pf_options that change the physics, with pandapower's defaults.
_PHYSICS = {
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2,
    "neglect_open_switch_branches": False,
    "consider_line_temperature": False,
}


@dataclass(frozen=True)
class Branches:
    """Two-ports. With y in MVA at 1 pu, the current into an end is y_self · V(that end) + y_other · V(the other).

    Arrays have a row per branch; `node`, `y_self` and `y_other` have a column per end.
    """

    table: np.ndarray
    row: np.ndarray
    winding: np.ndarray
    node: np.ndarray
    y_self: np.ndarray
    y_other: np.ndarray
    shift_rad: np.ndarray
    dc_mw_per_rad: np.ndarray


@dataclass(frozen=True)
class Circuit:
    """Nodes are the buses (fused ones share one), then star points, xward sources and open branch ends."""

    node_of_bus: np.ndarray
    node_of_xward: np.ndarray
    in_service: np.ndarray
    vn_kv: np.ndarray
    y_shunt: np.ndarray
    branches: Branches


def _passive_copy(net: Any, tables: Mapping[str, Table], rows: Mapping[str, np.ndarray]) -> Any:
    """The given rows of the passive tables, numbered from 0: pandapower sizes arrays by the largest label."""
    work = copy.copy(net)
    work["_pd2ppc_lookups"], work["_options"] = {}, {}
    work["bus"] = pd.DataFrame(
        {"vn_kv": tables["bus"].numbers("vn_kv"), "in_service": tables["bus"].flags("in_service", True)}
    )
    for table in (*_INJECTIONS, *UNMODELLED):
        work[table] = net[table].iloc[:0].astype(dict.fromkeys(net[table].columns.intersection(["bus"]), int))
    for table, columns in _PASSIVE.items():
        part = net[table].iloc[rows[table]].reset_index(drop=True).infer_objects()
        work[table] = part.assign(in_service=True, **{c: net.bus.index.get_indexer(part[c]) for c in columns})
    switch = net.switch
    element = np.full(len(switch), -1)
    for kind, table in SWITCHED.items():
        kept = net[table].index[rows.get(table, slice(None))]
        element = np.where(switch.et == kind, kept.get_indexer(switch.element), element)
    work["switch"] = switch.reset_index(drop=True).assign(
        bus=net.bus.index.get_indexer(switch.bus),
        element=element,
        closed=tables["switch"].flags("closed", True),
        z_ohm=tables["switch"].numbers("z_ohm", 0.0),
    )[element >= 0]
    work.shunt["vn_kv"] = tables["shunt"].numbers("vn_kv")[rows["shunt"]]
    return work


def _matrices(work: Any) -> dict[str, Any]:
    from pandapower import auxiliary, build_branch, build_bus, pd2ppc

    user = work.get("user_pf_options", {})
    auxiliary._add_ppc_options(
        work,
        calculate_voltage_angles=True,
        check_connectivity=False,
        mode="pf",
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
        **{name: user.get(name, default) for name, default in _PHYSICS.items()},
    )
    work["_is_elements"] = auxiliary._select_is_elements_numba(work)
    ppc = pd2ppc._init_ppc(work)
    build_bus._build_bus_ppc(work, ppc)
    build_branch._build_branch_ppc(work, ppc)
    build_bus._calc_shunts_and_add_on_ppc(work, ppc)
    build_branch._switch_branches(work, ppc)
    build_branch._branches_with_oos_buses(work, ppc)
    return dict(ppc)


def read_circuit(net: Any, tables: Mapping[str, Table], in_service: Mapping[str, np.ndarray]) -> Circuit:
    from pandapower.pypower import idx_brch as br
    from pandapower.pypower import idx_bus as bu
    from pandapower.pypower.makeYbus import branch_vectors

    rows = {table: np.flatnonzero(in_service[table]) for table in _PASSIVE}
    work = _passive_copy(net, tables, rows)
    try:
        ppc = _matrices(work)
    except (UserWarning, ValueError, LookupError, TypeError, AttributeError, FloatingPointError) as error:
        raise InputError(f"pandapower cannot compute this net's admittances: {error}") from error
    lookups, bus, branch = work._pd2ppc_lookups, ppc["bus"], ppc["branch"]
    rows["switch"] = work.switch.index[work._impedance_bb_switches.astype(bool)].to_numpy()

    table, row, winding = np.full(len(branch), "", dtype=object), *np.zeros((2, len(branch)), dtype=int)
    for name, (start, end) in lookups["branch"].items():
        winding[start:end], position = np.divmod(np.arange(end - start), len(rows[name]))
        table[start:end], row[start:end] = name, rows[name][position]
    r, x = branch[:, br.BR_R], branch[:, br.BR_X]
    back = np.hypot(r + branch[:, br.BR_R_ASYM], x + branch[:, br.BR_X_ASYM])
    sound = np.isfinite(np.delete(branch, br.RATE_A, axis=1)).all(axis=1) & (np.hypot(r, x) * back > 0)
    if not sound.all():
        at = np.argmin(sound)
        raise InputError(
            f"{table[at]} {net[table[at]].index[row[at]]}: its impedance is zero or not a number. Check its "
            "columns; buses with nothing between them are joined by a closed bus-bus switch."
        )
    y_tt, y_ff, y_ft, y_tf = (y * net.sn_mva for y in branch_vectors(branch, len(branch)))
    with np.errstate(divide="ignore"):
        dc_mw_per_rad = net.sn_mva / (x * np.where(branch[:, br.TAP] == 0, 1, branch[:, br.TAP]))
    parts = (
        *(table, row, winding, branch[:, [br.F_BUS, br.T_BUS]].astype(int)),
        *(np.c_[y_ff, y_tt], np.c_[y_ft, y_tf], np.radians(branch[:, br.SHIFT]), dc_mw_per_rad),
    )
    node_of_xward = np.full(len(net.xward), -1)
    node_of_xward[rows["xward"]] = lookups["bus"][lookups["aux"].get("xward", [])]
    return Circuit(
        node_of_bus=lookups["bus"][: len(net.bus)],
        node_of_xward=node_of_xward,
        in_service=bus[:, bu.BUS_TYPE] != bu.NONE,
        vn_kv=bus[:, bu.BASE_KV],
        y_shunt=bus[:, bu.GS] + 1j * bus[:, bu.BS],
        branches=Branches(*(part[branch[:, br.BR_STATUS] > 0] for part in parts)),
    )
