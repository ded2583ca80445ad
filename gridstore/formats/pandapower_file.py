"""Readers for pandapower's own JSON files and workbooks."""

from __future__ import annotations

import json
import re
from pathlib import Path

from gridstore.aliases import Label
from gridstore.errors import InputError
from gridstore.formats.file_text import decode_text
from gridstore.net_type import pandapowerNet

_ZIP_SIGNATURE = b"PK"
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")  # as in np.float64(5.5)
_INNERMOST_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")


def read_json(path: Path, content: bytes) -> pandapowerNet:
    """The net in a file that `pandapower.to_json` wrote."""
    text = decode_text(content)
    try:
        json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"it is cut short or is not JSON ({error}).") from error
    import pandapower as pp

    try:
        net = pp.from_json_string(text, convert=True)
    except Exception as error:  # pandapower raises whatever its decoding runs into
        raise InputError(f"pandapower does not read it as a network ({error}).") from error
    return _checked_net(net)


def read_excel(path: Path, content: bytes) -> pandapowerNet:
    """The net in a workbook that `pandapower.to_excel` wrote."""
    if not content.startswith(_ZIP_SIGNATURE):
        raise InputError("it is not an Excel workbook.")
    import pandapower as pp

    try:
        net = pp.from_excel(str(path))
    except Exception as error:  # as above, and openpyxl's errors too
        raise InputError(f"it is damaged or was not written by pandapower.to_excel ({error}).") from error
    costs = _checked_net(net).pwl_cost
    if len(costs):
        costs["points"] = [_cost_segments(cell, index) for index, cell in costs["points"].items()]
    return net


def _cost_segments(cell: object, index: Label) -> list[list[float]]:
    """A list of cost segments back from the text that `to_excel` makes of it, and `from_excel` leaves."""
    text = _NUMPY_SCALAR.sub(r"\1", str(cell))
    segments = [segment.replace(",", " ").split() for segment in _INNERMOST_BRACKETS.findall(text)]
    try:
        points = [[float(number) for number in segment] for segment in segments]
    except ValueError:
        points = []
    balanced = text.count("[") == text.count("]")
    if not points or not balanced or any(len(point) != 3 for point in points):
        raise InputError(f"pwl_cost {index} has the points {cell!r}; write them as [[from, to, slope], ...].")
    return points


def _checked_net(net: object) -> pandapowerNet:
    import pandapower as pp

    if not isinstance(net, pp.pandapowerNet) or "vn_kv" not in net.bus or not len(net.bus):
        raise InputError("it holds no pandapower network with buses.")
    return net
