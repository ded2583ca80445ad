"""A hash of nested data that is the same in every process. Checkpoints store it, so it must never change."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass

import numpy as np


def _pieces(value: object) -> Iterator[bytes]:
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        value = sorted(value.items(), key=lambda item: repr(item[0]))
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
    elif isinstance(value, tuple | list):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, int | float | np.number) and float(value) == value:
        yield f"{float(value)!r},".encode()  # 5 and 5.0 are the same input
    else:
        yield f"{value!r},".encode()


def digest(value: object) -> str:
    """Takes dataclasses, mappings, sequences, arrays, pandas indexes and plain values."""
    found = hashlib.sha256()
    for piece in _pieces(value):
        found.update(piece)
    return found.hexdigest()
