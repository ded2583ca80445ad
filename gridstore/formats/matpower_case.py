"""The matrices of a MATPOWER case as checked tables with named columns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.formats.matpower_file import Fields

PQ_BUS, PV_BUS, REFERENCE_BUS, ISOLATED_BUS = 1, 2, 3, 4


class _Columns(NamedTuple):
    """The names of a matrix's columns, in order, with spaces between them."""

    required: str
    optional: str = ""


_COLUMNS = {
    "bus": _Columns("bus type pd_mw qd_mvar gs_mw bs_mvar area vm_pu va_degree base_kv zone max_vm_pu min_vm_pu"),
    "gen": _Columns(
        "bus p_mw q_mvar max_q_mvar min_q_mvar vm_pu base_mva status max_p_mw min_p_mw",
        optional="pc1 pc2 qc1min qc1max qc2min qc2max ramp_agc ramp_10 ramp_30",
    ),
    "branch": _Columns(
        "from_bus to_bus r_pu x_pu b_pu rate_a_mva rate_b_mva rate_c_mva ratio shift_degree status",
        optional="min_angle_degree max_angle_degree",
    ),
    "dcline": _Columns(
        "from_bus to_bus status p_mw p_to_mw q_from_mvar q_to_mvar vm_from_pu vm_to_pu min_p_mw max_p_mw "
        "min_q_from_mvar max_q_from_mvar min_q_to_mvar max_q_to_mvar loss_mw loss_per_mw"
    ),
}
_VERSION_2_GEN_COLUMNS, _VERSION_2_BRANCH_COLUMNS = 21, 13
_RAMP_COLUMNS = ["ramp_agc", "ramp_10", "ramp_30"]
_UNUSED_COLUMNS = {"area", "zone", "base_mva", "rate_b_mva", "rate_c_mva", *_RAMP_COLUMNS}
_READ_FIELDS = {*_COLUMNS, "version", "baseMVA", "gencost", "dclinecost", "bus_name"}
_LABEL_FIELDS = {"areas", "gen_name", "branch_name", "gentype", "genfuel"}
# What MATPOWER adds to a case when it solves it.
_RESULT_FIELDS = {
    "order",
    "et",
    "success",
    "iterations",
    "f",
    "x",
    "om",
    "mu",
    "var",
    "lin",
    "nle",
    "nli",
    "qdc",
    "raw",
}
_HARMLESS_FIELDS = _READ_FIELDS | _LABEL_FIELDS | _RESULT_FIELDS
_MAX_ROWS_IN_WARNING = 10


@dataclass(frozen=True)
class MatpowerCase:
    """Rows are labelled from 1, as in MATLAB; bus columns hold pandapower's index, the number less 1.

    `remarks` has the text of a warning for whatever the case states and the tables do not hold.
    """

    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    gencost: np.ndarray
    dclinecost: np.ndarray
    remarks: list[str]


def check_case(fields: Fields) -> MatpowerCase:
    """Name the columns of a parsed case and refuse what MATPOWER itself could not use."""
    missing = [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]
    if missing:
        raise InputError(f"the case has no {' and no '.join(missing)}. Is the file cut short?")
    if np.asarray(fields.get("bus3p", [])).size and not np.asarray(fields["bus"]).size:
        raise InputError("the case has only three-phase buses (bus3p), and gridstore models balanced grids.")
    base_mva = _matrix(fields, "baseMVA")
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise InputError("baseMVA must be one positive number.")
    bus, gen, branch, dcline = (_table(fields, name) for name in ("bus", "gen", "branch", "dcline"))

    _check_buses(bus)
    _connect("gen", gen, bus)
    _connect("branch", branch, bus)
    _connect("dcline", dcline, bus)
    _check_branches(branch)
    if not gen.in_service.any():
        raise InputError("the case has no generator in service.")

    fuels = np.asarray(fields.get("genfuel", [])).ravel()
    gen["fuel"] = [str(fuel).strip() for fuel in fuels] if len(fuels) == len(gen) else None
    bus["name"] = _bus_names(fields, bus)
    bus.index = pd.Index(bus.pop("bus").to_numpy(int) - 1)
    return MatpowerCase(
        base_mva=base_mva.item(),
        bus=bus,
        gen=gen,
        branch=branch,
        dcline=dcline,
        gencost=_matrix(fields, "gencost"),
        dclinecost=_matrix(fields, "dclinecost"),
        remarks=list(_remarks(fields, bus, gen)),
    )


def refuse_rows(matrix: str, wrong: pd.Series, reason: str) -> None:
    """Raise for the first row that is wrong."""
    if wrong.any():
        raise InputError(f"row {wrong.idxmax()} of {matrix} {reason}.")


def listed_rows(present: pd.Series) -> str:
    """Such as "row 2, 5", for a warning."""
    rows = present.index[present]
    listed = ", ".join(map(str, rows[:_MAX_ROWS_IN_WARNING]))
    more = len(rows) - _MAX_ROWS_IN_WARNING
    return f"row {listed} and {more} more" if more > 0 else f"row {listed}"


def _check_buses(bus: pd.DataFrame) -> None:
    known_type = bus.type.isin([PQ_BUS, PV_BUS, REFERENCE_BUS, ISOLATED_BUS])
    refuse_rows("bus", (bus.bus < 1) | (bus.bus % 1 != 0), "has a bus number that is not a positive integer")
    refuse_rows("bus", bus.bus.duplicated(), "repeats an earlier bus number")
    refuse_rows("bus", ~known_type, "has a type other than 1, 2, 3 or 4")
    refuse_rows("bus", bus.base_kv < 0, "has a negative baseKV")


def _connect(name: str, table: pd.DataFrame, bus: pd.DataFrame) -> None:
    """Turn the table's bus numbers into indices, and add its columns `in_service` and `name`."""
    ends = table.filter(regex="bus$")
    refuse_rows(name, ~ends.isin(set(bus.bus)).all(axis=1), "names a bus that is not in the bus matrix")
    isolated = set(bus.bus[bus.type == ISOLATED_BUS])
    table["in_service"] = (table.status > 0) & ~ends.isin(isolated).any(axis=1)
    table["name"] = [f"{name} {row}" for row in table.index]
    table[ends.columns] = ends.astype(int) - 1


def _check_branches(branch: pd.DataFrame) -> None:
    refuse_rows("branch", branch.in_service & (branch.r_pu == 0) & (branch.x_pu == 0), "has no impedance")
    refuse_rows("branch", branch.rate_a_mva < 0, "has a negative rateA")
    refuse_rows("branch", branch.ratio < 0, "has a negative tap ratio")


def _bus_names(fields: Fields, bus: pd.DataFrame) -> list[str]:
    """The case's own names if it has one for each bus, and otherwise the bus numbers."""
    names = np.asarray(fields.get("bus_name", [])).ravel()
    if len(names) != len(bus):
        names = bus.bus.astype(int)
    return [str(name).strip() for name in names]


def _matrix(fields: Fields, name: str) -> np.ndarray:
    matrix = np.atleast_2d(np.asarray(fields.get(name, [])))
    if matrix.dtype.kind not in "iuf" or matrix.ndim != 2:
        raise InputError(f"{name} is not a matrix of real numbers.")
    return matrix.astype(float) if matrix.size else np.empty((0, 0))


def _table(fields: Fields, name: str) -> pd.DataFrame:
    """A matrix with named columns. Absent optional columns are 0, and infinite limits are NaN."""
    required = _COLUMNS[name].required.split()
    optional = _COLUMNS[name].optional.split()
    matrix = _matrix(fields, name)
    if len(matrix) and matrix.shape[1] < len(required):
        raise InputError(f"{name} has {matrix.shape[1]} columns, but needs at least {len(required)}.")
    columns = required + optional
    columns_read = required if _is_version_1(fields) else columns
    matrix = matrix[:, : len(columns_read)]
    absent = len(columns) - matrix.shape[1]
    matrix = np.pad(matrix, ((0, 0), (0, absent)))
    table = pd.DataFrame(matrix, index=range(1, len(matrix) + 1), columns=columns)
    for number, column in enumerate(columns, start=1):
        if column.startswith(("min_", "max_", "rate_a")):
            impossible = np.inf if column.startswith("min_") else -np.inf
            refuse_rows(name, table[column] == impossible, f"has {impossible} in column {number} ({column})")
            table[column] = table[column].where(np.isfinite(table[column]))
        elif column not in _UNUSED_COLUMNS:
            refuse_rows(name, ~np.isfinite(table[column]), f"has NaN or Inf in column {number} ({column})")
    return table


def _is_version_1(fields: Fields) -> bool:
    """Version 1 keeps results in the columns where version 2 has capability curves and angle limits."""
    if "version" in fields:
        version = str(fields["version"]).strip().removesuffix(".0")
        if version not in ("1", "2"):
            raise InputError(f"its version is {version[:40]!r}, but only MATPOWER's versions 1 and 2 are known.")
        return version == "1"
    return _width(fields["gen"]) < _VERSION_2_GEN_COLUMNS and _width(fields["branch"]) != _VERSION_2_BRANCH_COLUMNS


def _width(matrix: object) -> int:
    """The number of columns. A MAT-file gives a matrix of one row as a vector."""
    shape = np.asarray(matrix).shape
    return shape[-1] if shape else 0


def _remarks(fields: Fields, bus: pd.DataFrame, gen: pd.DataFrame) -> Iterator[str]:
    if left_out := _left_out(fields, gen):
        yield f"gridstore does not model, and has left out, {'; '.join(left_out)}."
    has_ramp = (gen[_RAMP_COLUMNS].gt(0) & gen[_RAMP_COLUMNS].lt(np.inf)).any(axis=1)
    ramped = has_ramp & gen.in_service & (gen.min_p_mw != gen.max_p_mw)
    if ramped.any():
        yield (
            f"the ramp rates in gen {listed_rows(ramped)} are left out, as in MATPOWER's OPF of one step. To hold "
            "them over several steps, set ramp_mw_per_h in net.gen and net.ext_grid, for example to 2 × RAMP_30."
        )
    name_count = np.asarray(fields.get("bus_name", [])).size
    if name_count not in (0, len(bus)):
        yield f"bus_name has {name_count} names for {len(bus)} buses, so the buses are named after their numbers."


def _left_out(fields: Fields, gen: pd.DataFrame) -> list[str]:
    """What the case asks of an OPF that the net cannot express."""
    dispatchable_load = (gen.min_p_mw < 0) & (gen.max_p_mw == 0)
    reactive = (gen.min_q_mvar != 0) | (gen.max_q_mvar != 0)
    features = {
        "the capability curve": gen.loc[:, "pc1":"qc2max"].any(axis=1),
        "the constant power factor of the dispatchable load": dispatchable_load & reactive,
    }
    left_out = []
    for feature, present in features.items():
        if (present & gen.in_service).any():
            left_out.append(f"{feature} in gen {listed_rows(present & gen.in_service)}")
    for name, value in fields.items():
        empty = 0 in getattr(value, "shape", ())
        if name not in _HARMLESS_FIELDS and not empty:
            left_out.append(f"the field {name}")
    return left_out
