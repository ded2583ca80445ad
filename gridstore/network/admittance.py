"""Admittances, fused buses and open switches, from pandapower. The only user of its private names."""

# ruff: noqa: SLF001
# pandapower has no public way to build its matrices without running a power flow.

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse import csgraph

from gridstore.errors import InputError
from gridstore.net_type import pandapowerNet
from gridstore.network.options import admittance_options
from gridstore.network.tables import Table

BRANCH_BUSES = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
# The table that a switch's `element` is in, by its `et`.
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_PASSIVE_BUSES = BRANCH_BUSES | {"xward": ("bus",), "ward": ("bus",), "shunt": ("bus",)}
_INJECTIONS = ("load", "sgen", "gen", "ext_grid", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
_UNMODELLED = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "line_dc", "load_dc", "source_dc")


@dataclass(frozen=True)
class Branches:
    """Two-ports. With y in MVA at 1 pu, the current into an end is y_self · V(that end) + y_other · V(the other).

    Arrays have a row per branch; `node`, `y_self` and `y_other` have a column per end.

    Attributes:
        table: The table of the element that the branch stands for, and `row` its position there.
        winding: 0, 1 or 2 for the hv, mv and lv branch of a three-winding transformer; 0 for all others.
        shift_rad: The phase shift from the first end to the second.
        dc_mw_per_rad: The flow for each radian of angle difference in the DC formulation.
    """

    table: np.ndarray
    row: np.ndarray
    winding: np.ndarray
    node: np.ndarray
    y_self: np.ndarray
    y_other: np.ndarray
    shift_rad: np.ndarray
    dc_mw_per_rad: np.ndarray

    def select(self, keep: np.ndarray) -> Branches:
        return Branches(**{field.name: getattr(self, field.name)[keep] for field in fields(self)})


@dataclass(frozen=True)
class Circuit:
    """Nodes are the buses (fused ones share one), then star points, xward sources and open branch ends."""

    node_of_bus: np.ndarray
    node_of_xward: np.ndarray
    in_service: np.ndarray
    vn_kv: np.ndarray
    y_shunt: np.ndarray
    branches: Branches


def read_circuit(net: pandapowerNet, tables: Mapping[str, Table], in_service: Mapping[str, np.ndarray]) -> Circuit:
    """The nodes and closed branches that pandapower makes of the passive elements in service."""
    from pandapower.pypower import idx_bus

    rows = {table: np.flatnonzero(in_service[table]) for table in _PASSIVE_BUSES}
    passive = _passive_copy(net, tables, rows)
    try:
        bus, branch = _bus_and_branch_matrices(passive)
    except (UserWarning, ValueError, LookupError, TypeError, AttributeError, FloatingPointError) as error:
        raise InputError(f"pandapower cannot compute this net's admittances: {error}") from error
    lookups = passive._pd2ppc_lookups
    # A bus-bus switch with an impedance is a branch too.
    rows["switch"] = passive.switch.index[passive._impedance_bb_switches.astype(bool)].to_numpy()

    node_of_xward = np.full(len(net.xward), -1)
    node_of_xward[rows["xward"]] = lookups["bus"][lookups["aux"].get("xward", [])]
    return Circuit(
        node_of_bus=lookups["bus"][: len(net.bus)],
        node_of_xward=node_of_xward,
        in_service=bus[:, idx_bus.BUS_TYPE] != idx_bus.NONE,
        vn_kv=bus[:, idx_bus.BASE_KV],
        y_shunt=bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS],
        branches=_read_branches(net, branch, lookups["branch"], rows),
    )


def _passive_copy(net: pandapowerNet, tables: Mapping[str, Table], rows: Mapping[str, np.ndarray]) -> pandapowerNet:
    """The given rows of the passive tables, numbered from 0: pandapower sizes arrays by the largest label."""
    passive = copy.copy(net)
    passive["_pd2ppc_lookups"] = {}
    passive["_options"] = {}
    passive["bus"] = pd.DataFrame(
        {"vn_kv": tables["bus"].numbers("vn_kv"), "in_service": tables["bus"].flags("in_service", True)}
    )
    for table in (*_INJECTIONS, *_UNMODELLED):
        no_rows = net[table].iloc[:0]
        passive[table] = no_rows.astype({"bus": int} if "bus" in no_rows else {})
    for table, bus_columns in _PASSIVE_BUSES.items():
        kept = net[table].iloc[rows[table]].reset_index(drop=True).infer_objects()
        bus_positions = {column: net.bus.index.get_indexer(kept[column]) for column in bus_columns}
        passive[table] = kept.assign(in_service=True, **bus_positions)
    switches = _renumbered_switches(net, tables["switch"], rows)
    passive["switch"] = _without_chains(switches, passive.bus.in_service.to_numpy())
    passive.shunt["vn_kv"] = tables["shunt"].numbers("vn_kv")[rows["shunt"]]
    return passive


def _renumbered_switches(net: pandapowerNet, switches: Table, rows: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The switches of the elements that the passive copy keeps, with the numbers that those have there."""
    element = np.full(len(switches), -1)
    for kind, table in SWITCHED_TABLES.items():
        kept = net.bus.index if table == "bus" else net[table].index[rows[table]]
        element = np.where(net.switch.et == kind, kept.get_indexer(net.switch.element), element)
    renumbered = net.switch.reset_index(drop=True).assign(
        bus=net.bus.index.get_indexer(net.switch.bus),
        element=element,
        closed=switches.flags("closed", True),
        z_ohm=switches.numbers("z_ohm", 0.0),
    )
    return renumbered[element >= 0]


def _without_chains(switches: pd.DataFrame, bus_in_service: np.ndarray) -> pd.DataFrame:
    """Switches that fuse the same buses, each straight to one of its group. pandapower follows a chain by recursion."""
    joining = switches[(switches.et == "b") & switches.closed & (switches.z_ohm <= 0)]
    fusing = joining[bus_in_service[joining.bus] & bus_in_service[joining.element]]
    if fusing.empty:
        return switches
    graph = sp.csr_array((np.ones(len(fusing)), (fusing.bus, fusing.element)), shape=(len(bus_in_service),) * 2)
    _, group = csgraph.connected_components(graph, directed=False)
    _, first_of_group = np.unique(group, return_index=True)
    # In the order in which pandapower would meet them, which decides how it numbers the nodes.
    buses = pd.unique(np.concatenate([fusing.bus, fusing.element]))
    columns = {"bus": buses, "element": first_of_group[group[buses]], "et": "b", "closed": True, "z_ohm": 0.0}
    direct = pd.DataFrame(columns, index=switches.index.max() + 1 + np.arange(len(buses)))
    return pd.concat([switches.drop(fusing.index)[list(columns)], direct])


def _bus_and_branch_matrices(passive: pandapowerNet) -> tuple[np.ndarray, np.ndarray]:
    """Run the steps of pandapower's conversion that concern passive elements. They leave their lookups in the net."""
    from pandapower import auxiliary, build_branch, build_bus, pd2ppc

    auxiliary._add_ppc_options(
        passive,
        check_connectivity=False,
        mode="pf",
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
        **admittance_options(passive),
    )
    passive["_is_elements"] = auxiliary._select_is_elements_numba(passive)
    ppc = pd2ppc._init_ppc(passive)
    build_bus._build_bus_ppc(passive, ppc)
    build_branch._build_branch_ppc(passive, ppc)
    build_bus._calc_shunts_and_add_on_ppc(passive, ppc)
    build_branch._switch_branches(passive, ppc)
    build_branch._branches_with_oos_buses(passive, ppc)
    return ppc["bus"], ppc["branch"]


def _read_branches(
    net: pandapowerNet, branch: np.ndarray, spans: Mapping[str, tuple[int, int]], rows: Mapping[str, np.ndarray]
) -> Branches:
    """The closed branches of pandapower's branch matrix, in which `spans` says where each table starts and ends."""
    from pandapower.pypower import idx_brch
    from pandapower.pypower.makeYbus import branch_vectors

    table = np.full(len(branch), "", dtype=object)
    row = np.zeros(len(branch), dtype=int)
    winding = np.zeros(len(branch), dtype=int)
    for name, (start, end) in spans.items():
        # Three-winding transformers come as all their hv branches, then all mv, then all lv.
        winding[start:end], position = np.divmod(np.arange(end - start), len(rows[name]))
        table[start:end] = name
        row[start:end] = rows[name][position]

    valid = _has_impedance(branch)
    if not valid.all():
        at = np.argmin(valid)
        raise InputError(
            f"{table[at]} {net[table[at]].index[row[at]]}: its impedance is zero or not a number. Check its "
            "columns; buses with nothing between them are joined by a closed bus-bus switch."
        )
    y_tt, y_ff, y_ft, y_tf = (y_pu * net.sn_mva for y_pu in branch_vectors(branch, len(branch)))
    ratio = np.where(branch[:, idx_brch.TAP] == 0, 1, branch[:, idx_brch.TAP])
    with np.errstate(divide="ignore"):
        dc_mw_per_rad = net.sn_mva / (branch[:, idx_brch.BR_X] * ratio)
    branches = Branches(
        table=table,
        row=row,
        winding=winding,
        node=branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int),
        y_self=np.column_stack([y_ff, y_tt]),
        y_other=np.column_stack([y_ft, y_tf]),
        shift_rad=np.radians(branch[:, idx_brch.SHIFT]),
        dc_mw_per_rad=dc_mw_per_rad,
    )
    return branches.select(branch[:, idx_brch.BR_STATUS] > 0)


def _has_impedance(branch: np.ndarray) -> np.ndarray:
    """For each branch, whether all its data but the rating are finite, and its impedance is above 0 both ways."""
    from pandapower.pypower import idx_brch

    r_pu, x_pu = branch[:, idx_brch.BR_R], branch[:, idx_brch.BR_X]
    z_forward_pu = np.hypot(r_pu, x_pu)
    z_backward_pu = np.hypot(r_pu + branch[:, idx_brch.BR_R_ASYM], x_pu + branch[:, idx_brch.BR_X_ASYM])
    finite = np.isfinite(np.delete(branch, idx_brch.RATE_A, axis=1)).all(axis=1)
    return finite & (z_forward_pu * z_backward_pu > 0)
