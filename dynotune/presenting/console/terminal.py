"""A running campaign on standard error: a live view on a terminal, plain lines anywhere else."""

import builtins
import contextlib
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from logging.handlers import QueueHandler
from queue import SimpleQueue

import structlog
from structlog.typing import EventDict

from controller.operator import Operator
from controller.plan import Plan
from controller.session import Observer
from drivers.keyboard import Keyboard

POLL_S = 0.05


@contextlib.contextmanager
def showing(plan: Plan, operator: Operator) -> Iterator[Observer | None]:
    """Show the log, and yield what the controller should tell its progress to."""
    if not sys.stderr.isatty() or any(it.wiring.by_hand for it in plan.stations):
        with logging_to_stderr(), _taking_input(operator, lambda: None):
            yield None
        return
    from dynotune.presenting.console.live_view import LiveView

    with LiveView(plan) as view, _logging_to(view.print), _taking_input(operator, view.close):
        yield view.update


@contextlib.contextmanager
def _taking_input(operator: Operator, clear: Callable[[], None]) -> Iterator[None]:
    """For a user's function that calls `input`. Its question is in view, and a stop cuts it short.

    The function is still called on the way to the safe point, and may ask there, unless the operator insists.
    """
    keyboard, usual = Keyboard(), builtins.input

    def ask(prompt: object = "") -> str:
        was_stopping = operator.stop_signal
        clear()
        print(prompt, end="", flush=True)
        while not (operator.insists or operator.stop_signal != was_stopping):
            if futures.wait([keyboard.listen()], POLL_S).done:
                return keyboard.take()
        print(flush=True)
        raise SystemExit("a stop was asked for")  # No `except Exception` keeps the function asking.

    if keyboard.is_there() and sys.stdin.isatty():
        builtins.input = ask
    try:
        yield
    finally:
        builtins.input = usual


def logging_to_stderr() -> contextlib.AbstractContextManager[None]:
    return _logging_to(lambda line: print(line, file=sys.stderr, flush=True))


@contextlib.contextmanager
def _logging_to(show: Callable[[str], None]) -> Iterator[None]:
    """Show lines from a thread of their own, since a full pipe or Ctrl-S blocks whoever writes."""
    records: SimpleQueue[logging.LogRecord | None] = SimpleQueue()

    def drain() -> None:
        while record := records.get():
            with contextlib.suppress(OSError):
                show(record.getMessage())

    handler = QueueHandler(records)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processors=[
                structlog.stdlib.add_log_level,
                structlog.processors.TimeStamper("%H:%M:%S", utc=False),
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                _render,
            ]
        )
    )
    thread = threading.Thread(target=drain, name="log", daemon=True)
    thread.start()
    logging.getLogger().addHandler(handler)  # The libraries' warnings take the same way.
    logging.getLogger("dynotune").setLevel(logging.INFO)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        logging.getLogger().removeHandler(handler)
        records.put(None)
        thread.join()  # Python aborts if it ends while a thread is in the middle of a line.


def _render(_logger: object, _method: str, event: EventDict) -> str:
    words = [event.pop("timestamp"), f"{event.pop('level'):<7}", str(event.pop("event"))]
    for key, value in event.items():
        for name, item in value.items() if isinstance(value, dict) else [(key, value)]:
            text = f"{item:.5g}" if isinstance(item, float) else str(item)
            words.append(f'{name}="{text}"' if " " in text else f"{name}={text}")
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in " ".join(words))
