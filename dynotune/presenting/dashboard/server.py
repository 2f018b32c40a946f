"""The page over HTTP: a few files, a view to poll, and a few commands.

Browsers poll, and hold no stream open. They allow six connections to a host, and with six tabs
streaming, a Stop would wait in line.
"""

import contextlib
import functools
import json
import os
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any, Self

from pydantic import FiniteFloat, TypeAdapter, ValidationError

from controller.operator import requests
from controller.operator.inbox import MAX_REQUEST_BYTES, Request
from controller.results.run import open_run
from drivers.files.errors import InputError
from dynotune.presenting.dashboard.admission import Admission, Refused
from dynotune.presenting.dashboard.listener import Listener
from dynotune.presenting.dashboard.view import View

MAX_TABS = 100
LINGER_S = 8.0

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/typed_number.js": ("../views/typed_number.js", "text/javascript"),
    "/icon.svg": ("icon.svg", "image/svg+xml"),
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_SETPOINTS = TypeAdapter(dict[str, FiniteFloat])


class Dashboard:
    """Serves one run folder, which need not exist yet, for as long as it is entered."""

    def __init__(self, folder: Path, host: str, port: int, earlier_token: str = "") -> None:
        """Raises `InputError`."""
        self.folder = folder
        self.admission = Admission(host, earlier_token)
        self._view = View(folder)
        self._listener = Listener(host, port, functools.partial(_Handler, self))
        shown = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}.get(host, host)
        shown = f"[{shown}]" if ":" in shown else shown
        self.port: int = self._listener.server_address[1]
        self.url = f"http://{shown}:{self.port}/{self.admission.fragment}"
        self._following: dict[str, float] = {}
        """When each tab that has yet to see the run's end last looked."""

    def __enter__(self) -> Self:
        threading.Thread(target=self._listener.serve_forever, args=(0.1,), name="page", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.shutdown()
        self._listener.server_close()

    def linger(self) -> None:
        """Give the open tabs a moment to learn how the run ended."""
        began = time.monotonic()
        while time.monotonic() < began + LINGER_S:
            if all(looked_at < began - LINGER_S for looked_at in self._following.copy().values()):
                return
            time.sleep(0.05)

    def show(self, tab: str, known: set[str], send: Callable[[dict[str, Any]], None]) -> None:
        """Send the view, less the parts whose digests the tab knows."""
        banner, parts = self._view.now()
        fresh = {name: vars(part) for name, part in parts.items() if part.digest not in known}
        send({**vars(banner), "parts": fresh})
        if len(self._following) > MAX_TABS:
            self._following.clear()
        if banner.ended:
            self._following.pop(tab, None)
        else:
            self._following[tab] = time.monotonic()

    def command(self, path: str, body: bytes) -> str | None:
        """If it gives a warning, nothing was sent: that takes `/suggest-anyway`."""
        if path == "/stop":  # No rate limit holds up a stop.
            requests.stop(self.folder)
            return None
        self.admission.check_rate()
        request = _request(path, body)
        if path == "/suggest":
            from dynotune.presenting.views.risk import describe_risk  # It brings in scipy.

            if warning := describe_risk(open_run(self.folder), request.setpoints):
                return warning
        requests.send(self.folder, request)
        return None


def yield_processor() -> None:
    """Let a controller on the same machine go first, however many browsers are asking."""
    if hasattr(os, "nice"):
        with contextlib.suppress(OSError):
            os.nice(10)


def _request(path: str, body: bytes) -> Request:
    match path:
        case "/pause":
            return Request(action="pause")
        case "/pause-safe":
            return Request(action="pause", at_safe_point=True)
        case "/resume":
            return Request(action="resume")
        case "/suggest" | "/suggest-anyway":
            try:
                return Request(action="suggest", setpoints=_SETPOINTS.validate_json(body, strict=True))
            except ValidationError:
                raise Refused(HTTPStatus.BAD_REQUEST, "give a finite number for each setpoint") from None
    raise Refused(HTTPStatus.NOT_FOUND, "there is no such command")


class _Handler(BaseHTTPRequestHandler):
    def __init__(self, dashboard: Dashboard, *connection: Any) -> None:
        self._dashboard = dashboard
        super().__init__(*connection)

    def do_GET(self) -> None:
        self._answer(self._get)

    def do_POST(self) -> None:
        self._answer(self._post)

    def log_message(self, format: str, *args: Any) -> None:
        """The journal has what happened, and nothing that a browser sends belongs in a log."""

    def version_string(self) -> str:
        return "dynotune"

    def _answer(self, act: Callable[[], None]) -> None:
        try:
            self._dashboard.admission.check_host(self.headers)
            act()
        except Refused as refusal:
            self._send_json({"error": str(refusal)}, refusal.status)
        except InputError as error:
            self._send_json({"error": str(error)}, HTTPStatus.CONFLICT)

    def _get(self) -> None:
        path, _, query = self.path.partition("?")
        if path == "/view":
            tab, *known = query.split(".")
            trusted = {"trusted": self._dashboard.admission.has_token(self.headers)}
            self._dashboard.show(tab[:32], set(known), lambda view: self._send_json(view | trusted))
        elif path in _FILES:
            name, kind = _FILES[path]
            self._send((Path(__file__).parent / name).read_bytes(), kind)
        else:
            raise Refused(HTTPStatus.NOT_FOUND, "there is no such page")

    def _post(self) -> None:
        length = self.headers.get("Content-Length", "0")
        if not (length.isdecimal() and len(length) < 10 and int(length) <= MAX_REQUEST_BYTES):
            raise Refused(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"send at most {MAX_REQUEST_BYTES} bytes")
        body = self.rfile.read(int(length))
        self._dashboard.admission.check_command(self.headers)
        self._send_json({"warning": self._dashboard.command(self.path, body)})

    def _send_json(self, document: dict[str, Any], status: HTTPStatus = HTTPStatus.OK) -> None:
        self._send(json.dumps(document).encode(), "application/json", status)

    def _send(self, content: bytes, kind: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(content))}
        for name, value in (_HEADERS | own).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)
