"""A copy of a net's tables as plain arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridstore.errors import InputError

_DESCRIPTIVE_COLUMNS = ("geo", "name", "std_type", "zone", "type")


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
        read = [column for column in frame if column not in _DESCRIPTIVE_COLUMNS] if len(frame) else []
        return cls(name, frame.index.copy(), {column: frame[column].to_numpy(copy=True) for column in read})

    def __len__(self) -> int:
        return len(self.index)

    def label(self, row: int) -> str:
        """How messages name the element at that position, such as "line 7"."""
        return f"{self.name} {self.index[row]}"

    def objects(self, column: str) -> np.ndarray:
        """A column as it is, or None for each row."""
        return self.columns.get(column, np.full(len(self), None))

    def numbers(self, column: str, default: float = np.nan) -> np.ndarray:
        """A column as floats, with `default` where it is empty or absent."""
        raw = self.columns.get(column)
        if raw is None:
            return np.full(len(self), default, dtype=float)
        if raw.dtype == object:
            values = np.asarray(pd.to_numeric(raw, errors="coerce"), dtype=float)
            not_a_number = np.isnan(values) & ~pd.isna(raw)
            if not_a_number.any():
                row = int(np.argmax(not_a_number))
                raise InputError(f"{self.label(row)}: {column} is {raw[row]!r}, but must be a number.")
        else:
            values = np.asarray(raw, dtype=float)
        return np.where(np.isnan(values), default, values)

    def flags(self, column: str, default: bool) -> np.ndarray:
        """A column as booleans, with `default` where it is empty or absent."""
        return self.numbers(column, default) != 0

    def require(self, column: str, holds: np.ndarray, rule: str) -> None:
        """Refuse the first row where `holds` is false. `rule` continues "but must be"."""
        if not holds.all():
            row = int(np.argmin(holds))
            raise InputError(f"{self.label(row)}: {column} is {self.objects(column)[row]}, but must be {rule}.")
