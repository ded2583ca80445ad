"""What a net must satisfy before its admittances are computed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.network.admittance import BRANCH_BUSES, SWITCHED
from gridstore.network.tables import Table

AT_ONE_BUS = (
    *("ext_grid", "gen", "sgen", "load", "storage", "motor", "ward", "xward", "shunt"),
    *("asymmetric_load", "asymmetric_sgen"),
)
BUS_COLUMNS = BRANCH_BUSES | dict.fromkeys((*AT_ONE_BUS, "switch"), ("bus",)) | {"dcline": ("from_bus", "to_bus")}
TABLES = ("bus", *BUS_COLUMNS, "poly_cost", "pwl_cost")

_WINDINGS = ("hv", "mv", "lv")
_POSITIVE = {
    "bus": ("vn_kv",),
    "line": ("length_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
    "trafo3w": tuple(name for w in _WINDINGS for name in (f"sn_{w}_mva", f"vn_{w}_kv")),
    "impedance": ("sn_mva",),
}
_FINITE = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "trafo3w": ("pfe_kw", "i0_percent", *(f"{k}_{w}_percent" for w in _WINDINGS for k in ("vk", "vkr"))),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "ext_grid": ("va_degree",),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ward": ("pz_mw", "qz_mvar"),
    "xward": ("pz_mw", "qz_mvar", "r_ohm", "x_ohm"),
}


def refuse_unmodelled(net: Any) -> None:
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
    buses = tables["bus"].index
    for name, columns in BUS_COLUMNS.items():
        for column in columns if len(tables[name]) else ():
            tables[name].require(column, buses.get_indexer(tables[name].objects(column)) >= 0, "a bus of the net")
    for rule, lowest, wanted in (("above 0", 0, _POSITIVE), ("a number", -np.inf, _FINITE)):
        for name, columns in wanted.items():
            table = tables[name]
            off = ~table.flags("in_service", True)
            for column in columns:
                values = table.numbers(column)
                table.require(column, off | (np.isfinite(values) & (values > lowest)), rule)
    trafo = tables["trafo"]
    inside = np.abs(trafo.numbers("vkr_percent")) <= np.abs(trafo.numbers("vk_percent"))
    trafo.require("vkr_percent", inside | ~trafo.flags("in_service", True), "at most vk_percent")
    for name in ("gen", "sgen"):
        table = tables[name]
        dispatched = table.flags("in_service", True) & (table.flags("controllable", False) | (name == "gen"))
        plain = ~(table.flags("reactive_capability_curve", False) & dispatched)
        table.require("reactive_capability_curve", plain, "False: use min_q_mvar and max_q_mvar")
    for name in ("load", "storage", "dcline"):
        free = ~np.isfinite(tables[name].numbers("ramp_mw_per_h"))
        tables[name].require("ramp_mw_per_h", free, "empty: only ext_grids, gens and sgens have ramp limits")
    _check_switches(tables)


def _check_switches(tables: Mapping[str, Table]) -> None:
    switch = tables["switch"]
    kinds, elements, buses = (switch.objects(column) for column in ("et", "element", "bus"))
    switch.require("et", np.isin(kinds, list(SWITCHED)), f"one of {list(SWITCHED)}")
    for kind, name in SWITCHED.items():
        if (others := kinds != kind).all():
            continue
        rows = tables[name].index.get_indexer(elements)
        switch.require("element", others | (rows >= 0), f"a {name} of the net")
        if kind != "b":
            at_end = np.any([tables[name].objects(c)[rows] == buses for c in BRANCH_BUSES[name]], axis=0)
            switch.require("bus", others | at_end, f"at an end of its {name}")
