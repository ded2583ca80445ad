"""Writing one step of a result back into a net."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridstore.errors import InputError
from gridstore.net_type import pandapowerNet
from gridstore.network.case import Case
from gridstore.network.dclines import is_reversed
from gridstore.network.units import controllable, dcline_links
from gridstore.opf.frames import Columns

# The sign of a DC line's p_mw tells pandapower which end bears the losses, so it must not reach 0.
MIN_DCLINE_MW = 1e-12


class _SetPoints(NamedTuple):
    """Values for some rows of one column of the net."""

    table: str
    column: str
    rows: np.ndarray
    values: ArrayLike


def write_set_points(net: pandapowerNet, case: Case, step: int, results: Callable[[str], Columns]) -> None:
    """Write the step's profile values and dispatch. `results` gives the result columns of a table."""
    set_points = [
        *_profile_values(case, step),
        *_dispatch(case, step, results),
        *_dcline_powers(case, step, results("dcline")),
    ]
    writes = [
        (table, column, case.grid.tables[table].index[rows], values)
        for table, column, rows, values in set_points
        if len(rows)
    ]
    # All are checked first, so that a net that is refused is left as it was.
    for table, _, labels, _ in writes:
        missing = labels.difference(net[table].index)
        if len(missing):
            raise InputError(f"The result has {table} {missing[0]}, which this net lacks.")
    for table, column, labels, values in writes:
        holds_integers = column in net[table] and net[table][column].dtype.kind in "iu"
        if holds_integers:
            net[table][column] = net[table][column].astype(float)
        net[table].loc[labels, column] = values


def _profile_values(case: Case, step: int) -> Iterator[_SetPoints]:
    """Limits and prices stay as they are, but for the ratings that loadings are measured against.

    A limit that the power flow enforces is written too, or it would cut the dispatch.
    """
    for (table, column), (rows, values) in case.profiles.items():
        is_limit = column.startswith(("min_", "max_", "ramp_")) and column != "max_i_ka"
        limited_column = column.removeprefix("min_").removeprefix("max_")
        is_enforced = table in ("gen", "sgen") and case.grid.options.enforces(limited_column)
        if table != "poly_cost" and (is_enforced or not is_limit):
            yield _SetPoints(table, column, rows, values[step])


def _dispatch(case: Case, step: int, results: Callable[[str], Columns]) -> Iterator[_SetPoints]:
    grid = case.grid

    def from_results(table: str, rows: np.ndarray, *columns: str) -> Iterator[_SetPoints]:
        for column in columns:
            if case.settings.reactive or column in ("p_mw", "va_degree"):
                yield _SetPoints(table, column, rows, results(table)[column][step, rows])

    for table in ("gen", "sgen", "load", "storage"):
        rows, _ = controllable(grid, table)
        yield from from_results(table, rows, "p_mw", "vm_pu" if table == "gen" else "q_mvar")
        yield _SetPoints(table, "scaling", rows, 1.0)
    yield from from_results("ext_grid", np.flatnonzero(grid.active["ext_grid"]), "vm_pu")
    free = np.flatnonzero(grid.active["ext_grid"] & grid.tables["ext_grid"].flags("free_angle", False))
    chosen = [row for row in free if ("ext_grid", row) not in grid.references]
    yield from from_results("ext_grid", np.array(chosen, dtype=int), "va_degree")

    sheddable = case.units.row[case.units.sheddable]
    yield from from_results("load", sheddable, "p_mw", "q_mvar")
    yield _SetPoints("load", "scaling", sheddable, 1.0)

    yield from from_results("dcline", np.flatnonzero(grid.active["dcline"]), "vm_from_pu", "vm_to_pu")


def _dcline_powers(case: Case, step: int, dclines: Columns) -> Iterator[_SetPoints]:
    """What the sending end draws, with a minus sign if that is the to end."""
    units, table = case.units, case.grid.tables["dcline"]
    one_way_forward = ~is_reversed(table) & (table.numbers("min_p_mw", 0.0) >= 0)
    for link in dcline_links(case.grid, units):
        rows = units.row[[link.from_unit]]
        from_mw, to_mw = dclines["p_from_mw"][:, rows[0]], dclines["p_to_mw"][:, rows[0]]
        if link.sends_forward(from_mw, to_mw)[step]:
            yield _SetPoints("dcline", "p_mw", rows, max(from_mw[step], MIN_DCLINE_MW))
            continue
        yield _SetPoints("dcline", "p_mw", rows, -max(to_mw[step], MIN_DCLINE_MW))
        if one_way_forward[rows[0]]:
            # Only a profile let it send this way. A negative p_mw alone would turn the line around for good.
            yield _SetPoints("dcline", "min_p_mw", rows, -units.p_max_mw[step, link.to_unit])
