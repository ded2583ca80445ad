"""A state's arrays as the columns of pandapower's result tables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridstore.network.case import Case
from gridstore.network.checks import AT_ONE_BUS
from gridstore.network.operating_limits import SIDES
from gridstore.network.units import GENERATING
from gridstore.opf.state import State, carried_mva, flows_mva

Columns = dict[str, np.ndarray]
RESULT_TABLES = ("bus", *SIDES, *AT_ONE_BUS, "dcline")


def columns_of(table: str, case: Case, state: State) -> Columns:
    """(step × row) arrays. An inactive element has no power and no voltage."""
    if case.settings.reactive:
        state = replace(state, va_rad=np.angle(np.exp(1j * state.va_rad)))  # within ±180°, as in pandapower
    if table == "bus":
        return _buses(case, state)
    if table in SIDES:
        return _branches(table, case, state)
    return _dclines(case, state) if table == "dcline" else _injections(table, case, state)


def spread(values: np.ndarray, rows: np.ndarray, count: int, fill: float = 0.0) -> np.ndarray:
    """(step × some rows) as (step × all rows)."""
    full = np.full((len(values), count), fill, dtype=values.dtype)
    full[:, rows] = values
    return full


def at_nodes(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return np.where(nodes >= 0, values[:, nodes], np.nan)


def _voltages(state: State, nodes: np.ndarray, side: str = "") -> Columns:
    return {
        f"vm{side}_pu": at_nodes(state.vm_pu, nodes),
        f"va{side}_degree": np.degrees(at_nodes(state.va_rad, nodes)),
    }


def _buses(case: Case, state: State) -> Columns:
    grid, nodes = case.grid, case.grid.node_at["bus", "bus"]
    drawn = np.zeros((len(nodes), len(case.times)), dtype=complex)
    ends = [(table, "") for table in AT_ONE_BUS] + [("dcline", "_from"), ("dcline", "_to")]
    for table, side in ends:
        if len(grid.tables[table]):
            own = columns_of(table, case, state)
            power = (own[f"p{side}_mw"] + 1j * own[f"q{side}_mvar"]) * (-1 if table in GENERATING else 1)
            buses = grid.tables[table].objects(f"{side[1:]}_bus" if side else "bus")
            np.add.at(drawn, grid.tables["bus"].index.get_indexer(buses), power.T)
    return _voltages(state, nodes) | {
        "p_mw": drawn.T.real,
        "q_mvar": drawn.T.imag,
        "lam_p": at_nodes(state.lam_p, nodes),
        "lam_q": at_nodes(state.lam_q, nodes),
    }


def _branches(table: str, case: Case, state: State) -> Columns:
    grid, branches, count = case.grid, case.grid.branches, len(case.grid.tables[table])
    flows = flows_mva(case, state)
    loading = carried_mva(case, state, flows) / case.branch.rating_mva * 100
    # Bus-bus switches without impedance are fused away, so their flows are unknown and not zero.
    idle = np.nan if table == "switch" else 0.0
    columns: Columns = {}
    loadings = []
    for side, (winding, end) in SIDES[table].items():
        at = np.flatnonzero((branches.table == table) & (branches.winding == winding))
        rows, nodes, power = branches.row[at], branches.node[at, end], flows[:, at, end]
        i_ka = np.abs(power) / (np.sqrt(3) * state.vm_pu[:, nodes] * grid.vn_kv[nodes])
        for name, values in (
            (f"p_{side}_mw", power.real),
            (f"q_{side}_mvar", power.imag),
            (f"i_{side}_ka", i_ka),
        ):
            columns[name] = spread(values, rows, count, idle)
        columns |= _voltages(state, spread(nodes[None], rows, count, -1)[0], f"_{side}")
        loadings.append(spread(loading[:, at, end], rows, count, idle))
    columns["pl_mw"] = np.sum([columns[f"p_{side}_mw"] for side in SIDES[table]], axis=0)
    columns["ql_mvar"] = np.sum([columns[f"q_{side}_mvar"] for side in SIDES[table]], axis=0)
    if table in ("line", "switch"):
        columns["i_ka"] = np.maximum(columns["i_from_ka"], columns["i_to_ka"])
    return columns | {"loading_percent": np.max(loadings, axis=0)}


def _dclines(case: Case, state: State) -> Columns:
    columns: Columns = {}
    for side in ("from", "to"):
        at, count = case.units.of("dcline", side), len(case.grid.tables["dcline"])
        columns[f"p_{side}_mw"] = spread(state.p_mw[:, at], case.units.row[at], count)
        columns[f"q_{side}_mvar"] = spread(state.q_mvar[:, at], case.units.row[at], count)
        columns |= _voltages(state, case.grid.node_at["dcline", f"{side}_bus"], f"_{side}")
    return columns | {"pl_mw": columns["p_from_mw"] + columns["p_to_mw"]}


def _injections(table: str, case: Case, state: State) -> Columns:
    grid, units, source = case.grid, case.units, case.grid.tables[table]
    at, nodes = units.of(table), np.where(grid.active[table], grid.node_at[table, "bus"], -1)
    power = spread(state.p_mw[:, at] + 1j * state.q_mvar[:, at], units.row[at], len(source))
    columns = _voltages(state, nodes)
    if table in ("shunt", "ward", "xward"):
        at_1_pu = grid.shunt_mva if table == "shunt" else source.numbers("pz_mw") + 1j * source.numbers("qz_mvar")
        power += np.where(nodes >= 0, at_1_pu * columns["vm_pu"] ** 2, 0)
    if table == "xward":
        inner = grid.branches.table == "xward"
        power[:, grid.branches.row[inner]] += flows_mva(case, state)[:, inner, 0]
    below_max_mw = np.maximum(units.p_max_mw[:, at] - state.p_mw[:, at], 0)
    if table == "sgen":
        limited = np.isfinite(below_max_mw)
        columns["curtailed_mw"] = spread(np.where(limited, below_max_mw, 0.0), units.row[at], len(source))
    if table == "load":
        columns["shed_mw"] = case.unserved_mw + spread(
            np.where(units.sheddable[at], below_max_mw, 0.0), units.row[at], len(source)
        )
    if table == "storage":
        rows = np.array([store.row for store in case.stores], dtype=int)
        power[:, rows] = (state.p_mw + 1j * state.q_mvar)[:, len(units.row) :]
        columns["e_mwh"] = spread(state.e_mwh[1:], rows, len(source))
        # A storage row that follows set points is a plain injection, whose level is not tracked.
        columns["e_mwh"][:, units.row[at]] = np.nan
        capacity_mwh = source.numbers("max_e_mwh")
        columns["soc_percent"] = 100 * columns["e_mwh"] / np.where(capacity_mwh > 0, capacity_mwh, np.inf)
    return {"p_mw": power.real, "q_mvar": power.imag * case.settings.reactive} | columns


def step_costs(case: Case, state: State) -> Columns:
    """The cost of each step, by kind."""
    units, hours = case.units, case.step_h
    parts: Columns = {}

    def add(kind: str, amount: np.ndarray) -> None:
        parts[kind] = parts.get(kind, 0.0) + amount

    for cost in case.costs:
        if cost.power == "p" or case.settings.reactive:
            add(
                cost.table,
                hours * cost.per_hour((state.p_mw if cost.power == "p" else state.q_mvar)[:, cost.column]),
            )
    for kind, table in (("curtailment", "sgen"), ("shedding", "load")):
        at = np.flatnonzero((units.table == table) & (units.lost_cost_per_mwh > 0))
        if at.size:
            add(kind, hours * ((units.p_max_mw[:, at] - state.p_mw[:, at]) @ units.lost_cost_per_mwh[at]))
    if case.settings.shed_cost_per_mwh:
        add("shedding", hours * case.unserved_mw.sum(axis=1) * case.settings.shed_cost_per_mwh)
    for store, p_mw, end_mwh in zip(case.stores, state.p_mw.T[len(units.row) :], state.e_mwh[-1], strict=True):
        moved_mwh = hours * p_mw
        add("battery_cycling", store.battery.cycling_cost(np.maximum(moved_mwh, 0), np.maximum(-moved_mwh, 0)))
        add(
            "battery_terminal",
            np.r_[np.zeros(len(hours) - 1), store.battery.terminal_cost(end_mwh)],
        )
    return parts
