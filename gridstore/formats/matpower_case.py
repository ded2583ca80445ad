"""The matrices of a MATPOWER case as checked tables with named columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError

REFERENCE, ISOLATED = 3, 4

# For each matrix, the columns that it must have and those that it may have.
_COLUMNS = {
    "bus": ("bus type pd_mw qd_mvar gs_mw bs_mvar area vm_pu va_degree base_kv zone max_vm_pu min_vm_pu", ""),
    "gen": (
        "bus p_mw q_mvar max_q_mvar min_q_mvar vm_pu base_mva status max_p_mw min_p_mw",
        "pc1 pc2 qc1min qc1max qc2min qc2max",
    ),
    "branch": (
        "from_bus to_bus r_pu x_pu b_pu rate_a_mva rate_b_mva rate_c_mva ratio shift_degree status",
        "min_angle_degree max_angle_degree",
    ),
    "dcline": (
        "from_bus to_bus status p_mw p_to_mw q_from_mvar q_to_mvar vm_from_pu vm_to_pu min_p_mw max_p_mw "
        "min_q_from_mvar max_q_from_mvar min_q_to_mvar max_q_to_mvar loss_mw loss_per_mw",
        "",
    ),
}
_UNUSED_COLUMNS = {"area", "zone", "base_mva", "rate_b_mva", "rate_c_mva"}
# Fields that are read, then labels, then what MATPOWER adds to a case when it solves it.
_HARMLESS_FIELDS = {
    *(*_COLUMNS, "version", "baseMVA", "gencost", "dclinecost", "bus_name"),
    *("areas", "gen_name", "branch_name", "gentype", "genfuel"),
    *("order", "et", "success", "iterations", "f", "x", "om", "mu", "var", "lin", "nle", "nli", "qdc", "raw"),
}


@dataclass(frozen=True)
class Case:
    """Rows are labelled from 1, as in MATLAB; bus columns hold pandapower's index, the number less 1."""

    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    gencost: np.ndarray
    dclinecost: np.ndarray
    left_out: list[str]


def check_case(fields: dict[str, Any]) -> Case:
    """Name the columns of a parsed case and refuse what MATPOWER itself could not use."""
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]:
        raise InputError(f"the case has no {' and no '.join(missing)}. Is the file cut short?")
    base_mva = _matrix(fields, "baseMVA")
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise InputError("baseMVA must be one positive number.")
    bus, gen, branch, dcline = (_table(fields, name) for name in _COLUMNS)

    refuse("bus", (bus.bus < 1) | (bus.bus % 1 != 0), "has a bus number that is not a positive integer")
    refuse("bus", bus.bus.duplicated(), "repeats an earlier bus number")
    refuse("bus", ~bus.type.isin([1, 2, REFERENCE, ISOLATED]), "has a type other than 1, 2, 3 or 4")
    refuse("bus", bus.base_kv < 0, "has a negative baseKV")
    isolated = bus.bus[bus.type == ISOLATED]
    for name, table in (("gen", gen), ("branch", branch), ("dcline", dcline)):
        ends = table.filter(regex="bus$")
        refuse(name, ~ends.isin(set(bus.bus)).all(axis=1), "names a bus that is not in the bus matrix")
        table["in_service"] = (table.status > 0) & ~ends.isin(set(isolated)).any(axis=1)
        table["name"] = [f"{name} {row}" for row in table.index]
        table[ends.columns] = ends.astype(int) - 1
    refuse("branch", branch.in_service & (branch.r_pu == 0) & (branch.x_pu == 0), "has no impedance")
    refuse("branch", branch.rate_a_mva < 0, "has a negative rateA")
    refuse("branch", branch.ratio < 0, "has a negative tap ratio")
    if not gen.in_service.any():
        raise InputError("the case has no generator in service.")

    names = np.ravel(fields.get("bus_name", []))
    bus["name"] = [str(name).strip() for name in (names if len(names) == len(bus) else bus.bus.astype(int))]
    bus.index = pd.Index(bus.pop("bus").to_numpy(int) - 1)
    costs = _matrix(fields, "gencost"), _matrix(fields, "dclinecost")
    return Case(base_mva.item(), bus, gen, branch, dcline, *costs, _left_out(fields, gen))


def refuse(matrix: str, wrong: pd.Series, reason: str) -> None:
    """Raise for the first row that is wrong."""
    if wrong.any():
        raise InputError(f"row {wrong.idxmax()} of {matrix} {reason}.")


def _matrix(fields: dict[str, Any], name: str) -> np.ndarray:
    matrix = np.atleast_2d(fields.get(name, []))
    if matrix.dtype.kind not in "iuf" or matrix.ndim != 2:
        raise InputError(f"{name} is not a matrix of real numbers.")
    return matrix.astype(float) if matrix.size else np.empty((0, 0))


def _table(fields: dict[str, Any], name: str) -> pd.DataFrame:
    required, optional = (names.split() for names in _COLUMNS[name])
    matrix = _matrix(fields, name)
    if len(matrix) and matrix.shape[1] < len(required):
        raise InputError(f"{name} has {matrix.shape[1]} columns, but needs at least {len(required)}.")
    columns = required + optional
    matrix = matrix[:, : len(required if _is_version_1(fields) else columns)]
    matrix = np.pad(matrix, ((0, 0), (0, len(columns) - matrix.shape[1])))
    table = pd.DataFrame(matrix, index=range(1, len(matrix) + 1), columns=columns)
    for number, column in enumerate(columns, start=1):
        if column.startswith(("min_", "max_", "rate_a")):
            table[column] = table[column].where(np.isfinite(table[column]))
        elif column not in _UNUSED_COLUMNS:
            refuse(name, ~np.isfinite(table[column]), f"has NaN or Inf in column {number} ({column})")
    return table


def _is_version_1(fields: dict[str, Any]) -> bool:
    """Version 1 keeps results in the columns where version 2 has capability curves and angle limits."""
    if "version" in fields:
        return str(fields["version"]) in ("1", "1.0")
    return np.shape(fields["gen"])[-1:] < (21,) and np.shape(fields["branch"])[-1:] != (13,)


def _left_out(fields: dict[str, Any], gen: pd.DataFrame) -> list[str]:
    """What the case asks of an OPF that the net cannot express."""
    reactive = (gen.min_q_mvar != 0) | (gen.max_q_mvar != 0)
    features = {
        "the capability curve": gen.loc[:, "pc1":"qc2max"].any(axis=1),
        "the constant power factor of the dispatchable load": ((gen.min_p_mw < 0) & (gen.max_p_mw == 0) & reactive),
    }
    left_out = [
        f"{feature} in gen row {', '.join(map(str, rows))}"
        for feature, present in features.items()
        if len(rows := gen.index[present & gen.in_service])
    ]
    for name, value in fields.items():
        if name not in _HARMLESS_FIELDS and 0 not in getattr(value, "shape", ()):
            left_out.append(f"the field {name}")
    return left_out
