"""Readers for pandapower's own JSON files and workbooks."""

from __future__ import annotations

import io
import json
import re
import warnings
import zipfile
from pathlib import Path

from gridstore import limits
from gridstore.aliases import Label
from gridstore.errors import InputError
from gridstore.formats.file_text import decode_text
from gridstore.net_type import pandapowerNet

_ZIP_SIGNATURE = b"PK"
_BYTES_PER_CELL = 8
_CHUNK_BYTES = 1_000_000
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
        _check_archive(content)
        _check_cells(content)
        net = pp.from_excel(str(path))
    except InputError:
        raise
    except Exception as error:  # as above, and openpyxl's errors too
        raise InputError(f"it is damaged or was not written by pandapower.to_excel ({error}).") from error
    costs = _checked_net(net).pwl_cost
    if len(costs):
        costs["points"] = [_cost_segments(cell, index) for index, cell in costs["points"].items()]
    return net


def _check_archive(content: bytes) -> None:
    """The size limit rests on the sizes that the archive states. A part that is larger fails its checksum here."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.infolist():
            # zipfile unpacks the other methods in one go, however large they turn out.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"its part {member.filename} is compressed in a way that Excel does not use.")
            with archive.open(member) as stream:
                while stream.read(_CHUNK_BYTES):
                    pass


def _check_cells(content: bytes) -> None:
    """pandas fills each sheet up to its last row and column, so one stray cell can take gigabytes."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    earlier_cells = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # those in the file may be wrong
        subject = f"with all the cells of its sheet {sheet.title}, it"
        width, cells = 1, 0
        for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
            if row.count(None) < len(row):
                width = max(width, len(row))
                cells = number * width
            size = _BYTES_PER_CELL * (earlier_cells + max(cells, number))
            limits.require_within(subject, size, limits.FILE_BYTES, "bytes", "Delete the stray cells.")
        earlier_cells += cells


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
