"""The file of a scenario set: a ZIP of a JSON header and NumPy arrays. docs/scenario-sets.md gives the format."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from datetime import timedelta, timezone, tzinfo
from pathlib import Path
from tokenize import TokenError
from typing import Any, TypedDict, TypeVar

import numpy as np
import pandas as pd

from gridstore.aliases import FilePath
from gridstore.errors import InputError
from gridstore.files import atomic_path
from gridstore.scenarios.checks import Key
from gridstore.timeseries.axis import has_zone

FORMAT = "gridstore.ScenarioSet"
VERSION = 1
MAX_BYTES = 4 * 10**9
ARRAY_HEADER_BYTES = 128
# What zipfile, json, NumPy and pandas raise between them for bytes that are not what they should be.
DAMAGED_FILE_ERRORS = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, TokenError, SyntaxError),
    *(ValueError, TypeError, LookupError, AttributeError, OverflowError, MemoryError),
)

Built = TypeVar("Built")


class _TimesHeader(TypedDict):
    """What the header says of the time index, whose values are in times.npy."""

    name: str | None
    periods: bool
    freq: str | None
    zone: str | float | None


def write(
    path: FilePath,
    series: Mapping[Key, np.ndarray],
    times: pd.Index,
    probabilities: pd.Series,
    distance: float,
    is_reduced: bool,
) -> None:
    """Save arrays of time × scenario. The index of `probabilities` holds the scenario labels."""
    times_header = _describe_times(times)
    header = {
        "format": FORMAT,
        "version": VERSION,
        "keys": list(series),
        "labels": probabilities.index.tolist(),
        "label_name": _index_name(probabilities.index),
        "times": times_header,
        "distance": distance,
    }
    if is_reduced and not distance:  # a distance says so by itself
        header["reduced"] = True
    header_text = json.dumps(header)
    arrays = {"times": _time_values(times), "probabilities": probabilities.to_numpy()}
    arrays |= {f"series_{number}": values for number, values in enumerate(series.values())}
    size_bytes = len(header_text) + sum(array.nbytes + ARRAY_HEADER_BYTES for array in arrays.values())
    if size_bytes > MAX_BYTES:
        raise InputError(f"The set is over the limit of {MAX_BYTES / 1e9:g} GB for one file. Reduce or split it.")
    try:
        with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            # A bare ZipInfo has a fixed date, so the same set always gives the same bytes.
            archive.writestr(zipfile.ZipInfo("header.json"), header_text)
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def read(path: FilePath, build: Callable[[dict[Key, pd.DataFrame], np.ndarray, float, bool], Built]) -> Built:
    """What `build` makes of the series, probabilities, distance and mark of reduction. Its errors are the file's."""
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            header = _read_header(archive)
            times = _restore_times(_read_array(archive, "times"), header["times"])
            labels = pd.Index(header["labels"], name=header["label_name"])
            keys = [tuple(key) if isinstance(key, list) else key for key in header["keys"]]
            series = {}
            for number, key in enumerate(keys):
                series[key] = pd.DataFrame(_read_array(archive, f"series_{number}"), times, labels)
            if len(series) != len(keys) or not 0 <= header["distance"] < np.inf:
                raise ValueError("a key is repeated or the distance is impossible")
            distance = float(header["distance"])
            is_reduced = distance > 0 or header.get("reduced") is True
            return build(series, _read_array(archive, "probabilities"), distance, is_reduced)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except DAMAGED_FILE_ERRORS as error:
        raise InputError(f"{path} is damaged, or was not written by ScenarioSet.save ({error}).") from error


def _read_header(archive: zipfile.ZipFile) -> dict[str, Any]:
    size_bytes = sum(member.file_size for member in archive.infolist())
    if size_bytes > MAX_BYTES:
        raise InputError(f"It would unpack to {size_bytes / 1e9:.3g} GB, over the limit of {MAX_BYTES / 1e9:g} GB.")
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


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        # The checksum is only tested at the member's end.
        if member.read(1):
            raise ValueError(f"{name} is longer than its shape")
    return array


def _index_name(index: pd.Index) -> str | None:
    return None if index.name is None else str(index.name)


def _describe_times(times: pd.Index) -> _TimesHeader:
    periods = isinstance(times, pd.PeriodIndex)
    freq = getattr(times, "freqstr", None)
    # A calendar with its own holidays has no name that would bring it back.
    if freq and not periods and not _name_restores_frequency(freq, times.freq):
        freq = None
    zone = _zone_name(times.tz) if has_zone(times) else None
    return {"name": _index_name(times), "periods": periods, "freq": freq, "zone": zone}


def _time_values(times: pd.Index) -> np.ndarray:
    """Hours, period ordinals, or times, which are in UTC if they have a zone."""
    if isinstance(times, pd.PeriodIndex):
        return times.asi8
    return (times.tz_convert(None) if has_zone(times) else times).to_numpy()


def _name_restores_frequency(name: str, freq: pd.offsets.BaseOffset) -> bool:
    try:
        return pd.tseries.frequencies.to_offset(name) == freq
    except ValueError:
        return False


def _zone_name(zone: tzinfo) -> str | float:
    """The IANA name, or the seconds east of UTC of a fixed offset."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo's word for it, and pytz's
    if name:
        return name
    offset = zone.utcoffset(None)
    if offset is not None:
        return offset.total_seconds()
    raise InputError(f"The time zone {zone!r} has no name to save. Give it one, as in tz_convert('Europe/Berlin').")


def _restore_times(values: np.ndarray, header: _TimesHeader) -> pd.Index:
    if header["periods"]:
        return pd.PeriodIndex.from_ordinals(values, freq=header["freq"], name=header["name"])
    times = pd.Index(values, name=header["name"])
    saved_zone = header["zone"]
    if saved_zone is not None:
        zone = saved_zone if isinstance(saved_zone, str) else timezone(timedelta(seconds=saved_zone))
        times = times.tz_localize("UTC").tz_convert(zone)
    return type(times)(times, freq=header["freq"]) if header["freq"] else times
