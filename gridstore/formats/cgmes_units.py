"""The loads and generators of a CGMES model, where pandapower's converter leaves them out or incomplete."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridstore.formats.bulk_create import create_rows
from gridstore.formats.cgmes_model import CimModel
from gridstore.formats.conversion_notes import Notes, refuse
from gridstore.formats.power_flow_case import PLAUSIBLE_VM_PU, POWER_LIMITS
from gridstore.net_type import pandapowerNet

CONSUMERS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply")
_DC_CONVERTERS = ("CsConverter", "VsConverter")
_VOLTAGE_DEPENDENCE = (
    "pVoltageExponent",
    "qVoltageExponent",
    "pConstantImpedance",
    "qConstantImpedance",
    "pConstantCurrent",
    "qConstantCurrent",
)


def restore_units(net: pandapowerNet, model: CimModel, notes: Notes) -> None:
    """Complete the net's loads, generators and shunts, and note the controls that it does not follow."""
    terminals = model.terminals(net)
    stored = model.stored_voltages(net)
    _add_missing_units(net, model, terminals, notes)
    _take_limits_from_curves(net, model, notes)
    _restore_set_points(net, model, terminals, stored, notes)
    _choose_slack(net, model, stored, notes)
    # With no section in use, the converter divides a nonlinear shunt's power by 0.
    unused = (net.shunt.origin_class == "NonlinearShuntCompensator") & (net.shunt.step == 0)
    net.shunt.loc[unused, ["p_mw", "q_mvar"]] = 0.0
    net.shunt.loc[unused, "step_dependency_table"] = False
    net.shunt.loc[unused, "id_characteristic_table"] = pd.NA
    # It rates a static var compensator at its set point, which may be absent or for another bus.
    is_compensator = net.shunt.origin_class == "StaticVarCompensator"
    present_kv = (stored.vm_pu.fillna(1.0) * net.bus.vn_kv)[net.shunt.bus[is_compensator]]
    net.shunt.loc[is_compensator, "vn_kv"] = present_kv.to_numpy()

    regulating = model.flags(net.shunt.origin_id, "controlEnabled", False) & net.shunt.in_service
    notes.about(net.shunt.name[regulating], "these shunts stay at their present susceptance")
    response = model.text(net.load.origin_id, "LoadResponse")
    dependent = np.any([model.numbers(response, share).abs() > 0 for share in _VOLTAGE_DEPENDENCE], axis=0)
    notes.about(net.load.name[dependent], "these loads depend on the voltage, but are taken as constant power")


def _add_missing_units(net: pandapowerNet, model: CimModel, terminals: pd.DataFrame, notes: Notes) -> None:
    """Motors and the converters of DC lines become loads, and inverters sgens. CGMES counts consumption as positive."""
    import pandapower as pp

    rows = terminals.dropna().drop_duplicates("equipment")
    ids = rows.equipment
    cim_class = model.classes(ids)
    p_mw, q_mvar = model.numbers(ids, "p"), model.numbers(ids, "q")
    is_converter, is_inverter = cim_class.isin(_DC_CONVERTERS), cim_class == "PowerElectronicsConnection"
    # A converter's own P and Q are only starting values, so the solved flow at its terminal comes first.
    flows = model.ids("SvPowerFlow")
    flow = rows.index.to_series().map(dict(zip(model.text(flows, "Terminal"), flows, strict=True))).where(is_converter)
    p_mw, q_mvar = model.numbers(flow, "p").fillna(p_mw), model.numbers(flow, "q").fillna(q_mvar)
    refuse("p or q is missing", model.names(ids[(is_converter | is_inverter) & (p_mw.isna() | q_mvar.isna())]))
    common = {
        "buses": rows.bus.astype(int),
        "name": model.text(ids, "name"),
        "in_service": rows.connected,
        "origin_id": ids,
        "origin_class": cim_class,
    }
    loads = rows[is_converter | (cim_class == "AsynchronousMachine")]
    create_rows(pp.create_loads, net, loads, p_mw=p_mw, q_mvar=q_mvar, **common)
    create_rows(pp.create_sgens, net, rows[is_inverter], p_mw=-p_mw, q_mvar=-q_mvar, **common)
    notes.about(model.names(ids[is_converter]), "DC lines are left out, and these become fixed loads at their power")
    notes.about(model.names(ids[is_inverter]), "these become fixed sgens, without their controls, limits and storage")


def _take_limits_from_curves(net: pandapowerNet, model: CimModel, notes: Notes) -> None:
    """run_opf takes no capability curve, so each machine gets the limits on Q that its curve has at its present P."""
    points = model.ids("CurveData")
    values = {name: model.numbers(points, name) for name in ("xvalue", "y1value", "y2value")}
    curves = dict(list(pd.DataFrame(values).sort_values("xvalue").groupby(model.text(points, "Curve"))))
    changed = []
    for units in (net.gen, net.sgen):
        units[POWER_LIMITS] = units.reindex(columns=POWER_LIMITS).astype(float)
        units["reactive_capability_curve"] = False
        for index, curve_id in model.text(units.origin_id, "InitialReactiveCapabilityCurve").items():
            if curve_id in curves:
                curve = curves[curve_id]
                for limit, q_mvar in (("min_q_mvar", curve.y1value), ("max_q_mvar", curve.y2value)):
                    units.at[index, limit] = np.interp(units.p_mw[index], curve.xvalue, q_mvar)
                changed.append(units.name[index])
    notes.about(changed, "a capability curve is replaced by its limits on Q at the present P, for")


def _restore_set_points(
    net: pandapowerNet, model: CimModel, terminals: pd.DataFrame, stored: pd.DataFrame, notes: Notes
) -> None:
    """The converter gives a unit that regulates another bus the target of that bus."""
    for units in (net.gen, net.ext_grid):
        control = model.text(units.origin_id, "RegulatingControl")
        regulated_bus = model.text(control, "Terminal").map(terminals.bus)
        node = net.bus.cim_topnode.where(net.bus.cim_topnode.notna(), net.bus.origin_id)
        remote = regulated_bus.notna() & (regulated_bus.map(node) != units.bus.map(node))
        target_pu = model.numbers(control, "targetValue") / regulated_bus.map(net.bus.vn_kv)
        vm_pu = units.bus.map(stored.vm_pu).fillna(target_pu).where(remote).fillna(units.vm_pu)
        units["vm_pu"] = vm_pu.astype(float)
        implausible = units.in_service & ~units.vm_pu.between(*PLAUSIBLE_VM_PU)
        refuse("a voltage target is far from its bus's base voltage", units.name[implausible])
        notes.about(
            units.name[remote & units.in_service],
            "these regulate a remote bus, but in runpp hold their own, at its stored voltage or else at the target",
        )


def _choose_slack(net: pandapowerNet, model: CimModel, stored: pd.DataFrame, notes: Notes) -> None:
    """One gen, by its priority or else by the solved state's angle reference. Several would each fix an angle."""
    import pandapower as pp

    gens = net.gen[net.gen.in_service]
    reference_nodes = model.text(model.ids("TopologicalIsland"), "AngleRefTopologicalNode").dropna()
    at_reference = gens.bus.map(net.bus.cim_topnode).isin(reference_nodes) & ~net.ext_grid.in_service.any()
    candidates = gens[gens.slack if gens.slack.any() else at_reference]
    largest = candidates.sort_values("max_p_mw", ascending=False, kind="stable").index[:1]
    net.gen["slack"] = net.gen.index.isin(largest)
    net.gen["va_degree"] = net.gen.bus.map(stored.va_degree)
    if len(gens) or net.ext_grid.in_service.any():
        return
    # Nothing regulates a voltage, as in many models of distribution grids, so the grid above them does.
    feeders = net.sgen[(net.sgen.origin_class == "ExternalNetworkInjection") & net.sgen.in_service].iloc[:1]
    voltage = stored.fillna({"vm_pu": 1.0, "va_degree": 0.0})
    for _, feeder in feeders.iterrows():
        carried = feeder[["name", "origin_id", "origin_class", *POWER_LIMITS]].to_dict()
        pp.create_ext_grid(net, feeder.bus, **voltage.loc[feeder.bus].to_dict(), **carried)
    net.sgen = net.sgen.drop(index=feeders.index)
    notes.about(
        feeders.name, "nothing regulates a voltage, so this becomes the ext_grid, at its stored voltage or 1 pu"
    )
