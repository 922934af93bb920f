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
#: How many earlier databases a new history keeps.
USUAL_LIMIT = 10
_PUBLISHED, _LIMIT = "published.sha256", "keep.txt"


def beside(database: Path, suffix: str) -> Path:
    return database.with_name(f"{database.name}.{suffix}")


def folder(database: Path) -> Path:
    return beside(database, "history")


def earlier(database: Path) -> list[Path]:
    """The kept databases, oldest first."""
    return sorted(folder(database).glob("[0-9]*.duckdb"))


def limit(database: Path) -> int | None:
    """How many earlier databases are kept. None for all, as in a folder that a release without limits began."""
    path = folder(database) / _LIMIT
    text = path.read_text("ascii", "replace").strip() if path.exists() else ""
    return int(text) if text.isdecimal() else None


def set_limit(database: Path, keep: int | None) -> None:
    folder(database).mkdir(exist_ok=True)
    (folder(database) / _LIMIT).write_text(f"{'all' if keep is None else keep}\n", "ascii")


def tidy(database: Path) -> tuple[list[Path], list[str]]:
    """Applies the limit. Returns what it deleted, and lines that the caller has to show the user."""
    database = database.resolve()
    keep, command = limit(database), "tankrisk history --keep N"
    if keep is not None:
        deleted = prune(database, keep)
        said = f"Deleted from the history, which keeps the newest {keep} (change that with: {command}):"
        return deleted, [said, *(f"  {path}" for path in deleted)] if deleted else []
    if (folder(database) / _LIMIT).exists() or (count := len(earlier(database))) <= USUAL_LIMIT:
        return [], []
    return [], [f"The history holds {count} databases and has no limit. Set one with: {command} (or --keep all)"]


def prune(database: Path, keep: int) -> list[Path]:
    """Delete all but the newest, if they are as we made them, and return the deleted."""
    from filelock import FileLock  # slow to import, and most commands delete nothing

    deleted = []
    with FileLock(beside(database, "lock")):
        ours = _published(database)
        plain = [path for path in earlier(database) if not path.stem.endswith(EDITED)]
        for path in plain[: max(0, len(plain) - keep)]:
            with suppress(OSError):  # one that is open on Windows waits for the next time
                if not _edited(path, _sha256(path), ours):
                    path.unlink()
                    deleted.append(path)
    return deleted


def record(database: Path, new: Path) -> None:
    """Note a new file's hash, by which we know later whether somebody has written to it."""
    if not folder(database).exists():
        set_limit(database, USUAL_LIMIT)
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
