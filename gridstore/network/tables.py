"""A copy of a net's tables as plain arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridstore.aliases import Label
from gridstore.errors import InputError
from gridstore.printable import printable

_DESCRIPTIVE_COLUMNS = ("geo", "name", "std_type", "zone", "type")


def names_in(frame: pd.DataFrame) -> tuple[str, ...]:
    """The column `name` as text, which is empty for an element without one."""
    if "name" not in frame:
        return ("",) * len(frame)
    return tuple("" if absent else str(name) for name, absent in zip(frame["name"], frame["name"].isna(), strict=True))


def named_label(table: str, index: Label, name: str) -> str:
    """Such as "line 7 (North feeder)". A name that is a bare number would read as a second index, and is left out."""
    shown = printable(name).strip()
    return f"{table} {index} ({shown})" if shown and not shown.isdigit() else f"{table} {index}"


@dataclass(frozen=True)
class Table:
    """One element table as arrays, free of pandapower."""

    name: str
    index: pd.Index
    columns: Mapping[str, np.ndarray]
    element_names: tuple[str, ...] = field(default=(), compare=False)  # no checkpoint depends on them

    @classmethod
    def copy_of(cls, name: str, frame: pd.DataFrame) -> Table:
        if not frame.index.is_unique:
            raise InputError(f"net.{name} has the index {frame.index[frame.index.duplicated()][0]} twice.")
        read = [column for column in frame if column not in _DESCRIPTIVE_COLUMNS] if len(frame) else []
        columns = {column: frame[column].to_numpy(copy=True) for column in read}
        return cls(name, frame.index.copy(), columns, names_in(frame))

    def __len__(self) -> int:
        return len(self.index)

    def label(self, row: int) -> str:
        """How messages name the element at that position, such as "line 7"."""
        return f"{self.name} {self.index[row]}"

    def name_of(self, row: int) -> str:
        return self.element_names[row] if self.element_names else ""

    def named_label(self, row: int) -> str:
        """The label with the element's name, if it has one."""
        return named_label(self.name, self.index[row], self.name_of(row))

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
