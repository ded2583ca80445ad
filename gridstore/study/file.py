"""Reading a study file, and the files that it names."""

from __future__ import annotations

import codecs
import hashlib
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from pydantic import ValidationError

from gridstore import limits
from gridstore.errors import InputError, suggestion
from gridstore.formats.cgmes_files import files_of_model
from gridstore.study.schema import FORMAT_VERSION, Study

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

_UNMOVED = pd.Timedelta(0)
_TYPE_NAMES = ("str", "int", "float", "date", "datetime")


@dataclass(frozen=True)
class Origin:
    """Where a series comes from, in words, and how far `move_to_year` has moved it."""

    description: str
    shift: pd.Timedelta = _UNMOVED


@dataclass(frozen=True)
class StudyFile:
    """A study, and what is gathered while its data is read.

    Attributes:
        path: The study file.
        study: Its checked content.
        hashes: The SHA-256 of each file that has been opened, by its name in the study.
        notes: What has been assumed on the way.
        caveats: The assumptions that put every answer of the study in doubt.
        origins: The origin of each series that has been read, by its name in messages.
        frames: The series files that have been read, so that none is read twice in the same way.
    """

    path: Path
    study: Study
    hashes: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    origins: dict[str, Origin] = field(default_factory=dict)
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)

    def locate(self, name: str) -> Path:
        """A named file or folder, relative to the study's folder."""
        path = self.path.parent / Path(name.replace("\\", "/")).expanduser()
        if name not in self.hashes:
            try:
                self.hashes[name] = _hash(path)
            except OSError as error:
                nearest = suggestion(path.name, [sibling.name for sibling in path.parent.glob("*")])
                raise InputError(f"Cannot open {path}: {error.strerror}.{nearest}") from None
        return path

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def _hash(path: Path) -> str:
    """The SHA-256 of a file. For a CGMES model in several files, it is that of their hashes."""
    hashes = []
    for part in files_of_model(path):
        with part.open("rb") as file:
            hashes.append(hashlib.file_digest(file, "sha256").hexdigest())
    return hashes[0] if len(hashes) == 1 else hashlib.sha256(" ".join(hashes).encode()).hexdigest()


def _place_in_file(location: tuple[int | str, ...]) -> str:
    """Such as "battery no. 1.max_p_mw"."""
    place = ""
    for part in location:
        if isinstance(part, int):
            place += f" no. {part + 1}"  # lists count from 1 for a reader
        elif part not in _TYPE_NAMES and not part.startswith("list["):  # in a union, Pydantic adds the member's type
            place += f".{part}"
    return place.lstrip(".")


def _describe_mistake(error: ErrorDetails) -> str:
    place = _place_in_file(error["loc"])
    if error["type"] == "value_error":
        message = error["msg"].removeprefix("Value error, ")
    elif error["type"] == "missing":
        message = "this key is required."
    elif error["type"] == "list_type" and isinstance(error["input"], dict):
        message = f"write [[{place}]], with double brackets."
    else:
        choices = re.findall(r"'(\w+)'", error["msg"])
        message = f"{error['msg']}, not {error['input']!r:.60}.{suggestion(error['input'], choices)}"
    return f"{place or 'at the top'}: {message}"


def _read_text(path: Path) -> str:
    try:
        limits.require_within(str(path), path.stat().st_size, limits.FILE_BYTES, "bytes", "Is it a study file?")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from None
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"{path} is not UTF-8 text (line {line}). Save it as UTF-8.") from None


def read_study(path: Path) -> StudyFile:
    """Read and check the study file itself, but none of the files that it names."""
    text = _read_text(path)
    try:
        given = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = " Write a path with / or in 'single quotes'." if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    if given.get("format_version", FORMAT_VERSION) not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise InputError(
            f"{path} has format_version {given['format_version']!r}, and this gridstore reads {FORMAT_VERSION}. "
            "If a newer gridstore wrote it, upgrade."
        )
    try:
        study = Study.model_validate(given)
    except ValidationError as error:
        mistakes = dict.fromkeys(_describe_mistake(each) for each in error.errors())
        raise InputError("\n  ".join([f"{path} has a mistake:", *mistakes])) from None
    source = StudyFile(path, study)
    source.locate(path.name)  # for its hash
    return source
