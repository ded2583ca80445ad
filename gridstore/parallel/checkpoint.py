"""Finished tasks on disk, so that an interrupted run resumes."""

from __future__ import annotations

import json
import warnings
import zipfile
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np

from gridstore.aliases import FilePath
from gridstore.errors import GridstoreWarning, InputError
from gridstore.files import atomic_path

FORMAT_VERSION = 1
NamedArrays: TypeAlias = dict[str, np.ndarray]  # a task's answer, as one .npz file holds it


class Checkpoint:
    """A folder with `checkpoint.json`, which has the inputs' fingerprint, and a `.npz` file for each finished task."""

    def __init__(self, folder: FilePath, fingerprint: str) -> None:
        if not isinstance(folder, str | PathLike):
            raise InputError(f"checkpoint is {folder!r}, but must be the path of a folder.")
        self._folder = Path(folder).expanduser().absolute()
        self._writable = True
        header = self._folder / "checkpoint.json"
        expected = {"format_version": FORMAT_VERSION, "inputs": fingerprint}
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            if not header.exists():
                if any(self._folder.glob("[!.]*")):
                    raise ValueError("it holds other files. Choose a new or empty folder.")
                with atomic_path(header) as temporary:
                    temporary.write_text(json.dumps(expected))
            found = json.loads(header.read_text())
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot use {self._folder} as a checkpoint: {error}") from error
        if found != expected:
            raise InputError(
                f"The checkpoint {self._folder} was made from other inputs. "
                "Delete it (`gridstore run` does so with --restart), or choose another folder."
            )

    def read(self, task: str) -> NamedArrays | None:
        try:
            with np.load(self._folder / f"{task}.npz", allow_pickle=False) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None  # not done yet, or damaged: solve it again

    def write(self, task: str, arrays: NamedArrays) -> None:
        try:
            if self._writable:
                with atomic_path(self._folder / f"{task}.npz") as temporary, temporary.open("wb") as file:
                    np.savez(file, **arrays)  # type: ignore[arg-type]  # no array is named allow_pickle
        except OSError as error:
            # A full disk must not cost the run that the checkpoint is there to protect.
            self._writable = False
            message = f"Going on without the checkpoint {self._folder}, which cannot be written: {error.strerror}."
            warnings.warn(message, GridstoreWarning, stacklevel=2)
