"""Results as tidy tables: one row for each time and element."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridstore.opf.result import Result

BY_SCENARIO = ("bus", "sgen", "storage")


def names(net: Any, table: str, index: Any) -> np.ndarray:
    return np.array(["" if pd.isna(name) else str(name) for name in net[table]["name"][index]], dtype=object)


def tidy(result: Result, net: Any, only: tuple[str, ...] | None = None) -> dict[str, pd.DataFrame]:
    tables: dict[str, dict[str, Any]] = {}
    for table, column in result:
        if only is None or table in only:
            frame = result[table, column]
            if table not in tables:
                elements = np.tile(frame.columns, len(frame))
                labels = np.tile(names(net, table, frame.columns), len(frame))
                tables[table] = {"time": frame.index.repeat(frame.shape[1]), table: elements, "name": labels}
            tables[table][column] = frame.to_numpy().ravel()
    costs = result.costs.rename_axis("time").reset_index().melt("time", var_name="kind", value_name="cost")
    return {table: pd.DataFrame(columns) for table, columns in tables.items()} | {"costs": costs}


def tidy_scenarios(results: Any, net: Any) -> dict[str, pd.DataFrame]:
    """The chief tables of every scenario that solved, and one of all scenarios' costs and errors."""
    parts: Mapping[Any, dict[str, pd.DataFrame]] = {
        label: tidy(results[label], net, BY_SCENARIO) for label in results if label not in results.failures
    }
    tables = {
        table: pd.concat({label: part[table] for label, part in parts.items()}, names=["scenario", None])
        .reset_index(0)
        .reset_index(drop=True)
        for table in next(iter(parts.values()), {})
    }
    errors = [str(results.failures.get(label, "")) for label in results]
    overview = {
        "scenario": list(results),
        "probability": results.probabilities.to_numpy(),
        "cost": results.costs.to_numpy(),
    }
    return tables | {"scenarios": pd.DataFrame(overview | {"error": errors})}
