"""A reference day as one would write it by hand in CasADi: per unit, polar, flat start, Ipopt's default options.

It shares no code with gridstore, and handles only what the reference days hold: buses numbered from 0, everything in
service, quadratic costs, and hourly steps.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd
from pandapower.converter.pypower import to_ppc
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_X, F_BUS, RATE_A, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BS, GS


def admittances(ppc: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """From bus voltages to the currents into the buses, and into both ends of each branch's π model."""
    bus, branch = ppc["bus"], ppc["branch"].real
    near, far = (np.eye(len(bus))[branch[:, end].astype(int)] for end in (F_BUS, T_BUS))
    series = 1 / (branch[:, [BR_R]] + 1j * branch[:, [BR_X]])
    own = series + (ppc.get("branch_g", 0) + 1j * branch[:, BR_B])[:, None] / 2
    tap = branch[:, [TAP]] * np.exp(1j * np.radians(branch[:, [SHIFT]]))
    y_from, y_to = (own * near / tap - series * far) / tap.conj(), own * far - series * near / tap
    shunts = np.diag(bus[:, GS] + 1j * bus[:, BS]) / ppc["baseMVA"]
    return near.T @ y_from + far.T @ y_to + shunts, np.vstack([y_from, y_to])


def build(net: Any, profiles: dict[tuple[str, str], pd.DataFrame]) -> Callable[[], float]:
    """Build and differentiate the model. The call that is returned only solves it, and gives the cost."""
    base_mva, buses, hours = net.sn_mva, len(net.bus), len(profiles["load", "p_mw"])
    ppc = to_ppc(copy.deepcopy(net), init="flat", mode="opf")
    y_bus, y_ends = admittances(ppc)
    units = pd.concat({table: net[table] for table in ("ext_grid", "gen")})
    prices = net.poly_cost.set_index(["et", "element"]).loc[units.index]
    battery = net.storage.iloc[0]
    variables: list[tuple[Any, ...]] = []

    def variable(rows: int, low: Any, high: Any, start: float = 0.0) -> Any:
        symbol = ca.SX.sym("x", rows, hours)
        numbers = (np.broadcast_to(np.asarray(a, float), (hours, rows)).ravel() for a in (low, high, start))
        variables.append((ca.vec(symbol), *numbers))
        return symbol

    def at_buses(table: pd.DataFrame) -> Any:
        return ca.sparsify(ca.DM(np.eye(buses)[:, table.bus.to_numpy(int)]))

    slack = np.arange(buses) == net.ext_grid.bus.iloc[0]
    vm = variable(buses, net.bus.min_vm_pu, net.bus.max_vm_pu, 1.0)
    va = variable(buses, np.where(slack, 0, -np.inf), np.where(slack, 0, np.inf))
    p = variable(len(units), units.min_p_mw / base_mva, units.max_p_mw / base_mva)
    q = variable(len(units), units.min_q_mvar / base_mva, units.max_q_mvar / base_mva)
    wind = variable(len(net.sgen), 0, profiles["sgen", "max_p_mw"] / base_mva)
    charge, discharge = (variable(1, 0, battery.max_p_mw / base_mva) for _ in range(2))
    full = battery.max_e_mwh / base_mva
    first = full * battery.soc_percent / 100
    level = variable(1, 0, full, first)

    v_re, v_im = vm * ca.cos(va), vm * ca.sin(va)

    def current(y: np.ndarray) -> tuple[Any, Any]:
        g, b = (ca.sparsify(ca.DM(part)) for part in (y.real, y.imag))
        return g @ v_re - b @ v_im, b @ v_re + g @ v_im

    i_re, i_im = current(y_bus)
    p_load, q_load = (at_buses(net.load) @ ca.DM(profiles["load", c].to_numpy().T) for c in ("p_mw", "q_mvar"))
    p_in = at_buses(units) @ p + at_buses(net.sgen) @ wind + at_buses(net.storage) @ (discharge - charge)
    balances = ca.veccat(
        p_in - p_load / base_mva - (v_re * i_re + v_im * i_im),
        at_buses(units) @ q - q_load / base_mva - (v_im * i_re - v_re * i_im),
        ca.diff(ca.horzcat(first, level), 1, 1) - battery.eta_charge * charge + discharge / battery.eta_discharge,
        level[-1] - first,
    )
    i_re, i_im = current(y_ends)
    squared_currents = ca.vec(i_re**2 + i_im**2)
    squared_limits = np.tile((ppc["branch"][:, RATE_A].real / base_mva) ** 2, 2 * hours)

    c0, c1, c2 = (ca.DM(prices[c].to_numpy()).T for c in ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"))
    cost = ca.sum2(c2 @ (base_mva * p) ** 2 + c1 @ (base_mva * p) + ca.sum2(c0))
    symbols, low, high, start = zip(*variables, strict=True)
    problem = {"x": ca.vertcat(*symbols), "f": cost, "g": ca.vertcat(balances, squared_currents)}
    quiet = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
    solver = ca.nlpsol("day", "ipopt", problem, quiet | {"error_on_fail": True})
    zeros = np.zeros(balances.numel())
    arguments = {
        "x0": np.concatenate(start),
        "lbx": np.concatenate(low),
        "ubx": np.concatenate(high),
        "lbg": np.r_[zeros, np.full_like(squared_limits, -np.inf)],
        "ubg": np.r_[zeros, squared_limits],
    }
    return lambda: float(solver(**arguments)["f"])
