"""The limits and costs that a study writes into its net."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from gridstore.errors import InputError
from gridstore.net_type import pandapowerNet
from gridstore.network.elements import write_cells
from gridstore.network.operating_limits import HIGHEST_VM_PU
from gridstore.network.ratings import has_stand_in_rating
from gridstore.network.tables import Table
from gridstore.study.element_lists import list_elements
from gridstore.study.schema import Cost, Network

# By branch table, the column that holds its rating.
_RATINGS = {"line": "max_i_ka", "trafo": "sn_mva", "trafo3w": "sn_hv_mva", "impedance": "sn_mva", "switch": "in_ka"}
_PLACEHOLDER_KA = 1e3  # converters write 99999 kA for a line without a rating


def _numbers(frame: pd.DataFrame, column: str) -> pd.Series:
    return pd.to_numeric(frame.reindex(columns=[column])[column], errors="coerce").astype(float)


def is_rated(net: pandapowerNet, table: str) -> pd.Series:
    """For each branch in that table, whether it has a rating that is more than a placeholder."""
    branches = net[table]
    rating = _numbers(branches, _RATINGS[table])
    if _RATINGS[table].endswith("_ka"):
        return (rating > 0) & (rating < _PLACEHOLDER_KA)
    return (rating > 0) & ~has_stand_in_rating(Table.copy_of(table, branches), net.sn_mva)


def without_limit(net: pandapowerNet) -> dict[str, dict[str, pd.Index]]:
    """By the key that would limit them, then by table, the elements that the net leaves without such a limit."""
    bus = net.bus
    # pandapower writes 0 and 2 pu for a bus without a band, and takes a loading of 0 as none.
    branches = {
        table: net[table].index[is_rated(net, table) & ~(_numbers(net[table], "max_loading_percent") > 0)]
        for table in _RATINGS
    }
    return {
        "min_vm_pu": {"bus": bus.index[~(_numbers(bus, "min_vm_pu") > 0)]},
        "max_vm_pu": {"bus": bus.index[~(_numbers(bus, "max_vm_pu") < HIGHEST_VM_PU)]},
        "max_loading_percent": branches,
    }


def add_default_limits(net: pandapowerNet, spec: Network) -> list[str]:
    """Write the study's limits where the net has none. Returns a sentence on each that was needed."""
    sentences = []
    for key, by_table in without_limit(net).items():
        limit = getattr(spec, key)
        lacking = {table: rows for table, rows in by_table.items() if len(rows)}
        if limit is None or not lacking:
            continue
        for table, rows in lacking.items():
            write_cells(net[table], rows, {key: limit})
        elements = " and ".join(list_elements(table, rows) for table, rows in lacking.items())
        sentences.append(f"The study's {key} = {limit:g} holds for {elements}, where the net has no such limit.")
    return sentences


def set_model_options(net: pandapowerNet, spec: Network) -> None:
    """What a Python user would write into the net's columns and power flow options."""
    if spec.free_slack_voltage:
        net.ext_grid["controllable"] = True
    if spec.free_angle:
        if unknown := sorted(set(spec.free_angle) - set(net.ext_grid.index)):
            raise InputError(f"free_angle names ext_grid {unknown}, which the net lacks.")
        net.ext_grid["free_angle"] = net.ext_grid.index.isin(spec.free_angle)
    if spec.power_flow_options:
        net["user_pf_options"] = {**net.get("user_pf_options", {}), **spec.power_flow_options}


def replace_costs(net: pandapowerNet, table: str, elements: Sequence[int], **coefficients: float) -> list[int]:
    """Give the elements a new cost of their active power. Returns their rows in `poly_cost`."""
    import pandapower as pp

    unknown = [element for element in elements if element not in net[table].index]
    if unknown or not len(elements):
        raise InputError(f"the net has no {table} {unknown or 'at all'}.")
    for cost_table in ("poly_cost", "pwl_cost"):
        costs = net[cost_table]
        net[cost_table] = costs[(costs.et != table) | ~costs.element.isin(elements)]
    return [int(pp.create_poly_cost(net, element, table, **coefficients)) for element in dict.fromkeys(elements)]


def elements_of(net: pandapowerNet, spec: Cost) -> list[int]:
    return list(spec.elements or net[spec.table].index.tolist())


def add_cost(net: pandapowerNet, spec: Cost) -> None:
    coefficients = {"cp1_eur_per_mw": spec.per_mwh, "cp2_eur_per_mw2": spec.per_mw2_h, "cp0_eur": spec.per_h}
    replace_costs(net, spec.table, elements_of(net, spec), **coefficients)


def priced_ext_grids(net: pandapowerNet, named: int | list[int] | None) -> list[int]:
    """The ext_grids that a price holds at: those that are named, or else the only one."""
    in_service = net.ext_grid.index[net.ext_grid.in_service.astype(bool)]
    if in_service.empty:
        raise InputError("the net has no ext_grid in service for the price to hold at. Give its gens a [[cost]].")
    if named is None and len(in_service) == 1:
        return [int(in_service[0])]
    chosen = [named] if isinstance(named, int) else named
    if chosen is None or not set(chosen) <= set(net.ext_grid.index):
        raise InputError(f"set `ext_grid` to one of {net.ext_grid.index.tolist()}, or to a list of them.")
    return chosen
