"""MATPOWER's branches as pandapower lines, impedances and transformers with the same admittances."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridstore.formats.bulk_create import create_rows
from gridstore.net_type import pandapowerNet


def add_branches(net: pandapowerNet, branch: pd.DataFrame) -> None:
    """MATPOWER's branch is an ideal transformer τ·e^(jθ) at the from end, then a π section (r + jx, b)."""
    angles = branch[["min_angle_degree", "max_angle_degree"]]
    # MATPOWER has two ways to say that there is no limit: ±360° or beyond, and 0 on both sides.
    both_zero = (angles == 0).all(axis=1)
    angles = angles.where(angles.abs() < 360).mask(both_zero, axis=0)
    rated = branch.rate_a_mva > 0
    branch = branch.assign(
        **angles,
        from_kv=branch.from_bus.map(net.bus.vn_kv),
        to_kv=branch.to_bus.map(net.bus.vn_kv),
        ratio=branch.ratio.replace(0, 1.0),
        sn_mva=branch.rate_a_mva.where(rated, net.sn_mva),
        max_loading_percent=np.where(rated, 100.0, np.nan),
    )
    is_line = (branch.ratio == 1) & (branch.shift_degree == 0) & (branch.from_kv == branch.to_kv)
    # An impedance can hold a tapped branch's charging exactly, but has no phase shift.
    is_impedance = ~is_line & (branch.b_pu != 0) & (branch.shift_degree == 0)
    trafos = branch[~is_line & ~is_impedance]
    _add_lines(net, branch[is_line])
    _add_impedances(net, branch[is_impedance])
    _add_trafos(net, trafos)
    _add_charging_shunts(net, trafos[trafos.b_pu != 0])
    if (branch.in_service & (branch.x_pu == 0)).any():
        # runpp starts from a DC power flow by default, which divides by x.
        net.user_pf_options["init"] = "flat"


def _common_columns(branch: pd.DataFrame) -> dict[str, pd.Series | str]:
    columns = ["name", "in_service", "max_loading_percent", "min_angle_degree", "max_angle_degree"]
    return {**branch[columns], "branch_limit": "mva"}


def _add_lines(net: pandapowerNet, branch: pd.DataFrame) -> None:
    import pandapower as pp

    base_ohm = branch.from_kv**2 / net.sn_mva
    create_rows(
        pp.create_lines_from_parameters,
        net,
        branch,
        from_buses=branch.from_bus,
        to_buses=branch.to_bus,
        length_km=1.0,
        r_ohm_per_km=branch.r_pu * base_ohm,
        x_ohm_per_km=branch.x_pu * base_ohm,
        c_nf_per_km=1e9 * branch.b_pu / base_ohm / (2 * np.pi * net.f_hz),
        max_i_ka=branch.rate_a_mva.replace(0, np.nan) / (np.sqrt(3) * branch.from_kv),
        **_common_columns(branch),
    )


def _add_impedances(net: pandapowerNet, branch: pd.DataFrame) -> None:
    """The π equivalent: y/τ in series, (y + jb/2)/τ² − y/τ at the from end, y + jb/2 − y/τ at the to end."""
    import pandapower as pp

    ratio = branch.ratio
    rebase = branch.sn_mva / net.sn_mva  # from per unit of the net's base to per unit of the branch's rating
    y_pu = 1 / (branch.r_pu + 1j * branch.x_pu).replace(0, np.inf)  # 0 only when out of service
    from_pu = ((y_pu + 0.5j * branch.b_pu) / ratio**2 - y_pu / ratio) / rebase
    to_pu = (y_pu + 0.5j * branch.b_pu - y_pu / ratio) / rebase
    create_rows(
        pp.create_impedances,
        net,
        branch,
        from_buses=branch.from_bus,
        to_buses=branch.to_bus,
        sn_mva=branch.sn_mva,
        rft_pu=branch.r_pu * ratio * rebase,
        xft_pu=branch.x_pu * ratio * rebase,
        gf_pu=np.real(from_pu),
        bf_pu=np.imag(from_pu),
        gt_pu=np.real(to_pu),
        bt_pu=np.imag(to_pu),
        **_common_columns(branch),
    )


def _add_trafos(net: pandapowerNet, branch: pd.DataFrame) -> None:
    import pandapower as pp

    # pandapower measures from the high-voltage side, so a step-up branch has its angles mirrored.
    steps_down = branch.from_kv >= branch.to_kv
    branch = branch.assign(
        min_angle_degree=branch.min_angle_degree.where(steps_down, -branch.max_angle_degree),
        max_angle_degree=branch.max_angle_degree.where(steps_down, -branch.min_angle_degree),
    )
    percent_per_pu = 100 * branch.sn_mva / net.sn_mva
    create_rows(
        pp.create_transformers_from_parameters,
        net,
        branch,
        hv_buses=branch.from_bus.where(steps_down, branch.to_bus),
        lv_buses=branch.to_bus.where(steps_down, branch.from_bus),
        vn_hv_kv=np.maximum(branch.from_kv, branch.to_kv),
        vn_lv_kv=np.minimum(branch.from_kv, branch.to_kv),
        sn_mva=branch.sn_mva,
        vkr_percent=branch.r_pu * percent_per_pu,
        # pandapower gives x the sign of vk.
        vk_percent=np.copysign(np.hypot(branch.r_pu, branch.x_pu), branch.x_pu) * percent_per_pu,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=branch.shift_degree.where(steps_down, -branch.shift_degree),
        tap_changer_type="Ratio",
        tap_side=steps_down.map({True: "hv", False: "lv"}),
        tap_neutral=0,
        tap_pos=np.sign(branch.ratio - 1),
        tap_step_percent=100 * (branch.ratio - 1).abs(),
        **_common_columns(branch),
    )


def _add_charging_shunts(net: pandapowerNet, branch: pd.DataFrame) -> None:
    """jb/2 at the to end and jb/2τ² at the from end, as a trafo's own magnetising branch cannot be capacitive."""
    import pandapower as pp

    for end, ratio_squared in (("from", branch.ratio**2), ("to", 1.0)):
        create_rows(
            pp.create_shunts,
            net,
            branch,
            buses=branch[f"{end}_bus"],
            vn_kv=branch[f"{end}_kv"],
            q_mvar=-branch.b_pu / 2 / ratio_squared * net.sn_mva,
            name=branch.name + " charging",
            in_service=branch.in_service,
        )
