"""A MATPOWER case as a native pandapower net with the same admittances, limits and costs."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning
from gridstore.formats.bulk_create import create_rows
from gridstore.formats.file_text import decode_text
from gridstore.formats.matpower_branches import add_branches
from gridstore.formats.matpower_case import ISOLATED_BUS, REFERENCE_BUS, MatpowerCase, check_case
from gridstore.formats.matpower_costs import Element, add_costs
from gridstore.formats.matpower_dclines import add_dclines, dcline_differences
from gridstore.formats.matpower_file import Fields, parse_m, parse_mat
from gridstore.net_type import pandapowerNet

# For buses with baseKV 0. Per-unit results do not depend on it.
_STAND_IN_KV = 1.0
_POWER_LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]


def read_m(path: Path, content: bytes) -> pandapowerNet:
    """The net for a case in MATLAB's text form."""
    return convert_case(parse_m(decode_text(content)), path.stem)


def read_mat(path: Path, content: bytes) -> pandapowerNet:
    """The net for a case in a MAT-file."""
    return convert_case(parse_mat(content), path.stem)


def convert_case(fields: Fields, name: str) -> pandapowerNet:
    """The net for the parsed fields of a case. Warns of whatever an OPF on it would leave out."""
    case = check_case(fields)
    import pandapower as pp

    net = pp.create_empty_network(name=name, sn_mva=case.base_mva)
    _add_buses(net, case.bus)
    if len(case.branch):
        add_branches(net, case.branch)
    vm_pu = _voltage_set_points(case)
    generators = _add_generators(net, case, vm_pu)
    add_costs(net, "gencost", case.gencost, generators)
    dclines = add_dclines(net, case.dcline, vm_pu)
    add_costs(net, "dclinecost", case.dclinecost, dclines)
    for remark in (*case.remarks, *dcline_differences(case.dcline)):
        warnings.warn(f"{name}: {remark}", GridstoreWarning, stacklevel=4)  # the caller of read_network
    return net


def _add_buses(net: pandapowerNet, bus: pd.DataFrame) -> None:
    """Add the buses with their demand and shunts."""
    import pandapower as pp

    common = {"in_service": bus.type != ISOLATED_BUS, "name": bus.name}
    vn_kv = bus.base_kv.replace(0, _STAND_IN_KV)
    create_rows(pp.create_buses, net, bus, nr_buses=len(bus), index=bus.index, vn_kv=vn_kv, zone=bus.zone, **common)
    # Set here because create_buses would turn a missing limit into 0 or 2 pu.
    net.bus[["min_vm_pu", "max_vm_pu"]] = bus[["min_vm_pu", "max_vm_pu"]]

    common["buses"] = bus.index.to_series()
    with_load = bus[(bus.pd_mw != 0) | (bus.qd_mvar != 0)]
    create_rows(pp.create_loads, net, with_load, p_mw=bus.pd_mw, q_mvar=bus.qd_mvar, controllable=False, **common)
    with_shunt = bus[(bus.gs_mw != 0) | (bus.bs_mvar != 0)]
    create_rows(pp.create_shunts, net, with_shunt, p_mw=bus.gs_mw, q_mvar=-bus.bs_mvar, vn_kv=vn_kv, **common)


def _voltage_set_points(case: MatpowerCase) -> pd.Series:
    """One voltage for each bus, as runpp demands. As in MATPOWER, the last unit in service sets it."""
    gen, dcline = case.gen, case.dcline
    vm_pu = case.bus.vm_pu.to_dict()
    for rows, bus, column in (
        (gen, "bus", "vm_pu"),
        (gen[gen.in_service], "bus", "vm_pu"),
        (dcline[dcline.in_service], "from_bus", "vm_from_pu"),
        (dcline[dcline.in_service], "to_bus", "vm_to_pu"),
    ):
        vm_pu.update(zip(rows[bus], rows[column], strict=True))
    return pd.Series(vm_pu)


def _islands(case: MatpowerCase) -> pd.Series:
    """The number of each bus's island, which DC lines do not join."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    buses = case.bus.index
    branch = case.branch[case.branch.in_service]
    ends = buses.get_indexer(branch.from_bus), buses.get_indexer(branch.to_bus)
    graph = coo_array((np.ones(len(branch)), ends), shape=(len(buses), len(buses)))
    _, island = connected_components(graph, directed=False)
    return pd.Series(island, index=buses)


def _slack_generators(gen: pd.DataFrame, bus_type: pd.Series) -> pd.DataFrame:
    """The first generator in service at each reference bus, then the largest of each island that has none."""
    running = gen[gen.in_service]
    at_reference = running[running.bus.map(bus_type) == REFERENCE_BUS].drop_duplicates("bus")
    # The optimum does not depend on where the angles are measured from; the largest unit suits a power flow.
    others = running[~running.island.isin(at_reference.island)]
    largest_first = others.sort_values("max_p_mw", ascending=False, na_position="first", kind="stable")
    return pd.concat([at_reference, largest_first.drop_duplicates("island")])


def _add_generators(net: pandapowerNet, case: MatpowerCase, vm_pu: pd.Series) -> list[Element]:
    """Add every generator, and give each supplied island a reference. Returns each row's element."""
    import pandapower as pp

    def add_ext_grid(bus: int, name: str, limits: dict[str, float]) -> int:
        va_degree = case.bus.va_degree[bus]
        return pp.create_ext_grid(net, bus, vm_pu[bus], va_degree, name, controllable=True, **limits)

    island = _islands(case)
    gen = case.gen.assign(island=case.gen.bus.map(island))
    slack = _slack_generators(gen, case.bus.type)
    elements = {}
    for row in slack.index:
        limits = gen.loc[row, _POWER_LIMITS].to_dict()
        elements[row] = Element("ext_grid", add_ext_grid(gen.bus[row], gen.name[row], limits))

    # pandapower drops an island without a reference, even if a DC line feeds it.
    terminal_buses = case.dcline.loc[case.dcline.in_service, ["from_bus", "to_bus"]].to_numpy().ravel()
    terminal_island = island[terminal_buses]
    without_reference = terminal_island[~terminal_island.isin(slack.island)]
    for bus in without_reference.drop_duplicates().index:
        add_ext_grid(bus, "angle reference", dict.fromkeys(_POWER_LIMITS, 0.0))

    others = gen.drop(slack.index)
    columns = {**gen[["name", "in_service", "p_mw", *_POWER_LIMITS]], "type": gen.fuel, "controllable": True}
    created = create_rows(pp.create_gens, net, others, buses=gen.bus, vm_pu=gen.bus.map(vm_pu), **columns)
    for row, index in zip(others.index, created, strict=True):
        elements[row] = Element("gen", index)
    return [elements[row] for row in gen.index]
