"""A net's columns at each step, once the profiles are written into them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gridstore.errors import InputError, suggestion
from gridstore.network.profiles import ProfileArrays
from gridstore.network.tables import Table
from gridstore.timeseries.axis import format_time


class Timeline:
    """Reads columns as (step × row) arrays, and knows which profiles nobody read."""

    def __init__(self, tables: Mapping[str, Table], profiles: ProfileArrays) -> None:
        self.tables = tables
        self.times = profiles.times
        self.given = profiles.given
        self._rows_read: dict[tuple[str, str], np.ndarray] = {}

    def read(self, table: str, column: str, default: float | None = None, rows: np.ndarray | None = None) -> np.ndarray:
        """The column for `rows` (all if None). Without a default, every value must be a finite number."""
        source = self.tables[table]
        rows = np.arange(len(source)) if rows is None else rows
        in_table = source.numbers(column, np.nan if default is None else default)
        values = np.tile(in_table, (len(self.times), 1))
        was_read = self._rows_read.setdefault((table, column), np.zeros(len(source), dtype=bool))
        was_read[rows] = True
        if (table, column) in self.given:
            profile_rows, profile_values = self.given[table, column]
            values[:, profile_rows] = profile_values
        values = values[:, rows]
        if default is None:
            self.require(table, column, rows, values, np.isfinite(values), "a number")
        return values

    def limits(self, table: str, quantity: str, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns min_<quantity> and max_<quantity>; an empty one is no limit."""
        low = self.read(table, f"min_{quantity}", -np.inf, rows)
        high = self.read(table, f"max_{quantity}", np.inf, rows)
        holds = (low <= high) & (low < np.inf) & (high > -np.inf)
        self.require(table, f"max_{quantity}", rows, high, holds, f"at least min_{quantity}")
        return low, high

    def require(
        self, table: str, column: str, rows: np.ndarray, values: np.ndarray, holds: np.ndarray, rule: str
    ) -> None:
        """Refuse the first of the (step × row) `values` where `holds` is false. `rule` continues "but must be"."""
        if not holds.all():
            t, at = np.argwhere(~holds)[0]
            has_profiles = any(profile_table == table for profile_table, _ in self.given)
            moment = f" at {format_time(self.times[t])}" if has_profiles else ""
            raise InputError(
                f"{self.tables[table].label(rows[at])}: {column} is {values[t, at]:g}{moment}, but must be {rule}."
            )

    def refuse_unread(self, active: Mapping[str, np.ndarray]) -> None:
        """Refuse a profile that would change nothing, unless that is because its element is not active."""
        for (table, column), (rows, _) in self.given.items():
            source = self.tables[table]
            unread = np.ones(len(rows), dtype=bool)
            if (table, column) in self._rows_read:
                unread = ~self._rows_read[table, column][rows]
                if table in active:
                    unread &= active[table][rows]
            if unread.any():
                row = rows[np.argmax(unread)]
                raise InputError(
                    f"The profile {(table, column)!r} cannot take effect on {source.label(row)}. "
                    + self._advice(table, column, row)
                )

    def _advice(self, table: str, column: str, row: int) -> str:
        """What to give instead of a profile that was not read."""
        usable = [name for (of_table, name), was_read in self._rows_read.items() if of_table == table and was_read[row]]
        quantity = "p_mw" if column == "scaling" else column
        if quantity in ("p_mw", "q_mvar", "vm_pu") and f"max_{quantity}" in usable:
            return (
                f"The optimiser chooses its {quantity}: give the limit {(table, f'max_{quantity}')!r} "
                f"or {(table, f'min_{quantity}')!r} instead."
            )
        set_point = column.removeprefix("min_").removeprefix("max_")
        if set_point != column and set_point in usable:
            return f"It is not controllable: give {(table, set_point)!r}, or set its `controllable` to True."
        if not usable:
            return "None of its columns can change over time."
        return f"The columns that can change over time are: {', '.join(usable)}.{suggestion(column, usable)}"
