"""Both ends of the inbox, with the test in the place of the control loop."""

import contextlib
import math
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from controller.journal import Journal
from controller.operator import Operator, inbox, requests
from controller.operator.inbox import Answer, Inbox, Request
from drivers.files.errors import InputError
from tests.support.cli import PATIENCE_S, wait_until
from tests.support.journals import write_run

PAUSE, RESUME = Request(action="pause"), Request(action="resume")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(requests, "PATIENCE_S", PATIENCE_S)
    return write_run(tmp_path, state="running")


@contextlib.contextmanager
def session(folder, virtual=True):
    operator = Operator()
    with Journal(folder), Inbox(folder, operator, virtual=virtual):
        yield operator


@contextlib.contextmanager
def frozen_session(folder):
    """The lock and the files of a controller that has not run for an hour."""
    with Journal(folder):
        (folder / "journal.inbox/session").mkdir(parents=True)
        for name in ("running", "pulse"):
            (folder / "journal.inbox" / name).touch()
        os.utime(folder / "journal.inbox/pulse", (0, 0))
        yield


def test_a_request_has_been_acted_on_when_it_returns(folder):
    with session(folder) as operator:
        with pytest.raises(InputError, match="not paused"):
            requests.send(folder, RESUME)
        requests.send(folder, PAUSE)
        assert operator.paused
        requests.send(folder, RESUME)
        assert operator.paused is None
        requests.stop(folder)
        assert operator.stop_reason == "the operator asked for a stop"
        with pytest.raises(InputError, match="is ending"):
            requests.send(folder, PAUSE)
        requests.stop(folder)
    assert not (folder / "journal.inbox").exists()


def test_a_suggestion_that_awaits_its_verdict_does_not_hold_up_a_stop(folder):
    with ThreadPoolExecutor(1) as thread, session(folder) as operator:
        sending = thread.submit(requests.send, folder, Request(action="suggest", setpoints={"a": 1.0}))
        assert wait_until(lambda: operator.suggestions)[0][0] == {"a": 1.0}
        requests.stop(folder)
        assert "is ending" in str(sending.exception(PATIENCE_S))


def test_without_a_controller_nothing_is_left_in_the_folder(folder):
    before = sorted(folder.iterdir())
    for ask in (lambda: requests.stop(folder), lambda: requests.send(folder, PAUSE)):
        with pytest.raises(requests.NotRunning):
            ask()
    assert sorted(folder.iterdir()) == before


def test_what_a_dead_controller_never_read_does_not_act_on_the_next(folder):
    with frozen_session(folder):
        inbox.put(folder / "journal.inbox/session/1.request", PAUSE)
        (folder / "journal.inbox/running").unlink()
    with session(folder) as operator:
        with pytest.raises(InputError, match="not paused"):
            requests.send(folder, RESUME)
        assert operator.stop_signal is None


def test_an_unanswered_request_is_withdrawn_and_an_unanswered_stop_stands(folder, monkeypatch):
    monkeypatch.setattr(requests, "PATIENCE_S", 0.5)
    with frozen_session(folder):
        with pytest.raises(requests.Unanswered, match="withdrawn"):
            requests.send(folder, RESUME)
        with pytest.raises(requests.Unanswered, match="emergency stop"):
            requests.stop(folder)
        assert sorted(it.name for it in (folder / "journal.inbox").rglob("*")) == ["pulse", "session"]


@pytest.mark.parametrize(
    "text",
    [
        b"\xff\x00",
        b'{"action": "pause", "format": 2}',
        b'{"action": "suggest", "setpoints": {"a": NaN}}',
        b"[" * 10_000_000,
    ],
    ids=["bytes", "a later format", "nan", "huge and deep"],
)
def test_a_request_that_cannot_be_read_is_refused_and_the_next_is_served(folder, text):
    with session(folder) as operator:
        (tray,) = (it for it in (folder / "journal.inbox").iterdir() if it.is_dir())
        (tray / "1.draft").write_bytes(text)
        (tray / "1.draft").rename(tray / "1.request")
        wait_until((tray / "1.answer").exists)
        assert "cannot be read" in Answer.model_validate_json((tray / "1.answer").read_bytes()).refusal
        assert (operator.paused, len(operator.suggestions)) == (None, 0)
        requests.send(folder, PAUSE)


def test_the_pulse_is_that_of_the_control_loop_and_not_of_the_inbox(folder):
    with session(folder, virtual=False) as operator:
        os.utime(folder / "journal.inbox/pulse", (0, 0))
        requests.send(folder, PAUSE)
        requests.send(folder, RESUME)
        assert requests.silent_s(folder) > 3600
        operator.heard_at = math.inf
        wait_until(lambda: requests.silent_s(folder) < requests.SILENT_S)


def test_a_campaign_that_can_no_longer_be_reached_stops(folder):
    with session(folder) as operator:
        shutil.rmtree(folder / "journal.inbox")
        wait_until(lambda: operator.stop_signal)
