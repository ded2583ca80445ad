"""The lines and transformers of a PSS/E case as pandapower elements with the same admittances."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from gridstore.formats.bulk_create import create_rows
from gridstore.formats.conversion_notes import Notes, refuse
from gridstore.formats.matpower_branches import add_branches
from gridstore.formats.power_flow_case import NO_LIMIT
from gridstore.formats.psse_text import RawCase, column
from gridstore.net_type import pandapowerNet

# In pu of the system's base. It stands in for no impedance, which has no admittance.
_LEAST_X_PU = 1e-5
# A trafo3w has one max_loading_percent, so a winding without a rating, beside others with one, gets this.
_UNRATED_WINDING_MVA = 100_000.0
_TAPS_STAY = "taps stay at their present position, and do not follow their target, at"
_TABLE_MISSING = "a transformer names an impedance correction table that the file does not have"


class _Correction(TypedDict):
    """An impedance correction table. `variable` is "ratio" or "angle"."""

    variable: str
    points: Sequence[Mapping[str, float]]


class _Winding(NamedTuple):
    """One of three. `z_pu` is its impedance to the star point, and a `rating_mva` of 0 means none."""

    bus: int
    bus_kv: float
    ratio: float
    shift_degree: float
    z_pu: complex
    rating_mva: float
    connected: bool
    regulates: bool


def _correction_factor(table: _Correction | None, ratio: float, shift_degree: float) -> complex:
    """What the impedance is multiplied by at the present tap. Beyond the table's ends, the nearest point holds."""
    if not table:
        return 1.0
    points = pd.DataFrame(table["points"]).sort_values("value")
    position = shift_degree if table["variable"] == "angle" else ratio
    return complex(np.interp(position, points.value, points.factor_re + 1j * points.factor_im))


def add_two_ended_branches(net: pandapowerNet, case: RawCase, notes: Notes) -> None:
    """powerio gives each in MATPOWER's form, but with an admittance to ground of its own at each end."""
    rows = case.branches
    is_trafo = rows.tap != 0
    ends = rows["from"].astype(str) + "-" + rows.to.astype(str)
    key = np.where(is_trafo, "trafo ", "line ") + ends + " " + column(rows, "extras.id", "1")
    name = (key + " " + column(rows, "name", "")).str.strip()
    from_bus, to_bus = rows["from"] - 1, rows.to - 1
    in_service = rows.in_service & from_bus.map(net.bus.in_service) & to_bus.map(net.bus.in_service)
    refuse("a branch has the same bus at both ends", name[from_bus == to_bus])

    z_pu = (rows.r + 1j * rows.x) * _correction_factors(rows, name, notes)
    notes.about(name[(z_pu == 0) & in_service], f"a branch with no impedance gets a reactance of {_LEAST_X_PU:g} pu")
    z_pu = z_pu.mask(z_pu == 0, 1j * _LEAST_X_PU)
    notes.about(name[column(rows, "control.enabled", False) & in_service], _TAPS_STAY)
    # What one end has less than the other is a reactor, or a transformer's magnetising branch.
    charging_pu = rows[["charging.b_fr", "charging.b_to"]].max(axis=1).mask(is_trafo, 0.0)
    branch = pd.DataFrame(
        {
            "name": name,
            "from_bus": from_bus,
            "to_bus": to_bus,
            "in_service": in_service,
            "r_pu": np.real(z_pu),
            "x_pu": np.imag(z_pu),
            "b_pu": 2 * charging_pu,
            "rate_a_mva": rows.rate_a.where(rows.rate_a < NO_LIMIT, 0.0),
            "ratio": rows.tap,
            "shift_degree": rows["shift"],
            "min_angle_degree": 0.0,
            "max_angle_degree": 0.0,
        }
    )
    add_branches(net, branch)
    for table in ("line", "impedance", "trafo"):
        of_trafo = net[table].name.isin(name[is_trafo])
        net[table]["branch_limit"] = np.where(of_trafo, case.trafo_limit, case.line_limit)

    ratio = rows.tap.where(is_trafo, 1.0)
    for end, bus, ratio_squared in (("fr", from_bus, ratio**2), ("to", to_bus, 1.0)):
        y_pu = (rows[f"charging.g_{end}"] + 1j * (rows[f"charging.b_{end}"] - charging_pu)) / ratio_squared
        _add_branch_shunts(net, branch.assign(bus=bus, y_pu=y_pu))


def _correction_factors(rows: pd.DataFrame, name: pd.Series, notes: Notes) -> pd.Series:
    factors = pd.Series(1.0 + 0j, index=rows.index)
    variable = column(rows, "extras.impedance_correction.variable", "")
    refuse(_TABLE_MISSING, name[(column(rows, "extras.psse_tab", 0) != 0) & (variable == "")])
    for index in rows.index[variable != ""]:
        table = _Correction(variable=variable[index], points=rows.at[index, "extras.impedance_correction.points"])
        factors[index] = _correction_factor(table, rows.tap[index], rows["shift"][index])
    return factors


def _add_branch_shunts(net: pandapowerNet, branch: pd.DataFrame) -> None:
    """A shunt, named after its branch, for each `y_pu` to ground at `bus` that the branch's element cannot hold."""
    import pandapower as pp

    branch = branch[branch.y_pu != 0]
    create_rows(
        pp.create_shunts,
        net,
        branch,
        buses=branch.bus,
        vn_kv=branch.bus.map(net.bus.vn_kv),
        p_mw=np.real(branch.y_pu) * net.sn_mva,
        q_mvar=-np.imag(branch.y_pu) * net.sn_mva,
        name=branch.name + " shunt",
        in_service=branch.in_service,
    )


def add_three_winding_trafos(net: pandapowerNet, case: RawCase, notes: Notes) -> None:
    """Each becomes a trafo3w. A winding that is out of service has an open switch."""
    import pandapower as pp

    rows = case.trafos3w
    buses = [[winding["bus"] - 1 for winding in windings] for windings in rows.windings]
    ends = pd.Series(["-".join(str(bus + 1) for bus in three) for three in buses])
    name = ("trafo " + ends + " " + column(rows, "extras.id", "1") + " " + column(rows, "name", "")).str.strip()
    refuse("a transformer has two windings at one bus", name[[len(set(three)) < 3 for three in buses]])

    windings = [_windings(net, trafo, name[index]) for index, trafo in rows.iterrows()]
    connected = np.array([[winding.connected for winding in three] for three in windings])
    regulating = [any(winding.regulates for winding in three) for three in windings]
    notes.about(name[regulating], _TAPS_STAY)
    stands_in = [any(winding.z_pu == 1j * _LEAST_X_PU for winding in three) for three in windings]
    notes.about(name[stands_in], f"a winding with no impedance of its own gets a reactance of {_LEAST_X_PU:g} pu")
    negative = [any((one.z_pu + other.z_pu).imag < 0 for one, other in combinations(three, 2)) for three in windings]
    refuse("a trafo3w cannot hold a negative reactance between two windings", name[negative])

    parameters = pd.DataFrame([_trafo3w_parameters(three, net.sn_mva, case.trafo_limit) for three in windings])
    in_service = rows.in_service & (connected.sum(axis=1) >= 2)
    common = {"name": name, "in_service": in_service, "pfe_kw": 0.0, "i0_percent": 0.0}
    created = create_rows(pp.create_transformers3w_from_parameters, net, rows, **parameters, **common)
    net.trafo3w["branch_limit"] = case.trafo_limit
    for row, winding in np.argwhere(~connected & in_service.to_numpy()[:, None]):
        pp.create_switch(net, buses[row][winding], created[row], "t3", closed=False, name=name[row])

    magnetising = {"bus": [three[0] for three in buses], "y_pu": rows.mag_g + 1j * rows.mag_b, "name": name}
    _add_branch_shunts(net, pd.DataFrame(magnetising).assign(in_service=in_service & connected[:, 0]))


def _windings(net: pandapowerNet, trafo: pd.Series, name: str) -> list[_Winding]:
    """The three windings, in the file's order."""

    def by_winding(extra: str, default: object) -> list:
        values = trafo.get(f"extras.{extra}")
        return values if isinstance(values, list) else [default] * 3

    tables, in_service = by_winding("impedance_correction", None), by_winding("winding_in_service", True)
    if any(tables) and trafo.get("extras.psse_zcod", 0) == 1:
        refuse("impedance correction between pairs of windings (ZCOD 1) is not supported", [name])
    z12, z23, z31 = (pair["r"] + 1j * pair["x"] for pair in trafo.z)
    star_pu = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
    windings = []
    for place, record in enumerate(trafo.windings):
        if trafo.get(f"extras.psse_tab{place + 1}", 0) > 0 and not tables[place]:
            refuse(_TABLE_MISSING, [name])
        bus = record["bus"] - 1
        z_pu = star_pu[place] * _correction_factor(tables[place], record["tap"], record["shift"])
        winding = _Winding(
            bus=bus,
            bus_kv=net.bus.at[bus, "vn_kv"],
            ratio=record["tap"],
            shift_degree=record["shift"],
            z_pu=z_pu if abs(z_pu) >= _LEAST_X_PU else 1j * _LEAST_X_PU,
            rating_mva=record["rate_a"] if record["rate_a"] < NO_LIMIT else 0.0,
            connected=in_service[place] and net.bus.at[bus, "in_service"],
            regulates=record.get("control", {}).get("enabled", False),
        )
        windings.append(winding)
    return windings


def _trafo3w_parameters(windings: list[_Winding], base_mva: float, limit: str) -> dict[str, float]:
    """A tap is part of its winding's rated voltage. Each vk is that to the next winding, on the smaller rating."""
    hv, mv, lv = sorted(windings, key=lambda winding: -winding.bus_kv)
    is_rated = any(winding.rating_mva > 0 for winding in windings)

    def sn_mva(winding: _Winding) -> float:
        if winding.rating_mva <= 0:
            return _UNRATED_WINDING_MVA if is_rated else base_mva
        # A rating on current is stated at the bus's base voltage, and pandapower takes it at the winding's.
        return winding.rating_mva * (winding.ratio if limit == "current" else 1.0)

    parameters = {
        "max_loading_percent": 100.0 if is_rated else np.nan,
        "shift_mv_degree": hv.shift_degree - mv.shift_degree,
        "shift_lv_degree": hv.shift_degree - lv.shift_degree,
    }
    for side, winding, following in (("hv", hv, mv), ("mv", mv, lv), ("lv", lv, hv)):
        pair_percent = 100 * (winding.z_pu + following.z_pu) * min(sn_mva(winding), sn_mva(following)) / base_mva
        parameters |= {
            f"{side}_buses": winding.bus,
            f"vn_{side}_kv": winding.ratio * winding.bus_kv,
            f"sn_{side}_mva": sn_mva(winding),
            f"vk_{side}_percent": abs(pair_percent),
            f"vkr_{side}_percent": pair_percent.real,
        }
    return parameters
