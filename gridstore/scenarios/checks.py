"""What a scenario set accepts as keys, times, labels, values and probabilities."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError

Key = str | tuple[str, str, int]

# Wide enough for probabilities that were kept in single precision.
SUM_TOLERANCE = 1e-6


def is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def plain_key(key: Any) -> Key:
    """The key in built-in types, which print and save plainly."""
    match key:
        case str():
            return str(key)
        case (str(table), str(column), element) if is_whole(element):
            return str(table), str(column), int(element)
    raise InputError(
        f"The key {key!r} is neither a name such as 'price' nor (table, column, element index) "
        "such as ('sgen', 'max_p_mw', 0)."
    )


def when(time: Any) -> str:
    return str(time) if isinstance(time, pd.Timestamp | pd.Timedelta | pd.Period) else f"step {time}"


def check_times(times: pd.Index, key: Key) -> None:
    if not isinstance(times, pd.PeriodIndex) and times.dtype.kind not in "iufMm":
        raise InputError(
            f"The series {key!r} is indexed by {times[0]!r} and the like, which are neither times nor hours. "
            "Rows are times and columns are scenarios; convert the index with pd.to_datetime, or use 0, 1, 2, …"
        )
    if times.hasnans:
        raise InputError(f"The series {key!r} has no time in row {int(np.argmax(times.isna()))}.")
    back = np.flatnonzero(times[1:] <= times[:-1])
    if len(back):
        raise InputError(
            f"The series {key!r}: {when(times[back[0] + 1])} follows {when(times[back[0]])}, but times must increase."
        )


def require_same_zoning(times: pd.Index, key: Any, reference: pd.Index, first: Any) -> None:
    zoned = [getattr(index, "tz", None) is not None for index in (times, reference)]
    if zoned[0] != zoned[1]:
        has, lacks = (key, first) if zoned[0] else (first, key)
        raise InputError(f"The series {has!r} has a time zone and {lacks!r} has none. Give both one, with tz_localize.")


def require_same_times(times: pd.Index, key: Key, reference: pd.Index, first: Key) -> None:
    """Refuse times that are not the first series'. The same instants in another zone will do."""
    require_same_zoning(times, key, reference, first)
    for row, (mine, theirs) in enumerate(zip(times, reference, strict=False)):
        if mine != theirs:
            raise InputError(f"The series {key!r} has {when(mine)} in row {row}, where {first!r} has {when(theirs)}.")
    if len(times) != len(reference):
        (short, few), (long, many) = sorted([(key, times), (first, reference)], key=lambda pair: len(pair[1]))
        raise InputError(f"The series {short!r} lacks {when(many[len(few)])}, which {long!r} has.")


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


def positions(given: pd.Index, name: str, labels: pd.Index, owner: str) -> np.ndarray:
    """Where each of `labels` stands in `given`, which must hold those and no others."""
    if given.has_duplicates:
        raise InputError(f"The scenario {given[given.duplicated()].tolist()[0]!r} is twice in {name}.")
    for these, has, those, lacks in ((labels, owner, given, name), (given, name, labels, owner)):
        missing = these[~these.isin(those)].tolist()
        if missing:
            raise InputError(f"The scenario {missing[0]!r} is in {has} but not in {lacks} ({len(missing)} such).")
    return given.get_indexer(labels)


def floats(frame: pd.DataFrame) -> np.ndarray:
    """A copy of the values, with NaN for whatever is no number."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in set(frame.dtypes)):
        return frame.to_numpy(dtype=float, copy=True)
    cells = pd.Series(frame.astype(object).to_numpy().ravel(), dtype=object)
    cells = cells.mask(cells.map(lambda cell: isinstance(cell, complex)))
    return pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True).reshape(frame.shape)


def finite_values(frame: pd.DataFrame, key: Key) -> np.ndarray:
    values = floats(frame)
    bad = ~np.isfinite(values)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"The series {key!r} has {frame.iat[row, column]} for scenario {frame.columns.tolist()[column]!r} at "
            f"{when(frame.index[row])}, where a number is needed ({bad.sum()} such value(s) in all)."
        )
    return values


def shares(given: Any, labels: pd.Index, word: str) -> np.ndarray:
    """One finite, non-negative number for each label, from a sequence in the same order."""
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Each {word} must be a number: {error}.") from None
    if values.shape != (len(labels),):
        raise InputError(f"One {word} is needed for each of {len(labels)} scenarios, but the shape is {values.shape}.")
    bad = np.flatnonzero(~np.isfinite(values) | (values < 0))
    if len(bad):
        raise InputError(f"The {word} of {labels.tolist()[bad[0]]!r} is {values[bad[0]]}, but must be 0 or more.")
    return values


def probabilities_of(given: Any, labels: pd.Index) -> np.ndarray:
    """Probabilities in the order of `labels`, from None (equal), a sequence, or a Series or mapping by label."""
    if given is None:
        return np.full(len(labels), 1 / len(labels))
    if isinstance(given, Mapping):
        given = pd.Series(dict(given))
    if isinstance(given, pd.Series):
        given = given.iloc[positions(given.index, "the probabilities", labels, "the series")]
    values = shares(given, labels, "probability")
    total = values.sum()
    if abs(total - 1) > SUM_TOLERANCE:
        raise InputError(f"The probabilities sum to {total:.9g}, not 1. If they are weights, divide them by their sum.")
    # Rounding noise is left alone, so that a saved set comes back bit for bit.
    return values if abs(total - 1) < 1e-12 else values / total
