"""A state's arrays as the columns of pandapower's result tables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridstore.network.case import Case
from gridstore.network.net_checks import AT_ONE_BUS
from gridstore.network.operating_limits import SIDES
from gridstore.network.units import GENERATING
from gridstore.opf.state import State, carried_mva, flows_mva

Columns = dict[str, np.ndarray]
RESULT_TABLES = ("bus", *SIDES, *AT_ONE_BUS, "dcline")
NO_NODE = -1  # where an element is out of service or cut off


def columns_of(table: str, case: Case, state: State) -> Columns:
    """(step × row) arrays. An inactive element has no power and no voltage."""
    if case.settings.reactive:
        state = replace(state, va_rad=np.angle(np.exp(1j * state.va_rad)))  # within ±180°, as in pandapower
    if table == "bus":
        return _buses(case, state)
    if table in SIDES:
        return _branches(table, case, state)
    if table == "dcline":
        return _dclines(case, state)
    return _injections(table, case, state)


def _to_all_rows(values: np.ndarray, rows: np.ndarray, row_count: int, fill: float = 0.0) -> np.ndarray:
    """(step × some rows) as (step × all rows)."""
    full = np.full((len(values), row_count), fill, dtype=values.dtype)
    full[:, rows] = values
    return full


def _at_nodes(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return np.where(nodes >= 0, values[:, nodes], np.nan)


def _voltages(state: State, nodes: np.ndarray, side: str = "") -> Columns:
    return {
        f"vm{side}_pu": _at_nodes(state.vm_pu, nodes),
        f"va{side}_degree": np.degrees(_at_nodes(state.va_rad, nodes)),
    }


def _buses(case: Case, state: State) -> Columns:
    nodes = case.grid.node_at["bus", "bus"]
    drawn_mva = _drawn_at_buses_mva(case, state)
    return _voltages(state, nodes) | {
        "p_mw": drawn_mva.real,
        "q_mvar": drawn_mva.imag,
        "lam_p": _at_nodes(state.lam_p, nodes),
        "lam_q": _at_nodes(state.lam_q, nodes),
    }


def _drawn_at_buses_mva(case: Case, state: State) -> np.ndarray:
    """The complex power (step × bus) that all elements but the branches draw."""
    tables = case.grid.tables
    terminals = [(table, "bus", "p_mw", "q_mvar") for table in AT_ONE_BUS]
    terminals += [("dcline", f"{end}_bus", f"p_{end}_mw", f"q_{end}_mvar") for end in ("from", "to")]
    drawn_mva = np.zeros((len(tables["bus"]), len(case.times)), dtype=complex)
    for table, bus_column, p_column, q_column in terminals:
        if len(tables[table]):
            columns = columns_of(table, case, state)
            sign = -1 if table in GENERATING else 1
            power_mva = (columns[p_column] + 1j * columns[q_column]) * sign
            bus_rows = tables["bus"].index.get_indexer(tables[table].objects(bus_column))
            np.add.at(drawn_mva, bus_rows, power_mva.T)
    return drawn_mva.T


def _branches(table: str, case: Case, state: State) -> Columns:
    grid, branches = case.grid, case.grid.branches
    row_count = len(grid.tables[table])
    flows = flows_mva(case, state)
    loading_percent = carried_mva(case, state, flows) / case.branch.rating_mva * 100
    # Bus-bus switches without impedance are fused away, so their flows are unknown and not zero.
    fill = np.nan if table == "switch" else 0.0
    columns: Columns = {}
    loading_by_side = []
    for side, (winding, end) in SIDES[table].items():
        at = np.flatnonzero((branches.table == table) & (branches.winding == winding))
        rows = branches.row[at]
        nodes = branches.node[at, end]
        power_mva = flows[:, at, end]
        i_ka = np.abs(power_mva) / (np.sqrt(3) * state.vm_pu[:, nodes] * grid.vn_kv[nodes])
        columns[f"p_{side}_mw"] = _to_all_rows(power_mva.real, rows, row_count, fill)
        columns[f"q_{side}_mvar"] = _to_all_rows(power_mva.imag, rows, row_count, fill)
        columns[f"i_{side}_ka"] = _to_all_rows(i_ka, rows, row_count, fill)
        node_of_row = np.full(row_count, NO_NODE)
        node_of_row[rows] = nodes
        columns |= _voltages(state, node_of_row, f"_{side}")
        loading_by_side.append(_to_all_rows(loading_percent[:, at, end], rows, row_count, fill))
    columns["pl_mw"] = np.sum([columns[f"p_{side}_mw"] for side in SIDES[table]], axis=0)
    columns["ql_mvar"] = np.sum([columns[f"q_{side}_mvar"] for side in SIDES[table]], axis=0)
    if table in ("line", "switch"):
        columns["i_ka"] = np.maximum(columns["i_from_ka"], columns["i_to_ka"])
    columns["loading_percent"] = np.max(loading_by_side, axis=0)
    return columns


def _dclines(case: Case, state: State) -> Columns:
    row_count = len(case.grid.tables["dcline"])
    columns: Columns = {}
    for side in ("from", "to"):
        at = case.units.of("dcline", side)
        columns[f"p_{side}_mw"] = _to_all_rows(state.p_mw[:, at], case.units.row[at], row_count)
        columns[f"q_{side}_mvar"] = _to_all_rows(state.q_mvar[:, at], case.units.row[at], row_count)
        columns |= _voltages(state, case.grid.node_at["dcline", f"{side}_bus"], f"_{side}")
    columns["pl_mw"] = columns["p_from_mw"] + columns["p_to_mw"]
    return columns


def _injections(table: str, case: Case, state: State) -> Columns:
    """The columns of a table whose elements stand at one bus."""
    grid = case.grid
    nodes = np.where(grid.active[table], grid.node_at[table, "bus"], NO_NODE)
    power_mva = _injection_power_mva(table, case, state, nodes)
    q_mvar = power_mva.imag if case.settings.reactive else np.zeros(power_mva.shape)
    columns = {"p_mw": power_mva.real, "q_mvar": q_mvar} | _voltages(state, nodes)
    if table == "sgen":
        columns["curtailed_mw"] = _curtailed_mw(case, state)
    elif table == "load":
        columns["shed_mw"] = _shed_mw(case, state)
    elif table == "storage":
        columns |= _levels(case, state)
    return columns


def _injection_power_mva(table: str, case: Case, state: State, nodes: np.ndarray) -> np.ndarray:
    """Complex power (step × row), with the table's own sign."""
    grid, units = case.grid, case.units
    source = grid.tables[table]
    at = units.of(table)
    power_mva = _to_all_rows(state.p_mw[:, at] + 1j * state.q_mvar[:, at], units.row[at], len(source))
    if table in ("shunt", "ward", "xward"):
        at_1_pu = grid.shunt_mva if table == "shunt" else source.numbers("pz_mw") + 1j * source.numbers("qz_mvar")
        power_mva += np.where(nodes >= 0, at_1_pu * _at_nodes(state.vm_pu, nodes) ** 2, 0)
    if table == "xward":
        # An xward also feeds the branch to its inner voltage source.
        inner = grid.branches.table == "xward"
        power_mva[:, grid.branches.row[inner]] += flows_mva(case, state)[:, inner, 0]
    if table == "storage":
        power_mva[:, _battery_rows(case)] = (state.p_mw + 1j * state.q_mvar)[:, len(units.row) :]
    return power_mva


def _below_max_mw(case: Case, state: State, at: np.ndarray) -> np.ndarray:
    return np.maximum(case.units.p_max_mw[:, at] - state.p_mw[:, at], 0)


def _curtailed_mw(case: Case, state: State) -> np.ndarray:
    at = case.units.of("sgen")
    below_max_mw = _below_max_mw(case, state, at)
    curtailed_mw = np.where(np.isfinite(below_max_mw), below_max_mw, 0.0)
    return _to_all_rows(curtailed_mw, case.units.row[at], len(case.grid.tables["sgen"]))


def _shed_mw(case: Case, state: State) -> np.ndarray:
    at = case.units.of("load")
    shed_mw = np.where(case.units.sheddable[at], _below_max_mw(case, state, at), 0.0)
    return case.unserved_mw + _to_all_rows(shed_mw, case.units.row[at], len(case.grid.tables["load"]))


def _battery_rows(case: Case) -> np.ndarray:
    return np.array([store.row for store in case.stores], dtype=int)


def _levels(case: Case, state: State) -> Columns:
    source = case.grid.tables["storage"]
    e_mwh = _to_all_rows(state.e_mwh[1:], _battery_rows(case), len(source))
    # A storage row that follows set points is a plain injection, whose level is not tracked.
    e_mwh[:, case.units.row[case.units.of("storage")]] = np.nan
    capacity_mwh = source.numbers("max_e_mwh")
    return {"e_mwh": e_mwh, "soc_percent": 100 * e_mwh / np.where(capacity_mwh > 0, capacity_mwh, np.inf)}
