"""Everything that injects or draws power, other than shunts and batteries, as one list of units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from gridstore.network.dclines import end_limits_mw, read_losses
from gridstore.network.grid import Grid
from gridstore.network.timeline import Timeline

GENERATING = ("ext_grid", "gen", "sgen", "asymmetric_sgen")

_Range: TypeAlias = tuple[np.ndarray, np.ndarray]
"""The lowest and the highest value, each as (step × unit)."""

# The key into `Grid.node_at` for each part of an element.
_BUS_COLUMN_OF_PART = {"": "bus", "from": "from_bus", "to": "to_bus", "source": "source"}


@dataclass(frozen=True)
class Units:
    """Arrays by unit, or (step × unit). Powers have their own table's sign; `sign` turns them into supply.

    Attributes:
        part: "" for most units; "from" and "to" for a DC line's ends; "source" for an xward's.
        dispatched: Whether the optimiser has a say in it. The others have equal limits.
        sheddable: A load that may be cut, with Q following P.
        reduction_cost_per_mwh: The price of each MWh below p_max_mw; NaN unless it is a wind farm or sheddable.
        converter_mva: A wind farm's converter rating; NaN for none.
    """

    table: np.ndarray
    row: np.ndarray
    part: np.ndarray
    node: np.ndarray
    sign: np.ndarray
    dispatched: np.ndarray
    sheddable: np.ndarray
    reduction_cost_per_mwh: np.ndarray
    converter_mva: np.ndarray
    p_min_mw: np.ndarray
    p_max_mw: np.ndarray
    q_min_mvar: np.ndarray
    q_max_mvar: np.ndarray
    ramp_mw_per_h: np.ndarray

    def of(self, table: str, part: str = "") -> np.ndarray:
        """The positions of one table's units."""
        return np.flatnonzero((self.table == table) & (self.part == part))


class ActiveRows(NamedTuple):
    """A table's active rows: those whose set points the optimiser chooses, and those whose set points are fixed."""

    chosen: np.ndarray
    fixed: np.ndarray


class DcLink(NamedTuple):
    """A DC line between two units. Either way, received = share · sent − loss_mw.

    Attributes:
        forward: By step, whether the from end may send, and `backward` whether the to end may.
        idle_mw: What each end draws where the two directions meet.
    """

    from_unit: int
    to_unit: int
    forward: np.ndarray
    backward: np.ndarray
    share: float
    loss_mw: float
    idle_mw: float

    def sends_forward(self, from_mw: np.ndarray, to_mw: np.ndarray) -> np.ndarray:
        """By step, whether the from end is the sender when the ends draw these powers."""
        return np.where(self.forward & self.backward, from_mw >= to_mw, self.forward)


def read_units(grid: Grid, timeline: Timeline, shed_cost_per_mwh: float | None) -> Units:
    """All active units, table by table. With a cost of shedding, the fixed loads may be cut."""
    groups = [
        *_controllable_units(grid, timeline),
        _fixed_gens(grid, timeline),
        _xward_sources(grid, timeline),
        *_fixed_units(grid, timeline, shed_cost_per_mwh),
        *_dcline_ends(grid, timeline),
    ]
    joined = {}
    for field in fields(Units):
        joined[field.name] = np.concatenate([getattr(group, field.name) for group in groups], axis=-1)
    return Units(**joined)


def controllable(grid: Grid, table: str) -> ActiveRows:
    """The active rows that are controllable, and those that are not. If the column is empty, only a gen is."""
    flags = grid.tables[table].flags("controllable", default=table == "gen")
    active = grid.active[table]
    return ActiveRows(chosen=np.flatnonzero(active & flags), fixed=np.flatnonzero(active & ~flags))


def set_points(timeline: Timeline, table: str, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    p_mw = sum(read(f"p{phase}_mw") for phase in phases) * scaling
    q_mvar = sum(read(f"q{phase}_mvar") for phase in phases) * scaling
    return p_mw, q_mvar


def dcline_links(grid: Grid, units: Units) -> Iterator[DcLink]:
    """Each active DC line."""
    losses = read_losses(grid.tables["dcline"])
    for start, end in zip(units.of("dcline", "from").tolist(), units.of("dcline", "to").tolist(), strict=True):
        row = units.row[start]
        # Only an end that is the one sender of its step has a lower limit.
        yield DcLink(
            from_unit=start,
            to_unit=end,
            forward=np.isinf(units.p_min_mw[:, end]),
            backward=np.isinf(units.p_min_mw[:, start]),
            share=float(losses.share[row]),
            loss_mw=float(losses.fixed_mw[row]),
            idle_mw=float(losses.idle_mw[row]),
        )


def _units(
    grid: Grid,
    table: str,
    rows: np.ndarray,
    p_mw: _Range,
    q_mvar: _Range,
    *,
    part: str = "",
    dispatched: bool = True,
    sheddable: bool = False,
    reduction_cost_per_mwh: float = np.nan,
    ramp_mw_per_h: np.ndarray | None = None,
) -> Units:
    """The units for some rows of one table. A single value holds for all of them."""
    p_min_mw, p_max_mw = p_mw
    q_min_mvar, q_max_mvar = q_mvar
    return Units(
        table=np.full(len(rows), table),
        row=rows,
        part=np.full(len(rows), part),
        node=grid.node_at[table, _BUS_COLUMN_OF_PART[part]][rows],
        sign=np.full(len(rows), 1.0 if table in GENERATING else -1.0),
        dispatched=np.full(len(rows), dispatched),
        sheddable=np.full(len(rows), sheddable),
        reduction_cost_per_mwh=np.full(len(rows), reduction_cost_per_mwh),
        converter_mva=np.full(len(rows), np.nan),
        p_min_mw=p_min_mw,
        p_max_mw=p_max_mw,
        q_min_mvar=q_min_mvar,
        q_max_mvar=q_max_mvar,
        ramp_mw_per_h=np.full(p_min_mw.shape, np.inf) if ramp_mw_per_h is None else ramp_mw_per_h,
    )


def _controllable_units(grid: Grid, timeline: Timeline) -> Iterator[Units]:
    for table in ("ext_grid", "gen", "sgen", "load"):
        # An ext_grid's `controllable` is about its voltage alone: its power is always free.
        rows = np.flatnonzero(grid.active[table]) if table == "ext_grid" else controllable(grid, table).chosen
        p_mw = timeline.limits(table, "p_mw", rows)
        q_mvar = timeline.limits(table, "q_mvar", rows)
        ramp = None if table == "load" else _ramp_mw_per_h(timeline, table, rows)
        units = _units(grid, table, rows, p_mw, q_mvar, ramp_mw_per_h=ramp)
        yield _with_wind_farms(units, timeline) if table == "sgen" else units


def _ramp_mw_per_h(timeline: Timeline, table: str, rows: np.ndarray) -> np.ndarray:
    ramp = timeline.read(table, "ramp_mw_per_h", np.inf, rows)
    timeline.require(table, "ramp_mw_per_h", rows, ramp, ramp >= 0, "at least 0")
    return ramp


def _with_wind_farms(sgens: Units, timeline: Timeline) -> Units:
    """Add the cost of curtailment, which marks an sgen as a wind farm, and the farms' converter ratings."""
    table, rows = timeline.tables["sgen"], sgens.row
    cost_per_mwh = table.numbers("curtailment_cost_per_mwh")
    is_wind = ~np.isnan(cost_per_mwh[rows])
    valid = ~is_wind | np.isfinite(sgens.p_max_mw)
    timeline.require("sgen", "max_p_mw", rows, sgens.p_max_mw, valid, "finite for wind")
    table.require("curtailment_cost_per_mwh", ~(cost_per_mwh < 0), "at least 0")
    # On other sgens sn_mva is a nameplate figure that pandapower's OPF does not enforce.
    converter_mva = np.where(is_wind, table.numbers("sn_mva")[rows], np.nan)
    return replace(sgens, reduction_cost_per_mwh=cost_per_mwh[rows], converter_mva=converter_mva)


def _fixed_gens(grid: Grid, timeline: Timeline) -> Units:
    """A gen that is not controllable keeps its P. Its Q is free, to hold its voltage."""
    rows = controllable(grid, "gen").fixed
    p_mw = _enforced(grid, timeline, "gen", "p_mw", rows) * timeline.read("gen", "scaling", 1.0, rows)
    return _units(grid, "gen", rows, (p_mw, p_mw), timeline.limits("gen", "q_mvar", rows))


def _enforced(grid: Grid, timeline: Timeline, table: str, column: str, rows: np.ndarray) -> np.ndarray:
    """A generator's set point before scaling. The power flow's options can cut it to the table's limits."""
    values = timeline.read(table, column, None, rows)
    if not grid.options.enforces(column):
        return values
    source = grid.tables[table]
    if column == "q_mvar":
        uses_curve = source.flags("reactive_capability_curve", False) & grid.active[table]
        source.require("reactive_capability_curve", ~uses_curve, "False with enforce_q_lims: use its Q limits")
    low, high = source.numbers(f"min_{column}", -np.inf), source.numbers(f"max_{column}", np.inf)
    return np.clip(values, low[rows], high[rows])


def _xward_sources(grid: Grid, timeline: Timeline) -> Units:
    """The voltage source inside an xward gives no P, and any Q."""
    rows = np.flatnonzero(grid.active["xward"])
    shape = len(timeline.times), len(rows)
    zero, unlimited = np.zeros(shape), np.full(shape, np.inf)
    return _units(grid, "xward", rows, (zero, zero), (-unlimited, unlimited), part="source")


def _fixed_units(grid: Grid, timeline: Timeline, shed_cost_per_mwh: float | None) -> Iterator[Units]:
    for table in ("load", "sgen", "storage", "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen"):
        if not len(grid.tables[table]):
            continue
        may_be_controllable = table in ("load", "sgen", "storage")
        rows = controllable(grid, table).fixed if may_be_controllable else np.flatnonzero(grid.active[table])
        if table == "sgen":
            scaling = timeline.read(table, "scaling", 1.0, rows)
            p_mw, q_mvar = (_enforced(grid, timeline, table, column, rows) * scaling for column in ("p_mw", "q_mvar"))
        else:
            p_mw, q_mvar = set_points(timeline, table, rows)
        q_range = q_mvar, q_mvar
        if table == "load" and shed_cost_per_mwh is not None:
            p_range = np.minimum(p_mw, 0.0), p_mw
            yield _units(grid, table, rows, p_range, q_range, sheddable=True, reduction_cost_per_mwh=shed_cost_per_mwh)
        else:
            yield _units(grid, table, rows, (p_mw, p_mw), q_range, dispatched=False)


def _dcline_ends(grid: Grid, timeline: Timeline) -> Iterator[Units]:
    """Each end draws power from its bus. The limits on P are those of the end that sends."""
    if not len(grid.tables["dcline"]):
        return
    rows = np.flatnonzero(grid.active["dcline"])
    for part, p_mw in end_limits_mw(timeline, rows).items():
        # The table limits what the converter supplies, and the results report what it draws.
        q_low, q_high = timeline.limits("dcline", f"q_{part}_mvar", rows)
        yield _units(grid, "dcline", rows, p_mw, (-q_high, -q_low), part=part)
