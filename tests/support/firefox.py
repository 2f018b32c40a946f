"""A headless Firefox, driven by its own protocol, Marionette. Playwright needs a patched build."""

import json
import socket
import subprocess

import pytest

from tests.support.cli import PATIENCE_S, wait_until
from tests.support.programs import find_program, require_program

ENTER = "\ue007"
PREFERENCES = {
    "marionette.port": 0,
    "intl.accept_languages": "de",
    # Without these, Firefox calls home as it starts.
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
}


class Firefox:
    def __init__(self, connection):
        self._connection, self._replies = connection, connection.makefile("rb")
        self._receive()
        self._ask("NewSession", timeouts={"implicit": int(1000 * PATIENCE_S)})

    def open(self, url):
        self._ask("Navigate", url=url)

    def type(self, selector, keys):
        """In place of what the field holds."""
        self._ask("ElementClear", id=(field := self._find(selector)))
        self._ask("ElementSendKeys", id=field, text=keys)

    def read(self, selector, name="textContent"):
        return self._ask("GetElementProperty", id=self._find(selector), name=name)["value"]

    def _find(self, selector):
        (element,) = self._ask("FindElement", using="css selector", value=selector)["value"].values()
        return element

    def _ask(self, command, **parameters):
        message = json.dumps([0, 1, f"WebDriver:{command}", parameters]).encode()
        self._connection.sendall(b"%d:%s" % (len(message), message))
        *_, error, result = self._receive()
        assert error is None, error
        return result

    def _receive(self):
        length = b""
        while (digit := self._replies.read(1)).isdigit():
            length += digit
        return json.loads(self._replies.read(int(length)))


@pytest.fixture
def firefox(tmp_path_factory):
    program, profile = (
        find_program("firefox") or require_program("firefox-esr"),
        tmp_path_factory.mktemp("firefox"),
    )
    (profile / "user.js").write_text(
        "".join(f"user_pref({json.dumps(it)[1:-1]});\n" for it in PREFERENCES.items())
    )
    command = [program, "--headless", "--marionette", "--no-remote", "--profile", profile]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            note = profile / "MarionetteActivePort"
            port = int(wait_until(lambda: note.exists() and note.read_text()))
            with socket.create_connection(("127.0.0.1", port), 2 * PATIENCE_S) as connection:
                yield Firefox(connection)
        finally:
            process.terminate()
