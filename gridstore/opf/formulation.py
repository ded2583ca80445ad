"""What the problem asks of a formulation of the power flow. `ac.py` and `dc.py` each provide it."""

from __future__ import annotations

from typing import Protocol

import numpy as np
import pyomo.environ as pyo

from gridstore.aliases import Expression
from gridstore.network.case import Case
from gridstore.network.grid import Grid
from gridstore.opf import ac, dc


class Formulation(Protocol):
    """A module of power flow equations. `vm` and `va` are the model's voltage magnitudes and angles."""

    def add_magnitudes(self, block: pyo.Block, case: Case) -> np.ndarray:
        """Return the voltage magnitudes (step × node), and declare them if they are variables."""

    def outflows(self, case: Case, vm: np.ndarray, va: np.ndarray) -> dict[str, np.ndarray]:
        """What leaves each node through branches and shunts (step × node), under "p" and, if modelled, "q"."""

    def add_flow_limits(self, block: pyo.Block, case: Case, vm: np.ndarray, va: np.ndarray) -> None:
        """Declare `block.flow_limit[branch, end, step]`, scaled so that its limit is 1."""

    def end_flow(
        self, grid: Grid, branch: int, end: int, vm: np.ndarray, va: np.ndarray
    ) -> tuple[Expression, Expression]:
        """P and Q into one end of a branch, as expressions of one step's voltages."""

    def flows_mva(self, grid: Grid, vm_pu: np.ndarray, va_rad: np.ndarray) -> np.ndarray:
        """Complex power into each branch end (step × branch × end), from numbers and apart from the model."""


FORMULATIONS: dict[str, Formulation] = {"ac": ac, "dc": dc}
