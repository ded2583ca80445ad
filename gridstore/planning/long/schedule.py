"""The batteries and ramps of a whole horizon without the network, whose place the steps' planes take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

from gridstore.aliases import Label
from gridstore.errors import SolverError
from gridstore.network.case import Case
from gridstore.opf.batteries import add_batteries, by_step
from gridstore.opf.components import declare_in_mw, mark_scale, variables
from gridstore.opf.constraints import ramp_rows
from gridstore.opf.diagnosis import unreachable_error
from gridstore.planning.joint import typical_cost
from gridstore.planning.long.planes import StepPlanes
from gridstore.planning.long.prices import TiePrices
from gridstore.planning.long.ties import TiedPowers
from gridstore.solvers import Status
from gridstore.solvers.compile import paused_gc
from gridstore.solvers.linear import LinearProgramme
from gridstore.storage import Ratings

COST_UNIT_SHARE = 1e-2  # of the typical cost: HiGHS's tolerances are absolute, so costs count in small units
STEEPEST_SCALED_SLOPE = 1e4  # planes at a high penalty get larger units, or HiGHS could not meet those tolerances


@dataclass(frozen=True)
class Schedule:
    """The least cost that the planes allow, and how it comes about.

    Attributes:
        end_cost: The part of `cost` that is due to the batteries' last levels.
        slope: The cost's slope in the sizes (sized battery × 2).
        shortfall: What the sizes lack for the batteries' own conditions, such as a target level.
        levels_mwh: At the start and after each step (step + 1 × battery).
        powers: The tied powers (step × power).
    """

    cost: float
    end_cost: float
    slope: np.ndarray
    shortfall: np.ndarray
    levels_mwh: np.ndarray
    powers: np.ndarray


class ScheduleModel:
    """min Σ step cost + the batteries' own costs, with each step's cost above its planes.

    The batteries `sized` can be given any sizes up to their ratings.
    """

    @paused_gc()
    def __init__(self, case: Case, base_mw: float, sized: Sequence[Label], planes: StepPlanes) -> None:
        self._case, self._base_mw, self._planes = case, base_mw, planes
        self._tied = tied = TiedPowers.of(case)
        self._sized = list(sized)
        self._cost_unit = COST_UNIT_SHARE * typical_cost(case)
        steps = len(case.times)

        model = pyo.ConcreteModel("schedule")
        no_size = np.zeros((len(sized), 2))
        given = variables(model, "given_size", range(2), no_size, no_size, start=0.0)
        shortfall = variables(model, "size_shortfall", range(2), no_size, no_size, start=0.0)
        ratings = {label: Ratings(*size) for label, size in zip(sized, given + shortfall, strict=True)}
        storage = add_batteries(model, case, base_mw, ratings)
        stores = [storage[store.label] for store in case.stores]
        for store in stores:
            # It is not linear, so `add_tangents` stands in for it.
            if store.component("converter_limit") is not None:
                store.converter_limit.deactivate()
        ramped = self._add_ramps(model)
        zeros = np.zeros((steps, 1))
        step_cost = variables(model, "step_cost", [0], zeros, zeros, start=0.0)[:, 0]
        for component in (model.given_size, model.size_shortfall):
            mark_scale(model, component, base_mw)
        mark_scale(model, model.step_cost, self._cost_unit)
        q_mvar = by_step([stores[at] for at in tied.reactive], "q_mvar", steps)
        # A variable gets a column only if the model uses it, so these are named here and their costs then set to 0.
        unused = np.concatenate([q_mvar.ravel(), ramped.ravel(), given.ravel(), shortfall.ravel()])
        costs = [*step_cost, *unused, *(store.cost for store in stores)]
        model.objective = pyo.Objective(expr=pyo.quicksum(costs))

        self._programme = programme = LinearProgramme(model, self._cost_unit)
        starts = np.fromiter((store.start_mwh for store in stores), dtype=object)
        self._levels = programme.columns(np.vstack([starts, by_step(stores, "e_mwh", steps)]))
        self._charge = programme.columns(by_step(stores, "charge_mw", steps))
        self._discharge = programme.columns(by_step(stores, "discharge_mw", steps))
        self._q, self._ramped = programme.columns(q_mvar), programme.columns(ramped)
        self._given, self._shortfall = programme.columns(given), programme.columns(shortfall)
        self._step_cost = programme.columns(step_cost)
        self._balance_rows = programme.rows(by_step(stores, "balance", steps))
        self._ramps = np.array(list(model.ramp_limit), dtype=int).reshape(-1, 2)  # unit and step
        self._ramp_rows = programme.rows(np.fromiter(model.ramp_limit.values(), dtype=object))
        programme.add_costs(programme.columns(unused), -1.0)
        self._plane_rows = np.zeros(0, dtype=int)
        self._plane_heights = np.zeros(0)
        self._cost_offsets = np.zeros(steps)

    def _add_ramps(self, model: pyo.Block) -> np.ndarray:
        case, ramped = self._case, self._tied.ramped
        units = case.units
        low, high = units.p_min_mw[:, ramped], units.p_max_mw[:, ramped]
        p_mw = variables(model, "p_mw", range(len(ramped)), low, high, start=0.0)
        mark_scale(model, model.p_mw, self._base_mw)
        rows = ramp_rows(p_mw, units.ramp_mw_per_h[:, ramped], case.step_h)
        declare_in_mw(model, "ramp_limit", rows, self._base_mw)
        return p_mw

    def _matrix(self, columns: np.ndarray, factors: np.ndarray) -> sp.csr_array:
        """Rows from (row × entry) arrays."""
        rows = np.repeat(np.arange(len(columns)), columns.shape[1])
        shape = (len(columns), len(self._programme.x))
        return sp.csr_array((factors.ravel(), (rows, columns.ravel())), shape=shape)

    def _take_new_planes(self) -> None:
        """step cost − slopes · tied powers ≥ height"""
        planes, programme = self._planes, self._programme
        known = len(self._plane_rows)
        if len(planes) and not known:
            # Each step's cost counts from a plane of its own, which keeps the numbers small.
            self._cost_offsets[planes.steps] = planes.heights
            programme.set_bounds(self._step_cost, -np.inf, np.inf)
        heights = planes.heights - self._cost_offsets[planes.steps]
        lowered = np.flatnonzero(heights[:known] != self._plane_heights)
        programme.set_lower_sides(self._plane_rows[lowered], heights[lowered])

        steps, slopes = planes.steps[known:], planes.slopes[known:]
        columns = np.column_stack([self._step_cost, self._discharge, self._charge, self._q, self._ramped])[steps]
        factors = np.column_stack([np.ones(len(steps)), slopes[:, : len(self._case.stores)], -slopes])
        rise = np.abs(slopes).max(axis=1, initial=0.0) * self._base_mw
        typical = np.maximum(self._cost_unit, rise / STEEPEST_SCALED_SLOPE)
        rows = programme.add_rows(self._matrix(columns, factors), heights[known:], np.inf, typical)
        self._plane_rows, self._plane_heights = np.append(self._plane_rows, rows), heights

    def add_tangents(self, powers: np.ndarray, power_shares: np.ndarray) -> None:
        """P · cos φ + Q · sin φ ≤ S, at the angle φ of each step in which these powers fill a converter."""
        stores = self._case.stores
        for column, at in enumerate(self._tied.reactive.tolist()):
            store = stores[at]
            p_mw, q_mvar = powers[:, at], powers[:, len(stores) + column]
            rating_mva, s_mva = store.battery.sn_mva, np.hypot(p_mw, q_mvar)
            if not rating_mva:
                continue
            steps = np.flatnonzero(s_mva > 0.99 * rating_mva * power_shares[store.row])
            cos, sin = p_mw[steps] / s_mva[steps], q_mvar[steps] / s_mva[steps]
            columns = [self._charge[steps, at], self._discharge[steps, at], self._q[steps, column]]
            factors = [cos, -cos, sin]
            if store.label in self._sized:
                columns.append(np.full(len(steps), self._given[self._sized.index(store.label), 0]))
                factors.append(np.full(len(steps), -rating_mva / store.battery.max_p_mw))
                rating_mva = 0.0
            matrix = self._matrix(np.column_stack(columns), np.column_stack(factors))
            self._programme.add_rows(matrix, -np.inf, rating_mva, self._base_mw)

    def hold(self, directions: np.ndarray) -> None:
        """Allow only charging where `directions` (step × battery) is 1, and only discharging where it is −1."""
        self._programme.set_bounds(self._discharge[directions > 0], 0.0, 0.0)
        self._programme.set_bounds(self._charge[directions < 0], 0.0, 0.0)

    def _end_cost(self, sizes: np.ndarray, levels_mwh: np.ndarray) -> float:
        capacities_mwh = dict(zip(self._sized, sizes[:, 1].tolist(), strict=True))
        cost = 0.0
        for store, level_mwh in zip(self._case.stores, levels_mwh.tolist(), strict=True):
            capacity_mwh = capacities_mwh.get(store.label, store.battery.max_e_mwh)
            cost += replace(store.battery, max_e_mwh=capacity_mwh, min_e_mwh=0.0).terminal_cost(level_mwh)
        return cost

    def solve(self, sizes: np.ndarray, penalty_per_mw: float) -> Schedule:
        programme = self._programme
        self._take_new_planes()
        programme.set_bounds(self._given, sizes, sizes)
        programme.set_bounds(self._shortfall, 0.0, 0.0)
        outcome = programme.solve()
        if outcome.status is Status.INFEASIBLE and self._sized:
            programme.set_bounds(self._shortfall, 0.0, np.inf)
            programme.set_costs(self._shortfall, penalty_per_mw)
            outcome = programme.solve()
        if outcome.status is Status.INFEASIBLE:
            raise unreachable_error(self._case)
        if not outcome.optimal:
            raise SolverError(f"The batteries' schedule over the whole horizon was not found ({outcome.message}).")
        x = programme.x
        return Schedule(
            cost=outcome.objective + self._cost_offsets.sum(),
            end_cost=self._end_cost(sizes, x[self._levels[-1]]),
            slope=programme.slopes(self._given),
            shortfall=x[self._shortfall],
            levels_mwh=x[self._levels],
            powers=np.hstack([x[self._charge] - x[self._discharge], x[self._q], x[self._ramped]]),
        )

    def tie_prices(self) -> TiePrices:
        """Those of the last solve."""
        duals, planes, steps = self._programme.duals(), self._planes, len(self._case.times)
        slopes = np.zeros((steps, planes.slopes.shape[1]))
        np.add.at(slopes, planes.steps, duals[self._plane_rows, None] * planes.slopes)
        per_ramp_mw = np.zeros((steps + 1, len(self._tied.ramped)))
        per_ramp_mw[self._ramps[:, 1], self._ramps[:, 0]] = duals[self._ramp_rows]
        return TiePrices(slopes, per_stored_mwh=-duals[self._balance_rows], per_ramp_mw=per_ramp_mw)
