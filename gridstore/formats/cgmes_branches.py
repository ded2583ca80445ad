"""The taps, ratings and voltage bands of a CGMES model, where pandapower's converter leaves them out."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridstore.formats.cgmes_model import CimModel, CimTables
from gridstore.formats.conversion_notes import Notes, refuse
from gridstore.formats.converter_repairs import make_phase_shifters_symmetrical, replace_lines_between_levels
from gridstore.formats.power_flow_case import NO_LIMIT
from gridstore.net_type import pandapowerNet

_TAP_CHANGERS = (
    "RatioTapChanger",
    "PhaseTapChangerLinear",
    "PhaseTapChangerSymmetrical",
    "PhaseTapChangerAsymmetrical",
    "PhaseTapChangerTabular",
)
_WINDINGS = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_SAME_LOADING_PERCENT = 5.0
# A generator's bus or a tertiary winding can carry more amperes than `NO_LIMIT`, so only a row of nines means none.
_NO_LIMIT_A = (NO_LIMIT, 99_999.0)
_LARGEST_LIMIT = 999_999.0


def keep_one_tap_changer(tables: CimTables, model: CimModel) -> None:
    """Of several tap changers in one transformer, the converter would drop some and mix the columns of others."""
    changers = model.ids(*_TAP_CHANGERS)
    trafo = model.text(model.text(changers, "TransformerEnd"), "PowerTransformer")
    others = changers[trafo.duplicated()]
    for cim_class in _TAP_CHANGERS:
        frame = tables["eq"][cim_class]
        tables["eq"][cim_class] = frame[~frame.rdfId.isin(others)]


def restore_branches(net: pandapowerNet, model: CimModel, notes: Notes) -> None:
    """Give lines and transformers the signs, taps and permanent limits that the model states."""
    terminals = model.terminals(net)
    for column, attribute in (("r_ohm_per_km", "r"), ("x_ohm_per_km", "x"), ("c_nf_per_km", "bch")):
        negative = model.numbers(net.line.origin_id, attribute) < 0  # the converter takes absolute values
        net.line[column] = net.line[column].abs() * np.where(negative, -1, 1)
    _restore_taps(net, model, notes)
    limit_ka = _permanent_limits_ka(net, model, terminals, notes)
    _rate_lines(net, terminals, limit_ka)
    _rate_trafos(net, model, limit_ka, notes)
    _replace_lines_without_impedance(net, notes)
    replace_lines_between_levels(net)


def restore_voltage_bands(net: pandapowerNet, model: CimModel) -> None:
    """Each bus gets the tightest of the limits at its terminals, or else those of its voltage level."""
    terminals = model.terminals(net)
    limits = _limits(model, terminals, "VoltageLimit")
    container = model.text(net.bus.origin_id, "ConnectivityNodeContainer")
    level_of_bay = model.text(container, "VoltageLevel")
    level = level_of_bay.where(level_of_bay.notna(), container)
    for column, side, tightest in (("min_vm_pu", "low", "max"), ("max_vm_pu", "high", "min")):
        of_side = limits[(limits.kind == f"{side}Voltage") | (limits.direction == side)]
        own_kv = of_side.value.groupby(of_side.terminal.map(terminals.bus)).agg(tightest)
        limit_kv = net.bus.index.to_series().map(own_kv).fillna(model.numbers(level, f"{side}VoltageLimit"))
        net.bus[column] = (limit_kv.where(limit_kv > 0) / net.bus.vn_kv).astype(float)


def _limits(model: CimModel, terminals: pd.DataFrame, cim_class: str) -> pd.DataFrame:
    """A row for each limit of a class at each terminal, with its `value`, `kind` and `direction`."""
    ids = model.ids(cim_class)
    limit_set, limit_type = model.text(ids, "OperationalLimitSet"), model.text(ids, "OperationalLimitType")
    kind = model.text(limit_type, "kind")  # as CGMES 3.0 calls it
    limits = pd.DataFrame(
        {
            "terminal": model.text(limit_set, "Terminal"),
            "equipment": model.text(limit_set, "Equipment"),
            "value": model.numbers(ids, "value").fillna(model.numbers(ids, "normalValue")),
            "kind": kind.where(kind.notna(), model.text(limit_type, "limitType")),
            "direction": model.text(limit_type, "direction"),
        }
    )
    limits = limits[(limits.value > 0) & (limits.value < _LARGEST_LIMIT)]
    # A limit on a whole piece of equipment holds at each of its terminals.
    all_terminals = terminals.equipment.dropna().rename_axis("terminal").reset_index()
    on_equipment = limits[limits.terminal.isna()].drop(columns="terminal").merge(all_terminals, on="equipment")
    at_terminal = limits[limits.terminal.notna()]
    return pd.concat([at_terminal, on_equipment], ignore_index=True) if len(on_equipment) else at_terminal


def _permanent_limits_ka(net: pandapowerNet, model: CimModel, terminals: pd.DataFrame, notes: Notes) -> pd.Series:
    """By terminal, its permanent limit (PATL), or its lowest limit if none is marked so."""

    def permanent(cim_class: str) -> pd.Series:
        limits = _limits(model, terminals, cim_class)
        limits = limits[~limits.value.isin(_NO_LIMIT_A)]
        marked = limits[limits.kind == "patl"]
        lowest, lowest_marked = (each.groupby("terminal").value.min() for each in (limits, marked))
        return lowest_marked.reindex(terminals.index).fillna(lowest.reindex(terminals.index))

    limit_mva = permanent("ApparentPowerLimit")
    as_current_ka = limit_mva / (np.sqrt(3) * terminals.bus.map(net.bus.vn_kv))
    notes.about(model.names(terminals.equipment[limit_mva.notna()]), "a limit in MVA becomes one on current at 1 pu")
    limit_mw = permanent("ActivePowerLimit")
    notes.about(model.names(terminals.equipment[limit_mw.notna()]), "limits on active power are left out for")
    limit_ka = np.fmin(permanent("CurrentLimit") / 1000, as_current_ka)
    limited_switches = net.switch.origin_id.isin(terminals.equipment[limit_ka.notna()]) & net.switch.closed
    notes.about(net.switch.name[limited_switches], "a closed switch fuses its buses, so its current is unlimited")
    return limit_ka


def _rate_lines(net: pandapowerNet, terminals: pd.DataFrame, limit_ka: pd.Series) -> None:
    net.line["max_i_ka"] = net.line.origin_id.map(limit_ka.groupby(terminals.equipment).min()).astype(float)
    net.line["max_loading_percent"] = np.where(net.line.max_i_ka.notna(), 100.0, np.nan)
    limit_mva = (np.sqrt(3) * limit_ka * terminals.bus.map(net.bus.vn_kv)).groupby(terminals.equipment).min()
    loading = net.impedance.origin_id.map(limit_mva) / net.impedance.sn_mva
    net.impedance["max_loading_percent"] = 100 * loading.astype(float)


def _rate_trafos(net: pandapowerNet, model: CimModel, limit_ka: pd.Series, notes: Notes) -> None:
    """A transformer has one limit, in percent of its rated power, so the tightest of its windings' limits holds."""
    for table, sides in _WINDINGS.items():
        trafo = net[table]
        percent = pd.DataFrame(index=trafo.index)
        for side in sides:
            sn_mva = trafo.sn_mva if table == "trafo" else trafo[f"sn_{side}_mva"]
            limit_mva = np.sqrt(3) * trafo[f"terminal_{side}"].map(limit_ka) * trafo[f"vn_{side}_kv"]
            percent[side] = (100 * limit_mva / sn_mva).astype(float)
        has_rated_power = model.numbers(trafo.PowerTransformerEnd_id_hv, "ratedS") > 0
        trafo["max_loading_percent"] = percent.min(axis=1).fillna(100.0 * has_rated_power).replace(0, np.nan)
        if table == "trafo3w":
            uneven = percent.max(axis=1) - percent.min(axis=1) > _SAME_LOADING_PERCENT
            notes.about(trafo.name[uneven], "all three windings get the tightest limit, in percent of rated power, at")


def _replace_lines_without_impedance(net: pandapowerNet, notes: Notes) -> None:
    import pandapower as pp

    lines = net.line[(net.line.r_ohm_per_km == 0) & (net.line.x_ohm_per_km == 0)]
    for line in lines.itertuples():
        pp.create_switch(
            net, line.from_bus, line.to_bus, "b", line.in_service, name=line.name, origin_id=line.origin_id
        )
    net.line = net.line.drop(index=lines.index)
    notes.about(lines.name, "a line with no impedance becomes a switch, without its charging and its limit")


def _restore_taps(net: pandapowerNet, model: CimModel, notes: Notes) -> None:
    """A transformer keeps one tap changer. The present steps of the others go into its rated voltages and shifts."""
    changers = model.ids(*_TAP_CHANGERS)
    refuse("a tap changer has no step", model.names(changers[model.numbers(changers, "step").isna()]))
    end = model.text(changers, "TransformerEnd")
    control = model.text(changers, "TapChangerControl")
    regulating = model.flags(changers, "controlEnabled", False) & model.flags(control, "enabled", False)
    names = model.names(model.text(end[regulating], "PowerTransformer"))
    notes.about(names, "taps stay at their present position, and do not follow their target, at")
    is_off_neutral = model.numbers(changers, "step") != model.numbers(changers, "neutralStep")
    varies = (model.numbers(changers, "xMax") - model.numbers(changers, "xMin")).abs() > 0
    names = model.names(model.text(end[is_off_neutral & varies], "PowerTransformer"))
    notes.about(names, "the reactance is the windings' own, and does not follow the tap from xMin to xMax, at")

    for table, sides in _WINDINGS.items():
        trafo = net[table]
        make_phase_shifters_symmetrical(trafo, trafo.tapchanger_class == "PhaseTapChangerSymmetrical", "tap")
        for side in sides:
            index_of_end = pd.Series(trafo.index, index=trafo[f"PowerTransformerEnd_id_{side}"])
            missed = changers[end.isin(index_of_end.index) & ~changers.isin(trafo.tapchanger_id)]
            for changer, ratio in _present_ratios(model, missed).items():
                _fold_into_winding(trafo, index_of_end[end[changer]], side, ratio)


def _present_ratios(model: CimModel, changers: pd.Series) -> pd.Series:
    """The complex factor by which each tap changer, at its present step, multiplies its winding's voltage."""
    step = model.numbers(changers, "step")
    steps = step - model.numbers(changers, "neutralStep")
    added_pu = steps * model.numbers(changers, "voltageStepIncrement") / 100
    by_class = {
        "RatioTapChanger": 1 + steps * model.numbers(changers, "stepVoltageIncrement") / 100,
        "PhaseTapChangerLinear": np.exp(1j * np.radians(steps * model.numbers(changers, "stepPhaseShiftIncrement"))),
        "PhaseTapChangerSymmetrical": np.exp(2j * np.arctan(added_pu / 2)),
        "PhaseTapChangerAsymmetrical": (
            1 + added_pu * np.exp(1j * np.radians(model.numbers(changers, "windingConnectionAngle")))
        ),
    }
    ratios = pd.Series(np.nan, index=changers.index, dtype=complex)
    for cim_class, ratio in by_class.items():
        ratios = ratios.mask(model.classes(changers) == cim_class, ratio)
    for table in ("RatioTapChangerTable", "PhaseTapChangerTable"):
        points = model.ids(f"{table}Point")
        angle_rad = np.radians(model.numbers(points, "angle").fillna(0.0))
        tabulated = model.numbers(points, "ratio").fillna(1.0) * np.exp(1j * angle_rad)
        point_keys = zip(model.text(points, table), model.numbers(points, "step"), strict=True)
        ratio_at = dict(zip(point_keys, tabulated, strict=True))
        for changer, table_id in model.text(changers, table).dropna().items():
            ratios[changer] = ratio_at.get((table_id, step[changer]), ratios[changer])
    refuse("a tap changer gives no ratio for its present step", model.names(changers[ratios.isna()]))
    return ratios


def _fold_into_winding(trafo: pd.DataFrame, index: int, side: str, ratio: complex) -> None:
    trafo.at[index, f"vn_{side}_kv"] *= abs(ratio)
    angle_degree = np.angle(ratio, deg=True)
    # A shift is the angle by which a winding lags behind the hv winding.
    shift_columns = (
        {"lv": "shift_degree"} if "shift_degree" in trafo else {"mv": "shift_mv_degree", "lv": "shift_lv_degree"}
    )
    if side == "hv":
        trafo.loc[index, list(shift_columns.values())] += angle_degree
    else:
        trafo.at[index, shift_columns[side]] -= angle_degree
