"""The ext_grids and slack gens that hold a voltage angle, and the angles that the other nodes start from."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from gridstore.errors import GridstoreWarning, InputError
from gridstore.network.admittance import Branches
from gridstore.network.tables import Table

# Angles that differ by less than this agree, as do phase shifts that add up to less around a loop.
_SAME_ANGLE_RAD = 1e-9
# Vector groups shift by multiples of 30°, so a reference that overlooks one is off by about that much or more.
_OVERLOOKED_SHIFT_RAD = np.radians(25)


class Slack(NamedTuple):
    """An ext_grid or a slack gen in service. It is `free` if its angle need not be held."""

    table: str
    row: int
    node: int
    island: int
    angle_rad: float
    free: bool


class Angles(NamedTuple):
    """By node, the held angle (NaN for none) and the angle with no load. The branches' shifts are in the same turn."""

    reference_rad: np.ndarray
    idle_rad: np.ndarray
    branches: Branches


def choose_references(tables: Mapping[str, Table], slacks: Sequence[Slack]) -> list[Slack]:
    """The first slack at each node whose angle is held. An island whose slacks are all free keeps its first."""
    held = [slack for slack in slacks if not slack.free]
    islands_with_reference = {slack.island for slack in held}
    for slack in slacks:
        if slack.island not in islands_with_reference:
            islands_with_reference.add(slack.island)
            held.append(slack)

    # Reversed, so that the first stays. That is an ext_grid if there is one, whose angle a slack gen takes.
    first_at = {slack.node: slack for slack in reversed(held)}
    for slack in held:
        first = first_at[slack.node]
        if slack.table == "ext_grid" and abs(_within_half_turn(slack.angle_rad - first.angle_rad)) > _SAME_ANGLE_RAD:
            raise InputError(
                f"{_label(tables, first)} and {_label(tables, slack)} hold one bus, or buses that closed switches "
                f"join, at different va_degree: {np.degrees(first.angle_rad):g} and {np.degrees(slack.angle_rad):g}. "
                "Give them the same angle, or set free_angle to True for one of them."
            )
    return list(first_at.values())


def read_angles(tables: Mapping[str, Table], references: Sequence[Slack], branches: Branches, nodes: int) -> Angles:
    """Follow the phase shifts from one reference of each island, and then bend the angles to meet the others."""
    roots = {reference.island: reference for reference in references}
    reference_rad = np.full(nodes, np.nan)
    for root in roots.values():
        reference_rad[root.node] = root.angle_rad
    idle_rad = _idle_angles(branches, reference_rad)
    branches = _unwrap_shifts(branches, idle_rad)
    if len(references) == len(roots):
        return Angles(reference_rad, idle_rad, branches)

    for reference in references:
        # 210° and −150° are one angle, but not to the DC formulation or to a limit on an angle difference.
        turns = np.round((idle_rad[reference.node] - reference.angle_rad) / (2 * np.pi))
        reference_rad[reference.node] = reference.angle_rad + 2 * np.pi * turns
        _warn_of_overlooked_shift(tables, roots[reference.island], reference, idle_rad[reference.node])
    is_held = ~np.isnan(reference_rad)
    idle_rad = np.where(is_held, reference_rad, idle_rad)
    mismatch_rad = _incidence(branches, nodes) @ idle_rad - branches.shift_rad
    return Angles(reference_rad, _spread(branches, idle_rad, mismatch_rad, is_held), branches)


def adjacency(branches: Branches, nodes: int) -> sp.csr_array:
    from_node, to_node = branches.node.T
    return sp.csr_array((np.ones(len(from_node)), (from_node, to_node)), shape=(nodes, nodes))


def _label(tables: Mapping[str, Table], slack: Slack) -> str:
    return tables[slack.table].label(slack.row)


def _within_half_turn(angle_rad: np.ndarray | float) -> np.ndarray:
    return np.asarray(np.angle(np.exp(1j * angle_rad)))


def _warn_of_overlooked_shift(tables: Mapping[str, Table], root: Slack, reference: Slack, idle_rad: float) -> None:
    """Warn if transformers turn the angle between two references, and the held angles do not follow."""
    shift_rad = _within_half_turn(idle_rad - root.angle_rad)
    mismatch_rad = _within_half_turn(idle_rad - reference.angle_rad)
    if min(abs(shift_rad), abs(mismatch_rad)) < _OVERLOOKED_SHIFT_RAD:
        return
    if reference.table == "ext_grid":
        remedy = "Correct its va_degree, or set its free_angle to True."
    else:
        remedy = "Set its slack to False."
    warnings.warn(
        f"{_label(tables, reference)} is held at {np.degrees(reference.angle_rad):g}°, but the phase shifts between "
        f"it and {_label(tables, root)} put its bus at {np.degrees(_within_half_turn(idle_rad)):.0f}°. "
        f"The difference drives a large flow from one to the other. {remedy}",
        GridstoreWarning,
        stacklevel=5,
    )


def _incidence(branches: Branches, nodes: int) -> sp.csr_array:
    identity = sp.eye_array(nodes, format="csr")
    return identity[branches.node[:, 0]] - identity[branches.node[:, 1]]


def _idle_angles(branches: Branches, root_rad: np.ndarray) -> np.ndarray:
    """Follow the phase shifts down a spanning tree, then spread what the loops disagree on."""
    angle_rad = _spanning_tree_angles(branches, root_rad)
    mismatch_rad = _incidence(branches, len(angle_rad)) @ angle_rad - branches.shift_rad
    return _spread(branches, angle_rad, _within_half_turn(mismatch_rad), is_held=~np.isnan(root_rad))


def _spread(branches: Branches, angle_rad: np.ndarray, mismatch_rad: np.ndarray, is_held: np.ndarray) -> np.ndarray:
    """Move the angles that are not held, so that the branches share their mismatches by admittance."""
    free = np.flatnonzero(~is_held)
    moved_rad = angle_rad.copy()
    if np.abs(mismatch_rad).max(initial=0) > _SAME_ANGLE_RAD and free.size:
        free_incidence = _incidence(branches, len(angle_rad))[:, free]
        weighted = free_incidence.T @ sp.diags_array(np.abs(branches.y_other[:, 0]))
        moved_rad[free] -= spsolve(sp.csc_array(weighted @ free_incidence), weighted @ mismatch_rad)
    return moved_rad


def _spanning_tree_angles(branches: Branches, root_rad: np.ndarray) -> np.ndarray:
    drop_rad = {}
    for (from_node, to_node), shift_rad in zip(branches.node.tolist(), branches.shift_rad.tolist(), strict=True):
        drop_rad[from_node, to_node] = shift_rad
        drop_rad[to_node, from_node] = -shift_rad
    angle_rad = root_rad.copy()
    graph = adjacency(branches, len(root_rad))
    for root in np.flatnonzero(~np.isnan(root_rad)):
        order, parent = csgraph.breadth_first_order(graph, root, directed=False)
        for node in order[1:].tolist():
            angle_rad[node] = angle_rad[parent[node]] - drop_rad[parent[node], node]
    return angle_rad


def _unwrap_shifts(branches: Branches, idle_rad: np.ndarray) -> Branches:
    """330° and −30° are one vector group; count each shift in the turn that its nodes' angles are in."""
    from_rad, to_rad = idle_rad[branches.node].T
    rise_rad = to_rad - from_rad
    turns = np.round((-rise_rad - branches.shift_rad) / (2 * np.pi))
    return replace(branches, shift_rad=branches.shift_rad + 2 * np.pi * turns)
