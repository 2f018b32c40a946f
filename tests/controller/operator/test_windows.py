"""What only Windows does, as its documentation describes it."""

import ctypes
import sqlite3
import threading
from contextlib import closing
from pathlib import PureWindowsPath
from types import SimpleNamespace

from controller.journal.journal import uri_of
from controller.operator import Operator, signals_to
from tests.support.cli import wait_until


def test_a_network_path_gives_a_uri_that_sqlite_opens(tmp_path):
    assert uri_of(PureWindowsPath(r"\\cell\runs\a b.sqlite")) == "file:////cell/runs/a%20b.sqlite"
    assert uri_of(PureWindowsPath(r"C:\runs\a.sqlite")) == "file:///C:/runs/a.sqlite"
    with closing(sqlite3.connect(uri_of(PureWindowsPath(f"/{tmp_path}/a.sqlite")), uri=True)):
        assert (tmp_path / "a.sqlite").exists()


def test_closing_the_console_is_a_stop_and_is_held_until_the_session_ends(monkeypatch):
    handlers, operator = [], Operator()
    kernel = SimpleNamespace(
        SetConsoleCtrlHandler=lambda it, add: (handlers.append if add else handlers.remove)(it)
    )
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    with signals_to(operator):
        assert not handlers[0](0)  # CTRL_C_EVENT
        closing_event = threading.Thread(target=handlers[0], args=(2,))  # CTRL_CLOSE_EVENT
        closing_event.start()
        wait_until(lambda: operator.stop_signal)
        closing_event.join(0.05)
        assert closing_event.is_alive()
    closing_event.join()
    assert (operator.stop_reason, handlers) == ("the console window was closed", [])
