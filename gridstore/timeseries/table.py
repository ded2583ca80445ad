"""A file's data rows as text under column names, and errors that point at a cell."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridstore.errors import InputError, suggestion
from gridstore.timeseries.sheets import STORED_NUMBER_SUFFIX

LABELS_PER_SHEET = 10**10  # a row's label is its sheet's number times this, plus its line


@dataclass
class Table:
    name: str
    cells: pd.DataFrame  # text, under unique column names
    units: dict[str, str]  # what stands between each name and its data
    notes: list[str]  # the lines that stand above, below and beside the table
    sheet_names: list[str]
    separator: str
    zone: dt.tzinfo | None  # where the file's format keeps one

    def where(self, label: int) -> str:
        """The sheet and the line of the row with that label."""
        sheet, line = divmod(label, LABELS_PER_SHEET)
        return f"{self.sheet_names[sheet]}, line {line}"

    def where_row(self, position: int | np.integer) -> str:
        """The sheet and the line of the row at that position."""
        return self.where(self.cells.index[position])

    def cell_error(self, column: str, bad: ArrayLike, reason: str) -> InputError:
        """An error that names the first of the cells marked as bad."""
        position = int(np.argmax(bad))
        value = re.sub(rf"(?<=\d){STORED_NUMBER_SUFFIX}$", "", self.cells[column].iloc[position])
        return InputError(f"{self.where_row(position)}, column {column!r}: {value[:60]!r} {reason}")

    def rows(self, keep: np.ndarray) -> Table:
        return replace(self, cells=self.cells[keep])

    def name_with_unit(self, column: str) -> str:
        return f"{column} {self.units.get(column, '')}".strip()

    def find_column(self, wanted: object) -> str:
        """The column of that name, whatever its case and spaces; its unit may be left off."""
        names = list(self.cells)
        if wanted in names:
            return str(wanted)
        without_units = [re.split(r"[\[(]", name)[0] for name in names]
        with_units = [self.name_with_unit(name) for name in names]
        without_brackets = [re.sub(r"[\[(].*?[\])]", "", name) for name in names]
        for spellings in (names, without_units, with_units, without_brackets):
            found = [name for name, spelling in zip(names, spellings, strict=True) if fold(spelling) == fold(wanted)]
            if len(found) == 1:
                return found[0]
        hint = suggestion(wanted, names)
        containing = [name for name in names if fold(wanted) in fold(name)]
        if containing and not hint:
            hint = f" Did you mean {containing[0]!r}?"
        raise InputError(f"{self.name} has no column {wanted!r}.{hint} It has {listing(names)}.")


def fold(text: object) -> str:
    """Text without its case, spaces and Unicode variants, for comparing names."""
    return "".join(unicodedata.normalize("NFKC", str(text)).split()).casefold()


def listing(values: Iterable[object], most: int = 20) -> str:
    """The first values as a message lists them."""
    items = [repr(value) for value in values]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
