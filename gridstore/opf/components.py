"""Declaring Pyomo components from arrays, and reading them back. The step is always the last index."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo


def _indexed(block: Any, name: str, component: Any, keys: Sequence[Any], steps: int) -> np.ndarray:
    block.add_component(name, component)
    items = np.empty(len(keys) * steps, dtype=object)
    for at, item in enumerate(component.values()):
        items[at] = item
    return items.reshape(len(keys), steps).T


def _index(keys: Sequence[Any], steps: int) -> list[tuple[Any, ...]]:
    return [(*key, t) if isinstance(key, tuple) else (key, t) for key in keys for t in range(steps)]


def variables(block: Any, name: str, keys: Sequence[Any], low: np.ndarray, high: np.ndarray, start: Any) -> np.ndarray:
    """Declare `block.name[key, step]` from (step × key) bounds; return its variables in that shape."""
    items = _indexed(block, name, pyo.Var(_index(keys, len(low))), keys, len(low))
    set_bounds(items, low, high)
    for item, value in zip(items.flat, np.clip(start, low, high).ravel().tolist(), strict=True):
        item.set_value(value, skip_validation=True)
    return items


def parameters(block: Any, name: str, keys: Sequence[Any], values: np.ndarray) -> np.ndarray:
    """Declare the mutable `block.name[key, step]` from (step × key) values; return it in that shape."""
    index = _index(keys, len(values))
    initial = dict(zip(index, values.T.ravel().tolist(), strict=True))
    return _indexed(block, name, pyo.Param(index, initialize=initial, mutable=True), keys, len(values))


def set_bounds(items: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    for item, lower, upper in zip(items.flat, low.ravel().tolist(), high.ravel().tolist(), strict=True):
        item.lower, item.upper = lower, upper


def declare(block: Any, name: str, rows: dict[Any, Any]) -> Any:
    """Declare a constraint from its relations by index."""
    block.add_component(name, pyo.Constraint(list(rows), rule=rows))
    return block.component(name)


def _suffix(block: Any, name: str) -> Any:
    if block.component(name) is None:
        block.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
    return block.component(name)


def mark_lazy(block: Any, constraint: Any) -> None:
    """Tell Ipopt's session that these limits seldom bind."""
    _suffix(block, "lazy").set_value(constraint, True, expand=False)


def mark_scale(block: Any, component: Any, typical: float) -> None:
    """Tell Ipopt's session the usual size of a component, so that it sees numbers near 1."""
    _suffix(block, "scaling_factor").set_value(component, 1 / typical, expand=False)


def values(items: np.ndarray) -> np.ndarray:
    """The present values of an array of variables, expressions or numbers."""
    found = [item() if callable(item) else item for item in items.flat]
    return np.array(found, dtype=float).reshape(items.shape)
