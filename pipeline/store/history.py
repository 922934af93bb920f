"""Earlier databases, which are kept in a folder beside the current one."""

import hashlib
import os
import re
import shutil
from pathlib import Path

from pipeline.store.database import Row

#: Ends the name of a database that has been written to since we made it. Pruning spares these.
EDITED = "_edited"
_PUBLISHED = "published.sha256"


def beside(database: Path, suffix: str) -> Path:
    return database.with_name(f"{database.name}.{suffix}")


def folder(database: Path) -> Path:
    return beside(database, "history")


def earlier(database: Path) -> list[Path]:
    """The kept databases, oldest first."""
    return sorted(folder(database).glob("[0-9]*.duckdb"))


def prune(database: Path, keep: int) -> list[Path]:
    """Delete all but the newest of those that are as we made them, and return the deleted."""
    ours = _published(database)
    plain = [path for path in earlier(database) if not _edited(path, ours)]
    doomed = plain[: max(0, len(plain) - keep)]
    for path in doomed:
        path.unlink()
    return doomed


def record(database: Path, new: Path) -> None:
    """Note a new file's hash, by which we know later whether somebody has written to it."""
    folder(database).mkdir(exist_ok=True)
    with (folder(database) / _PUBLISHED).open("a", encoding="ascii") as file:
        file.write(f"\n{_sha256(new)}")


def archive(database: Path, run: Row) -> Path:
    """Keep the current database, with any log of writes that a client left beside it."""
    numbers = [int(re.split(r"\D", path.name)[0]) for path in earlier(database)]
    name = f"{max(numbers, default=0) + 1:05}_" + re.sub(r"\W", "", str(run["started_at"]))[:15]
    kept = folder(database) / f"{name}{EDITED * _edited(database, _published(database))}.duckdb"
    if beside(database, "wal").exists():
        _keep(beside(database, "wal"), beside(kept, "wal"))
    _keep(database, kept)
    return kept


def _keep(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # FAT and many network drives have no hard links
        partial = target.with_name("copying")
        shutil.copyfile(source, partial)
        partial.replace(target)


def _published(database: Path) -> set[str]:
    path = folder(database) / _PUBLISHED
    return set(path.read_text("ascii", "replace").split()) if path.exists() else set()


def _edited(path: Path, ours: set[str]) -> bool:
    return path.stem.endswith(EDITED) or beside(path, "wal").exists() or _sha256(path) not in ours


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
