"""A copy of a net's tables, and their columns at each step once the profiles are written into them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError, suggestion
from gridstore.timeseries.axis import numbers, require_same_times, step_hours, when

Profiles = Mapping[tuple[str, str], pd.DataFrame]

_UNREAD = ("geo", "name", "std_type", "zone", "type")


@dataclass(frozen=True)
class Table:
    """One element table as arrays, free of pandapower."""

    name: str
    index: pd.Index
    columns: Mapping[str, np.ndarray]

    @classmethod
    def copy_of(cls, name: str, frame: pd.DataFrame) -> Table:
        if not frame.index.is_unique:
            raise InputError(f"net.{name} has the index {frame.index[frame.index.duplicated()][0]} twice.")
        read = [column for column in frame if column not in _UNREAD] if len(frame) else []
        return cls(name, frame.index.copy(), {column: frame[column].to_numpy(copy=True) for column in read})

    def __len__(self) -> int:
        return len(self.index)

    def label(self, row: int) -> str:
        return f"{self.name} {self.index[row]}"

    def objects(self, column: str) -> np.ndarray:
        """A column as it is, or None for each row."""
        return self.columns.get(column, np.full(len(self), None))

    def numbers(self, column: str, default: float = np.nan) -> np.ndarray:
        """A column as floats, with `default` where it is empty or absent."""
        raw = self.columns.get(column)
        if raw is None:
            return np.full(len(self), default, dtype=float)
        values = np.asarray(pd.to_numeric(raw, errors="coerce") if raw.dtype == object else raw, dtype=float)
        empty = np.isnan(values)
        if raw.dtype == object and (text := empty & ~pd.isna(raw)).any():
            row = int(np.argmax(text))
            raise InputError(f"{self.label(row)}: {column} is {raw[row]!r}, but must be a number.")
        return np.where(empty, default, values)

    def flags(self, column: str, default: bool) -> np.ndarray:
        return self.numbers(column, default) != 0

    def require(self, column: str, holds: np.ndarray, rule: str) -> None:
        if not holds.all():
            row = int(np.argmin(holds))
            raise InputError(f"{self.label(row)}: {column} is {self.objects(column)[row]}, but must be {rule}.")


class Timeline:
    """Reads columns as (step × row) arrays, and knows which profiles nobody read."""

    def __init__(self, tables: Mapping[str, Table], profiles: Profiles | None) -> None:
        self.tables = tables
        self.times: pd.Index = pd.RangeIndex(1)
        self.step_h = np.ones(1)
        self.given: dict[tuple[str, str], tuple[np.ndarray, np.ndarray]] = {}
        self._read: dict[tuple[str, str], np.ndarray] = {}
        if not isinstance(profiles, Mapping | None):
            raise InputError("profiles must be a dict from (table, column) to a frame of time × element index.")
        first = ""
        for key, frame in (profiles or {}).items():
            name = f"The profile {key!r}"
            rows = self._rows(key, frame, name)
            if not len(rows):
                continue
            if not first:
                first, self.times, self.step_h = (
                    f"the profile {key!r}",
                    frame.index,
                    step_hours(frame.index, name),
                )
            require_same_times(frame.index, name, self.times, first)
            is_limit = key[1].startswith(("min_", "max_", "ramp_"))
            self.given[key] = rows, numbers(frame, name, key[0], allow_infinite=is_limit)

    def _rows(self, key: Any, frame: Any, name: str) -> np.ndarray:
        if not (isinstance(key, tuple) and len(key) == 2):
            raise InputError(f"{name} needs a key of table and column, such as ('load', 'p_mw').")
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"{name} is a {type(frame).__name__}, but must be a DataFrame with a row for each time and a "
                "column for each element's index. For one element, use series.to_frame(index)."
            )
        if key[0] not in self.tables:
            raise InputError(f"{name} names no table that the model reads.{suggestion(key[0], self.tables)}")
        if not frame.columns.is_unique:
            raise InputError(f"{name} has the column {frame.columns[frame.columns.duplicated()][0]!r} twice.")
        index = self.tables[key[0]].index
        rows = index.get_indexer(frame.columns)
        if (rows < 0).any():
            label = frame.columns.tolist()[np.argmin(rows)]
            quoted = isinstance(label, str) and label in index.astype(str)
            raise InputError(
                f"{name} has a column {label!r}, but net.{key[0]} has no such index."
                + (" The column labels are text: use frame.rename(columns=int)." if quoted else "")
            )
        return np.asarray(rows)

    def read(self, table: str, column: str, default: float | None = None, rows: np.ndarray | None = None) -> np.ndarray:
        """The column for `rows` (all if None). Without a default, every value must be a finite number."""
        source = self.tables[table]
        rows = np.arange(len(source)) if rows is None else rows
        values = np.tile(source.numbers(column, np.nan if default is None else default), (len(self.times), 1))
        self._read.setdefault((table, column), np.zeros(len(source), dtype=bool))[rows] = True
        if (table, column) in self.given:
            where, given = self.given[table, column]
            values[:, where] = given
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
        if not holds.all():
            t, at = np.argwhere(~holds)[0]
            moment = f" at {when(self.times[t])}" if any(key[0] == table for key in self.given) else ""
            raise InputError(
                f"{self.tables[table].label(rows[at])}: {column} is {values[t, at]:g}{moment}, but must be {rule}."
            )

    def refuse_unread(self, active: Mapping[str, np.ndarray]) -> None:
        """Refuse a profile that would change nothing, unless that is because its element is not active."""
        for (table, column), (rows, _) in self.given.items():
            source = self.tables[table]
            unread = np.ones(len(rows), dtype=bool)
            if (table, column) in self._read:
                unread = ~self._read[table, column][rows] & active.get(table, np.ones(len(source), bool))[rows]
            if unread.any():
                row = rows[np.argmax(unread)]
                raise InputError(
                    f"The profile {(table, column)!r} cannot take effect on {source.label(row)}. "
                    + self._advice(table, column, row)
                )

    def _advice(self, table: str, column: str, row: int) -> str:
        usable = [name for (t, name), read in self._read.items() if t == table and read[row]]
        plain = column.removeprefix("min_").removeprefix("max_")
        if column in ("p_mw", "q_mvar", "vm_pu", "scaling") and (
            f"max_{(quantity := 'p_mw' if column == 'scaling' else column)}" in usable
        ):
            return (
                f"The optimiser chooses its {quantity}: give the limit {(table, f'max_{quantity}')!r} "
                f"or {(table, f'min_{quantity}')!r} instead."
            )
        if plain != column and plain in usable:
            return f"It is not controllable: give {(table, plain)!r}, or set its `controllable` to True."
        if not usable:
            return "None of its columns can change over time."
        return f"The columns that can change over time are: {', '.join(usable)}.{suggestion(column, usable)}"
