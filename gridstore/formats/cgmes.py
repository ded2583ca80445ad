"""A CGMES model as a net, through pandapower's converter, with an account of what that leaves out."""

from __future__ import annotations

import copy
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from gridstore.errors import InputError
from gridstore.formats.cgmes_branches import keep_one_tap_changer, restore_branches, restore_voltage_bands
from gridstore.formats.cgmes_files import Profile, read_profiles
from gridstore.formats.cgmes_model import CimModel, CimTables
from gridstore.formats.cgmes_units import CONSUMERS, restore_units
from gridstore.formats.conversion_notes import Notes, listed, pandapower_converter, refuse
from gridstore.formats.power_flow_case import prepare_for_opf
from gridstore.net_type import pandapowerNet

if TYPE_CHECKING:
    from pandapower.converter.cim.cim_classes import CimParser

_BASE_MVA = 100.0
# The converter knows these switches only under the name of their common class.
_OTHER_SWITCHES = ("Jumper", "Fuse", "Recloser", "Sectionaliser", "DisconnectingCircuitBreaker", "GroundDisconnector")
_SWITCHES = ("Switch", "Breaker", "Disconnector", "LoadBreakSwitch", *_OTHER_SWITCHES)
# Equipment that no balanced power flow contains.
_WITHOUT_EFFECT = ("BusbarSection", "Junction", "Ground", "GroundingImpedance", "PetersenCoil", "SurgeArrester")
_REQUIRED_NUMBERS = {
    ("ACLineSegment", "SeriesCompensator", "EquivalentBranch"): ("r", "x"),
    ("PowerTransformerEnd",): ("ratedU",),
    ("BaseVoltage",): ("nominalVoltage",),
    (*CONSUMERS, "SynchronousMachine", "AsynchronousMachine", "EquivalentInjection"): ("p", "q"),
}
# What an empty cell means, where the converter would make NaN of a whole element or drop a tap changer's table.
_DEFAULTS = {
    "ACLineSegment": {"bch": 0.0},
    "LinearShuntCompensator": {"gPerSection": 0.0},
    "NonlinearShuntCompensatorPoint": {"g": 0.0},
    "PowerTransformerEnd": {"r": 0.0, "x": 0.0, "g": 0.0, "b": 0.0, "ratedS": _BASE_MVA},
    "RatioTapChangerTablePoint": {"r": 0.0, "x": 0.0},
    "PhaseTapChangerTablePoint": {"r": 0.0, "x": 0.0, "ratio": 1.0},
}
_NEEDED_COLUMNS = {
    "trafo": ("vk_percent", "vkr_percent", "i0_percent"),
    "trafo3w": ("vk_hv_percent", "vk_mv_percent", "vk_lv_percent"),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "sgen": ("p_mw", "q_mvar"),
    "gen": ("p_mw",),
    "xward": ("vm_pu",),
}
_NOTABLE_DIFFERENCE_PU = 0.01
_LARGEST_NUMBER = 1e30  # programs write their largest float for "none", which pandapower's JSON cannot hold
_BOUNDARY_ADVICE = "Put the boundary set (EQ_BD and TP_BD) in the same folder or archive, and name that."


def read_cgmes(path: Path, content: bytes = b"") -> pandapowerNet:
    """The net for an archive, a folder or one of the XML files in a folder. It reads the files itself."""
    notes = Notes(path)
    profiles = read_profiles(path, notes)
    parser = _parse(profiles, notes)
    _check_profiles(parser.get_cim_dict(), profiles)
    with pandapower_converter(notes):
        model = CimModel(parser.get_cim_dict())
    _check_objects(model)
    net = _convert(parser, model, notes)
    net.name = path.stem
    refuse("none of the files has the base voltage of", net.bus.name[~(net.bus.vn_kv > 0)], _BOUNDARY_ADVICE)
    restore_voltage_bands(net, model)
    restore_branches(net, model, notes)
    restore_units(net, model, notes)
    _check_elements(net)
    _note_left_out(net, model, notes)
    prepare_for_opf(net, notes)
    _clear_largest_numbers(net)
    _compare_with_stored_voltages(net, model, notes)
    notes.warn()
    return net


def _parse(profiles: list[Profile], notes: Notes) -> CimParser:
    from pandapower.converter.cim.cim_classes import CimParser

    parser = CimParser(cgmes_version=profiles[0].version if profiles else None)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "profile.xml")  # the parser takes only paths
        for profile in profiles:
            # The parser fails on a class that has objects with each of these two ways to give an id.
            file.write_bytes(profile.content.replace(b' rdf:ID="', b' rdf:about="#'))
            with pandapower_converter(notes, profile.name):
                parser.parse_files(str(file))
    return parser


def _check_profiles(tables: CimTables, profiles: list[Profile]) -> None:
    files = listed(profile.name for profile in profiles)
    for profile, meaning in (("eq", "equipment (EQ)"), ("ssh", "loads and set points (SSH)")):
        if not any(len(frame) for frame in tables[profile].values()):
            raise InputError(f"the profile with the {meaning} is missing. The files are {files}.")
    for profile in ("eq", "ssh", "tp"):
        for cim_class in ("Terminal", *CONSUMERS):
            frame = tables[profile].get(cim_class, pd.DataFrame())
            if "rdfId" in frame and frame.rdfId.duplicated().any():
                raise InputError(
                    f"it has more than one {profile.upper()} profile for the same equipment, as for several hours. "
                    f"Keep one model's files apart from the others. The files are {files}."
                )


def _check_objects(model: CimModel) -> None:
    terminals = model.ids("Terminal")
    nodes = model.ids("ConnectivityNode", "TopologicalNode")
    connectivity, topological = model.text(terminals, "ConnectivityNode"), model.text(terminals, "TopologicalNode")
    equipment = model.text(terminals, "ConductingEquipment")
    node = connectivity.where(connectivity.notna(), topological)
    refuse("equipment is at no node", model.names(equipment[node.isna()]), "Is the topology profile (TP) missing?")
    refuse(
        "equipment ends at nodes that none of the files has",
        model.names(equipment[~node.isin(nodes)]),
        _BOUNDARY_ADVICE,
    )
    for classes, attributes in _REQUIRED_NUMBERS.items():
        ids = model.ids(*classes)
        for attribute in attributes:
            refuse(f"{attribute} is missing or not a number", model.names(ids[model.numbers(ids, attribute).isna()]))
    for cim_class, defaults in _DEFAULTS.items():
        ids = model.ids(cim_class)
        for attribute in defaults:
            garbled = model.text(ids, attribute).notna() & model.numbers(ids, attribute).isna()
            refuse(f"{attribute} is not a number", model.names(ids[garbled]))
    two_ended = model.ids("ACLineSegment", *_SWITCHES)
    refuse("a line or switch needs two terminals", model.names(two_ended[two_ended.map(equipment.value_counts()) != 2]))


def _convert(parser: CimParser, model: CimModel, notes: Notes) -> pandapowerNet:
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict

    with pandapower_converter(notes):
        for profile in parser.get_cim_dict().values():
            profile.pop("FullModel", None)  # the converter fails on two files with one id
        _merge_switch_classes(parser.get_cim_dict())
        tables = parser.prepare_cim_net().set_cim_data_types().get_cim_dict()
        _fill_defaults(tables, model)
        _give_nodes_a_voltage_level(tables, model)
        _state_service_at_terminals(tables, model)
        keep_one_tap_changer(tables, model)
        options = {"sn_mva": _BASE_MVA, "create_tap_controller": False, "ignore_errors": False}
        net = from_cim_dict(parser, cim_version=parser.cgmes_version, **options)
    # A second copy of the log, and what it keeps of the files. Neither is data of the net.
    del net["report_container"], net["CGMES"]
    net.bus["name"] = net.bus.name.where(net.bus.name.notna(), net.bus.origin_id)
    return net


def _merge_switch_classes(tables: CimTables) -> None:
    for profile in (tables["eq"], tables["ssh"]):
        others = [profile[cim_class] for cim_class in _OTHER_SWITCHES if cim_class in profile]
        profile["Switch"] = pd.concat([profile["Switch"], *others], ignore_index=True)


def _fill_defaults(tables: CimTables, model: CimModel) -> None:
    equipment, state = tables["eq"], tables["ssh"]
    for cim_class, defaults in _DEFAULTS.items():
        equipment[cim_class] = equipment[cim_class].fillna(defaults)
    lines, ends = equipment["ACLineSegment"], equipment["PowerTransformerEnd"]
    lines["length"] = lines.length.where(lines.length > 0, 1.0)  # the converter divides by both
    ends["ratedS"] = ends.ratedS.where(ends.ratedS > 0, _BASE_MVA)
    equivalents = equipment["EquivalentBranch"]
    equipment["EquivalentBranch"] = equivalents.fillna({"r21": equivalents.r, "x21": equivalents.x})
    for cim_class in ("Switch", "Breaker", "Disconnector", "LoadBreakSwitch"):
        ids = equipment[cim_class].rdfId
        normally_open = model.flags(ids, "normalOpen", False) & model.text(ids, "open").isna()
        is_open = model.flags(ids, "open", False) | normally_open
        state[cim_class] = pd.DataFrame({"rdfId": ids, "open": is_open}).reindex(columns=state[cim_class].columns)
    machines = equipment["SynchronousMachine"]
    controlling = model.flags(machines.rdfId, "controlEnabled", True)
    machines["RegulatingControl"] = machines.RegulatingControl.astype(object).where(controlling)
    # These are read in `restore_units`: the converter gives a motor the wrong sign, and a DC line no reactive power.
    for cim_class in ("AsynchronousMachine", "DCLineSegment"):
        equipment[cim_class] = equipment[cim_class].iloc[:0].copy()
    tables["sv"]["SvVoltage"] = tables["sv"]["SvVoltage"].drop_duplicates("TopologicalNode")


def _give_nodes_a_voltage_level(tables: CimTables, model: CimModel) -> None:
    """The converter takes a node's voltage from its voltage level, but a node along a line or at a border has none."""
    terminals = model.ids("Terminal")
    base_at_terminal = model.text(model.text(terminals, "TopologicalNode"), "BaseVoltage")
    base_of_equipment = model.text(model.text(terminals, "ConductingEquipment"), "BaseVoltage")
    base_at_terminal = base_at_terminal.where(base_at_terminal.notna(), base_of_equipment)
    base_of_node = base_at_terminal.groupby(model.text(terminals, "ConnectivityNode")).first()
    equipment = tables["eq"]
    levels_and_bays = [*equipment["VoltageLevel"].rdfId, *equipment["Bay"].rdfId]
    for nodes in (equipment["ConnectivityNode"], tables["eq_bd"]["ConnectivityNode"]):
        base = model.text(model.text(nodes.rdfId, "TopologicalNode"), "BaseVoltage")
        base = base.where(base.notna(), nodes.rdfId.map(base_of_node))
        container = nodes.ConnectivityNodeContainer.astype(object)
        nodes["ConnectivityNodeContainer"] = container.where(container.isin(levels_and_bays) | base.isna(), base)
    bases = model.ids("BaseVoltage")
    stand_ins = pd.DataFrame({"rdfId": bases, "BaseVoltage": bases})
    equipment["VoltageLevel"] = pd.concat([equipment["VoltageLevel"], stand_ins], ignore_index=True)


def _state_service_at_terminals(tables: CimTables, model: CimModel) -> None:
    """The converter heeds `connected` for all equipment, but misses the `inService` of CGMES 3.0 on branches."""
    terminals = tables["eq"]["Terminal"].rdfId
    tables["ssh"]["Terminal"] = pd.DataFrame({"rdfId": terminals, "connected": model.connected(terminals)})
    for profile in tables.values():
        for cim_class, frame in profile.items():
            if "inService" in frame:
                profile[cim_class] = frame.assign(inService=True)
    for cim_class in ("ACLineSegment", "DCLineSegment"):
        tables["eq"][cim_class] = tables["eq"][cim_class].assign(inService=True)


def _check_elements(net: pandapowerNet) -> None:
    """The converter turns a missing attribute into NaN, on which a power flow would just not converge."""
    for table, columns in _NEEDED_COLUMNS.items():
        running = net[table][net[table].in_service]
        for column in columns:
            refuse(f"the model lacks the data for {column} in net.{table}", running.name[running[column].isna()])


def _clear_largest_numbers(net: pandapowerNet) -> None:
    for table in net.values():
        if isinstance(table, pd.DataFrame):
            for column, values in table.select_dtypes(float).items():
                table[column] = values.mask(values.abs() > _LARGEST_NUMBER)


def _note_left_out(net: pandapowerNet, model: CimModel, notes: Notes) -> None:
    """Whatever has a terminal, and became no element, is named."""
    tables = [table for table in net.values() if isinstance(table, pd.DataFrame) and "origin_id" in table]
    converted = {each for table in tables for each in table.origin_id}
    terminals = model.terminals(net)
    equipment = terminals.equipment.dropna()
    lost = equipment[~equipment.isin(converted) & ~model.classes(equipment).isin(_WITHOUT_EFFECT)]
    notes.about(model.names(lost), "this equipment has no counterpart in the net, and is left out")
    branches = terminals[terminals.equipment.isin(model.ids("ACLineSegment", "PowerTransformer"))]
    connected = branches.groupby("equipment").connected
    partly = connected.any() & ~connected.all()
    notes.about(model.names(partly.index[partly].to_series()), "these are open at one end, and so out of service")
    areas = model.ids("ControlArea")
    scheduled = areas[model.numbers(areas, "netInterchange").abs() > 0]
    notes.about(model.names(scheduled), "the scheduled interchange is left out for")


def _compare_with_stored_voltages(net: pandapowerNet, model: CimModel, notes: Notes) -> None:
    """A solved model brings its own check on the conversion, whatever the cause of a difference."""
    import pandapower as pp

    stored_pu = model.stored_voltages(net).vm_pu.dropna()
    if stored_pu.empty:
        return
    solved = copy.deepcopy(net)
    differences_pu = []
    for enforce_q_lims in (True, False):  # the file does not say how it was solved
        try:
            with pandapower_converter(Notes(Path())):
                pp.runpp(solved, enforce_q_lims=enforce_q_lims, numba=False)
        except InputError as error:
            cause = error.__cause__
            continue
        differences_pu.append((solved.res_bus.vm_pu - stored_pu).abs().sort_values(ascending=False))
        if not differences_pu[-1].max() > _NOTABLE_DIFFERENCE_PU:
            return
    if not differences_pu:
        notes.add(f"the net could not be checked against the stored voltages (SV), as runpp fails: {cause}")
        return
    difference_pu = min(differences_pu, key=pd.Series.max)
    notes.about(
        net.bus.name[difference_pu.index[difference_pu > _NOTABLE_DIFFERENCE_PU]],
        f"runpp and the stored voltages (SV) differ by up to {difference_pu.max():.3f} pu. Either those are "
        "not a solution, or the net lacks something of the model, near",
    )
