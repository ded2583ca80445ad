"""Reading a study file, and the files that it names."""

from __future__ import annotations

import hashlib
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gridstore import limits
from gridstore.errors import InputError, suggestion
from gridstore.study.schema import FORMAT_VERSION, Study


@dataclass(frozen=True)
class StudyFile:
    """`hashes` collects the SHA-256 of each file that is opened, and `notes` what was assumed on the way."""

    path: Path
    study: Study
    hashes: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    frames: dict[str, Any] = field(default_factory=dict)

    def locate(self, name: str) -> Path:
        """A named file, relative to the study's folder."""
        path = self.path.parent / Path(name.replace("\\", "/")).expanduser()
        if name not in self.hashes:
            try:
                with path.open("rb") as file:
                    self.hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
            except OSError as error:
                near = suggestion(path.name, [p.name for p in path.parent.glob("*")])
                raise InputError(f"Cannot open {path}: {error.strerror}.{near}") from None
        return path

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def _problem(error: Any) -> str:
    # Pydantic adds the member's type to the location in a union; lists count from 1 for a reader.
    parts = [part for part in error["loc"] if part not in ("str", "int", "float", "date", "datetime")]
    place = "".join(f" no. {part + 1}" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
    if error["type"] == "value_error":
        words = error["msg"].removeprefix("Value error, ")
    elif error["type"] == "missing":
        words = "this key is required."
    elif error["type"] == "list_type" and isinstance(error["input"], dict):
        words = f"write [[{place}]], with double brackets."
    else:
        choices = re.findall(r"'(\w+)'", error["msg"])
        words = f"{error['msg']}, not {error['input']!r:.60}.{suggestion(error['input'], choices)}"
    return f"{place or 'at the top'}: {words}"


def _text(path: Path) -> str:
    try:
        limits.require_within(str(path), path.stat().st_size, limits.FILE_BYTES, "bytes", "Is it a study file?")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from None
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"{path} is not UTF-8 text (line {line}). Save it as UTF-8.") from None


def read_study(path: Path) -> StudyFile:
    try:
        given = tomllib.loads(text := _text(path))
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
        problems = dict.fromkeys(_problem(each) for each in error.errors())
        raise InputError("\n  ".join([f"{path} has a mistake:", *problems])) from None
    source = StudyFile(path, study)
    source.locate(path.name)
    return source
