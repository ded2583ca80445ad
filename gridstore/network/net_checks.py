"""What a net must satisfy before its admittances are computed."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.net_type import pandapowerNet
from gridstore.network.admittance import BRANCH_BUSES, SWITCHED_TABLES
from gridstore.network.dclines import check_losses
from gridstore.network.tables import Table

AT_ONE_BUS = (
    "ext_grid",
    "gen",
    "sgen",
    "load",
    "storage",
    "motor",
    "ward",
    "xward",
    "shunt",
    "asymmetric_load",
    "asymmetric_sgen",
)
# The columns of each table that name a bus.
BUS_COLUMNS = BRANCH_BUSES | dict.fromkeys((*AT_ONE_BUS, "switch"), ("bus",)) | {"dcline": ("from_bus", "to_bus")}
TABLES = ("bus", *BUS_COLUMNS, "poly_cost", "pwl_cost")

_POSITIVE_COLUMNS = {
    "bus": ("vn_kv",),
    "line": ("length_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
    "trafo3w": ("sn_hv_mva", "vn_hv_kv", "sn_mv_mva", "vn_mv_kv", "sn_lv_mva", "vn_lv_kv"),
    "impedance": ("sn_mva",),
}
_FINITE_COLUMNS = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "trafo3w": (
        "pfe_kw",
        "i0_percent",
        "vk_hv_percent",
        "vkr_hv_percent",
        "vk_mv_percent",
        "vkr_mv_percent",
        "vk_lv_percent",
        "vkr_lv_percent",
    ),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "ext_grid": ("va_degree",),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ward": ("pz_mw", "qz_mvar"),
    "xward": ("pz_mw", "qz_mvar", "r_ohm", "x_ohm"),
}


def refuse_unmodelled(net: pandapowerNet) -> None:
    """Any other table of in-service rows on a bus is an element that the model would leave out."""
    for name, frame in net.items():
        if name in TABLES or name.startswith(("res_", "_")) or not isinstance(frame, pd.DataFrame):
            continue
        if len(frame) and "in_service" in frame and any("bus" in str(column) for column in frame):
            active = frame.index[frame.in_service.astype(bool)]
            if len(active):
                raise InputError(
                    f"{name} {active[0]} is in service, but gridstore does not model {name} elements. "
                    "Take it out of service, or replace it with an equivalent."
                )


def check_tables(tables: Mapping[str, Table]) -> None:
    """Raise an `InputError` that names the first cell that is wrong."""
    _check_buses_exist(tables)
    _check_numbers(tables, _POSITIVE_COLUMNS, above=0, rule="above 0")
    _check_numbers(tables, _FINITE_COLUMNS, above=-np.inf, rule="a number")
    _check_short_circuit_voltages(tables["trafo"])
    check_losses(tables["dcline"])
    _refuse_capability_curves(tables)
    _refuse_other_ramps(tables)
    _refuse_other_angle_limits(tables["trafo3w"])
    _check_switches(tables)


def _check_buses_exist(tables: Mapping[str, Table]) -> None:
    buses = tables["bus"].index
    for name, columns in BUS_COLUMNS.items():
        table = tables[name]
        if not len(table):
            continue
        for column in columns:
            table.require(column, buses.get_indexer(table.objects(column)) >= 0, "a bus of the net")


def _check_numbers(
    tables: Mapping[str, Table], columns: Mapping[str, tuple[str, ...]], above: float, rule: str
) -> None:
    for name in columns:
        table = tables[name]
        out_of_service = ~table.flags("in_service", True)
        for column in columns[name]:
            values = table.numbers(column)
            valid = np.isfinite(values) & (values > above)
            table.require(column, valid | out_of_service, rule)


def _check_short_circuit_voltages(trafo: Table) -> None:
    valid = np.abs(trafo.numbers("vkr_percent")) <= np.abs(trafo.numbers("vk_percent"))
    trafo.require("vkr_percent", valid | ~trafo.flags("in_service", True), "at most vk_percent")


def _refuse_capability_curves(tables: Mapping[str, Table]) -> None:
    """A curve matters wherever the optimiser chooses Q: on every gen, and on a controllable sgen."""
    for name in ("gen", "sgen"):
        table = tables[name]
        in_service = table.flags("in_service", True)
        q_is_free = table.flags("controllable", False) | (name == "gen")
        uses_curve = in_service & q_is_free & table.flags("reactive_capability_curve", False)
        table.require("reactive_capability_curve", ~uses_curve, "False: use min_q_mvar and max_q_mvar")


def _refuse_other_ramps(tables: Mapping[str, Table]) -> None:
    for name in ("load", "storage", "dcline"):
        has_ramp = np.isfinite(tables[name].numbers("ramp_mw_per_h"))
        tables[name].require("ramp_mw_per_h", ~has_ramp, "empty: only ext_grids, gens and sgens have ramp limits")


def _refuse_other_angle_limits(trafo3w: Table) -> None:
    for column in ("min_angle_degree", "max_angle_degree"):
        has_limit = np.isfinite(trafo3w.numbers(column)) & trafo3w.flags("in_service", True)
        trafo3w.require(column, ~has_limit, "empty: only branches with two ends have angle limits")


def _check_switches(tables: Mapping[str, Table]) -> None:
    switch = tables["switch"]
    kinds = switch.objects("et")
    switch.require("et", np.isin(kinds, list(SWITCHED_TABLES)), f"one of {list(SWITCHED_TABLES)}")
    for kind, name in SWITCHED_TABLES.items():
        other_kind = kinds != kind
        if other_kind.all():
            continue
        rows = tables[name].index.get_indexer(switch.objects("element"))
        switch.require("element", other_kind | (rows >= 0), f"a {name} of the net")
        if name != "bus":
            at_end = [tables[name].objects(end)[rows] == switch.objects("bus") for end in BRANCH_BUSES[name]]
            switch.require("bus", other_kind | np.any(at_end, axis=0), f"at an end of its {name}")
