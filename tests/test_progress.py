import io
import sys
import threading

from pipeline import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        self.written.set()
        return super().write(text)


def test_a_long_step_is_named_on_a_terminal_and_then_wiped(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with progress.doing("Reading"):
        assert terminal.written.wait(30)
    assert terminal.getvalue().startswith("\rReading: ")
    assert terminal.getvalue().endswith(" \r")


def test_nothing_is_shown_elsewhere(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    before = threading.active_count()
    with progress.doing("Reading"):
        assert threading.active_count() == before
    assert capsys.readouterr().err == ""
