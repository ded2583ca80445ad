"""Opening a network file, whichever tool wrote it.

To add a format, write its `Reader` in a file of its own in this folder, and enter it in `READERS`.
"""

from __future__ import annotations

import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from gridstore import limits
from gridstore.aliases import FilePath
from gridstore.errors import InputError
from gridstore.formats import cgmes, matpower, pandapower_file, psse, ucte
from gridstore.net_type import pandapowerNet

Reader: TypeAlias = Callable[[Path, bytes], pandapowerNet]
"""Takes a file's path and its content, which is neither empty nor too large, and returns the net.

It refuses a file with an `InputError` whose text continues "Cannot read <path>: ". It imports pandapower inside the
function, as that takes seconds.
"""

# By the program that writes the format, then by the file name's suffix in lower case.
READERS: dict[str, dict[str, Reader]] = {
    "pandapower": {".json": pandapower_file.read_json, ".xlsx": pandapower_file.read_excel},
    "MATPOWER": {".m": matpower.read_m, ".mat": matpower.read_mat},
    "PSS/E": {".raw": psse.read_raw},
    "CGMES": {".zip": cgmes.read_cgmes, ".xml": cgmes.read_cgmes},
    "UCTE": {".uct": ucte.read_ucte, ".ucte": ucte.read_ucte},
}


def read_network(path: FilePath) -> pandapowerNet:
    """Open a pandapower, MATPOWER, PSS/E, CGMES or UCTE file as a pandapower net.

    A MATPOWER case keeps its own meaning: branch limits on MVA, a free slack voltage and angle limits.
    pandapower imports the Python modules that its files name, so open only those that you trust.

    Args:
        path: The file. Its suffix gives the format: `.json` or `.xlsx` for pandapower, `.m` or `.mat` for MATPOWER,
            `.raw` for PSS/E, `.uct` or `.ucte` for UCTE, and `.zip` or `.xml` for CGMES. A folder is read as a CGMES
            model, and an `.xml` file together with the profiles beside it.

    Returns:
        An ordinary pandapower net.

    Raises:
        InputError: The file is missing, empty, damaged, larger than 1 GB or of another format, or it is a MATPOWER
            case that contains MATLAB code beyond plain arithmetic, or data that a net cannot hold. The message
            names the file and the cause.

    Warns:
        GridstoreWarning: A MATPOWER case has parts that the net leaves out, such as capability curves. For PSS/E,
            CGMES and UCTE, warnings name what is left out or assumed, and say that the file carries no costs.
    """
    file = Path(path).expanduser()
    try:
        if file.is_dir():
            return cgmes.read_cgmes(file)
        reader = _reader_for(file.suffix.lower())
        return reader(file, _read_bytes(file))
    except InputError as error:
        raise InputError(f"Cannot read {os.fspath(path)}: {error}") from error.__cause__


def _reader_for(suffix: str) -> Reader:
    if suffix in (".p", ".pkl", ".pickle"):
        raise InputError(
            "opening a pickle can run any code. If you trust it, load it with pandapower.from_pickle "
            "and save it with pandapower.to_json."
        )
    for readers in READERS.values():
        if suffix in readers:
            return readers[suffix]
    choices = [f"{' or '.join(readers)} ({program})" for program, readers in READERS.items()]
    raise InputError(f"the name must end in {', or '.join(choices)}.")


def _read_bytes(path: Path) -> bytes:
    try:
        limits.require_within("it", _unpacked_size(path), limits.FILE_BYTES, "bytes", "Is it a network file?")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{error.strerror}.") from error
    if not content.strip():
        raise InputError("the file is empty.")
    return content


def _unpacked_size(path: Path) -> int:
    """In bytes. A workbook is a zip archive, which can hold far more than its own size."""
    own_size = path.stat().st_size
    try:
        with zipfile.ZipFile(path) as archive:
            return max(own_size, sum(member.file_size for member in archive.infolist()))
    except zipfile.BadZipFile:
        return own_size
