import io
import sys
import threading

from pipeline import progress


class Terminal(io.StringIO):
    def __init__(self, awaited):
        super().__init__()
        self.awaited, self.written = awaited, threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if self.awaited in text:
            self.written.set()
        return super().write(text)


def test_a_long_step_is_named_on_a_terminal_and_then_wiped(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0.01)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal("Reading: 00:"))
    with progress.doing("Reading"):
        assert terminal.written.wait(30)
    assert terminal.getvalue().startswith("\rReading: ")
    assert terminal.getvalue().endswith(" \r")


def test_a_bar_stops_at_its_estimate(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0.01)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal("Writing: 100%"))
    with progress.doing("Writing", 4) as advance:
        advance(5)
        assert terminal.written.wait(30)


def test_nothing_is_shown_elsewhere(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    with progress.doing("Reading", 2) as advance:
        advance(1)
        assert not [thread for thread in threading.enumerate() if "show" in thread.name]
    assert capsys.readouterr().err == ""
