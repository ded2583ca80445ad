"""One window of a long horizon: the whole model, held at both ends to its neighbours."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo

from gridstore.network.case import Case
from gridstore.network.profiles import ProfileArrays
from gridstore.opf.batteries import by_step
from gridstore.opf.circulation import without_circulation
from gridstore.opf.components import declare_in_mw, mark_scale, parameters, set_bounds, values, variables
from gridstore.opf.diagnosis import RampEdges
from gridstore.opf.directions import is_simultaneous, one_direction_at_a_time
from gridstore.opf.model import SolverChoice, build_model
from gridstore.opf.objective import cost_curve_slopes
from gridstore.opf.state import read_state
from gridstore.opf.step_costs import grid_step_costs
from gridstore.parallel.checkpoint import NamedArrays
from gridstore.planning.long.prices import EndPrices
from gridstore.planning.long.ties import TiedPowers

WAYS = ("charge_mw", "discharge_mw")


@dataclass(frozen=True)
class Window:
    """A worker's task.

    Attributes:
        profiles: Those of the window's steps.
        shares: The share of each storage row's power and energy that is built (row × 2).
        levels_mwh: Each battery's level at the start and at the end (2 × battery).
        ramp_ranges_mw: The lowest and highest power of the ramped units in the first and last step (2 × 2 × unit).
        directions: 1 where a battery may only charge, and −1 where it may only discharge (step × battery).
        penalty_per_mw: The price of slack. None allows none, so that an infeasible window is diagnosed.
        one_way: Whether no battery may charge and discharge at once.
        end_prices: If given, the ends are free at these prices, and only the answer's nodal prices count.
        elastic: Whether it is likely to need slack, so that it is not tried without.
        start: The `optimum` of an earlier answer for these steps.
    """

    profiles: ProfileArrays
    shares: np.ndarray
    levels_mwh: np.ndarray
    ramp_ranges_mw: np.ndarray
    directions: np.ndarray
    penalty_per_mw: float | None
    one_way: bool = False
    end_prices: EndPrices | None = None
    elastic: bool = field(default=False, compare=False)
    start: np.ndarray | None = field(default=None, compare=False)


class WindowModel:
    """min cost + penalty · slack, between given levels and with the ramped units in given ranges at both ends.

    Only an elastic model has slack: power from nowhere at the batteries' buses, and misses at the ends. That keeps
    a window solvable when the sizes or the ends are wrong, and its steep prices put them right in the next round.
    """

    def __init__(self, case: Case, tied: TiedPowers, choice: SolverChoice, base_mw: float, elastic: bool) -> None:
        self._tied = tied
        self.operation = operation = build_model(case, base_mw)
        self._model = model = operation.block
        self._elastic = elastic
        self._slacks: dict[str, np.ndarray] = {}
        self._ways = np.stack([by_step(operation.stores, way, len(case.times)) for way in WAYS])
        self._own_limits_mw = np.array([power.ub for power in self._ways.flat]).reshape(self._ways.shape)
        self._ends_mwh = [store.e_mwh[store.steps.last()] for store in operation.stores]
        self._directions = np.zeros(self._ways.shape[1:])
        self._add_ramp_ranges()
        if elastic:
            self._add_end_levels()
            self._add_power_slack()
            model.penalty_per_mw = pyo.Param(initialize=0.0, mutable=True)
            all_slack = pyo.quicksum(part for slack in self._slacks.values() for part in slack.flat)
            model.objective.expr = model.cost + model.penalty_per_mw * all_slack
        self._add_end_prices()
        self.session = choice.open(model)

    def _slack(self, name: str, rows: int, columns: int) -> np.ndarray:
        """A (rows × columns) array of differences of two variables from 0 up, or of zeros in a rigid model."""
        if not self._elastic:
            return np.zeros((rows, columns))
        zeros = np.zeros((rows, 2 * columns))
        parts = variables(self._model, name, range(2 * columns), zeros, zeros + np.inf, start=0.0)
        mark_scale(self._model, self._model.component(name), self.operation.base_mw)
        self._slacks[name] = parts
        return np.asarray(parts[:, :columns] - parts[:, columns:])

    def _add_end_levels(self) -> None:
        """level after the last step + miss · half of what a MW stores in a step = given level

        That makes a miss dearer than slack in power, which shows better what the grid lacks.
        """
        case, stores = self.operation.case, self.operation.stores
        free = np.full((1, len(stores)), np.inf)
        (given_mwh,) = variables(self._model, "end_mwh", range(len(stores)), -free, free, start=0.0)
        (miss_mw,) = self._slack("level_miss_mw", 1, len(stores))
        rows = {}
        for at, store in enumerate(case.stores):
            mwh_per_mw = store.battery.eta_charge * float(case.step_h.min()) / 2
            rows[at] = self._ends_mwh[at] + mwh_per_mw * miss_mw[at] - given_mwh[at] == 0
        self._ends_mwh = list(given_mwh)
        declare_in_mw(self._model, "end_level", rows, self.operation.base_mw)

    def _add_ramp_ranges(self) -> None:
        """P + miss = a variable within the given range, in the first and the last step"""
        powers = self.operation.variables.power["p"][[0, -1]][:, self._tied.ramped]
        miss = self._slack("ramp_miss_mw", *powers.shape)
        free = np.full(powers.shape, np.inf)
        self._edge_mw = variables(self._model, "edge_mw", range(powers.shape[1]), -free, free, start=0.0)
        mark_scale(self._model, self._model.edge_mw, self.operation.base_mw)
        rows = {at: powers[at] + miss[at] - self._edge_mw[at] == 0 for at in np.ndindex(powers.shape)}
        declare_in_mw(self._model, "edge_power", rows, self.operation.base_mw)

    def ramp_edges(self) -> RampEdges:
        """The variables that hold those ranges, for the diagnosis."""
        steps = 0, len(self.operation.case.times) - 1
        return {(steps[end], self._tied.ramped[at]): edge for (end, at), edge in np.ndenumerate(self._edge_mw)}

    def _add_end_prices(self) -> None:
        """Add Σ price · level, and Σ price · ramped power, at both ends to the cost. The prices are usually 0."""
        model, stores = self._model, self.operation.stores
        self._levels_mwh = np.array([[store.start_mwh for store in stores], self._ends_mwh], dtype=object)
        ends = np.hstack([self._levels_mwh, self._edge_mw])
        self._end_prices = parameters(model, "end_price", range(ends.shape[1]), np.zeros(ends.shape))
        model.objective.expr += pyo.quicksum((self._end_prices * ends).flat)

    def _add_power_slack(self) -> None:
        """Add slack to the supply at each battery's bus, in Q too if the battery has any."""
        case = self.operation.case
        nodes = np.array([store.node for store in case.stores], dtype=int)
        for power, balance in self.operation.balance.items():
            rows = balance[:, nodes if power == "p" else nodes[self._tied.reactive]]
            slack = self._slack(f"slack_{power}", *rows.shape)
            for row, part in zip(rows.flat, slack.flat, strict=True):
                supply, demand = row.expr.args
                row.set_value(supply + part == demand)

    def load(self, case: Case, window: Window) -> None:
        self.operation.load(case)
        for at, store in enumerate(case.stores):
            # The schedule model may pass a limit by its tolerance.
            start_mwh, end_mwh = np.clip(window.levels_mwh[:, at], store.battery.min_e_mwh, store.battery.max_e_mwh)
            self.operation.stores[at].start_mwh.fix(float(start_mwh), skip_validation=True)
            self._ends_mwh[at].fix(float(end_mwh), skip_validation=True)
        set_bounds(self._edge_mw, *window.ramp_ranges_mw)
        self._price_ends(case, window.end_prices)
        directions = window.directions
        if not np.array_equal(directions, self._directions):
            blocked = np.array([directions < 0, directions > 0])
            for power, limit_mw in zip(self._ways.flat, np.where(blocked, 0.0, self._own_limits_mw).flat, strict=True):
                power.upper = float(limit_mw)
            self._directions = directions
        if self._elastic:
            self._model.penalty_per_mw = window.penalty_per_mw
        self.session.start_from(window.start)

    def _price_ends(self, case: Case, prices: EndPrices | None) -> None:
        all_prices = np.zeros(self._end_prices.shape) if prices is None else np.hstack(prices)
        for parameter, price in zip(self._end_prices.flat, all_prices.ravel().tolist(), strict=True):
            parameter.set_value(price)
        if prices is None:
            return
        for store, (start_mwh, end_mwh) in zip(case.stores, self._levels_mwh.T, strict=True):
            start_mwh.bounds = store.battery.min_e_mwh, store.battery.max_e_mwh
            start_mwh.unfix()
            end_mwh.unfix()
        free = np.full(self._edge_mw.shape, np.inf)
        set_bounds(self._edge_mw, -free, free)

    def optimise(self, one_way: bool) -> bool:
        """Whether an optimum was found. Why not is left to `solve`, which takes longer."""
        operation = self.operation
        # A DC line ties no step to another, so its direction is always settled here.
        stores = operation.stores if one_way else []
        with (
            without_circulation(self._model, [operation]),
            one_direction_at_a_time(self.session, stores, operation.base_mw, operation.dcline_pairs) as directions,
        ):
            return directions.solve().optimal

    def answer(self, penalty_per_mw: float) -> NamedArrays:
        """The state, with each step's cost and its slopes in the tied powers."""
        operation = self.operation
        state = read_state(operation, self.session)
        slack = {name: np.maximum(values(parts), 0) for name, parts in self._slacks.items()}
        step_slack_mw = sum(parts.sum(axis=1) for name, parts in slack.items() if name.startswith("slack"))
        miss_mw = sum(parts.sum() for name, parts in slack.items() if "miss" in name)
        step_costs = grid_step_costs(operation.case, state) + penalty_per_mw * step_slack_mw
        cycling_cost = sum(pyo.value(store.cost) for store in operation.stores)
        drawn_mw = state.p_mw[:, self._tied.first_battery :]
        if "slack_p" in slack:
            supplied_mw, absorbed_mw = np.hsplit(slack["slack_p"], 2)
            drawn_mw = drawn_mw + absorbed_mw - supplied_mw
        found = {
            "drawn_mw": drawn_mw,  # what the grid needs of each battery, though slack may do it
            "step_costs": step_costs,
            "slopes": self._slopes(state.lam_p, state.lam_q),
            "cost": step_costs.sum() + cycling_cost + penalty_per_mw * miss_mw,
            "slack_mw": max((parts.max(initial=0.0) for parts in slack.values()), default=0.0),
            "simultaneous": is_simultaneous(operation.stores, operation.base_mw).reshape(-1, len(step_costs)).T,
            "optimum": self.session.optimum().astype(np.float32),  # only a start, and the bulk of a checkpoint
        }
        return vars(state) | {name: np.asarray(value) for name, value in found.items()}

    def _slopes(self, lam_p: np.ndarray, lam_q: np.ndarray) -> np.ndarray:
        """What a step would cost more for each MW more of a tied power, if no other step were tied to it."""
        operation, tied = self.operation, self._tied
        case = operation.case
        nodes = [store.node for store in case.stores]
        by_battery = {"p": case.step_h[:, None] * lam_p[:, nodes], "q": case.step_h[:, None] * lam_q[:, nodes]}
        for cost in case.costs:
            if cost.column >= tied.first_battery and cost.power in operation.variables.power:
                own_slopes = cost_curve_slopes(operation.block, case, operation.variables, cost, self.session)
                by_battery[cost.power][:, cost.column - tied.first_battery] += own_slopes
        return np.hstack([by_battery["p"], by_battery["q"][:, tied.reactive], self._ramp_slopes()])

    def _ramp_slopes(self) -> np.ndarray:
        """The multiplier of the ramp into a step, less that of the ramp out of it."""
        model, keys = self._model, self.operation.variables.unit_keys
        steps, ramped = len(self.operation.case.times), self._tied.ramped.tolist()
        into = np.zeros((steps + 1, len(ramped)))
        if ramped:
            column_of = {keys[unit]: at for at, unit in enumerate(ramped)}
            duals = self.session.duals([*model.edge_power.values(), *model.ramp_limit.values()])
            first, last = duals[: 2 * len(ramped)].reshape(2, -1)
            into[0], into[-1] = first, -last
            for (table, label, t), dual in zip(model.ramp_limit, duals[2 * len(ramped) :], strict=True):
                into[t, column_of[table, label]] = dual
        return into[:-1] - into[1:]
