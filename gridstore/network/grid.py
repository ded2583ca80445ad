"""The part of a net that does not change over time: its supplied nodes and the branches between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from gridstore.errors import InputError
from gridstore.network.admittance import BRANCH_BUSES, Branches, Circuit, read_circuit
from gridstore.network.checks import BUS_COLUMNS, TABLES, check_tables, refuse_unmodelled
from gridstore.network.tables import Table


@dataclass(frozen=True)
class Grid:
    """Only nodes that an ext_grid or a slack gen supplies are kept; −1 stands for any other.

    Attributes:
        labels: Each node's name: its (first) bus's index, or a text for a node inside an element.
        node_at: The node that each row's bus column leads to, by (table, column).
        active: By table, the rows that are in service and supplied.
        references: For each island, the (table, row) that sets its angle.
        reference_rad: Each node's fixed angle, NaN for all but one in an island.
        idle_rad: Each node's angle with no load, which the transformers' phase shifts decide.
        shunt_mva: Each shunt's consumption at 1 pu.
    """

    tables: Mapping[str, Table]
    labels: tuple[Any, ...]
    vn_kv: np.ndarray
    y_shunt: np.ndarray
    branches: Branches
    node_at: Mapping[tuple[str, str], np.ndarray]
    active: Mapping[str, np.ndarray]
    references: tuple[tuple[str, int], ...]
    reference_rad: np.ndarray
    idle_rad: np.ndarray
    shunt_mva: np.ndarray

    def admittance_matrix(self) -> sp.csr_array:
        """In MVA at 1 pu."""
        b, nodes = self.branches, np.arange(len(self.labels))
        rows = np.r_[b.node.ravel(), b.node.ravel(), nodes]
        columns = np.r_[b.node.ravel(), b.node[:, ::-1].ravel(), nodes]
        return sp.csr_array((np.r_[b.y_self.ravel(), b.y_other.ravel(), self.y_shunt], (rows, columns)))

    def branch_element(self, branch: int) -> tuple[str, Any]:
        table = self.branches.table[branch]
        return table, self.tables[table].index[self.branches.row[branch]]


def read_grid(net: Any) -> Grid:
    if not isinstance(net, Mapping) or not all(name in net for name in TABLES):
        raise InputError(f"Expected a pandapower net, not {type(net).__name__}. Open files with read_network.")
    refuse_unmodelled(net)
    tables = {name: Table.copy_of(name, net[name]) for name in TABLES}
    if not len(tables["bus"]):
        raise InputError("The net has no bus.")
    check_tables(tables)
    bus_on = tables["bus"].flags("in_service", True)
    bus_rows = {
        (name, column): tables["bus"].index.get_indexer(tables[name].objects(column))
        for name, columns in BUS_COLUMNS.items()
        for column in columns
    }
    on = {name: table.flags("in_service", True) for name, table in tables.items()}
    for (name, _), rows in bus_rows.items():
        if name not in BRANCH_BUSES:
            on[name] = on[name] & bus_on[rows]

    circuit = read_circuit(net, tables, on)
    branches = _only(circuit.branches, circuit.in_service[circuit.branches.node].all(axis=1))
    sources = [
        (name, int(row), int(circuit.node_of_bus[bus_rows[name, "bus"][row]]))
        for name, chosen in (
            ("ext_grid", on["ext_grid"]),
            ("gen", on["gen"] & tables["gen"].flags("slack", False)),
        )
        for row in np.flatnonzero(chosen)
    ]
    if not sources:
        raise InputError("The net needs an ext_grid, or a gen with slack=True, in service.")
    _, island = csgraph.connected_components(_adjacency(branches, len(circuit.vn_kv)), directed=False)
    leaders = {island[source[2]]: source for source in reversed(sources)}
    supplied = np.isin(island, list(leaders))
    renumbered = np.r_[np.where(supplied, np.cumsum(supplied) - 1, -1), -1]
    branches = _only(branches, supplied[branches.node[:, 0]])
    labels = _labels(tables, circuit, branches)
    branches = replace(branches, node=renumbered[branches.node])

    node_of_bus = renumbered[circuit.node_of_bus]
    node_at = {key: node_of_bus[rows] for key, rows in bus_rows.items()}
    node_at |= {("bus", "bus"): node_of_bus, ("xward", "source"): renumbered[circuit.node_of_xward]}
    active = {"bus": node_of_bus >= 0}
    for name, columns in BUS_COLUMNS.items():
        if name in BRANCH_BUSES:
            active[name] = np.isin(np.arange(len(tables[name])), branches.row[branches.table == name])
        else:
            active[name] = on[name] & np.all([node_at[name, column] >= 0 for column in columns], axis=0)
    reference_rad = np.full(supplied.sum(), np.nan)
    for name, row, node in leaders.values():
        reference_rad[renumbered[node]] = np.radians(tables[name].numbers("va_degree", 0.0)[row])
    idle_rad = _idle_angles(branches, reference_rad)
    # 330° and −30° are one vector group; count each shift in the turn that its nodes' angles are in.
    turns = np.round((-np.diff(idle_rad[branches.node])[:, 0] - branches.shift_rad) / (2 * np.pi))
    return Grid(
        tables=tables,
        labels=tuple(labels[node] for node in np.flatnonzero(supplied).tolist()),
        vn_kv=circuit.vn_kv[supplied],
        y_shunt=circuit.y_shunt[supplied],
        branches=replace(branches, shift_rad=branches.shift_rad + 2 * np.pi * turns),
        node_at=node_at,
        active=active,
        references=tuple(source[:2] for source in leaders.values()),
        reference_rad=reference_rad,
        idle_rad=idle_rad,
        shunt_mva=_shunt_mva(net, tables["shunt"], tables["bus"].numbers("vn_kv")[bus_rows["shunt", "bus"]]),
    )


def _only(branches: Branches, keep: np.ndarray) -> Branches:
    return Branches(*(getattr(branches, field.name)[keep] for field in fields(Branches)))


def _adjacency(branches: Branches, nodes: int) -> sp.csr_array:
    return sp.csr_array((np.ones(len(branches.node)), tuple(branches.node.T)), shape=(nodes, nodes))


def _labels(tables: Mapping[str, Table], circuit: Circuit, branches: Branches) -> dict[int, Any]:
    labels: dict[int, Any] = {}
    for node, bus in zip(circuit.node_of_bus.tolist(), tables["bus"].index.tolist(), strict=True):
        labels.setdefault(node, bus)
    for table, row, ends in zip(branches.table, branches.row, branches.node.tolist(), strict=True):
        for node in ends:
            if node not in labels:
                labels[node] = f"{tables[table].label(row)} inner node {node}"
    return labels


def _idle_angles(branches: Branches, reference_rad: np.ndarray) -> np.ndarray:
    """Follow the phase shifts down a spanning tree, then spread what the loops disagree on by admittance."""
    count, fixed = len(reference_rad), ~np.isnan(reference_rad)
    drop = {}
    for (a, b), shift in zip(branches.node.tolist(), branches.shift_rad.tolist(), strict=True):
        drop[a, b], drop[b, a] = shift, -shift
    angle, graph = reference_rad.copy(), _adjacency(branches, count)
    for root in np.flatnonzero(fixed):
        order, parent = csgraph.breadth_first_order(graph, root, directed=False)
        for node in order[1:].tolist():
            angle[node] = angle[parent[node]] - drop[parent[node], node]
    ends = sp.eye_array(count, format="csr")
    incidence = ends[branches.node[:, 0]] - ends[branches.node[:, 1]]
    mismatch = np.angle(np.exp(1j * (incidence @ angle - branches.shift_rad)))
    if np.abs(mismatch).max(initial=0) > 1e-9 and not fixed.all():
        free = incidence[:, np.flatnonzero(~fixed)]
        weighted = free.T @ sp.diags_array(np.abs(branches.y_other[:, 0]))
        angle[~fixed] -= spsolve(sp.csc_array(weighted @ free), weighted @ mismatch)
    return angle


def _shunt_mva(net: Any, shunt: Table, bus_kv: np.ndarray) -> np.ndarray:
    power = (shunt.numbers("p_mw") + 1j * shunt.numbers("q_mvar")) * shunt.numbers("step")
    for row in np.flatnonzero(shunt.flags("step_dependency_table", False) & shunt.flags("in_service", True)):
        steps = net.shunt_characteristic_table.set_index(["id_characteristic", "step"])
        entry = steps.loc[shunt.numbers("id_characteristic_table")[row], shunt.numbers("step")[row]]
        power[row] = entry.p_mw + 1j * entry.q_mvar
    return np.asarray(power * np.nan_to_num(bus_kv / shunt.numbers("vn_kv"), nan=1.0) ** 2)
