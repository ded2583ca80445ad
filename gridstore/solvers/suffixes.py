"""The Pyomo suffixes of a user's model: those that are filled after a solve, and those that are refused."""

from __future__ import annotations

import warnings

import numpy as np
import pyomo.environ as pyo

from gridstore.errors import GridstoreWarning, InputError
from gridstore.solvers.session import Session

FILLED = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")
READ = ("scaling_factor", "lazy")


def require_known_suffixes(model: pyo.Block) -> None:
    """For a solver that itself neither reads nor writes any suffix."""
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name in READ or (suffix.local_name in FILLED and suffix.import_enabled()):
            continue
        if suffix.export_enabled() and len(suffix):
            raise InputError(f"The solver does not read the suffix {suffix.name}. Delete it, or make it LOCAL.")
        if suffix.import_enabled():
            raise InputError(f"The solver cannot fill the suffix {suffix.name}. It fills {', '.join(FILLED)}.")


def fill_suffixes(session: Session) -> None:
    """Give each import suffix the last optimum's numbers for the components of its block."""
    for suffix in session.model.component_objects(pyo.Suffix, active=True):
        if not suffix.import_enabled() or suffix.local_name in READ:
            continue
        if suffix.local_name in FILLED and not session.fills_suffixes:
            _fill(suffix, session)
        if not len(suffix):
            warnings.warn(
                f"The suffix {suffix.name} is empty, as the solver gave no such values. A model with integer "
                "variables has no multipliers: fix those variables and solve again.",
                GridstoreWarning,
                stacklevel=2,
            )


def _fill(suffix: pyo.Suffix, session: Session) -> None:
    """Each value is the rise of the objective per unit rise of a limit, as in Pyomo's own interfaces."""
    block, name = suffix.parent_block(), suffix.local_name
    if name == "dual":
        parts = list(block.component_data_objects(pyo.Constraint, active=True))
        slopes = session.duals(parts)
    else:
        parts = [variable for variable in block.component_data_objects(pyo.Var) if not variable.fixed]
        if name != "rc":
            parts = [variable for variable in parts if (variable.has_lb() if "zL" in name else variable.has_ub())]
        slopes = session.reduced_costs(parts)
        if name != "rc":
            # Raising a lower bound can only make the optimum worse, and raising an upper bound only better.
            worse = int(next(session.model.component_data_objects(pyo.Objective, active=True)).sense)
            sign = worse if "zL" in name else -worse
            slopes = sign * np.maximum(sign * slopes, 0.0)
    suffix.clear_all_values()
    for part, slope in zip(parts, slopes.tolist(), strict=True):
        if not np.isnan(slope):
            suffix[part] = slope
