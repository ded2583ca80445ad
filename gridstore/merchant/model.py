"""The plant over some steps as a Pyomo model on the shared storage block, solved by HiGHS."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridstore.errors import InfeasibleError, SolverError
from gridstore.merchant.plant import Plant
from gridstore.solvers import Outcome, Session, Status, open_session
from gridstore.solvers.compile import paused_gc
from gridstore.storage import add_battery, add_switch, step

LOOP_MW = 1e-7
MIP_GAP = 1e-7


class PlantModel:
    """`model` has `wind_mw[t]`, `export_mw[t]` and the storage block `battery`. Add an objective, then
    `load` and `solve` as often as you like: HiGHS keeps the model and gets only what changed.
    """

    def __init__(self, plant: Plant, step_h: np.ndarray, options: Mapping[str, Any] | None = None) -> None:
        self.plant, self.step_h, self._options = plant, step_h, options or {"mip_rel_gap": MIP_GAP}
        self.model = model = pyo.ConcreteModel("plant")
        low_mw, high_mw = plant.battery.p_range_mw
        # Nothing can flow that the wind and the connection cannot carry, which bounds an unlimited battery.
        reach = {"max_p_mw": min(high_mw, plant.wind_mw + plant.import_mw), "min_p_mw": max(low_mw, -plant.grid_mw)}
        with paused_gc():
            model.battery = pyo.Block(concrete=True)
            add_battery(model.battery, replace(plant.battery, **reach), step_h)  # type: ignore[arg-type]
            steps = model.battery.steps
            model.wind_mw = pyo.Var(steps, bounds=(0, plant.wind_mw), initialize=0.0)
            model.export_mw = pyo.Expression(steps, rule=lambda m, t: m.wind_mw[t] - m.battery.p_mw[t])
            model.connection = pyo.Constraint(
                steps, rule=lambda m, t: (-plant.import_mw, m.export_mw[t], plant.grid_mw)
            )

    @cached_property
    def session(self) -> Session:
        return open_session(self.model, "highs", self._options)

    def load(self, available_mw: np.ndarray, start_mwh: float) -> None:
        battery, block = self.plant.battery, self.model.battery
        block.start_mwh.fix(float(start_mwh))
        e_mwh, leaks_below = float(start_mwh), battery.min_e_mwh and battery.leakage_percent_per_h
        for t, wind_mw in enumerate(np.asarray(available_mw, dtype=float).tolist()):
            self.model.wind_mw[t].upper = wind_mw
            if leaks_below:
                # In a long calm nothing can keep a leaking battery at its minimum.
                e_mwh = step(battery, e_mwh, wind_mw + self.plant.import_mw, float(self.step_h[t]))[1]
                block.e_mwh[t].lower = min(battery.min_e_mwh, e_mwh)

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

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The battery's power and the wind used. A step that would loop gets the binary switch, for this solve."""
        battery, block = self.plant.battery, self.model.battery
        harmless = battery.eta_charge == battery.eta_discharge == 1 and battery.cycling_cost(1, 1) >= 0
        switched: set[int] = set()
        try:
            while True:
                self.optimum()
                charge_mw, discharge_mw = solved(block.charge_mw), solved(block.discharge_mw)
                loops = set(np.flatnonzero(np.minimum(charge_mw, discharge_mw) > LOOP_MW).tolist()) - switched
                if harmless or not loops:
                    return charge_mw - discharge_mw, solved(self.model.wind_mw)
                add_switch(block, sorted(loops))
                switched |= loops
        finally:
            if switched:
                # Binaries would slow the many later solves that need none, and leave them without duals.
                del block.switch, block.charging, self.session


def solved(variable: Any) -> np.ndarray:
    return np.array([item.value for item in variable.values()], dtype=float)
