"""What a scenario set accepts as keys, labels, values and probabilities."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.timeseries.axis import format_time

Key: TypeAlias = str | tuple[str, str, int]
"""A plain name, or `(table, column, element index)`."""

# A mapping is invariant in its keys, so only a type variable lets a caller pass a dict of one kind of key.
AnyKey = TypeVar("AnyKey", bound=Hashable)

# Wide enough for probabilities that were kept in single precision.
SUM_TOLERANCE = 1e-6
# A sum this close to 1 is not scaled, so that a saved set comes back bit for bit.
ROUNDING_NOISE = 1e-12


def is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def plain_key(key: object) -> Key:
    """The key in built-in types, which print and save plainly."""
    match key:
        case str():
            return str(key)
        case (str(table), str(column), int() | np.integer() as element) if is_whole(element):
            return str(table), str(column), int(element)
    raise InputError(
        f"The key {key!r} is neither a name such as 'price' nor (table, column, element index) "
        "such as ('sgen', 'max_p_mw', 0)."
    )


def plain_labels(columns: pd.Index, key: Key) -> pd.Index:
    """The scenario labels in built-in types."""
    labels = columns.tolist()
    for label in labels:
        if not isinstance(label, str) and not is_whole(label):
            raise InputError(
                f"The series {key!r} has the scenario label {label!r}, but labels must be whole numbers or text. "
                "Convert them with frame.rename(columns=str)."
            )
    if columns.has_duplicates:
        raise InputError(f"The series {key!r} has the scenario {labels[np.argmax(columns.duplicated())]!r} twice.")
    return pd.Index([str(label) if isinstance(label, str) else int(label) for label in labels], name=columns.name)


def label_positions(given: pd.Index, given_name: str, labels: pd.Index, labels_name: str) -> np.ndarray:
    """Where each of `labels` stands in `given`, which must hold those and no others."""
    if given.has_duplicates:
        raise InputError(f"The scenario {given[given.duplicated()].tolist()[0]!r} is twice in {given_name}.")
    _require_subset(labels, labels_name, given, given_name)
    _require_subset(given, given_name, labels, labels_name)
    return given.get_indexer(labels)


def _require_subset(labels: pd.Index, name: str, others: pd.Index, others_name: str) -> None:
    missing = labels[~labels.isin(others)].tolist()
    if missing:
        raise InputError(f"The scenario {missing[0]!r} is in {name} but not in {others_name} ({len(missing)} such).")


def as_floats(frame: pd.DataFrame) -> np.ndarray:
    """A copy of the values, with NaN for whatever is no number."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in set(frame.dtypes)):
        return frame.to_numpy(dtype=float, copy=True)
    cells = pd.Series(frame.astype(object).to_numpy().ravel(), dtype=object)
    cells = cells.mask(cells.map(lambda cell: isinstance(cell, complex)))
    return pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True).reshape(frame.shape)


def finite_values(frame: pd.DataFrame, key: Key) -> np.ndarray:
    values = as_floats(frame)
    bad = ~np.isfinite(values)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"The series {key!r} has {frame.iat[row, column]} for scenario {frame.columns.tolist()[column]!r} at "
            f"{format_time(frame.index[row])}, where a number is needed ({bad.sum()} such value(s) in all)."
        )
    return values


def non_negative_values(given: object, labels: pd.Index, noun: str) -> np.ndarray:
    """One finite, non-negative number for each label, from a sequence in the same order."""
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Each {noun} must be a number: {error}.") from None
    if values.shape != (len(labels),):
        raise InputError(f"One {noun} is needed for each of {len(labels)} scenarios, but the shape is {values.shape}.")
    bad = np.flatnonzero(~np.isfinite(values) | (values < 0))
    if len(bad):
        raise InputError(f"The {noun} of {labels.tolist()[bad[0]]!r} is {values[bad[0]]}, but must be 0 or more.")
    return values


def probabilities_of(given: object, labels: pd.Index) -> np.ndarray:
    """Probabilities in the order of `labels`, from None (equal), a sequence, or a Series or mapping by label."""
    if given is None:
        return np.full(len(labels), 1 / len(labels))
    if isinstance(given, Mapping):
        given = pd.Series(dict(given))
    if isinstance(given, pd.Series):
        given = given.iloc[label_positions(given.index, "the probabilities", labels, "the series")]
    values = non_negative_values(given, labels, "probability")
    total = values.sum()
    if abs(total - 1) > SUM_TOLERANCE:
        raise InputError(f"The probabilities sum to {total:.9g}, not 1. If they are weights, divide them by their sum.")
    return values if abs(total - 1) < ROUNDING_NOISE else values / total
