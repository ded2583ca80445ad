"""The part of a net that does not change over time: its supplied nodes and the branches between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from gridstore.aliases import Label
from gridstore.errors import InputError
from gridstore.net_type import pandapowerNet
from gridstore.network.admittance import BRANCH_BUSES, Branches, Circuit, read_circuit
from gridstore.network.net_checks import BUS_COLUMNS, TABLES, check_tables, refuse_unmodelled
from gridstore.network.tables import Table

_ByBusColumn: TypeAlias = Mapping[tuple[str, str], np.ndarray]
"""An array with a value for each row, for each (table, column) that names a bus."""

# Phase shifts that add up to less than this around a loop agree.
_LOOP_TOLERANCE_RAD = 1e-9


@dataclass(frozen=True)
class Grid:
    """Only nodes that an ext_grid or a slack gen supplies are kept; −1 stands for any other.

    Attributes:
        labels: Each node's name: its (first) bus's index, or a text for a node inside an element.
        y_shunt: Each node's admittance to ground, in MVA at 1 pu.
        node_at: The node that each row's bus column leads to, by (table, column).
        active: By table, the rows that are in service and supplied.
        references: For each island, the (table, row) that sets its angle.
        reference_rad: Each node's fixed angle, NaN for all but one in an island.
        idle_rad: Each node's angle with no load, which the transformers' phase shifts decide.
        shunt_mva: Each shunt's consumption at 1 pu.
    """

    tables: Mapping[str, Table]
    labels: tuple[Label, ...]
    vn_kv: np.ndarray
    y_shunt: np.ndarray
    branches: Branches
    node_at: _ByBusColumn
    active: Mapping[str, np.ndarray]
    references: tuple[tuple[str, int], ...]
    reference_rad: np.ndarray
    idle_rad: np.ndarray
    shunt_mva: np.ndarray

    def admittance_matrix(self) -> sp.csr_array:
        """The bus admittance matrix, in MVA at 1 pu."""
        branches = self.branches
        this_end, other_end = branches.node.ravel(), branches.node[:, ::-1].ravel()
        nodes = np.arange(len(self.labels))
        rows = np.concatenate([this_end, this_end, nodes])
        columns = np.concatenate([this_end, other_end, nodes])
        entries = np.concatenate([branches.y_self.ravel(), branches.y_other.ravel(), self.y_shunt])
        return sp.csr_array((entries, (rows, columns)))

    def branch_element(self, branch: int) -> tuple[str, Label]:
        """The table and the index of the element that a branch stands for."""
        table = self.branches.table[branch]
        return table, self.tables[table].index[self.branches.row[branch]]


class _Slack(NamedTuple):
    """An ext_grid or a slack gen in service, with its node in the circuit."""

    table: str
    row: int
    node: int


def read_grid(net: pandapowerNet) -> Grid:
    """Check and copy a net's tables, and keep the part of its circuit that is supplied."""
    tables = _checked_tables(net)
    bus_rows = _bus_rows(tables)
    in_service = _in_service(tables, bus_rows)
    circuit = read_circuit(net, tables, in_service)
    both_ends_in_service = circuit.in_service[circuit.branches.node].all(axis=1)
    branches = circuit.branches.select(both_ends_in_service)

    slacks = _slacks(tables, in_service, bus_rows, circuit)
    _, island = csgraph.connected_components(_adjacency(branches, len(circuit.vn_kv)), directed=False)
    # Reversed, so that the first slack of an island is the one that stays.
    references = {island[slack.node]: slack for slack in reversed(slacks)}
    supplied = np.isin(island, list(references))
    branches = branches.select(supplied[branches.node[:, 0]])
    labels = _node_labels(tables, circuit, branches)

    # From here on, only the supplied nodes are counted. The last entry keeps a −1 at −1.
    new_node = np.append(np.where(supplied, np.cumsum(supplied) - 1, -1), -1)
    branches = replace(branches, node=new_node[branches.node])
    node_of_bus = new_node[circuit.node_of_bus]
    node_at = {key: node_of_bus[rows] for key, rows in bus_rows.items()}
    node_at["bus", "bus"] = node_of_bus
    node_at["xward", "source"] = new_node[circuit.node_of_xward]

    reference_rad = np.full(supplied.sum(), np.nan)
    for slack in references.values():
        reference_rad[new_node[slack.node]] = np.radians(tables[slack.table].numbers("va_degree", 0.0)[slack.row])
    idle_rad = _idle_angles(branches, reference_rad)
    return Grid(
        tables=tables,
        labels=tuple(labels[node] for node in np.flatnonzero(supplied).tolist()),
        vn_kv=circuit.vn_kv[supplied],
        y_shunt=circuit.y_shunt[supplied],
        branches=_unwrap_shifts(branches, idle_rad),
        node_at=node_at,
        active=_active(tables, in_service, node_at, branches),
        references=tuple((slack.table, slack.row) for slack in references.values()),
        reference_rad=reference_rad,
        idle_rad=idle_rad,
        shunt_mva=_shunt_mva(net, tables["shunt"], tables["bus"].numbers("vn_kv")[bus_rows["shunt", "bus"]]),
    )


def _checked_tables(net: pandapowerNet) -> dict[str, Table]:
    if not isinstance(net, Mapping) or not all(name in net for name in TABLES):
        raise InputError(f"Expected a pandapower net, not {type(net).__name__}. Open files with read_network.")
    refuse_unmodelled(net)
    tables = {name: Table.copy_of(name, net[name]) for name in TABLES}
    if not len(tables["bus"]):
        raise InputError("The net has no bus.")
    check_tables(tables)
    return tables


def _bus_rows(tables: Mapping[str, Table]) -> _ByBusColumn:
    """The position in `net.bus` of every bus that an element names."""
    bus_rows = {}
    for name, columns in BUS_COLUMNS.items():
        for column in columns:
            bus_rows[name, column] = tables["bus"].index.get_indexer(tables[name].objects(column))
    return bus_rows


def _in_service(tables: Mapping[str, Table], bus_rows: _ByBusColumn) -> dict[str, np.ndarray]:
    """An element is out of service with its bus. Branches are not: pandapower may keep one, open at that end."""
    in_service = {name: table.flags("in_service", True) for name, table in tables.items()}
    for (name, _), rows in bus_rows.items():
        if name not in BRANCH_BUSES:
            in_service[name] = in_service[name] & in_service["bus"][rows]
    return in_service


def _slacks(
    tables: Mapping[str, Table], in_service: Mapping[str, np.ndarray], bus_rows: _ByBusColumn, circuit: Circuit
) -> list[_Slack]:
    """The ext_grids, then the slack gens."""
    is_slack = {"ext_grid": in_service["ext_grid"], "gen": in_service["gen"] & tables["gen"].flags("slack", False)}
    slacks = []
    for table in is_slack:
        nodes = circuit.node_of_bus[bus_rows[table, "bus"]]
        for row in np.flatnonzero(is_slack[table]).tolist():
            slacks.append(_Slack(table, row, int(nodes[row])))
    if not slacks:
        raise InputError("The net needs an ext_grid, or a gen with slack=True, in service.")
    return slacks


def _active(
    tables: Mapping[str, Table], in_service: Mapping[str, np.ndarray], node_at: _ByBusColumn, branches: Branches
) -> dict[str, np.ndarray]:
    """By table, whether each row is in service and supplied."""
    active = {"bus": node_at["bus", "bus"] >= 0}
    for name, columns in BUS_COLUMNS.items():
        if name in BRANCH_BUSES:
            active[name] = np.isin(np.arange(len(tables[name])), branches.row[branches.table == name])
        else:
            supplied = np.all([node_at[name, column] >= 0 for column in columns], axis=0)
            active[name] = in_service[name] & supplied
    return active


def _adjacency(branches: Branches, nodes: int) -> sp.csr_array:
    from_node, to_node = branches.node.T
    return sp.csr_array((np.ones(len(from_node)), (from_node, to_node)), shape=(nodes, nodes))


def _node_labels(tables: Mapping[str, Table], circuit: Circuit, branches: Branches) -> dict[int, Label]:
    labels: dict[int, Label] = {}
    for node, bus in zip(circuit.node_of_bus.tolist(), tables["bus"].index.tolist(), strict=True):
        labels.setdefault(node, bus)
    for table, row, ends in zip(branches.table, branches.row, branches.node.tolist(), strict=True):
        for node in ends:
            if node not in labels:
                labels[node] = f"{tables[table].label(row)} inner node {node}"
    return labels


def _idle_angles(branches: Branches, reference_rad: np.ndarray) -> np.ndarray:
    """Follow the phase shifts down a spanning tree, then spread what the loops disagree on by admittance."""
    angle_rad = _spanning_tree_angles(branches, reference_rad)
    identity = sp.eye_array(len(angle_rad), format="csr")
    incidence = identity[branches.node[:, 0]] - identity[branches.node[:, 1]]
    mismatch_rad = incidence @ angle_rad - branches.shift_rad
    mismatch_rad = np.angle(np.exp(1j * mismatch_rad))  # within ±π
    free = np.isnan(reference_rad)
    if np.abs(mismatch_rad).max(initial=0) > _LOOP_TOLERANCE_RAD and free.any():
        free_incidence = incidence[:, np.flatnonzero(free)]
        weighted = free_incidence.T @ sp.diags_array(np.abs(branches.y_other[:, 0]))
        angle_rad[free] -= spsolve(sp.csc_array(weighted @ free_incidence), weighted @ mismatch_rad)
    return angle_rad


def _spanning_tree_angles(branches: Branches, reference_rad: np.ndarray) -> np.ndarray:
    drop_rad = {}
    for (from_node, to_node), shift_rad in zip(branches.node.tolist(), branches.shift_rad.tolist(), strict=True):
        drop_rad[from_node, to_node] = shift_rad
        drop_rad[to_node, from_node] = -shift_rad
    angle_rad = reference_rad.copy()
    graph = _adjacency(branches, len(reference_rad))
    for root in np.flatnonzero(~np.isnan(reference_rad)):
        order, parent = csgraph.breadth_first_order(graph, root, directed=False)
        for node in order[1:].tolist():
            angle_rad[node] = angle_rad[parent[node]] - drop_rad[parent[node], node]
    return angle_rad


def _unwrap_shifts(branches: Branches, idle_rad: np.ndarray) -> Branches:
    """330° and −30° are one vector group; count each shift in the turn that its nodes' angles are in."""
    from_rad, to_rad = idle_rad[branches.node].T
    rise_rad = to_rad - from_rad
    turns = np.round((-rise_rad - branches.shift_rad) / (2 * np.pi))
    return replace(branches, shift_rad=branches.shift_rad + 2 * np.pi * turns)


def _shunt_mva(net: pandapowerNet, shunt: Table, bus_kv: np.ndarray) -> np.ndarray:
    """Each shunt's complex power at its present step, with its bus at 1 pu."""
    rated_mva = (shunt.numbers("p_mw") + 1j * shunt.numbers("q_mvar")) * shunt.numbers("step")
    tabulated = shunt.flags("step_dependency_table", False) & shunt.flags("in_service", True)
    for row in np.flatnonzero(tabulated):
        steps = net.shunt_characteristic_table.set_index(["id_characteristic", "step"])
        entry = steps.loc[shunt.numbers("id_characteristic_table")[row], shunt.numbers("step")[row]]
        rated_mva[row] = entry.p_mw + 1j * entry.q_mvar
    voltage_ratio = np.nan_to_num(bus_kv / shunt.numbers("vn_kv"), nan=1.0)
    return np.asarray(rated_mva * voltage_ratio**2)
