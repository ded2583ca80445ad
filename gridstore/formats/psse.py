"""A PSS/E RAW case as a net: its buses, and all that draws or supplies power at them."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from gridstore.formats.bulk_create import create_rows
from gridstore.formats.conversion_notes import Notes, refuse
from gridstore.formats.file_text import decode_text
from gridstore.formats.power_flow_case import PLAUSIBLE_VM_PU, prepare_for_opf
from gridstore.formats.psse_branches import add_three_winding_trafos, add_two_ended_branches
from gridstore.formats.psse_text import RawCase, column, parse_raw
from gridstore.net_type import pandapowerNet

# For buses with a base voltage of 0. Per-unit results do not depend on it.
_STAND_IN_KV = 1.0
# The values of a machine's WMOD with which its power factor sets its reactive limits, or its reactive power.
_Q_RANGE_FROM_POWER_FACTOR = 2
_Q_FROM_POWER_FACTOR = 3


def read_raw(path: Path, content: bytes) -> pandapowerNet:
    """The net in a RAW file. A bus's index is its number less 1."""
    notes = Notes(path)
    case = parse_raw(decode_text(content), notes)
    import pandapower as pp

    net = pp.create_empty_network(name=path.stem, f_hz=case.f_hz, sn_mva=case.base_mva)
    _add_buses(net, case.buses, notes)
    for rows, add in (
        (case.loads, _add_loads),
        (case.shunts, _add_shunts),
        (case.generators, _add_generators),
        (case.branches, add_two_ended_branches),
        (case.trafos3w, add_three_winding_trafos),
        (case.switches, _add_switches),
        (case.dclines, _add_dclines),
    ):
        if len(rows):
            add(net, case, notes)
    prepare_for_opf(net, notes)
    notes.warn()
    return net


def _add_buses(net: pandapowerNet, buses: pd.DataFrame, notes: Notes) -> None:
    import pandapower as pp

    numbered = "bus " + buses.id.astype(str)
    refuse("a bus number is below 1", numbered[buses.id < 1])
    refuse("a base voltage is negative", numbered[buses.base_kv < 0])
    notes.about(numbered[buses.base_kv == 0], f"the file gives no base voltage, so {_STAND_IN_KV:g} kV stands in at")
    name = column(buses, "name", "")
    create_rows(
        pp.create_buses,
        net,
        buses,
        nr_buses=len(buses),
        index=buses.id - 1,
        vn_kv=buses.base_kv.replace(0, _STAND_IN_KV),
        name=name.where(name != "", numbered),
        zone=buses.zone,
        in_service=buses.kind != "ISOLATED",
    )
    net.bus["area"] = buses.area.to_numpy()
    net.bus[["min_vm_pu", "max_vm_pu"]] = buses[["vmin", "vmax"]].to_numpy(dtype=float)


def _at_bus(net: pandapowerNet, rows: pd.DataFrame, kind: str, id_column: str) -> dict[str, pd.Series]:
    """The keywords that all elements at one bus share. PSS/E knows each by its bus number and its identifier."""
    bus = rows.bus - 1
    return {
        "buses": bus,
        "name": f"{kind} " + rows.bus.astype(str) + " " + column(rows, id_column, "1"),
        "in_service": rows.in_service & bus.map(net.bus.in_service),
    }


def _add_loads(net: pandapowerNet, case: RawCase, notes: Notes) -> None:
    """Each load at 1 pu, with the shares of it that have constant impedance and constant current."""
    import pandapower as pp

    loads = case.loads
    common = _at_bus(net, loads, "load", "extras.id")
    percentages = {}
    depends_on_voltage = pd.Series(False, index=loads.index)
    flattened = pd.Series(False, index=loads.index)
    for power in ("p", "q"):
        parts = {
            "z": column(loads, f"voltage_model.{power}_constant_impedance", 0.0),
            "i": column(loads, f"voltage_model.{power}_constant_current", 0.0),
        }
        has_parts = (parts["z"] != 0) | (parts["i"] != 0)
        z_percent, i_percent = (100 * part / loads[power] for part in parts.values())
        # pandapower takes no negative share. The margin is for rounding.
        fits = (z_percent >= 0) & (i_percent >= 0) & (z_percent + i_percent <= 100 + 1e-9)
        percentages[f"const_z_{power}_percent"] = z_percent.clip(upper=100).where(fits, 0.0)
        percentages[f"const_i_{power}_percent"] = i_percent.clip(upper=(100 - z_percent).clip(lower=0)).where(fits, 0.0)
        depends_on_voltage |= has_parts
        flattened |= has_parts & ~fits
    create_rows(pp.create_loads, net, loads, p_mw=loads.p, q_mvar=loads.q, controllable=False, **common, **percentages)
    names = common["name"][common["in_service"]]
    notes.about(names[depends_on_voltage], "run_opf takes loads that depend on the voltage at their power at 1 pu")
    notes.about(names[flattened], "so does runpp where the parts of a load have opposite signs")


def _add_shunts(net: pandapowerNet, case: RawCase, notes: Notes) -> None:
    import pandapower as pp

    shunts = case.shunts
    common = _at_bus(net, shunts, "shunt", "extras.id")
    mode = column(shunts, "control.mode", "")
    common["name"] = common["name"].mask(mode != "", "switched " + common["name"])
    vn_kv = common["buses"].map(net.bus.vn_kv)
    create_rows(pp.create_shunts, net, shunts, p_mw=shunts.g, q_mvar=-shunts.b, vn_kv=vn_kv, **common)
    notes.about(common["name"][(mode != "") & common["in_service"]], "these stay at their present susceptance")


def _add_generators(net: pandapowerNet, case: RawCase, notes: Notes) -> None:
    """A machine that holds a voltage is a gen, and any other an sgen."""
    import pandapower as pp

    machines = _with_power_factor_limits(case.generators)
    common = _at_bus(net, machines, "gen", "psse_eqid")
    name, running = common["name"], common["in_service"]
    own_bus = case.buses.set_index("id").loc[machines.bus].set_index(machines.index)
    at_swing_bus = own_bus.kind == "REF"
    at_load_bus = own_bus.kind == "PQ"
    holds_voltage = at_swing_bus | (~at_load_bus & (machines.qmin != machines.qmax))
    remote = holds_voltage & (column(machines, "regulated_bus", 0) != 0) & (machines.regulated_bus != machines.bus)
    notes.about(
        name[remote & running], "these regulate a remote bus, but hold their own at its stored voltage in runpp"
    )
    notes.about(name[at_load_bus & running], "these are at a bus of type 1, and inject their stored power as sgens")
    vm_pu = own_bus.vm.where(remote & own_bus.vm.between(*PLAUSIBLE_VM_PU), machines.vg)
    refuse("a voltage set point is far from 1 pu", name[holds_voltage & running & ~vm_pu.between(*PLAUSIBLE_VM_PU)])

    common |= {
        "p_mw": machines.pg,
        "sn_mva": machines.mbase,
        "min_p_mw": machines.pmin,
        "max_p_mw": machines.pmax,
        "min_q_mvar": machines.qmin,
        "max_q_mvar": machines.qmax,
    }
    slack = machines.index.isin(machines[at_swing_bus & running].drop_duplicates("bus").index)
    gens = machines[holds_voltage]
    create_rows(pp.create_gens, net, gens, vm_pu=vm_pu, slack=pd.Series(slack), **common)
    net.gen["va_degree"] = own_bus.va[gens.index].to_numpy()
    q_mvar = machines.qg.mask(machines.qmin == machines.qmax, machines.qmax)
    create_rows(pp.create_sgens, net, machines[~holds_voltage], q_mvar=q_mvar, **common)


def _with_power_factor_limits(machines: pd.DataFrame) -> pd.DataFrame:
    """A renewable machine's reactive limits may follow from its power factor and its present output."""
    mode = column(machines, "psse_wmod", "0").astype(float)
    power_factor = column(machines, "psse_wpf", "1").astype(float).replace(0, 1.0).clip(-1, 1)
    q_mvar = machines.pg * np.sqrt(1 - power_factor**2) / power_factor
    has_range, is_fixed = mode == _Q_RANGE_FROM_POWER_FACTOR, mode == _Q_FROM_POWER_FACTOR
    return machines.assign(
        qmin=machines.qmin.mask(has_range, -q_mvar.abs()).mask(is_fixed, q_mvar),
        qmax=machines.qmax.mask(has_range, q_mvar.abs()).mask(is_fixed, q_mvar),
    )


def _add_switches(net: pandapowerNet, case: RawCase, notes: Notes) -> None:
    import pandapower as pp

    switches = case.switches
    ends = switches["from"].astype(str) + "-" + switches.to.astype(str)
    name = "switch " + ends + " " + column(switches, "extras.psse_ckt", "1")
    buses = {"buses": switches["from"] - 1, "elements": switches.to - 1}
    create_rows(pp.create_switches, net, switches, et="b", closed=switches.closed, name=name, **buses)
    notes.about(name[switches.closed], "a closed switching device fuses its buses, without its reactance and rating")


def _add_dclines(net: pandapowerNet, case: RawCase, notes: Notes) -> None:
    """Each two-terminal line at its schedule. Its converters' reactive power has no place in a dcline."""
    import pandapower as pp

    stored_vm_pu = case.buses.set_index("id").vm
    for line in case.dclines.to_dict("records"):
        pp.create_dcline(
            net,
            from_bus=line["from"] - 1,
            to_bus=line["to"] - 1,
            p_mw=line["pf"],
            loss_percent=0.0,
            loss_mw=line["pf"] - line["pt"],
            vm_from_pu=stored_vm_pu[line["from"]],
            vm_to_pu=stored_vm_pu[line["to"]],
            name=line["name"],
            in_service=line["in_service"] and net.bus.in_service[[line["from"] - 1, line["to"] - 1]].all(),
            min_p_mw=line["pf"],
            max_p_mw=line["pf"],
            **dict.fromkeys(["min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar"], 0.0),
        )
    notes.about(
        net.dcline.name[net.dcline.in_service],
        "DC lines keep their scheduled power. Their converters draw no reactive power in run_opf, "
        "and hold the stored voltages in runpp",
    )
