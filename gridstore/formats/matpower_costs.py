"""MATPOWER's `gencost` and `dclinecost` as rows of `poly_cost` and `pwl_cost`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.formats.bulk_create import create_rows
from gridstore.net_type import pandapowerNet

# A cost row starts with its model, the startup and shutdown costs, and n, the number of its points or coefficients.
_MODEL_COLUMN, _N_COLUMN, _FIRST_VALUE_COLUMN = 0, 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_COEFFICIENTS = {
    "p": ["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"],
    "q": ["cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"],
}


class Element(NamedTuple):
    """What a row of `gen` or `dcline` has become in the net."""

    table: str
    label: int


def add_costs(net: pandapowerNet, matrix: str, costs: np.ndarray, elements: list[Element]) -> None:
    """One row for each element's active power, then, for generators, perhaps as many for reactive power."""
    import pandapower as pp

    count = len(elements)
    allowed_rows = (0, count, 2 * count) if matrix == "gencost" else (0, count)
    if len(costs) not in allowed_rows:
        raise InputError(f"{matrix} has {len(costs)} rows for {count} units.")
    # An element's polynomials for P and Q share one row of poly_cost.
    polynomials: dict[Element, dict[str, object]] = {}
    curves = []
    for row, cost in enumerate(costs):
        where = f"row {row + 1} of {matrix}"
        element = elements[row % count]
        power_type = "p" if row < count else "q"
        owner = {"elements": element.label, "et": element.table}
        values = _cost_values(cost, where)
        if cost[_MODEL_COLUMN] == _PIECEWISE:
            curves.append({**owner, "power_type": power_type, **_curve_columns(values, where)})
            continue
        by_degree = values[::-1]
        if by_degree[3:].any():
            raise InputError(f"{where} is a polynomial of a degree above 2. Give it as a piecewise cost.")
        if power_type == "p" or values.any():
            polynomial = polynomials.setdefault(element, {**owner, "cp1_eur_per_mw": 0.0})
            polynomial.update(zip(_COEFFICIENTS[power_type], by_degree, strict=False))
    for create, rows in ((pp.create_poly_costs, list(polynomials.values())), (pp.create_pwl_costs, curves)):
        table = pd.DataFrame(rows).fillna(0.0)
        create_rows(create, net, table, check=False, **table)


def _cost_values(cost: np.ndarray, where: str) -> np.ndarray:
    """A row's coefficients from the highest degree down, or its points as power, cost, power, cost, …"""
    room = len(cost) - _FIRST_VALUE_COLUMN
    if room < 0 or cost[_MODEL_COLUMN] not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(f"{where} must start with the model (1 or 2), startup, shutdown and n.")
    n = cost[_N_COLUMN]
    size = 2 * n if cost[_MODEL_COLUMN] == _PIECEWISE else n
    if not 0 <= size <= room or n % 1:
        raise InputError(f"{where} has n = {n:g}, which does not fit its {room} values.")
    values = cost[_FIRST_VALUE_COLUMN : _FIRST_VALUE_COLUMN + int(size)]
    if not np.isfinite(values).all():
        raise InputError(f"{where} has NaN or Inf.")
    return values


def _curve_columns(values: np.ndarray, where: str) -> dict[str, object]:
    """Slopes alone lose the curve's height, so `cp0_eur` holds its value at 0 MW."""
    p_mw, cost_eur = values[0::2], values[1::2]
    if len(p_mw) < 2 or (np.diff(p_mw) <= 0).any():
        raise InputError(f"{where} needs two or more points in order of rising power.")
    slopes = np.diff(cost_eur) / np.diff(p_mw)
    zero_segment = np.searchsorted(p_mw[1:-1], 0.0)
    return {
        "points": np.column_stack([p_mw[:-1], p_mw[1:], slopes]).tolist(),
        "cp0_eur": cost_eur[zero_segment] - slopes[zero_segment] * p_mw[zero_segment],
    }
