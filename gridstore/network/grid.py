"""The part of a net that does not change over time: its supplied nodes and the branches between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from gridstore.aliases import Label
from gridstore.errors import InputError
from gridstore.net_type import pandapowerNet
from gridstore.network.admittance import BRANCH_BUSES, Branches, Circuit, read_circuit
from gridstore.network.left_out import warn_of_left_out
from gridstore.network.net_checks import BUS_COLUMNS, TABLES, check_tables, refuse_unmodelled
from gridstore.network.options import PowerFlowOptions, read_options, uses_angles
from gridstore.network.references import Slack, adjacency, choose_references, read_angles
from gridstore.network.renewables import curtailable_kinds
from gridstore.network.tables import Table

_ByBusColumn: TypeAlias = Mapping[tuple[str, str], np.ndarray]
"""An array with a value for each row, for each (table, column) that names a bus."""


@dataclass(frozen=True)
class Grid:
    """Only nodes that an ext_grid or a slack gen supplies are kept; −1 stands for any other.

    Attributes:
        labels: Each node's name: its (first) bus's index, or a text for a node inside an element.
        y_shunt: Each node's admittance to ground, in MVA at 1 pu.
        node_at: The node that each row's bus column leads to, by (table, column).
        active: By table, the rows that are in service and supplied.
        references: For each node whose angle is held, the (table, row) that holds it.
        reference_rad: Each node's held angle, or NaN. Every island has at least one.
        idle_rad: Each node's angle with no load, which the references and the transformers' phase shifts decide.
        shunt_mva: Each shunt's consumption at 1 pu.
        sn_mva: The net's base power, on which no solution depends.
        sgen_kinds: What each curtailable sgen is, such as "wind" or "solar", for the plots.
        options: The net's power flow options, other than those that went into the admittances.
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
    sn_mva: float = field(default=np.nan, compare=False)
    sgen_kinds: tuple[str, ...] = field(default=(), compare=False)
    options: PowerFlowOptions = field(default_factory=PowerFlowOptions)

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


def read_grid(net: pandapowerNet) -> Grid:
    """Check and copy a net's tables, and keep the part of its circuit that is supplied."""
    tables = _checked_tables(net)
    options = read_options(net, tables)
    warn_of_left_out(net, tables)
    bus_rows = _bus_rows(tables)
    in_service = _in_service(tables, bus_rows)
    circuit = read_circuit(net, tables, in_service)
    both_ends_in_service = circuit.in_service[circuit.branches.node].all(axis=1)
    branches = circuit.branches.select(both_ends_in_service)

    _, island = csgraph.connected_components(adjacency(branches, len(circuit.vn_kv)), directed=False)
    slacks = _slacks(tables, in_service, bus_rows, circuit, island)
    if not uses_angles(net):
        slacks = [slack._replace(angle_rad=0.0) for slack in slacks]
    supplied = np.isin(island, [slack.island for slack in slacks])
    branches = branches.select(supplied[branches.node[:, 0]])
    labels = _node_labels(tables, circuit, branches)

    # From here on, only the supplied nodes are counted. The last entry keeps a −1 at −1.
    new_node = np.append(np.where(supplied, np.cumsum(supplied) - 1, -1), -1)
    branches = replace(branches, node=new_node[branches.node])
    node_of_bus = new_node[circuit.node_of_bus]
    node_at = {key: node_of_bus[rows] for key, rows in bus_rows.items()}
    node_at["bus", "bus"] = node_of_bus
    node_at["xward", "source"] = new_node[circuit.node_of_xward]

    references = choose_references(tables, [slack._replace(node=int(new_node[slack.node])) for slack in slacks])
    angles = read_angles(tables, references, branches, nodes=int(supplied.sum()))
    return Grid(
        tables=tables,
        labels=tuple(labels[node] for node in np.flatnonzero(supplied).tolist()),
        vn_kv=circuit.vn_kv[supplied],
        y_shunt=circuit.y_shunt[supplied],
        branches=angles.branches,
        node_at=node_at,
        active=_active(tables, in_service, node_at, branches),
        references=tuple((slack.table, slack.row) for slack in references),
        reference_rad=angles.reference_rad,
        idle_rad=angles.idle_rad,
        shunt_mva=_shunt_mva(net, tables["shunt"], tables["bus"].numbers("vn_kv")[bus_rows["shunt", "bus"]]),
        sn_mva=float(net.sn_mva),
        sgen_kinds=tuple(curtailable_kinds(net).tolist()),
        options=options,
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
    tables: Mapping[str, Table],
    in_service: Mapping[str, np.ndarray],
    bus_rows: _ByBusColumn,
    circuit: Circuit,
    island: np.ndarray,
) -> list[Slack]:
    """The ext_grids, then the slack gens, which a power flow holds at 0°."""
    ext_grid, gen = tables["ext_grid"], tables["gen"]
    gen.require("free_angle", ~gen.flags("free_angle", False), "empty: set slack to False to free a gen's angle")
    is_slack = {"ext_grid": in_service["ext_grid"], "gen": in_service["gen"] & gen.flags("slack", False)}
    angle_rad = {"ext_grid": np.radians(ext_grid.numbers("va_degree", 0.0)), "gen": np.zeros(len(gen))}
    slacks = []
    for table in is_slack:
        nodes = circuit.node_of_bus[bus_rows[table, "bus"]].tolist()
        free = tables[table].flags("free_angle", False).tolist()
        for row in np.flatnonzero(is_slack[table]).tolist():
            slacks.append(Slack(table, row, nodes[row], island[nodes[row]], angle_rad[table][row], free[row]))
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


def _node_labels(tables: Mapping[str, Table], circuit: Circuit, branches: Branches) -> dict[int, Label]:
    labels: dict[int, Label] = {}
    for node, bus in zip(circuit.node_of_bus.tolist(), tables["bus"].index.tolist(), strict=True):
        labels.setdefault(node, bus)
    for table, row, ends in zip(branches.table, branches.row, branches.node.tolist(), strict=True):
        for node in ends:
            if node not in labels:
                labels[node] = f"{tables[table].label(row)} inner node {node}"
    return labels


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
