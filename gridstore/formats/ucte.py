"""A UCTE-DEF file as a net, through pandapower's converter, with what that drops or distorts put right."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.formats.conversion_notes import Notes, pandapower_converter, refuse
from gridstore.formats.converter_repairs import make_phase_shifters_symmetrical, replace_lines_between_levels
from gridstore.formats.file_text import decode_text
from gridstore.formats.power_flow_case import NO_LIMIT, POWER_LIMITS, prepare_for_opf
from gridstore.net_type import pandapowerNet

_Blocks: TypeAlias = dict[str, pd.DataFrame]
"""The records of each block, such as "N" for the nodes, as pandapower's parser returns them."""

# For each block, the columns of its numbers as (first, last), counted from 1. A blank precedes and follows each.
_NUMBER_COLUMNS = {
    "N": ((23, 23), (25, 25), (27, 32), *((first, first + 6) for first in range(34, 91, 8))),
    "L": ((21, 21), (23, 28), (30, 35), (37, 44), (46, 51)),
    "T": ((21, 21), (23, 27), (29, 33), (35, 39), (41, 46), (48, 53), (55, 62), (64, 69), (71, 76)),
    "R": ((21, 25), (27, 28), (30, 32), (34, 38), (40, 44), (46, 50), (52, 53), (55, 57), (59, 63)),
    "TT": (),
    "E": (),
}
# A record must reach the end of this column: a node's type, or a branch's reactance.
_SHORTEST_RECORD = {"N": 25, "L": 30, "T": 48}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_BRANCH_KEY = ["node1", "node2", "order_code"]
_STATUSES = {"L": (0, 1, 2, 7, 8, 9), "T": (0, 1, 8, 9)}
_COUPLER_STATUSES = (2, 7)
_REAL_FOR_EQUIVALENT_STATUS = {1: 0, 9: 8}
_VOLTAGE_CONTROL_TYPES = (2, 3)
_STAND_IN_MVA = 1000.0  # as the base of an unrated transformer's percentages; its ohms do not depend on it


def read_ucte(path: Path, content: bytes) -> pandapowerNet:
    """The net in a UCTE-DEF file. Its buses are numbered from 0 in the order of the nodes."""
    notes = Notes(path)
    blocks = _parse(_checked_lines(decode_text(content), notes), notes)
    _check_records(blocks)
    _note_left_out(blocks, notes)
    from pandapower.converter.ucte.ucte_converter import UCTE2pandapower

    with pandapower_converter(notes):
        net = UCTE2pandapower(slack_as_gen=True, clip_small_x_values=False).convert(_for_converter(blocks))
    net.name = path.stem
    net.sn_mva = 100.0
    net.bus["name"] = net.bus.name.where(net.bus.name != "", net.bus.ucte_name)
    _restore_generators(net, blocks["N"])
    _restore_lines(net, blocks["L"])
    _restore_trafos(net, blocks["T"], blocks["R"])
    replace_lines_between_levels(net)
    prepare_for_opf(net, notes)
    notes.warn()
    return net


def _checked_lines(text: str, notes: Notes) -> list[str]:
    """The lines that the parser can take. It would read a blank line, or an unknown block, as records."""
    kept = []
    block = None
    unknown = []
    for number, line in enumerate(text.replace("\x1a", "").split("\n"), start=1):
        line = line.rstrip()
        if line.startswith("##Z"):
            kept.append(line)
        elif line.startswith("##"):
            block = (line[2:].split() or [""])[0].upper()
            if block in _NUMBER_COLUMNS:
                kept.append(f"##{block}")
            elif not block.startswith("C"):
                unknown.append(line)
        elif line and block in _NUMBER_COLUMNS:
            _check_columns(line, block, number)
            kept.append(line)
    if "##N" not in kept:
        raise InputError("it is not a UCTE file, as it has no block of nodes (##N).")
    if "##L" not in kept and "##T" not in kept:
        raise InputError("it is cut short, as it has neither lines (##L) nor transformers (##T).")
    if not text.endswith("\n") and not line.startswith("##"):
        notes.add(f"line {number} has no line end, so check that the file was not cut short there.")
    notes.about(unknown, "these blocks are unknown and left out")
    return kept


def _check_columns(line: str, block: str, number: int) -> None:
    """The parser cuts fields by position, so a number that has slipped would lose a digit or its sign."""
    if line[0].isspace() or len(line) < _SHORTEST_RECORD.get(block, 0):
        raise InputError(f"line {number} is cut short or out of its columns: {line!r}.")
    for first, last in _NUMBER_COLUMNS[block]:
        field = line[first - 1 : last].strip()
        margins = line[first - 2 : first - 1] + line[last : last + 1]
        if margins.strip() or (field and not _NUMBER.fullmatch(field)):
            found = line[first - 2 : last + 1]
            raise InputError(f"line {number} must have a number within columns {first} to {last}, but has {found!r}.")


def _parse(lines: list[str], notes: Notes) -> _Blocks:
    from pandapower.converter.ucte.ucte_parser import UCTEParser

    with tempfile.TemporaryDirectory() as folder, pandapower_converter(notes):
        copy = Path(folder, "case.uct")
        copy.write_text("\n".join(lines), errors="replace")  # in the locale's encoding, which the parser assumes
        parser = UCTEParser(str(copy))
        parser.parse_file()
    blocks: _Blocks = parser.get_data()
    return blocks


def _labels(branches: pd.DataFrame) -> list[str]:
    return [" ".join(key) for key in branches[_BRANCH_KEY].to_numpy()]


def _check_records(blocks: _Blocks) -> None:
    nodes, trafos, taps = blocks["N"], blocks["T"], blocks["R"]
    refuse("a node occurs twice", nodes.node[nodes.node.duplicated()])
    refuse("a node's code must give its voltage level in place 7", nodes.node[~nodes.node.str.match(r".{6}[0-9A-Z]")])
    refuse("a node's type must be 0, 1, 2 or 3", nodes.node[~nodes.node_type.isin(range(4))])
    controls_voltage = nodes.node_type.isin(_VOLTAGE_CONTROL_TYPES)
    refuse("a node of type 2 or 3 needs a voltage", nodes.node[controls_voltage & ~(nodes.voltage > 0)])
    for block, statuses in _STATUSES.items():
        branches = blocks[block]
        ends = pd.concat([branches.node1, branches.node2])
        refuse("a branch ends at a node that the file does not have", ends[~ends.isin(nodes.node)])
        refuse(f"the status must be one of {statuses}", _labels(branches[~branches.status.isin(statuses)]))
        incomplete = branches[["r", "x"]].isna().any(axis=1) & ~branches.status.isin(_COUPLER_STATUSES)
        refuse("a branch needs a resistance and a reactance", _labels(branches[incomplete]))
    unrated = ~((trafos.voltage1 > 0) & (trafos.voltage2 > 0))
    refuse("a transformer needs two rated voltages", _labels(trafos[unrated]))
    refuse("a transformer occurs twice", _labels(trafos[trafos.duplicated(_BRANCH_KEY)]))
    refuse("a transformer has two records in ##R", _labels(taps[taps.duplicated(_BRANCH_KEY)]))
    known = set(_labels(trafos))
    refuse("##R regulates a transformer that ##T lacks", [label for label in _labels(taps) if label not in known])


def _is_coupler(lines: pd.DataFrame) -> pd.Series:
    return lines.status.isin(_COUPLER_STATUSES) | (lines[["r", "x", "b"]].fillna(0) == 0).all(axis=1)


def _note_left_out(blocks: _Blocks, notes: Notes) -> None:
    nodes, lines, trafos, taps = blocks["N"], blocks["L"], blocks["T"], blocks["R"]
    regulating = taps[taps.phase_reg_u.notna() | taps.angle_reg_p.notna()]
    notes.about(_labels(regulating), "taps stay at their present position, and do not follow their target, at")
    notes.about(_labels(blocks["TT"]), "the tables of impedance and ratio by tap position (##TT) are left out for")
    exchanges = blocks["E"].country1 + "-" + blocks["E"].country2
    notes.about(exchanges, "the scheduled exchanges (##E) are left out")
    couplers = lines[_is_coupler(lines)]
    limited = couplers[(couplers.i > 0) & (couplers.i < NO_LIMIT)]
    notes.about(_labels(limited), "a busbar coupler becomes a switch that fuses its buses, so its current is unlimited")
    without_x = [*_labels(lines[~_is_coupler(lines) & (lines.x == 0)]), *_labels(trafos[trafos.x == 0])]
    notes.about(without_x, "a reactance of 0 becomes 0.001 ohm")
    notes.about(_labels(trafos[trafos.b > 0]), "a positive magnetising susceptance is taken as inductive")
    idle = (nodes[["p_gen", "q_gen"]].fillna(0) == 0).all(axis=1) & ~nodes.node_type.isin(_VOLTAGE_CONTROL_TYPES)
    has_range = nodes.max_p_gen.abs().between(0, NO_LIMIT, inclusive="neither")
    notes.about(nodes.node[idle & has_range], "a plant that generates nothing is left out, with its limits, at")


def _for_converter(blocks: _Blocks) -> _Blocks:
    """The records in the form in which the converter keeps all that they say."""
    # It drops a node's load or generation if either P or Q is blank.
    nodes = blocks["N"].fillna(dict.fromkeys(["p_load", "q_load", "p_gen", "q_gen"], 0.0))
    # It makes an impedance, with no rating and a wrong susceptance, of a line that is equivalent or has x < 0.
    lines = blocks["L"].fillna({"b": 0.0})
    lines = lines.assign(status=lines.status.replace(_REAL_FOR_EQUIVALENT_STATUS), x=lines.x.abs())
    # It makes an impedance, with no ratio, of some transformers with g = b = 0. A blank g is 0 too, and prevents that.
    trafos = blocks["T"].fillna({"g": 0.0, "b": 0.0})
    trafos = trafos.assign(
        g=trafos.g.mask((trafos.g == 0) & (trafos.b == 0)), s=trafos.s.where(trafos.s > 0, _STAND_IN_MVA)
    )
    # It reads an angle regulation only if its type is given.
    taps = blocks["R"].copy()
    taps.loc[taps.angle_reg_n2.notna() & (taps.angle_reg_type == ""), "angle_reg_type"] = "ASYM"
    return blocks | {"N": nodes, "L": lines, "T": trafos, "R": taps}


def _restore_generators(net: pandapowerNet, nodes: pd.DataFrame) -> None:
    """Generation is negative in the file, so its writers differ on which limit is the minimum."""
    for table in ("gen", "sgen"):
        at_bus = nodes.loc[net[table].bus]
        limits = -at_bus[["min_p_gen", "max_p_gen", "min_q_gen", "max_q_gen"]].to_numpy(dtype=float) + 0.0
        for pair in (limits[:, :2], limits[:, 2:]):
            swapped = pair[:, 0] > pair[:, 1]
            pair[swapped] = pair[swapped, ::-1]
        net[table][POWER_LIMITS] = limits


def _restore_lines(net: pandapowerNet, records: pd.DataFrame) -> None:
    lines = records[~_is_coupler(records)].reset_index(drop=True)
    rated = (lines.i > 0) & (lines.i < NO_LIMIT)
    net.line["x_ohm_per_km"] = net.line.x_ohm_per_km.mask(lines.x < 0, lines.x)
    net.line["max_i_ka"] = lines.i.where(rated) / 1000
    net.line["max_loading_percent"] = np.where(rated, 100.0, np.nan)


def _restore_trafos(net: pandapowerNet, records: pd.DataFrame, taps: pd.DataFrame) -> None:
    trafo = net.trafo
    # The converter states the current limit as a derating of the nominal power.
    has_current_limit = (records.i > 0) & (records.i < NO_LIMIT)
    has_nominal_power = (records.s > 0) & (records.s < NO_LIMIT)
    trafo["df"] = trafo.df.where(has_current_limit, 1.0).astype(float)
    trafo["max_loading_percent"] = np.where(has_current_limit | has_nominal_power, 100.0, np.nan)
    if len(trafo):
        symmetrical = records.merge(taps, how="left", on=_BRANCH_KEY).angle_reg_type == "SYMM"
        is_second = trafo.tap2_pos.notna()
        make_phase_shifters_symmetrical(trafo, symmetrical & ~is_second, "tap")
        make_phase_shifters_symmetrical(trafo, symmetrical & is_second, "tap2")
