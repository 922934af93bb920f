"""What the graph needs to know of a study: its method, its files and their hashes. A broken study has one too."""

import hashlib
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from pipeline.assets.catalogue import DATABASE, REPORT, Asset, catalogue
from pipeline.engine.definitions import Method
from pipeline.errors import InputError
from pipeline.files.settings import FileSettings
from pipeline.store.seals import sha256
from pipeline.study import settings
from pipeline.study.folder import file_name, method_files, named_for, require_folder
from pipeline.study.method import FOLDER, built_in_files, study_method

MISSING = "missing"
_LAST: list[tuple[Method, dict[str, Asset]]] = []


@dataclass
class Outline:
    folder: Path
    method: Method
    #: Each of the study's files, with the input tables that it holds.
    files: dict[str, set[str]]
    #: Why the settings or the method were refused. The method is then the built-in one.
    fault: str = ""

    @cached_property
    def assets(self) -> dict[str, Asset]:
        # The folder is looked at every few seconds, and its method is the same object until a file of it changes.
        assets = next((assets for method, assets in _LAST if method is self.method), None) or catalogue(self.method)
        _LAST[:] = [(self.method, assets)]
        return assets

    @cached_property
    def sources(self) -> dict[str, str]:
        """Each file, by a name that can be an asset's key."""
        named: dict[str, str] = {}
        for file in sorted(self.files):
            name = re.sub(r"[^A-Za-z0-9]+", "_", file)
            named[name if name not in named else f"{name}_{sha256(file.encode())[:6]}"] = file
        return named

    def sources_of(self, asset: Asset) -> list[str]:
        """Dagster looks only one step back for what is out of date, so an asset names every file that it rests on."""
        return [
            name
            for name, file in self.sources.items()
            if file == settings.FILE or self.files[file] & asset.inputs or asset.name in (DATABASE, REPORT)
        ]

    @property
    def shape(self) -> str:
        """Changes when Dagster has to load the definitions again."""
        parts = [
            (a.name, a.meaning, a.tables, a.after, a.code_version, self.sources_of(a)) for a in self.assets.values()
        ]
        return sha256(repr((parts, self.fault)).encode())

    def versions(self) -> dict[str, str]:
        """The hash of each source as it is now."""
        return {name: _version(self.folder, file) for name, file in self.sources.items()}

    def versions_in(self, files: Mapping[str, bytes]) -> dict[str, str]:
        return {name: sha256(files[file]) if file in files else MISSING for name, file in self.sources.items()}


def outline(folder: Path) -> Outline:
    method, chosen, fault = study_method(built_in_files(None)), settings.Settings(), ""
    try:
        require_folder(folder)
        own = method_files(folder)
        method = study_method(own)
        chosen = settings.read_settings(own.get(settings.FILE), method.inputs)
    except (InputError, OSError) as error:
        fault = str(error)
    present = _listed(folder)
    files: dict[str, set[str]] = {settings.FILE: set()} if settings.FILE in present else {}
    files |= {FOLDER + name: set() for name in _listed(_method_folder(folder)) if name.lower().endswith(".toml")}
    for table in method.inputs:
        for part in chosen.tables.get(table) or [FileSettings()]:
            for name in [file_name(part)] if part.file else named_for(table, present):
                files.setdefault(name, set()).add(table)
    return Outline(folder, method, files, fault)


def _listed(folder: Path) -> list[str]:
    """Without the lock files of Excel and LibreOffice."""
    try:
        return sorted(p.name for p in folder.iterdir() if p.is_file() and not p.name.startswith(("~$", ".")))
    except OSError:
        return []


def _method_folder(folder: Path) -> Path:
    with suppress(OSError, StopIteration):
        return next(path for path in folder.iterdir() if f"{path.name.lower()}/" == FOLDER)
    return folder / FOLDER


def _version(folder: Path, file: str) -> str:
    path = folder / file
    with suppress(OSError, ValueError):
        if file.startswith(FOLDER) and not path.exists():
            path = _method_folder(folder) / file.removeprefix(FOLDER)
        if path.resolve().is_relative_to(folder.resolve()) and path.is_file():
            found = path.stat()
            return _hashed(path, (found.st_size, found.st_mtime_ns, found.st_ctime_ns, found.st_ino))
    return MISSING


@lru_cache(maxsize=256)
def _hashed(path: Path, _stamp: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
