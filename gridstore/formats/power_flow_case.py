"""The last steps for a net from PSS/E, CGMES or UCTE, whose files hold a power flow case and no OPF."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.formats.conversion_notes import Notes
from gridstore.net_type import pandapowerNet

NO_LIMIT = 9999.0  # in MW, Mvar, MVA or A: from here on, a limit is the formats' way to give none
PLAUSIBLE_VM_PU = (0.5, 1.5)  # a set point beyond these is in the wrong unit, or was never filled in
POWER_LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
_UNIT_TABLES = ("ext_grid", "gen", "sgen")
_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
_SAME_VOLTAGE_PU = 1e-6
_SAME_POWER_MW = 0.01


def prepare_for_opf(net: pandapowerNet, notes: Notes) -> None:
    """Give the net what `runpp` and `run_opf` need, and note each assumption.

    Before, a gen with `slack` set is a reference that the file names, at the angle in its column `va_degree`.
    A power limit is NaN where the file says nothing, and infinite or from `NO_LIMIT` on where it gives none.
    """
    for table in _UNIT_TABLES:
        net[table][POWER_LIMITS] = net[table].reindex(columns=POWER_LIMITS).astype(float)
    _share_set_points(net, notes)
    _choose_references(net, notes)
    _turn_slacks_into_ext_grids(net, notes)
    _hold_units_without_limits(net, notes)
    _clear_placeholders(net, notes)
    _free_reference_voltages(net, notes)
    _note_unrated_branches(net, notes)
    if _has_branch_without_reactance(net):
        net.user_pf_options["init"] = "flat"  # by default runpp starts from a DC power flow, which divides by x
    notes.add(
        "the file carries no costs. Until some are given, run_opf prices all generation at 1 per MWh, so it "
        "minimises the losses and its dispatch is not an economic one."
    )


def bus_groups(net: pandapowerNet, pairs: Iterable[pd.DataFrame]) -> pd.Series:
    """For each bus, the number of its group, where each row of the frames names two buses that belong together."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    buses = net.bus.index
    ends = np.concatenate([pair.to_numpy(dtype=int) for pair in pairs])
    positions = buses.get_indexer(ends[:, 0]), buses.get_indexer(ends[:, 1])
    graph = coo_array((np.ones(len(ends)), positions), shape=(len(buses), len(buses)))
    _, group = connected_components(graph, directed=False)
    return pd.Series(group, index=buses)


def _running(net: pandapowerNet, table: str) -> pd.DataFrame:
    return net[table][net[table].in_service.astype(bool)]


def _closed_couplers(net: pandapowerNet) -> pd.DataFrame:
    return net.switch.loc[(net.switch.et == "b") & net.switch.closed.astype(bool), ["bus", "element"]]


def _islands(net: pandapowerNet) -> pd.Series:
    pairs = [
        _closed_couplers(net),
        _running(net, "line")[["from_bus", "to_bus"]],
        _running(net, "impedance")[["from_bus", "to_bus"]],
        _running(net, "trafo")[["hv_bus", "lv_bus"]],
    ]
    opened = net.switch[(net.switch.et == "t3") & ~net.switch.closed.astype(bool)]
    open_bus = opened.set_index("element").bus
    trafo3w = _running(net, "trafo3w")
    for sides in (["hv_bus", "mv_bus"], ["mv_bus", "lv_bus"], ["lv_bus", "hv_bus"]):
        is_open = trafo3w[sides].eq(open_bus.reindex(trafo3w.index), axis=0).any(axis=1)
        pairs.append(trafo3w.loc[~is_open, sides])
    return bus_groups(net, pairs)


def _share_set_points(net: pandapowerNet, notes: Notes) -> None:
    """runpp demands one voltage for buses that switches join. A reference sets it, or else the first gen."""
    node = bus_groups(net, [_closed_couplers(net)])
    gens = _running(net, "gen").sort_values("slack", ascending=False, kind="stable")
    vm_of_node: dict[int, float] = {}
    changed = []
    for table, rows, bus_column, vm_column in (
        ("ext_grid", _running(net, "ext_grid"), "bus", "vm_pu"),
        ("gen", gens, "bus", "vm_pu"),
        ("dcline", _running(net, "dcline"), "from_bus", "vm_from_pu"),
        ("dcline", _running(net, "dcline"), "to_bus", "vm_to_pu"),
    ):
        for index, bus, own_pu in zip(rows.index, rows[bus_column], rows[vm_column], strict=True):
            shared_pu = vm_of_node.setdefault(node[bus], own_pu)
            net[table].at[index, vm_column] = shared_pu
            if abs(shared_pu - own_pu) > _SAME_VOLTAGE_PU:
                changed.append(rows.name[index])
    notes.about(changed, "these take the voltage set point of another unit at their bus, in place of their own")


def _choose_references(net: pandapowerNet, notes: Notes) -> None:
    """In an island for which the file names no reference, the largest gen becomes one."""
    island = _islands(net)
    gens = _running(net, "gen")
    reference_buses = [*_running(net, "ext_grid").bus, *gens.bus[gens.slack.astype(bool)]]
    candidates = gens[~gens.bus.map(island).isin(island[reference_buses])]
    size_mw = candidates.max_p_mw.where(candidates.max_p_mw < NO_LIMIT, candidates.p_mw)
    largest = size_mw.groupby(candidates.bus.map(island)).idxmax()
    net.gen.loc[largest, "slack"] = True
    notes.about(gens.name[largest], "an island has no reference bus, so its largest generator becomes the ext_grid")

    supplied = island[[*reference_buses, *gens.bus[largest]]]
    if supplied.empty:
        raise InputError("it has no generator or external grid in service that controls a voltage.")
    for table in ("load", "sgen"):
        rows = _running(net, table)
        cut_off = rows[~rows.bus.map(island).isin(supplied) & (rows.p_mw != 0)]
        remark = f"{cut_off.p_mw.sum():,.1f} MW in net.{table} take no part, as nothing holds the voltage of the island"
        notes.about(cut_off.name, remark)


def _turn_slacks_into_ext_grids(net: pandapowerNet, notes: Notes) -> None:
    import pandapower as pp

    gens = _running(net, "gen")
    slacks = gens[gens.slack.astype(bool)]
    # A swing unit's output is often left at 0, so only one above its limit says that the limit is wrong.
    remark = "these become ext_grids, which run_opf must move, as their output lies above their own limit on P"
    notes.about(slacks.name[slacks.p_mw > slacks.max_p_mw + _SAME_POWER_MW], remark)
    va_degree = slacks.reindex(columns=["va_degree"]).va_degree.fillna(0.0)
    for index, gen in slacks.iterrows():
        carried = gen[gen.index.intersection([*POWER_LIMITS, "origin_id", "origin_class"])].to_dict()
        pp.create_ext_grid(net, gen.bus, gen.vm_pu, va_degree[index], gen["name"], **carried)
    net.ext_grid[POWER_LIMITS] = net.ext_grid.reindex(columns=POWER_LIMITS).astype(float)
    net.gen = net.gen.drop(index=slacks.index).drop(columns="va_degree", errors="ignore").reset_index(drop=True)
    net.gen["slack"] = False


def _hold_units_without_limits(net: pandapowerNet, notes: Notes) -> None:
    """Left free, a unit of unknown size would supply any amount. A gen's Q is the exception, as it holds a voltage."""
    held = []
    for table in ("gen", "sgen"):
        units = net[table]
        units["controllable"] = units[POWER_LIMITS].notna().any(axis=1) | (table == "gen")
        unknown = units.controllable & units[["min_p_mw", "max_p_mw"]].isna().any(axis=1)
        held += list(units.name[(unknown | ~units.controllable) & units.in_service])
        for quantity in ("p_mw", "q_mvar") if table == "sgen" else ("p_mw",):
            for column in (f"min_{quantity}", f"max_{quantity}"):
                units[column] = units[column].fillna(units[quantity].where(units.controllable))
        outside = (units.p_mw > units.max_p_mw + _SAME_POWER_MW) | (units.p_mw < units.min_p_mw - _SAME_POWER_MW)
        remark = f"in net.{table}, run_opf must move these, as their output lies outside their own limits on P"
        notes.about(units.name[outside & units.in_service], remark)
    notes.about(held, "where the file gives no limit on P, a generator's present output is its limit in run_opf")


def _clear_placeholders(net: pandapowerNet, notes: Notes) -> None:
    unlimited = []
    for table in _UNIT_TABLES:
        units = net[table]
        units[POWER_LIMITS] = units[POWER_LIMITS].where(units[POWER_LIMITS].abs() < NO_LIMIT)
        is_free = units.in_service & (table == "ext_grid" or units.controllable)
        unlimited += list(units.name[is_free & units[["min_p_mw", "max_p_mw"]].isna().any(axis=1)])
    notes.about(unlimited, "min_p_mw or max_p_mw is empty, so run_opf may have these absorb or supply any power")


def _free_reference_voltages(net: pandapowerNet, notes: Notes) -> None:
    """Without a ceiling, the least losses would come at an absurd voltage, so such a reference keeps its set point."""
    band = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"])
    has_band = band.notna().all(axis=1)
    node = bus_groups(net, [_closed_couplers(net)])
    node_has_band = has_band.groupby(node).transform("any")
    net.ext_grid["controllable"] = net.ext_grid.bus.map(node_has_band).astype(bool)
    unlimited = net.bus.name[~node_has_band & net.bus.in_service]
    notes.about(unlimited, "the file gives no voltage band, so run_opf needs min_vm_pu and max_vm_pu to keep one at")


def _note_unrated_branches(net: pandapowerNet, notes: Notes) -> None:
    unrated = []
    for table in _BRANCH_TABLES:
        branches = _running(net, table).reindex(columns=["name", "max_loading_percent"])
        unrated += list(branches.name[branches.max_loading_percent.isna()])
    notes.about(unrated, "the file gives no rating, so run_opf does not limit the flow through")


def _has_branch_without_reactance(net: pandapowerNet) -> bool:
    return bool((_running(net, "line").x_ohm_per_km == 0).any() or (_running(net, "impedance").xft_pu == 0).any())
