"""The plant over some steps as a Pyomo model on the shared storage block, solved by HiGHS."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import SolverOptions
from gridstore.errors import InfeasibleError, SolverError
from gridstore.merchant.battery_terms import carried_power_mw
from gridstore.merchant.plant import Plant
from gridstore.solvers import Outcome, Session, Status, open_session
from gridstore.solvers.compile import paused_gc
from gridstore.storage import Battery, add_battery, add_switch, step

OVERLAP_TOLERANCE_MW = 1e-7  # a step charges and discharges at once if both powers are above this
MIP_GAP = 1e-7


class PlantModel:
    """The plant's limits, without an objective. At each step t:

        export[t] = wind[t] − the battery's power[t]
        −import limit ≤ export[t] ≤ the connection's limit
        0 ≤ wind[t] ≤ the available wind[t]

    `model` has `wind_mw[t]`, `export_mw[t]` and the storage block `battery`. Add an objective, then
    `load` and `solve` as often as you like: HiGHS keeps the model and gets only what changed.
    """

    def __init__(self, plant: Plant, step_h: np.ndarray, options: SolverOptions | None = None) -> None:
        self.plant = plant
        self.step_h = step_h
        self._options = options or {"mip_rel_gap": MIP_GAP}
        self.model = model = pyo.ConcreteModel("plant")
        with paused_gc():
            model.battery = pyo.Block(concrete=True)
            add_battery(model.battery, _with_usable_power(plant), step_h)
            steps = model.battery.steps
            model.wind_mw = pyo.Var(steps, bounds=(0, plant.wind_mw), initialize=0.0)
            model.export_mw = pyo.Expression(steps, rule=lambda m, t: m.wind_mw[t] - m.battery.p_mw[t])
            model.connection = pyo.Constraint(
                steps, rule=lambda m, t: (-plant.import_mw, m.export_mw[t], plant.grid_mw)
            )

    @cached_property
    def session(self) -> Session:
        """HiGHS with the model in it. It opens at the first solve, when the objective is there."""
        return open_session(self.model, "highs", self._options)

    def load(self, available_mw: np.ndarray, start_mwh: float) -> None:
        """Set the available wind at each step, and the battery's level before the first."""
        battery, block = self.plant.battery, self.model.battery
        block.start_mwh.fix(float(start_mwh))
        can_leak_below_minimum = battery.min_e_mwh != 0 and battery.leakage_percent_per_h != 0
        highest_mwh = float(start_mwh)
        for t, wind_mw in enumerate(np.asarray(available_mw, dtype=float).tolist()):
            self.model.wind_mw[t].upper = wind_mw
            if can_leak_below_minimum:
                # In a long calm not even charging all that it can keeps a leaking battery at its minimum.
                _, highest_mwh = step(battery, highest_mwh, wind_mw + self.plant.import_mw, float(self.step_h[t]))
                block.e_mwh[t].lower = min(battery.min_e_mwh, highest_mwh)

    def optimum(self) -> Outcome:
        """Solve the model as it stands, in which a step may charge and discharge at once."""
        outcome = self.session.solve()
        if outcome.status is Status.INFEASIBLE:
            raise InfeasibleError(
                f"The plant has no schedule within its limits. With terminal={self.plant.battery.terminal!r}, the wind "
                "may not suffice to reach the end level: try a free, soft or valued one, or grid_charging."
            )
        if not outcome.optimal:
            raise SolverError(f"HiGHS stopped without an optimum ({outcome.message}).")
        return outcome

    def overlapping_steps(self) -> set[int]:
        """The steps of the last optimum that charge and discharge at once, where the net power is not as good."""
        battery, block = self.plant.battery, self.model.battery
        # Without losses or a payment for cycling, the net power alone gives the same level and no higher cost.
        if battery.eta_charge == battery.eta_discharge == 1 and battery.cycling_cost(1, 1) >= 0:
            return set()
        overlap_mw = np.minimum(solved_values(block.charge_mw), solved_values(block.discharge_mw))
        return set(np.flatnonzero(overlap_mw > OVERLAP_TOLERANCE_MW).tolist())

    def _likely_overlaps(self) -> set[int]:
        """Further steps that get a switch as soon as any needs one."""
        return set()

    def powers_mw(self) -> tuple[np.ndarray, np.ndarray]:
        """The battery's power and the wind used at each step of the last optimum."""
        block = self.model.battery
        return solved_values(block.charge_mw) - solved_values(block.discharge_mw), solved_values(self.model.wind_mw)

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The battery's power and the wind used at each step, in MW.

        A step that would charge and discharge at once gets the binary switch that forbids it, for this solve only.
        """
        block = self.model.battery
        switched_steps: set[int] = set()
        try:
            while True:
                self.optimum()
                steps_to_switch = self.overlapping_steps() - switched_steps
                if not steps_to_switch:
                    return self.powers_mw()
                steps_to_switch |= self._likely_overlaps() - switched_steps
                add_switch(block, sorted(steps_to_switch))
                switched_steps |= steps_to_switch
        finally:
            if switched_steps:
                # Binaries would slow the many later solves that need none, and leave them without duals.
                del block.switch, block.charging, self.session


def _with_usable_power(plant: Plant) -> Battery:
    """The battery, rated no higher than the wind and the connection can carry, which bounds an unlimited one."""
    discharge_mw, charge_mw = carried_power_mw(plant)
    return replace(plant.battery, max_p_mw=charge_mw, min_p_mw=-discharge_mw)


def solved_values(variable: pyo.Var) -> np.ndarray:
    """An indexed variable's values after a solve."""
    return np.array([item.value for item in variable.values()], dtype=float)
