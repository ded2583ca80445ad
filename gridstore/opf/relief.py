"""The steps in which the batteries keep the grid within a limit."""

from __future__ import annotations

import numpy as np

from gridstore.network.case import Case
from gridstore.opf.state import State, carried_mva, flows_mva

# A size that the grid needs is built with a small margin, which leaves its limits not quite reached.
_NEAR_LIMIT_SHARE = 1e-3  # of a limit, or of the case's base power
_NEAR_LIMIT_PU = 1e-4
_IDLE_SHARE = 1e-5  # of the case's base power


def relieving_steps(case: Case, state: State) -> np.ndarray:
    """By step, whether the batteries together lessen the import or the export while the grid is at a limit."""
    idle_mw = _IDLE_SHARE * case.base_mw
    near_mw = _NEAR_LIMIT_SHARE * case.base_mw
    charging_mw = state.p_mw[:, len(case.units.row) :].sum(axis=1)
    import_mw = state.p_mw[:, case.units.of("ext_grid")].sum(axis=1)
    lessens_import = (charging_mw < -idle_mw) & (import_mw > -near_mw)
    lessens_export = (charging_mw > idle_mw) & (import_mw < near_mw)
    return np.asarray((lessens_import | lessens_export) & _is_at_a_limit(case, state, is_short=lessens_import))


def _is_at_a_limit(case: Case, state: State, is_short: np.ndarray) -> np.ndarray:
    """By step, whether a branch is full, or an ext_grid or a voltage is at its limit for a shortage or a surplus."""
    loading = carried_mva(case, state, flows_mva(case, state)) / case.branch.max_mva
    at_limit = (loading >= 1 - _NEAR_LIMIT_SHARE).any(axis=(1, 2))

    units, is_short = case.units, is_short[:, None]
    grids = units.of("ext_grid")
    p_mw = state.p_mw[:, grids]
    limit_mw = np.where(is_short, units.p_max_mw[:, grids], units.p_min_mw[:, grids])
    at_limit |= np.isclose(p_mw, limit_mw, rtol=_NEAR_LIMIT_SHARE, atol=_NEAR_LIMIT_SHARE * case.base_mw).any(axis=1)

    if case.settings.reactive:
        # A generator holds its own bus at a limit by choice, to lower the losses.
        is_near = np.abs(state.vm_pu - np.where(is_short, case.voltage.min_pu, case.voltage.max_pu)) < _NEAR_LIMIT_PU
        is_near[:, units.node[np.isin(units.table, ("ext_grid", "gen"))]] = False
        at_limit |= is_near.any(axis=1)
    return np.asarray(at_limit)
