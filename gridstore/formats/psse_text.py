"""The text of a PSS/E RAW file, divided into its sections and parsed by powerio.

PSS/E tells sections by their order. powerio goes by the comment after each closing 0, and silently drops a section
whose comment is absent or worded otherwise. It also accepts a file that is cut short. So the sections are found here.
"""

from __future__ import annotations

import io
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from gridstore.errors import InputError
from gridstore.formats.conversion_notes import Notes

_Sections: TypeAlias = dict[str, list[list[str]]]
"""The fields of each line, by the name of its section."""

REVISIONS = (32, 33, 34, 35)
_SECTIONS = (
    "BUS",
    "LOAD",
    "FIXED SHUNT",
    "GENERATOR",
    "BRANCH",
    "SYSTEM SWITCHING DEVICE",  # from revision 34 on
    "TRANSFORMER",
    "AREA",
    "TWO-TERMINAL DC",
    "VSC DC LINE",
    "IMPEDANCE CORRECTION",
    "MULTI-TERMINAL DC",
    "MULTI-SECTION LINE",
    "ZONE",
    "INTER-AREA TRANSFER",
    "OWNER",
    "FACTS DEVICE",
    "SWITCHED SHUNT",
    "GNE",
    "INDUCTION MACHINE",
    "SUBSTATION",
)
_CONVERTED = (*_SECTIONS[:7], "TWO-TERMINAL DC", "IMPEDANCE CORRECTION", "SWITCHED SHUNT")
# In these, a line inside a record can begin with a 0.
_MULTI_LINE = ("TRANSFORMER", "IMPEDANCE CORRECTION", "GNE")
_LEFT_OUT = {
    "VSC DC LINE": "VSC DC lines are left out, with the power that they carry",
    "MULTI-TERMINAL DC": "multi-terminal DC lines are left out, with the power that they carry",
    "FACTS DEVICE": "FACTS devices are left out, with any series element that they have",
    "GNE": "GNE devices are left out",
}
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|/.*|,|[^\s,/]+""")
_NEXT_SECTION = re.compile(r"BEGIN (.+?) DATA")
# powerio's remarks on how it stores a field, and on nodes within the substations that are noted as left out.
_HARMLESS = re.compile("retained in extras|no detailed connectivity terminal")
_HEADER_LINES = 3
_NAMED_BRANCH_FIELDS = 34
_BUS_FIELDS_WITH_BAND = 11


@dataclass(frozen=True)
class RawCase:
    """A case in per unit of `base_mva`. The frames have powerio's columns, with nested names joined by a dot.

    Attributes:
        line_limit: Whether the ratings of lines are on "current" or "mva"; `trafo_limit` says it for transformers.
    """

    base_mva: float
    f_hz: float
    line_limit: str
    trafo_limit: str
    buses: pd.DataFrame
    loads: pd.DataFrame
    shunts: pd.DataFrame
    generators: pd.DataFrame
    branches: pd.DataFrame
    switches: pd.DataFrame
    trafos3w: pd.DataFrame
    dclines: pd.DataFrame


def parse_raw(text: str, notes: Notes) -> RawCase:
    """Notes the sections that a net cannot hold, and refuses a file that is incomplete."""
    import powerio

    numbered = enumerate(text.replace("\x1a", "").split("\n"), start=1)
    lines = [(number, line) for number, line in numbered if not line.lstrip().startswith("@!")]
    header = _header(lines[0][1] if lines else "")
    revision = int(header[2])
    sections = _split_sections(lines[_HEADER_LINES:], revision)
    _note_left_out(sections, notes)
    _fill_defaults(sections, revision)
    try:
        module = powerio.parse(io.StringIO(_plain_text(header, sections)), format="psse")
    except powerio.PowerIOError as error:
        cause = str(error).rpartition("read error: ")[2]
        raise InputError(f"{cause}{_line_with(cause, lines)}.") from error
    messages = [diagnostic.message for diagnostic in module.diagnostics]
    notes.about((text for text in messages if not _HARMLESS.search(text)), "powerio reports")
    # Only this form of the case has the loads' parts, the machines' identifiers and the correction tables.
    case = json.loads(powerio.serialize(module).text or "")["value"]["data"]

    details = case.get("detailed_connectivity", {}).get("component_metadata", [])
    machine_details = {
        entry["component"]["local_id"]: entry["properties"]
        for entry in details
        if entry["component"]["component_type"] == "generator"
    }
    generators = [generator | machine_details.get(generator["uid"], {}) for generator in case["generators"]]
    # A transformer with one winding out of service comes wrapped.
    trafos3w = [trafo.get("value", trafo) for trafo in case["transformers_3w"]]
    dclines = pd.json_normalize(case["hvdc"])
    dclines["name"] = [_unquoted(fields[0]) for fields in sections["TWO-TERMINAL DC"][::3]]
    return RawCase(
        base_mva=case["base_mva"],
        f_hz=case["base_frequency"],
        trafo_limit="current" if float(header[3]) > 0 else "mva",
        line_limit="current" if float(header[4]) > 0 else "mva",
        buses=pd.json_normalize(case["buses"]),
        loads=pd.json_normalize(case["loads"]),
        shunts=pd.json_normalize(case["shunts"]),
        generators=pd.json_normalize(generators),
        branches=pd.json_normalize(case["branches"]),
        switches=pd.json_normalize(case["switches"]),
        trafos3w=pd.json_normalize(trafos3w),
        dclines=dclines,
    )


def column(rows: pd.DataFrame, name: str, default: float | str) -> pd.Series:
    """A column of a `RawCase` frame. powerio leaves out a value that is at its default."""
    if name not in rows:
        return pd.Series(default, index=rows.index)
    return pd.Series([default if pd.isna(value) else value for value in rows[name]], index=rows.index)


def _fields(line: str) -> list[str]:
    """Commas or blanks part the fields, two commas enclose an empty one, and a slash begins a comment."""
    fields = []
    after_comma = True
    for token in _TOKEN.findall(line):
        if token.startswith("/"):
            break
        if token != ",":
            fields.append(token)
        elif after_comma:
            fields.append("")
        after_comma = token == ","
    return fields


def _unquoted(field: str) -> str:
    return field.strip("'\"").strip()


def _header(line: str) -> list[str]:
    """IC, SBASE, REV, XFRRAT, NXFRAT and BASFRQ, with PSS/E's defaults. The revision has none."""
    given = [*_fields(line), *[""] * 6]
    try:
        numbers = [float(field or default) for field, default in zip(given, (0, 100, 0, 0, 0, 0), strict=False)]
    except ValueError:
        raise InputError(f"it is not a PSS/E RAW file, as its first line is {line[:60]!r}.") from None
    change_code, base_mva, revision, trafo_units, line_units, f_hz = numbers
    if revision not in REVISIONS:
        found = f"it is of revision {revision:g}" if revision else "its first line gives no revision"
        raise InputError(f"{found}. Write it from PSS/E as RAW of revision {REVISIONS[0]} to {REVISIONS[-1]}.")
    if change_code != 0:
        raise InputError("it holds changes to another case (IC is not 0). Write the whole case from PSS/E.")
    if not base_mva > 0:
        raise InputError(f"its MVA base is {base_mva:g}, but must be above 0.")
    return ["0", str(base_mva), str(int(revision)), str(trafo_units), str(line_units), str(f_hz or 60.0)]


def _split_sections(lines: list[tuple[int, str]], revision: int) -> _Sections:
    order = [name for name in _SECTIONS if revision >= 34 or name != "SYSTEM SWITCHING DEVICE"]
    sections: _Sections = {name: [] for name in _SECTIONS}
    position = 0
    for _, line in lines:
        fields = _fields(line)
        section = order[position]
        if not fields:
            continue
        if fields[0].upper() == "Q":
            break
        closes = fields == ["0"] or (fields[0] == "0" and section not in _MULTI_LINE)
        if not sections["BUS"] and (closes or fields[0][:1].isalpha()):
            continue  # the solver's settings, which later revisions put before the buses
        if closes:
            position = _next_position(order, position, line)
        else:
            sections[section].append(fields)
    else:
        if position <= order.index("SWITCHED SHUNT"):
            raise InputError(f"it is cut short: it ends within the {order[position].lower()} data, with no closing Q.")
    if not sections["BUS"]:
        raise InputError("it holds no bus.")
    return sections


def _next_position(order: list[str], position: int, closing_line: str) -> int:
    """The next section, unless the comment names a later one: some programs leave out those that they do not use."""
    named = _NEXT_SECTION.search(closing_line.upper())
    if named and named[1] in order[position + 1 :]:
        return order.index(named[1])
    return min(position + 1, len(order) - 1)


def _note_left_out(sections: _Sections, notes: Notes) -> None:
    for section, remark in _LEFT_OUT.items():
        lines = sections[section]
        # Of a record with several lines, the first begins with its name in quotes.
        named = [fields for fields in lines if fields[0].startswith(("'", '"'))] or lines
        notes.about((_unquoted(fields[0]) for fields in named), remark)
    machines = (f"bus {fields[0]}" for fields in sections["INDUCTION MACHINE"])
    notes.about(machines, "induction machines are left out, with their power, at")
    if sections["SUBSTATION"]:
        notes.add("the nodes and switches inside substations are left out, so each bus is one node.")
    if sections["INTER-AREA TRANSFER"] or any(_schedules_interchange(area) for area in sections["AREA"]):
        notes.add("the scheduled interchanges between areas are left out.")
    without_band = (f"bus {fields[0]}" for fields in sections["BUS"] if len(fields) < _BUS_FIELDS_WITH_BAND)
    notes.about(without_band, "the file gives no voltage band, so PSS/E's default of 0.9 to 1.1 pu holds at")


def _schedules_interchange(area: list[str]) -> bool:
    desired_mw = "".join(area[2:3])
    return bool(re.search("[1-9]", desired_mw))


def _fill_defaults(sections: _Sections, revision: int) -> None:
    """Write out what powerio would refuse or take in another way than PSS/E."""
    for fields in sections["BRANCH"] + sections["SYSTEM SWITCHING DEVICE"]:
        fields[:2] = [bus.removeprefix("-") for bus in fields[:2]]  # the sign only marks the metered end
    for fields in sections["BRANCH"]:
        # powerio takes a short record for one of revision 33, which has a rating in the place of the name.
        if revision >= 34 and len(fields) > 6 and not fields[6][:1].isdigit():
            fields += [""] * (_NAMED_BRANCH_FIELDS - len(fields))
    max_p = 17 if revision >= 35 else 16
    defaults = {4: "9999", 5: "-9999", max_p: "9999", max_p + 1: "-9999"}  # QT, QB, PT and PB
    for fields in sections["GENERATOR"]:
        fields += [""] * (max_p + 2 - len(fields))
        for place, default in defaults.items():
            fields[place] = fields[place] or default


def _plain_text(header: list[str], sections: _Sections) -> str:
    def lines() -> Iterator[str]:
        yield from (",".join(header), "title", "title")
        for section, following in zip(_CONVERTED, [*_CONVERTED[1:], "GNE"], strict=True):
            yield from (",".join(fields) for fields in sections[section])
            yield f"0 / END OF {section} DATA, BEGIN {following} DATA"
        yield "Q\n"

    return "\n".join(lines())


def _line_with(cause: str, lines: list[tuple[int, str]]) -> str:
    """Where the field stands that powerio quotes in its message, since it gives no line."""
    quoted = re.search(r'field \d+ "(.+)"', cause)
    found = (number for number, line in lines[_HEADER_LINES:] if quoted and quoted[1] in _fields(line))
    return next((f" (line {number})" for number in found), "")
