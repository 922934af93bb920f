"""Progress on a terminal, and nowhere else."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

_DELAY_SECONDS, _EVERY_SECONDS = 1.0, 0.5


@contextmanager
def doing(what: str) -> Iterator[None]:
    """Names a step on standard error, with its time so far, once it has taken a second."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    done, start = threading.Event(), monotonic()

    def show() -> None:
        width = 0
        while not done.wait(_EVERY_SECONDS if width else _DELAY_SECONDS):
            width = len(line := f"{what}: {monotonic() - start:.0f} s")
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
        print(f"\r{' ' * width}\r" * bool(width), end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
