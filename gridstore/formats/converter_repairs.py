"""Two things that CGMES and UCTE files state, and that mean something else in the net of pandapower's converters."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridstore.formats.bulk_create import create_rows
from gridstore.net_type import pandapowerNet


def make_phase_shifters_symmetrical(trafo: pd.DataFrame, chosen: pd.Series, tap: str) -> None:
    """Such a shifter turns the voltage by 2·atan(n·Δu / 2) and keeps its size, where pandapower's would raise it.

    `tap` is "tap" or "tap2". The new step is exact at the present position n.
    """
    rows = trafo[chosen]
    if rows.empty:
        return
    steps = (rows[f"{tap}_pos"] - rows[f"{tap}_neutral"]).astype(float).replace(0, 1.0)
    added_pu = steps * rows[f"{tap}_step_percent"].astype(float) / 100
    trafo.loc[rows.index, f"{tap}_step_degree"] = np.degrees(2 * np.arctan(added_pu / 2)) / steps
    trafo.loc[rows.index, f"{tap}_step_percent"] = np.nan
    trafo.loc[rows.index, f"{tap}_changer_type"] = "Ideal"


def replace_lines_between_levels(net: pandapowerNet) -> None:
    """pandapower would put an ideal transformer into a line from a bus of 380 kV to one of 400 kV, as at a border.

    An impedance has the line's exact π equivalent in per unit of both voltages.
    """
    import pandapower as pp

    line = net.line.assign(from_kv=net.line.from_bus.map(net.bus.vn_kv), to_kv=net.line.to_bus.map(net.bus.vn_kv))
    line = line[line.from_kv != line.to_kv]
    if line.empty:
        return
    sn_mva = (np.sqrt(3) * line.from_kv * line.max_i_ka).fillna(net.sn_mva)
    series_siemens = 1 / ((line.r_ohm_per_km + 1j * line.x_ohm_per_km) * line.length_km)
    shunt_siemens = (line.g_us_per_km * 1e-6 + 2j * np.pi * net.f_hz * line.c_nf_per_km * 1e-9) * line.length_km
    end_siemens = series_siemens + shunt_siemens / 2
    series_pu = series_siemens * line.from_kv * line.to_kv / sn_mva
    from_pu = end_siemens * line.from_kv**2 / sn_mva - series_pu
    to_pu = end_siemens * line.to_kv**2 / sn_mva - series_pu
    create_rows(
        pp.create_impedances,
        net,
        line,
        from_buses=line.from_bus,
        to_buses=line.to_bus,
        sn_mva=sn_mva,
        rft_pu=np.real(1 / series_pu),
        xft_pu=np.imag(1 / series_pu),
        gf_pu=np.real(from_pu),
        bf_pu=np.imag(from_pu),
        gt_pu=np.real(to_pu),
        bt_pu=np.imag(to_pu),
        **line[line.columns.intersection(["name", "in_service", "max_loading_percent", "origin_id", "origin_class"])],
    )
    net.line = net.line.drop(index=line.index).reset_index(drop=True)
