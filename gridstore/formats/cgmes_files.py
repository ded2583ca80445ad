"""The profile files of a CGMES model, out of archives and folders, each checked before pandapower sees it."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from gridstore import limits
from gridstore.errors import InputError
from gridstore.formats.conversion_notes import Notes, listed

_SUFFIXES = (".xml", ".zip")
_DEEPEST_ARCHIVE = 4
_VERSION_BY_NAMESPACE = {"CIM-schema-cim16": "2.4.15", "CIM100": "3.0"}
# The profiles of dynamic data, which no power flow uses and for which pandapower's parser may have no name.
_DYNAMICS = "/Dynamics"


@dataclass
class Profile:
    """One XML file, with what its header says.

    Attributes:
        name: Its path within the folder or the archives.
        version: That of CGMES, or "" if its namespaces are of none that can be read.
        kinds: The addresses of the profiles that it claims to hold. It has none if it is some other XML.
    """

    name: str
    content: bytes
    version: str = ""
    kinds: list[str] = field(default_factory=list)


def files_of_model(path: Path) -> list[Path]:
    """The files that are read for a path: all of a folder, or the XML files beside an XML file, or the file itself."""
    suffixes: tuple[str, ...]
    if path.is_dir():
        found, suffixes = path.rglob("*"), _SUFFIXES
    elif path.suffix.lower() == ".xml" and path.exists():
        found, suffixes = path.parent.glob("*"), (".xml",)
    else:
        return [path]
    return sorted(file for file in found if file.is_file() and _is_wanted(file.name, suffixes))


def _is_wanted(name: str, suffixes: tuple[str, ...] = _SUFFIXES) -> bool:
    """macOS puts a hidden companion beside each file of an archive."""
    return name.lower().endswith(suffixes) and not name.rpartition("/")[2].startswith("._")


class _Unpacker:
    """Reads files and the archives in them into memory, within one limit on the size of all of them."""

    def __init__(self) -> None:
        self._bytes = 0

    def count(self, size: int) -> None:
        self._bytes += size
        limits.require_within("unpacked, it", self._bytes, limits.FILE_BYTES, "bytes", "Is it one network model?")

    def unpack(self, name: str, content: bytes, depth: int = 0) -> Iterator[Profile]:
        if not name.lower().endswith(".zip"):
            yield Profile(name, content)
            return
        if depth >= _DEEPEST_ARCHIVE:
            raise InputError(f"{name} lies within more than {_DEEPEST_ARCHIVE - 1} other archives.")
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = [member for member in archive.infolist() if _is_wanted(member.filename)]
                for member in sorted(members, key=lambda member: member.filename):
                    self.count(member.file_size)
                    with archive.open(member) as file:
                        unpacked = file.read(member.file_size)  # no more, even if the archive understates it
                    yield from self.unpack(f"{name}/{member.filename}", unpacked, depth + 1)
        # zipfile raises RuntimeError for a password and for an unknown method of compression.
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
            raise InputError(f"{name} is cut short, damaged or not a plain zip archive ({error}).") from error


def read_profiles(path: Path, notes: Notes) -> list[Profile]:
    """The distinct profile files of the model at the path, which are all of one version of CGMES."""
    unpacker = _Unpacker()
    found: list[Profile] = []
    for file in files_of_model(path):
        name = file.relative_to(path).as_posix() if path.is_dir() else file.name
        try:
            unpacker.count(file.stat().st_size)
            content = file.read_bytes()
        except OSError as error:
            raise InputError(f"{name}: {error.strerror}.") from error
        found += unpacker.unpack(name, content)
    for profile in found:
        _read_header(profile)

    others = [profile.name for profile in found if not profile.kinds]
    if len(others) == len(found) or path.name in others:
        raise InputError("it holds no CGMES profile, which is an XML file with an md:FullModel that names one.")
    notes.about(others, "these XML files are not CGMES profiles, and are left out")
    # Each operator's archive may bring its own copy of the boundary set.
    distinct = {profile.content: profile for profile in found if profile.kinds}
    profiles = [profile for profile in distinct.values() if not all(_DYNAMICS in kind for kind in profile.kinds)]
    _check_versions(profiles)
    if path.suffix.lower() == ".xml" and path.is_file():
        beside = (profile.name for profile in profiles if profile.name != path.name)
        notes.about(beside, "the profiles beside it are read as parts of the same model")
    return profiles


def _check_versions(profiles: list[Profile]) -> None:
    unknown = [profile.name for profile in profiles if not profile.version]
    if unknown:
        raise InputError(f"only CGMES 2.4.15 and 3.0 can be read, and another version of CIM is in {listed(unknown)}.")
    example_of = {profile.version: profile.name for profile in profiles}
    if len(example_of) > 1:
        raise InputError(f"it mixes CGMES 2.4.15 ({example_of['2.4.15']}) and 3.0 ({example_of['3.0']}).")


def _read_header(profile: Profile) -> None:
    """Fill in what the header says, and check the whole file. Without a DOCTYPE, it can define no entity."""
    parser = expat.ParserCreate(namespace_separator="#")
    text: list[str] = []

    def refuse_doctype(*_: object) -> None:
        raise InputError(f"{profile.name} has a DOCTYPE, which CGMES does not use and which could define entities.")

    def declare_namespace(_: str | None, address: str | None) -> None:
        for mark, version in _VERSION_BY_NAMESPACE.items():
            if (address or "").rstrip("#").endswith(mark):
                profile.version = version

    def end(tag: str) -> None:
        if tag.endswith("#Model.profile"):
            profile.kinds.append("".join(text))
        elif tag.endswith("#FullModel"):  # the rest is only checked, which is much faster
            parser.StartElementHandler = parser.EndElementHandler = parser.CharacterDataHandler = None
        elif tag.endswith("#DifferenceModel"):
            raise InputError(f"{profile.name} holds only the changes to another model. Export the full model.")

    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartNamespaceDeclHandler = declare_namespace
    parser.StartElementHandler = lambda *_: text.clear()
    parser.EndElementHandler = end
    parser.CharacterDataHandler = text.append
    try:
        parser.Parse(profile.content, True)
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:  # the last two for an encoding that it lacks
        raise InputError(f"{profile.name} is cut short or is not XML ({error}).") from error
