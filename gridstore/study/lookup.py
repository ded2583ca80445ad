"""Finding a study by its path or by the name of a shipped case. It loads no heavy library."""

from __future__ import annotations

import tomllib
from pathlib import Path

from gridstore.aliases import FilePath
from gridstore.errors import InputError, suggestion

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the cases inside the package; a checkout holds them beside it.
CASES_FOLDER = _PACKAGE / "cases" if (_PACKAGE / "cases").is_dir() else _PACKAGE.parent / "cases"
STUDY_FILE = "study.toml"


def case_titles() -> dict[str, str]:
    """The title of each shipped case, by its name."""
    paths = sorted(CASES_FOLDER.glob(f"*/{STUDY_FILE}"))
    return {path.parent.name: tomllib.loads(path.read_text("utf-8"))["title"] for path in paths}


def find_study(study: FilePath) -> Path:
    """A study file, a folder that holds one, or the name of a shipped case."""
    path = Path(study).expanduser()
    for candidate in (path, path / STUDY_FILE):
        if candidate.is_file():
            return candidate
    cases = list(case_titles())
    if str(study) in cases:
        return CASES_FOLDER / study / STUDY_FILE
    nearest = suggestion(study, [*cases, *path.parent.glob("*.toml")])
    raise InputError(f"{study} is neither a study file nor one of the cases {cases}.{nearest}")
