"""A MATPOWER case as a native pandapower net with the same admittances, limits and costs."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridstore.errors import GridstoreWarning, InputError
from gridstore.formats.matpower_case import ISOLATED, REFERENCE, Case, check_case, refuse

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# For buses with baseKV 0. Per-unit results do not depend on it.
_STAND_IN_KV = 1.0
_POWER_LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
_PIECEWISE, _POLYNOMIAL = 1, 2
_COEFFICIENTS = {
    "p": ["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"],
    "q": ["cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"],
}

_Element = tuple[str, int]


def convert_case(fields: dict[str, Any], name: str) -> pandapowerNet:
    """The net for the parsed fields of a case. Warns of whatever an OPF on it would leave out."""
    case = check_case(fields)
    import pandapower as pp

    net = pp.create_empty_network(name=name, sn_mva=case.base_mva)
    _add_buses(net, case.bus)
    if len(case.branch):
        _add_branches(net, case.branch)
    vm_pu = _voltage_set_points(case)
    _add_costs(net, "gencost", case.gencost, _add_generators(net, case, vm_pu))
    _add_costs(net, "dclinecost", case.dclinecost, _add_dclines(net, case.dcline, vm_pu))
    if case.left_out:
        message = f"{name}: gridstore does not model, and has left out, {'; '.join(case.left_out)}."
        warnings.warn(message, GridstoreWarning, stacklevel=4)
    return net


def _create(function: str, net: pandapowerNet, rows: pd.DataFrame, **columns: Any) -> np.ndarray:
    """Call a vectorised create function for `rows`, which pick from the columns that are Series."""
    import pandapower as pp

    if rows.empty:
        return np.empty(0, int)
    # pandapower would align a Series with its own new index.
    arrays = {k: v.loc[rows.index].to_numpy() if isinstance(v, pd.Series) else v for k, v in columns.items()}
    return getattr(pp, function)(net, **arrays)


def _add_buses(net: pandapowerNet, bus: pd.DataFrame) -> None:
    shared = {"in_service": bus.type != ISOLATED, "name": bus.name}
    vn_kv = bus.base_kv.replace(0, _STAND_IN_KV)
    _create("create_buses", net, bus, nr_buses=len(bus), index=bus.index, vn_kv=vn_kv, zone=bus.zone, **shared)
    # Set here because create_buses would turn a missing limit into 0 or 2 pu.
    net.bus[["min_vm_pu", "max_vm_pu"]] = bus[["min_vm_pu", "max_vm_pu"]]
    shared["buses"] = bus.index.to_series()
    loads = bus[(bus.pd_mw != 0) | (bus.qd_mvar != 0)]
    _create("create_loads", net, loads, p_mw=bus.pd_mw, q_mvar=bus.qd_mvar, controllable=False, **shared)
    shunts = bus[(bus.gs_mw != 0) | (bus.bs_mvar != 0)]
    _create("create_shunts", net, shunts, p_mw=bus.gs_mw, q_mvar=-bus.bs_mvar, vn_kv=vn_kv, **shared)


def _add_branches(net: pandapowerNet, branch: pd.DataFrame) -> None:
    """MATPOWER's branch is an ideal transformer τ·e^(jθ) at the from end, then a π section (r + jx, b)."""
    angles = branch[["min_angle_degree", "max_angle_degree"]]
    angles = angles.where(angles.abs() < 360).mask((angles == 0).all(axis=1), axis=0)
    rated = branch.rate_a_mva > 0
    branch = branch.assign(
        **angles,
        from_kv=branch.from_bus.map(net.bus.vn_kv),
        to_kv=branch.to_bus.map(net.bus.vn_kv),
        ratio=branch.ratio.replace(0, 1.0),
        sn_mva=branch.rate_a_mva.where(rated, net.sn_mva),
        max_loading_percent=np.where(rated, 100.0, np.nan),
    )
    plain = (branch.ratio == 1) & (branch.shift_degree == 0) & (branch.from_kv == branch.to_kv)
    charged = ~plain & (branch.b_pu != 0) & (branch.shift_degree == 0)
    _add_lines(net, branch[plain])
    _add_impedances(net, branch[charged])
    _add_trafos(net, branch[~plain & ~charged])
    if (branch.in_service & (branch.x_pu == 0)).any():
        # runpp starts from a DC power flow by default, which divides by x.
        net.user_pf_options["init"] = "flat"


def _shared(branch: pd.DataFrame) -> dict[str, Any]:
    columns = ["name", "in_service", "max_loading_percent", "min_angle_degree", "max_angle_degree"]
    return {**branch[columns], "branch_limit": "mva"}


def _add_lines(net: pandapowerNet, branch: pd.DataFrame) -> None:
    base_ohm = branch.from_kv**2 / net.sn_mva
    _create(
        "create_lines_from_parameters",
        net,
        branch,
        from_buses=branch.from_bus,
        to_buses=branch.to_bus,
        length_km=1.0,
        r_ohm_per_km=branch.r_pu * base_ohm,
        x_ohm_per_km=branch.x_pu * base_ohm,
        c_nf_per_km=1e9 * branch.b_pu / base_ohm / (2 * np.pi * net.f_hz),
        max_i_ka=branch.rate_a_mva.replace(0, np.nan) / (np.sqrt(3) * branch.from_kv),
        **_shared(branch),
    )


def _add_impedances(net: pandapowerNet, branch: pd.DataFrame) -> None:
    """The π equivalent: y/τ in series, (y + jb/2)/τ² − y/τ at the from end, y + jb/2 − y/τ at the to end."""
    rebase, ratio = branch.sn_mva / net.sn_mva, branch.ratio
    y_pu = 1 / (branch.r_pu + 1j * branch.x_pu).replace(0, np.inf)  # 0 only when out of service
    from_pu = ((y_pu + 0.5j * branch.b_pu) / ratio**2 - y_pu / ratio) / rebase
    to_pu = (y_pu + 0.5j * branch.b_pu - y_pu / ratio) / rebase
    _create(
        "create_impedances",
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
        **_shared(branch),
    )


def _add_trafos(net: pandapowerNet, branch: pd.DataFrame) -> None:
    # pandapower measures from the high-voltage side, so a step-up branch has its angles mirrored.
    down = branch.from_kv >= branch.to_kv
    branch = branch.assign(
        min_angle_degree=branch.min_angle_degree.where(down, -branch.max_angle_degree),
        max_angle_degree=branch.max_angle_degree.where(down, -branch.min_angle_degree),
    )
    percent = 100 * branch.sn_mva / net.sn_mva
    _create(
        "create_transformers_from_parameters",
        net,
        branch,
        hv_buses=branch.from_bus.where(down, branch.to_bus),
        lv_buses=branch.to_bus.where(down, branch.from_bus),
        vn_hv_kv=np.maximum(branch.from_kv, branch.to_kv),
        vn_lv_kv=np.minimum(branch.from_kv, branch.to_kv),
        sn_mva=branch.sn_mva,
        vkr_percent=branch.r_pu * percent,
        # pandapower gives x the sign of vk.
        vk_percent=np.copysign(np.hypot(branch.r_pu, branch.x_pu), branch.x_pu) * percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=branch.shift_degree.where(down, -branch.shift_degree),
        tap_changer_type="Ratio",
        tap_side=down.map({True: "hv", False: "lv"}),
        tap_neutral=0,
        tap_pos=np.sign(branch.ratio - 1),
        tap_step_percent=100 * (branch.ratio - 1).abs(),
        **_shared(branch),
    )
    # A trafo's own magnetising branch cannot be capacitive.
    for end, seen_through in (("from", branch.ratio**2), ("to", 1.0)):
        _create(
            "create_shunts",
            net,
            branch[branch.b_pu != 0],
            buses=branch[f"{end}_bus"],
            vn_kv=branch[f"{end}_kv"],
            q_mvar=-branch.b_pu / 2 / seen_through * net.sn_mva,
            name=branch.name + " charging",
            in_service=branch.in_service,
        )


def _voltage_set_points(case: Case) -> pd.Series:
    """One voltage for each bus, as runpp demands. As in MATPOWER, the last unit in service sets it."""
    gen, dcline = case.gen, case.dcline
    vm_pu = case.bus.vm_pu.to_dict()
    for rows, bus, column in (
        (gen, "bus", "vm_pu"),
        (gen[gen.in_service], "bus", "vm_pu"),
        (dcline[dcline.in_service], "from_bus", "vm_from_pu"),
        (dcline[dcline.in_service], "to_bus", "vm_to_pu"),
    ):
        vm_pu.update(zip(rows[bus], rows[column], strict=True))
    return pd.Series(vm_pu)


def _islands(case: Case) -> pd.Series:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    buses, branch = case.bus.index, case.branch[case.branch.in_service]
    ends = buses.get_indexer(branch.from_bus), buses.get_indexer(branch.to_bus)
    graph = coo_array((np.ones(len(branch)), ends), shape=(len(buses), len(buses)))
    return pd.Series(connected_components(graph, directed=False)[1], index=buses)


def _add_generators(net: pandapowerNet, case: Case, vm_pu: pd.Series) -> list[_Element]:
    """Add every generator, and give each supplied island a reference. Returns each row's element."""
    import pandapower as pp

    def add_ext_grid(bus: int, name: str, limits: dict[str, float]) -> int:
        va_degree = case.bus.va_degree[bus]
        return pp.create_ext_grid(net, bus, vm_pu[bus], va_degree, name, controllable=True, **limits)

    island = _islands(case)
    gen = case.gen.assign(island=case.gen.bus.map(island))
    running = gen[gen.in_service]
    slack = running[running.bus.map(case.bus.type) == REFERENCE].drop_duplicates("bus")
    # The optimum does not depend on where the angles are measured from; the largest unit suits a power flow.
    others = running[~running.island.isin(slack.island)]
    others = others.sort_values("max_p_mw", ascending=False, na_position="first", kind="stable")
    slack = pd.concat([slack, others.drop_duplicates("island")])
    elements = {
        row: ("ext_grid", add_ext_grid(gen.bus[row], gen.name[row], gen.loc[row, _POWER_LIMITS].to_dict()))
        for row in slack.index
    }
    # pandapower drops an island without a reference, even if a DC line feeds it.
    terminals = island[case.dcline.loc[case.dcline.in_service, ["from_bus", "to_bus"]].to_numpy().ravel()]
    for bus in terminals[~terminals.isin(slack.island)].drop_duplicates().index:
        add_ext_grid(bus, "angle reference", dict.fromkeys(_POWER_LIMITS, 0.0))

    rest = gen.drop(slack.index)
    columns = {**gen[["name", "in_service", "p_mw", *_POWER_LIMITS]], "controllable": True}
    index = _create("create_gens", net, rest, buses=gen.bus, vm_pu=gen.bus.map(vm_pu), **columns)
    elements.update({row: ("gen", i) for row, i in zip(rest.index, index, strict=True)})
    return [elements[row] for row in gen.index]


def _add_dclines(net: pandapowerNet, dcline: pd.DataFrame, vm_pu: pd.Series) -> list[_Element]:
    import pandapower as pp

    refuse(
        "dcline",
        dcline.in_service & ~((dcline.min_p_mw >= 0) & (dcline.p_mw >= 0)),
        "has a negative PMIN or PF, but a pandapower DC line runs one way. Give each direction its own row",
    )
    dcline = dcline.assign(
        loss_percent=100 * dcline.loss_per_mw,
        vm_from_pu=dcline.from_bus.map(vm_pu),
        vm_to_pu=dcline.to_bus.map(vm_pu),
    ).drop(columns=["status", "p_to_mw", "q_from_mvar", "q_to_mvar", "loss_per_mw"])
    return [("dcline", pp.create_dcline(net, **row)) for row in dcline.to_dict("records")]


def _add_costs(net: pandapowerNet, matrix: str, costs: np.ndarray, elements: list[_Element]) -> None:
    """One row for each element's active power, then, for generators, perhaps as many for reactive power."""
    count = len(elements)
    if len(costs) not in (0, count, 2 * count if matrix == "gencost" else count):
        raise InputError(f"{matrix} has {len(costs)} rows for {count} units.")
    polynomials: dict[_Element, dict[str, Any]] = {}
    curves = []
    for row, cost in enumerate(costs):
        where = f"row {row + 1} of {matrix}"
        et, element = key = elements[row % count]
        owner, power_type = {"elements": element, "et": et}, "pq"[row // count]
        values = _cost_values(cost, where)
        if cost[0] == _PIECEWISE:
            curves.append({**owner, "power_type": power_type, **_curve(values, where)})
        elif values[:-3].any():
            raise InputError(f"{where} is a polynomial of a degree above 2. Give it as a piecewise cost.")
        elif power_type == "p" or values.any():
            polynomial = polynomials.setdefault(key, {**owner, "cp1_eur_per_mw": 0.0})
            polynomial.update(zip(_COEFFICIENTS[power_type], values[::-1], strict=False))
    for function, rows in (("create_poly_costs", [*polynomials.values()]), ("create_pwl_costs", curves)):
        table = pd.DataFrame(rows).fillna(0.0)
        _create(function, net, table, check=False, **table)


def _cost_values(cost: np.ndarray, where: str) -> np.ndarray:
    if len(cost) < 4 or cost[0] not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(f"{where} must start with the model (1 or 2), startup, shutdown and n.")
    size = cost[3] * (2 if cost[0] == _PIECEWISE else 1)
    if not 0 <= size <= len(cost) - 4 or cost[3] % 1:
        raise InputError(f"{where} has n = {cost[3]:g}, which does not fit its {len(cost) - 4} values.")
    values = cost[4 : 4 + int(size)]
    if not np.isfinite(values).all():
        raise InputError(f"{where} has NaN or Inf.")
    return values


def _curve(values: np.ndarray, where: str) -> dict[str, Any]:
    """Slopes alone lose the curve's height, so `cp0_eur` holds its value at 0 MW."""
    p_mw, cost_eur = values[0::2], values[1::2]
    if len(p_mw) < 2 or (np.diff(p_mw) <= 0).any():
        raise InputError(f"{where} needs two or more points in order of rising power.")
    slopes = np.diff(cost_eur) / np.diff(p_mw)
    at_zero = np.searchsorted(p_mw[1:-1], 0.0)
    return {
        "points": np.column_stack([p_mw[:-1], p_mw[1:], slopes]).tolist(),
        "cp0_eur": cost_eur[at_zero] - slopes[at_zero] * p_mw[at_zero],
    }
