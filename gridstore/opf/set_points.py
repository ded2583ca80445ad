"""Writing one step of a result back into a net."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gridstore.errors import InputError
from gridstore.network.case import Case
from gridstore.network.units import controllable
from gridstore.opf.frames import Columns

Write = tuple[str, str, np.ndarray, Any]


def _profile_values(case: Case, step: int) -> Iterator[Write]:
    """Limits and prices stay as they are, but for the ratings that loadings are measured against."""
    for (table, column), (rows, values) in case.profiles.items():
        if table != "poly_cost" and (column == "max_i_ka" or not column.startswith(("min_", "max_", "ramp_"))):
            yield table, column, rows, values[step]


def _dispatch(case: Case, step: int, results: Callable[[str], Columns]) -> Iterator[Write]:
    grid, reactive = case.grid, case.settings.reactive

    def copy(table: str, rows: np.ndarray, *columns: str) -> Iterator[Write]:
        for column in columns:
            if reactive or column in ("p_mw", "va_degree"):
                yield table, column, rows, results(table)[column][step, rows]

    for table in ("gen", "sgen", "load", "storage"):
        rows = controllable(grid, table)[0]
        yield from copy(table, rows, "p_mw", "vm_pu" if table == "gen" else "q_mvar")
        yield table, "scaling", rows, 1.0
    yield from copy("ext_grid", np.flatnonzero(grid.active["ext_grid"]), "vm_pu", "va_degree")
    cut = case.units.row[case.units.sheddable]
    yield from copy("load", cut, "p_mw", "q_mvar")
    yield "load", "scaling", cut, 1.0

    # A power flow holds every slack gen at angle 0, which only an island's reference is.
    slack = np.flatnonzero(grid.active["gen"] & grid.tables["gen"].flags("slack", False))
    yield "gen", "slack", slack, [("gen", row) in grid.references for row in slack]

    rows, links = np.flatnonzero(grid.active["dcline"]), results("dcline")
    forward = grid.tables["dcline"].numbers("p_mw", 0.0)[rows] >= 0
    # The sign of p_mw tells pandapower which end bears the losses, so it must not reach 0.
    sent_mw = np.maximum(np.where(forward, links["p_from_mw"][step, rows], links["p_to_mw"][step, rows]), 1e-12)
    yield "dcline", "p_mw", rows, np.where(forward, sent_mw, -sent_mw)
    yield from copy("dcline", rows, "vm_from_pu", "vm_to_pu")


def write_set_points(net: Any, case: Case, step: int, results: Callable[[str], Columns]) -> None:
    writes = [
        (table, column, case.grid.tables[table].index[rows], values)
        for table, column, rows, values in (*_profile_values(case, step), *_dispatch(case, step, results))
        if len(rows)
    ]
    for table, _, labels, _ in writes:
        if len(missing := labels.difference(net[table].index)):
            raise InputError(f"The result has {table} {missing[0]}, which this net lacks.")
    for table, column, labels, values in writes:
        if column in net[table] and net[table][column].dtype.kind in "iu":
            net[table][column] = net[table][column].astype(float)
        net[table].loc[labels, column] = values
