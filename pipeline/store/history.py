"""Earlier databases, which are kept in a folder beside the current one."""

import hashlib
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from pipeline.store.database import WINDOWS, Row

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
    plain = [path for path in earlier(database) if not _edited(path, _sha256(path), ours)]
    doomed = plain[: max(0, len(plain) - keep)]
    for path in doomed:
        path.unlink()
    return doomed


def record(database: Path, new: Path) -> None:
    """Note a new file's hash, by which we know later whether somebody has written to it."""
    folder(database).mkdir(exist_ok=True)
    with (folder(database) / _PUBLISHED).open("a", encoding="ascii") as file:
        file.write(f"\n{_sha256(new)}")


def next_name(database: Path, live: BinaryIO, run: Row) -> Path:
    """Where the current database is to be kept. `live` is its open file, which stays open."""
    numbers = [int(re.split(r"\D", path.name)[0]) for path in earlier(database)]
    name = f"{max(numbers, default=0) + 1:05}_" + re.sub(r"\W", "", str(run["started_at"]))[:15]
    return folder(database) / f"{name}{EDITED * _edited(database, _digest(live), _published(database))}.duckdb"


def archive(database: Path, live: BinaryIO, kept: Path) -> None:
    """Keep the current database, with any log of writes that a client left beside it."""
    if beside(database, "wal").exists():
        with beside(database, "wal").open("rb") as log:
            _keep(log, beside(kept, "wal"))
    _keep(live, kept)


def withdraw(database: Path, kept: Path) -> None:
    """Undo `archive` for a database that has stayed the current one, and give it back its log."""
    log, kept_log = beside(database, "wal"), beside(kept, "wal")
    if kept_log.exists() and not log.exists():
        kept_log.replace(log)
    kept.unlink(missing_ok=True)
    kept_log.unlink(missing_ok=True)


def _keep(source: BinaryIO, target: Path) -> None:
    # Windows may refuse to delete a link to a file that is open, which is just when it has to be withdrawn.
    if not WINDOWS:
        with suppress(OSError):  # FAT and many network drives have no hard links
            os.link(source.name, target)
            return
    partial = target.with_name("copying")
    try:
        with partial.open("wb") as copy:
            source.seek(0)
            shutil.copyfileobj(source, copy)
            copy.flush()
            os.fsync(copy.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _published(database: Path) -> set[str]:
    path = folder(database) / _PUBLISHED
    return set(path.read_text("ascii", "replace").split()) if path.exists() else set()


def _edited(path: Path, sha256: str, ours: set[str]) -> bool:
    return path.stem.endswith(EDITED) or beside(path, "wal").exists() or sha256 not in ours


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return _digest(file)


def _digest(file: Any) -> str:
    return hashlib.file_digest(file, "sha256").hexdigest()
