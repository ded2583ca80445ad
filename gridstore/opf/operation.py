"""The problem: which variables, constraints and costs make up the operation of a grid over the horizon.

`Operation.__init__` is the one list of them, and holds no equation. To add a constraint:

1. State it in a function in `constraints.py`. If it depends on the power flow equations, state it in both `ac.py`
   and `dc.py` instead, and name it in `Formulation`.
2. Call that function in `Operation.__init__`.
3. If its numbers can differ between scenarios, add them to `structure` below, or make them mutable parameters in
   `variables.py`. Otherwise a model that is reused keeps the first scenario's numbers.
4. Restate it with plain numbers in `verify.py`, the physics check of every answer.
5. List its rows in `diagnosis/listing.py`, so that an infeasible case can name it, and its limit in `binding.py`.
"""

from __future__ import annotations

import pyomo.environ as pyo

from gridstore.network.case import Case
from gridstore.opf import constraints
from gridstore.opf.dclines import add_dcline_losses, dcline_structure
from gridstore.opf.formulation import FORMULATIONS
from gridstore.opf.objective import add_operating_cost
from gridstore.opf.variables import Variables


class Operation:
    """One case's part of a Pyomo model. Several operations may share the batteries in `storage`.

    Attributes:
        block: The Pyomo block that holds the components. Its `cost` is the cost over the horizon.
        case: The case whose numbers the block now holds.
        base_mw: The power that scales the model.
        stores: The storage block of each of the case's batteries.
        formulation: The power flow equations.
        variables: The variables and mutable parameters, as arrays.
        balance: The rows of the power balance (step × node), under "p" and, for AC, "q".
        dcline_pairs: What two-way DC lines send each way in a step, of which one must be 0.
    """

    def __init__(self, block: pyo.Block, case: Case, storage: pyo.Block, base_mw: float) -> None:
        self.block = block
        self.case = case
        self.base_mw = base_mw
        self.stores = [storage[store.label] for store in case.stores]
        self.formulation = formulation = FORMULATIONS[case.settings.formulation]
        self.variables = variables = Variables(block, case, formulation, self.stores, base_mw)

        outflows = formulation.outflows(case, variables.vm, variables.va)
        self.balance = constraints.add_power_balance(block, case, variables, outflows)
        formulation.add_flow_limits(block, case, variables.vm, variables.va)
        constraints.add_angle_limits(block, case, variables)
        constraints.add_ramp_limits(block, case, variables)
        self.dcline_pairs = add_dcline_losses(block, case, variables)
        if case.settings.reactive:
            constraints.add_converter_limits(block, case, variables)
            constraints.add_shedding_power_factor(block, case, variables)

        add_operating_cost(block, case, variables, self.stores)

    def load(self, case: Case) -> None:
        """Swap in the numbers of a case that has the same `structure`."""
        self.case = case
        self.variables.load(case)
        if case.before is not None:
            for store, e_mwh in zip(self.stores, case.before.e_mwh.tolist(), strict=True):
                store.start_mwh.fix(e_mwh)


def structure(case: Case) -> tuple[object, ...]:
    """All that a model of the case holds as constants. Cases of one grid that agree in it can share a model."""
    cost_terms = [(cost.column, cost.power, cost.polynomial.any(axis=0)) for cost in case.costs]
    step_before_h = None if case.before is None else case.before.step_h
    limits = case.voltage, case.branch, case.units.ramp_mw_per_h, dcline_structure(case)
    return case.step_h, *limits, case.stores, cost_terms, step_before_h
