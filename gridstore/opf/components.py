"""Declaring Pyomo components from arrays, and reading them back. The step is always the last index."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.base.var import VarData

from gridstore.aliases import Expression

Index = TypeVar("Index", bound=Hashable)

Relation: TypeAlias = Expression | tuple[float | None, Expression, float | None]
"""One row of a constraint: an equation, an inequality, or (lower limit, expression, upper limit)."""

Pair: TypeAlias = tuple[VarData, VarData]
"""The powers in the two directions of a battery or a DC line in one step, of which at most one may be above 0."""


def _add_as_array(
    block: pyo.Block, name: str, component: pyo.Var | pyo.Param, keys: Sequence[Hashable], steps: int
) -> np.ndarray:
    """Add a component to the block, and return its entries as a (step × key) array."""
    block.add_component(name, component)
    items = np.empty(len(keys) * steps, dtype=object)
    for at, item in enumerate(component.values()):
        items[at] = item
    return items.reshape(len(keys), steps).T


def _index(keys: Sequence[Hashable], steps: int) -> list[tuple[Hashable, ...]]:
    """Each key with each step, as flat tuples."""
    prefixes = [key if isinstance(key, tuple) else (key,) for key in keys]
    return [(*prefix, t) for prefix in prefixes for t in range(steps)]


def variables(
    block: pyo.Block, name: str, keys: Sequence[Hashable], low: np.ndarray, high: np.ndarray, start: ArrayLike
) -> np.ndarray:
    """Declare `block.name[key, step]` from (step × key) bounds; return its variables in that shape."""
    steps = len(low)
    items = _add_as_array(block, name, pyo.Var(_index(keys, steps)), keys, steps)
    set_bounds(items, low, high)
    for item, value in zip(items.flat, np.clip(start, low, high).ravel().tolist(), strict=True):
        item.set_value(value, skip_validation=True)
    return items


def parameters(block: pyo.Block, name: str, keys: Sequence[Hashable], values: np.ndarray) -> np.ndarray:
    """Declare the mutable `block.name[key, step]` from (step × key) values; return it in that shape."""
    steps = len(values)
    index = _index(keys, steps)
    initial = dict(zip(index, values.T.ravel().tolist(), strict=True))
    return _add_as_array(block, name, pyo.Param(index, initialize=initial, mutable=True, within=pyo.Any), keys, steps)


def set_bounds(items: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """Bound an array of variables by two arrays of its shape."""
    for item, lower, upper in zip(items.flat, low.ravel().tolist(), high.ravel().tolist(), strict=True):
        item.lower, item.upper = lower, upper


def declare(block: pyo.Block, name: str, rows: Mapping[Index, Relation]) -> pyo.Constraint:
    """Declare a constraint from its relations by index."""
    block.add_component(name, pyo.Constraint(list(rows), rule=rows))
    return block.component(name)


def declare_in_mw(block: pyo.Block, name: str, rows: Mapping[Index, Relation], base_mw: float) -> pyo.Constraint:
    """Declare a constraint whose rows are powers, scaled by the base power."""
    constraint = declare(block, name, rows)
    mark_scale(block, constraint, base_mw)
    return constraint


def _suffix(block: pyo.Block, name: str) -> pyo.Suffix:
    if block.component(name) is None:
        block.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
    return block.component(name)


def mark_lazy(block: pyo.Block, constraint: pyo.Constraint) -> None:
    """Tell Ipopt's session that these limits seldom bind, so that it adds them only once they are violated."""
    _suffix(block, "lazy").set_value(constraint, True, expand=False)


def mark_scale(block: pyo.Block, component: pyo.Var | pyo.Constraint, typical: float) -> None:
    """Tell Ipopt's session the usual size of a component, so that it sees numbers near 1."""
    _suffix(block, "scaling_factor").set_value(component, 1 / typical, expand=False)


def values(items: np.ndarray) -> np.ndarray:
    """The present values of an array of variables, expressions or numbers."""
    found = [item() if callable(item) else item for item in items.flat]
    return np.array(found, dtype=float).reshape(items.shape)
