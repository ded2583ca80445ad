"""Everything that injects or draws power, other than shunts and batteries, as one list of units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gridstore.network.grid import Grid
from gridstore.network.timeline import Timeline

GENERATING = ("ext_grid", "gen", "sgen", "asymmetric_sgen")


@dataclass(frozen=True)
class Units:
    """Arrays by unit, or (step × unit). Powers have their own table's sign; `sign` turns them into supply.

    Attributes:
        part: "" for most units; "from" and "to" for a DC line's ends; "source" for an xward's.
        dispatched: Whether the optimiser has a say in it. The others have equal limits.
        sheddable: A load that may be cut, with Q following P.
        lost_cost_per_mwh: The price of each MWh below p_max_mw; NaN unless it is a wind farm or sheddable.
        circle_mva: A wind farm's converter rating; NaN for none.
    """

    table: np.ndarray
    row: np.ndarray
    part: np.ndarray
    node: np.ndarray
    sign: np.ndarray
    dispatched: np.ndarray
    sheddable: np.ndarray
    lost_cost_per_mwh: np.ndarray
    circle_mva: np.ndarray
    p_min_mw: np.ndarray
    p_max_mw: np.ndarray
    q_min_mvar: np.ndarray
    q_max_mvar: np.ndarray
    ramp_mw_per_h: np.ndarray

    def of(self, table: str, part: str = "") -> np.ndarray:
        return np.flatnonzero((self.table == table) & (self.part == part))


Range = tuple[np.ndarray, np.ndarray]


def _group(grid: Grid, table: str, rows: np.ndarray, p: Range, q: Range, **given: Any) -> Units:
    part = given.get("part", "")
    bus_column = {"": "bus", "source": "source"}.get(part, f"{part}_bus")
    by_unit = {
        "table": table,
        "row": rows,
        "part": part,
        "node": grid.node_at[table, bus_column][rows],
        "sign": 1.0 if table in GENERATING else -1.0,
        "dispatched": True,
        "sheddable": False,
        "lost_cost_per_mwh": np.nan,
        "circle_mva": np.nan,
    }
    arrays = (np.broadcast_to(given.get(name, default), rows.shape) for name, default in by_unit.items())
    return Units(*arrays, *p, *q, given.get("ramp", np.full(p[0].shape, np.inf)))  # type: ignore[call-arg]


def set_points(timeline: Timeline, table: str, rows: np.ndarray) -> Range:
    """P and Q of rows that the optimiser has no say in."""

    def read(column: str, default: float | None = None) -> np.ndarray:
        return timeline.read(table, column, default, rows)

    if table in ("ward", "xward"):
        return read("ps_mw"), read("qs_mvar")
    scaling = read("scaling", 1.0)
    if table == "motor":
        efficiency, cos_phi = read("efficiency_percent"), read("cos_phi")
        timeline.require(table, "efficiency_percent", rows, efficiency, efficiency > 0, "above 0")
        timeline.require(table, "cos_phi", rows, cos_phi, (cos_phi > 0) & (cos_phi <= 1), "above 0 and at most 1")
        p_mw = read("pn_mech_mw") * read("loading_percent") / efficiency * scaling
        return p_mw, p_mw * np.tan(np.arccos(cos_phi))
    phases = ("_a", "_b", "_c") if table.startswith("asymmetric") else ("",)
    return sum(read(f"p{x}_mw") for x in phases) * scaling, sum(read(f"q{x}_mvar") for x in phases) * scaling


def controllable(grid: Grid, table: str) -> tuple[np.ndarray, np.ndarray]:
    """The active rows that are controllable, and those that are not."""
    flags = grid.tables[table].flags("controllable", table == "gen")
    return np.flatnonzero(grid.active[table] & flags), np.flatnonzero(grid.active[table] & ~flags)


def _fixed(grid: Grid, timeline: Timeline, shed_cost_per_mwh: float | None) -> Iterator[Units]:
    for table in ("load", "sgen", "storage", "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen"):
        if not len(grid.tables[table]):
            continue
        may_control = table in ("load", "sgen", "storage")
        rows = controllable(grid, table)[1] if may_control else np.flatnonzero(grid.active[table])
        p, q = set_points(timeline, table, rows)
        if table == "load" and shed_cost_per_mwh is not None:
            p_range = np.minimum(p, 0.0), p
            yield _group(grid, table, rows, p_range, (q, q), sheddable=True, lost_cost_per_mwh=shed_cost_per_mwh)
        else:
            yield _group(grid, table, rows, (p, p), (q, q), dispatched=False)


def _dispatched(grid: Grid, timeline: Timeline) -> Iterator[Units]:
    for table in ("ext_grid", "gen", "sgen", "load"):
        source = grid.tables[table]
        rows = np.flatnonzero(grid.active[table]) if table == "ext_grid" else controllable(grid, table)[0]
        p, q = timeline.limits(table, "p_mw", rows), timeline.limits(table, "q_mvar", rows)
        extras: dict[str, Any] = {}
        if table != "load":
            extras["ramp"] = ramp = timeline.read(table, "ramp_mw_per_h", np.inf, rows)
            timeline.require(table, "ramp_mw_per_h", rows, ramp, ramp >= 0, "at least 0")
        if table == "sgen":
            cost = source.numbers("curtailment_cost_per_mwh")[rows]
            timeline.require(table, "max_p_mw", rows, p[1], np.isnan(cost) | np.isfinite(p[1]), "finite for wind")
            source.require("curtailment_cost_per_mwh", ~(source.numbers("curtailment_cost_per_mwh") < 0), "at least 0")
            # On other sgens sn_mva is a nameplate figure that pandapower's OPF does not enforce.
            extras["circle_mva"] = np.where(np.isnan(cost), np.nan, source.numbers("sn_mva")[rows])
            extras["lost_cost_per_mwh"] = cost
        yield _group(grid, table, rows, p, q, **extras)

    rows = controllable(grid, "gen")[1]
    p_mw = timeline.read("gen", "p_mw", None, rows) * timeline.read("gen", "scaling", 1.0, rows)
    yield _group(grid, "gen", rows, (p_mw, p_mw), timeline.limits("gen", "q_mvar", rows))

    rows = np.flatnonzero(grid.active["xward"])
    zero = np.zeros((len(timeline.times), len(rows)))
    yield _group(grid, "xward", rows, (zero, zero), (zero - np.inf, zero + np.inf), part="source")


def _dcline_ends(grid: Grid, timeline: Timeline) -> Iterator[Units]:
    """Each end draws power from its bus. The sign of p_mw says which end sends."""
    source, rows = grid.tables["dcline"], np.flatnonzero(grid.active["dcline"])
    forward = source.numbers("p_mw", 0.0)[rows] >= 0
    low, high = timeline.limits("dcline", "p_mw", rows)
    timeline.require("dcline", "max_p_mw", rows, high, high >= 0, "at least 0")
    for part, sends in (("from", forward), ("to", ~forward)):
        p = np.where(sends, np.maximum(low, 0), -np.inf), np.where(sends, high, np.inf)
        # The table limits what the converter supplies, and the results report what it draws.
        q_low, q_high = timeline.limits("dcline", f"q_{part}_mvar", rows)
        yield _group(grid, "dcline", rows, p, (-q_high, -q_low), part=part)


def read_units(grid: Grid, timeline: Timeline, shed_cost_per_mwh: float | None) -> Units:
    groups = [*_dispatched(grid, timeline), *_fixed(grid, timeline, shed_cost_per_mwh)]
    if len(grid.tables["dcline"]):
        groups += _dcline_ends(grid, timeline)
    return Units(*(np.concatenate([getattr(g, f.name) for g in groups], axis=-1) for f in fields(Units)))


def dcline_links(grid: Grid, units: Units) -> Iterator[tuple[int, int, float, float]]:
    """(sending unit, receiving unit, share that arrives, fixed loss in MW) of each DC line."""
    source = grid.tables["dcline"]
    forward = source.numbers("p_mw", 0.0) >= 0
    share, loss_mw = 1 - source.numbers("loss_percent", 0.0) / 100, source.numbers("loss_mw", 0.0)
    for start, end in zip(units.of("dcline", "from").tolist(), units.of("dcline", "to").tolist(), strict=True):
        row = units.row[start]
        sender, receiver = (start, end) if forward[row] else (end, start)
        yield sender, receiver, float(share[row]), float(loss_mw[row])
