"""Results as tidy tables: one row for each time and element."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridstore.aliases import Label
from gridstore.net_type import pandapowerNet
from gridstore.network.tables import named_label, names_in
from gridstore.opf.result import Result
from gridstore.planning.results import ScenarioResults

TABLES_BY_SCENARIO = ("bus", "sgen", "storage")


def element_names(net: pandapowerNet, table: str, index: pd.Index | Sequence[Label]) -> np.ndarray:
    """As text, which is empty for an element without a name."""
    return np.array(names_in(net[table].loc[index]), dtype=object)


def element_name(net: pandapowerNet, table: str, index: Label) -> str:
    """Empty too for what is no row of the net, such as a transformer's inner node."""
    return str(element_names(net, table, [index])[0]) if table in net and index in net[table].index else ""


def element_label(net: pandapowerNet, table: str, index: Label) -> str:
    """How a sentence names an element, such as "bus 3 (Harbour)"."""
    return named_label(table, index, element_name(net, table, index))


def without_blank_columns(table: pd.DataFrame) -> pd.DataFrame:
    """For the report, which needs no column of names where nothing has one."""
    return table.loc[:, (table != "").any()]


def _row_labels(frame: pd.DataFrame, net: pandapowerNet, table: str) -> dict[str, ArrayLike]:
    """The time, index and name of each value in a frame of time × element, read row by row."""
    step_count, element_count = frame.shape
    return {
        "time": frame.index.repeat(element_count),
        table: np.tile(frame.columns, step_count),
        "name": np.tile(element_names(net, table, frame.columns), step_count),
    }


def tidy(result: Result, net: pandapowerNet, only: tuple[str, ...] | None = None) -> dict[str, pd.DataFrame]:
    """A table for each kind of element, or for `only` those, and one of the costs."""
    columns_by_table: dict[str, dict[str, ArrayLike]] = {}
    for table, column in result:
        if only is None or table in only:
            frame = result[table, column]
            if table not in columns_by_table:
                columns_by_table[table] = _row_labels(frame, net, table)
            columns_by_table[table][column] = frame.to_numpy().ravel()
    tables = {table: pd.DataFrame(columns) for table, columns in columns_by_table.items()}
    costs = result.costs.rename_axis("time").reset_index()
    return tables | {"costs": costs.melt("time", var_name="kind", value_name="cost")}


def tidy_scenarios(results: ScenarioResults, net: pandapowerNet) -> dict[str, pd.DataFrame]:
    """The chief tables of every scenario that solved, and one of all scenarios' costs and errors."""
    parts_by_table: dict[str, dict[Label, pd.DataFrame]] = {}
    for label in results:
        if label not in results.failures:
            for table, part in tidy(results[label], net, TABLES_BY_SCENARIO).items():
                parts_by_table.setdefault(table, {})[label] = part
    tables = {}
    for table, parts in parts_by_table.items():
        stacked = pd.concat(parts, names=["scenario", None])
        tables[table] = stacked.reset_index("scenario").reset_index(drop=True)
    overview = {
        "scenario": list(results),
        "probability": results.probabilities.to_numpy(),
        "cost": results.costs.to_numpy(),
        "error": [str(results.failures.get(label, "")) for label in results],
    }
    return tables | {"scenarios": pd.DataFrame(overview)}
