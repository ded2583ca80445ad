"""Opening a network file, whichever tool wrote it."""

from __future__ import annotations

import codecs
import io
import json
import os
import re
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridstore import limits
from gridstore.errors import InputError
from gridstore.formats.matpower import convert_case
from gridstore.formats.matpower_file import parse_m, parse_mat

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def read_network(path: str | os.PathLike[str]) -> pandapowerNet:
    """Open a pandapower (`.json`, `.xlsx`) or MATPOWER (`.m`, `.mat`) file as a pandapower net.

    A MATPOWER case keeps its own meaning: limits on MVA, a free slack voltage and angle limits.
    pandapower imports the Python modules that its files name, so open only those that you trust.
    """
    try:
        return _read(Path(path).expanduser())
    except InputError as error:
        raise InputError(f"Cannot read {os.fspath(path)}: {error}") from error.__cause__


def _unpacked_bytes(path: Path) -> int:
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        return path.stat().st_size


def _read(path: Path) -> pandapowerNet:
    suffix = path.suffix.lower()
    if suffix in (".p", ".pkl", ".pickle"):
        raise InputError(
            "opening a pickle can run any code. If you trust it, load it with pandapower.from_pickle "
            "and save it with pandapower.to_json."
        )
    if suffix not in (".json", ".xlsx", ".m", ".mat"):
        raise InputError("the name must end in .json or .xlsx (pandapower), or .m or .mat (MATPOWER).")
    try:
        limits.require_within("it", _unpacked_bytes(path), limits.FILE_BYTES, "bytes", "Is it a network file?")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{error.strerror}.") from error
    if not content.strip():
        raise InputError("the file is empty.")
    if suffix == ".json":
        return _from_json(_decode(content))
    if suffix == ".xlsx":
        return _from_excel(path, content)
    return convert_case(parse_m(_decode(content)) if suffix == ".m" else parse_mat(content), path.stem)


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        content = content.removeprefix(codecs.BOM_UTF8)
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            # A wrong guess at the code page can only garble names and comments, never a number.
            text = content.decode("cp1252", errors="replace")
    return io.StringIO(text, newline=None).read()


def _from_json(text: str) -> pandapowerNet:
    try:
        json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"it is cut short or is not JSON ({error}).") from error
    import pandapower as pp

    try:
        net = pp.from_json_string(text, convert=True)
    except Exception as error:  # pandapower raises whatever its decoding runs into
        raise InputError(f"pandapower does not read it as a network ({error}).") from error
    return _checked(net)


def _from_excel(path: Path, content: bytes) -> pandapowerNet:
    if not content.startswith(b"PK"):
        raise InputError("it is not an Excel workbook.")
    import pandapower as pp

    try:
        net = pp.from_excel(str(path))
    except Exception as error:  # as above, and openpyxl's errors too
        raise InputError(f"it is damaged or was not written by pandapower.to_excel ({error}).") from error
    costs = _checked(net).pwl_cost
    if len(costs):
        costs["points"] = [_points(cell, index) for index, cell in costs["points"].items()]
    return net


def _points(cell: object, index: object) -> list[list[float]]:
    """A list of cost segments back from the text that `to_excel` makes of it, and `from_excel` leaves."""
    text = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", str(cell))
    segments = re.findall(r"[\[(]([^\[\]()]*)[\])]", text)
    try:
        points = [[float(number) for number in segment.replace(",", " ").split()] for segment in segments]
    except ValueError:
        points = []
    balanced = text.count("[") == text.count("]")
    if not points or not balanced or any(len(point) != 3 for point in points):
        raise InputError(f"pwl_cost {index} has the points {cell!r}; write them as [[from, to, slope], ...].")
    return points


def _checked(net: Any) -> pandapowerNet:
    import pandapower as pp

    if not isinstance(net, pp.pandapowerNet) or "vn_kv" not in net.bus or not len(net.bus):
        raise InputError("it holds no pandapower network with buses.")
    return net
