"""The file of a scenario set: a ZIP of a JSON header and NumPy arrays. docs/scenario-sets.md gives the format."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from collections.abc import Callable
from datetime import timedelta, timezone
from pathlib import Path
from tokenize import TokenError
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridstore.errors import InputError
from gridstore.files import atomic_path

if TYPE_CHECKING:
    from gridstore.scenarios.sets import ScenarioSet

FORMAT, VERSION = "gridstore.ScenarioSet", 1
MAX_BYTES = 4 * 10**9
# What zipfile, json, NumPy and pandas raise between them for bytes that are not what they should be.
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, TokenError, SyntaxError),
    *(ValueError, TypeError, LookupError, AttributeError, OverflowError, MemoryError),
)


def write(path: str | os.PathLike[str], scenarios: ScenarioSet) -> None:
    keys, probabilities = list(scenarios.keys()), scenarios.probabilities
    times, axis = _pack_times(scenarios.times)
    header = {
        "format": FORMAT,
        "version": VERSION,
        "keys": keys,
        "labels": probabilities.index.tolist(),
        "label_name": _name(probabilities.index),
        "times": axis,
        "distance": scenarios.distance,
    }
    text = json.dumps(header)
    arrays = {"times": times, "probabilities": probabilities.to_numpy()}
    arrays |= {f"series_{number}": scenarios.array(key) for number, key in enumerate(keys)}
    # An array's own header takes 128 bytes.
    if len(text) + sum(array.nbytes + 128 for array in arrays.values()) > MAX_BYTES:
        raise InputError(f"The set is over the limit of {MAX_BYTES / 1e9:g} GB for one file. Reduce or split it.")
    try:
        with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            # A bare ZipInfo has a fixed date, so the same set always gives the same bytes.
            archive.writestr(zipfile.ZipInfo("header.json"), text)
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def read(path: str | os.PathLike[str], build: Callable[..., ScenarioSet]) -> tuple[ScenarioSet, float]:
    """The set that `build` makes of the file's series and probabilities, and its distance."""
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            header = _header(archive)
            times = _unpack_times(_array(archive, "times"), header["times"])
            labels = pd.Index(header["labels"], name=header["label_name"])
            keys = [tuple(key) if isinstance(key, list) else key for key in header["keys"]]
            series = {key: pd.DataFrame(_array(archive, f"series_{n}"), times, labels) for n, key in enumerate(keys)}
            if len(series) != len(keys) or not 0 <= header["distance"] < np.inf:
                raise ValueError("a key is repeated or the distance is impossible")
            return build(series, _array(archive, "probabilities")), float(header["distance"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except DAMAGE as error:
        raise InputError(f"{path} is damaged, or was not written by ScenarioSet.save ({error}).") from error


def _header(archive: zipfile.ZipFile) -> dict[str, Any]:
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BYTES:
        raise InputError(f"It would unpack to {size / 1e9:.3g} GB, over the limit of {MAX_BYTES / 1e9:g} GB.")
    # Only for these two methods does zipfile stop unpacking at the stated size.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in archive.infolist()):
        raise ValueError("unknown compression")
    with archive.open("header.json") as member:
        header = json.loads(member.read(archive.getinfo("header.json").file_size))
    if header["format"] != FORMAT or header["version"] < 1:
        raise ValueError("unknown format")
    if header["version"] > VERSION:
        raise InputError(
            f"It has format version {header['version']}, and this gridstore reads up to {VERSION}. Upgrade gridstore."
        )
    return header


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        # The checksum is only tested at the member's end.
        if member.read(1):
            raise ValueError(f"{name} is longer than its shape")
    return array


def _name(index: pd.Index) -> str | None:
    return None if index.name is None else str(index.name)


def _pack_times(times: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    periods = isinstance(times, pd.PeriodIndex)
    freq, zone = getattr(times, "freqstr", None), getattr(times, "tz", None)
    # A calendar with its own holidays has no name that would bring it back.
    if freq and not periods and not _names_frequency(freq, times.freq):
        freq = None
    axis = {"name": _name(times), "periods": periods, "freq": freq, "zone": None if zone is None else _zone_name(zone)}
    if periods:
        return times.asi8, axis
    return (times if zone is None else times.tz_convert(None)).to_numpy(), axis


def _names_frequency(name: str, freq: Any) -> bool:
    try:
        return pd.tseries.frequencies.to_offset(name) == freq
    except ValueError:
        return False


def _zone_name(zone: Any) -> str | float:
    """The IANA name, or the seconds east of UTC of a fixed offset."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if (offset := zone.utcoffset(None)) is not None:
        return offset.total_seconds()
    raise InputError(f"The time zone {zone!r} has no name to save. Give it one, as in tz_convert('Europe/Berlin').")


def _unpack_times(values: np.ndarray, axis: dict[str, Any]) -> pd.Index:
    if axis["periods"]:
        return pd.PeriodIndex.from_ordinals(values, freq=axis["freq"], name=axis["name"])
    times, zone = pd.Index(values, name=axis["name"]), axis["zone"]
    if zone is not None:
        times = times.tz_localize("UTC").tz_convert(
            zone if isinstance(zone, str) else timezone(timedelta(seconds=zone))
        )
    return type(times)(times, freq=axis["freq"]) if axis["freq"] else times
