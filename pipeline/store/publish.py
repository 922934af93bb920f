"""Builds a database aside and swaps it in, so that the path always holds a whole one."""

import os
from contextlib import ExitStack, suppress
from pathlib import Path

import duckdb
from filelock import FileLock

from pipeline.errors import refusal
from pipeline.store import history
from pipeline.store.database import WINDOWS, Database, Row, in_use
from pipeline.store.history import beside
from pipeline.store.write import Results, write


def publish(path: Path, results: Results) -> tuple[Row, Path | None]:
    """Returns the new run, and where the previous database is kept."""
    path = path.resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(beside(path, "lock")):
            try:
                return _replace(path, results)
            finally:
                _clear(path)
    except (OSError, duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        cure = "Free some disk space or check the folder's permissions. The last database is as it was."
        raise refusal(f"could not be written ({str(error).splitlines()[0]})", cure, path) from error


def _clear(path: Path) -> None:
    for suffix in ("building", "building.wal"):
        with suppress(OSError):
            beside(path, suffix).unlink()


def _replace(path: Path, results: Results) -> tuple[Row, Path | None]:
    new = beside(path, "building")
    _clear(path)
    with ExitStack() as stack:
        # Our reader refuses a file that is not ours, and keeps writers out until the swap.
        old = stack.enter_context(Database(path)) if path.exists() else None
        run = write(new, results, _runs(old) if old else [])
        with new.open("r+b") as file:
            os.fsync(file.fileno())
        history.record(path, new)
        if not old:
            _swap(new, path, history.folder(path) / f"orphan_{run['run_id']}")
            return run, None
        # On POSIX, closing any descriptor of a file drops the process's lock on it. So this one outlives the swap.
        live = stack.enter_context(path.open("rb"))
        kept = history.next_name(path, live, old.run)
        try:
            history.archive(path, live, kept)
            if WINDOWS:  # which cannot replace an open file
                stack.close()
            _swap(new, path, kept)
        except BaseException:
            if new.exists():  # an interrupt may have come just after the swap
                history.withdraw(path, kept)
            raise
    return run, kept


def _swap(new: Path, path: Path, kept: Path) -> None:
    log = beside(path, "wal")
    try:
        # A client's log belongs to the old file, and would make the new one unopenable.
        if log.exists():
            log.replace(beside(kept, "wal"))
            log.unlink(missing_ok=True)  # renaming a link onto its twin leaves both
        new.replace(path)
    except PermissionError as error:
        raise in_use(path, error) from error


def _runs(old: Database) -> list[Row]:
    try:
        return [*old.rows("FROM history"), old.run]
    except duckdb.CatalogException:
        return [old.run]
