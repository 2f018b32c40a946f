"""A Mosquitto of the test's own on loopback, and a plain client to look at it with."""

import getpass
import queue
import signal
import socket
import subprocess
import threading
import time

import paho.mqtt.client as paho
import pytest

from tests.support.programs import require_program

PATIENCE_S = 60


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited in vain for {what}")
        time.sleep(0.002)
    return found


class Mosquitto:
    """Runs inside `with`. It can be frozen, stopped, and started again on the same port."""

    def __init__(self, folder, *, settings=(), passwords=None, nodelay=True):
        self._program = require_program("mosquitto")
        self._config = folder / "mosquitto.conf"
        self._log = folder / "mosquitto.log"
        self._process = None
        # Started by root, it would become a user who cannot read the test's folder.
        self._settings = [f"user {getpass.getuser()}", f"set_tcp_nodelay {str(nodelay).lower()}", *settings]
        if passwords:
            file = folder / "passwords"
            file.write_text("".join(f"{user}:{password}\n" for user, password in passwords.items()))
            file.chmod(0o600)
            subprocess.run([require_program("mosquitto_passwd"), "-U", file], check=True)
            self._settings.append(f"password_file {file}")
        else:
            self._settings.append("allow_anonymous true")

    def __enter__(self):
        for _ in range(5):  # Another process may take the port between our look and the broker's bind.
            with socket.create_server(("127.0.0.1", 0)) as free:
                self.port = free.getsockname()[1]
            if self._launch():
                return self
        raise RuntimeError(self.log())

    def __exit__(self, *_):
        self.stop()

    @property
    def url(self):
        return f"mqtt://127.0.0.1:{self.port}"

    def log(self):
        return self._log.read_text()

    def start(self):
        wait_for(self._launch, "the broker's port to be free again")

    def stop(self):
        self._process.kill()
        self._process.wait()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def _launch(self):
        self._config.write_text("\n".join([f"listener {self.port} 127.0.0.1", *self._settings, ""]))
        with self._log.open("w") as log:
            self._process = subprocess.Popen([self._program, "-c", self._config], stdout=log, stderr=log)
        wait_for(lambda: " running" in self.log() or self._process.poll() is not None, "the broker")
        return self._process.poll() is None


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


def make_certificates(folder, key_password):
    """Write ca.crt, then .crt and .key for `server` (127.0.0.1) and `client`, whose key is encrypted."""

    def issue(name, *options):
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -days 2 -config empty.cnf"
        files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt"]
        command = [require_program("openssl"), *request.split(), *files, *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    (folder / "empty.cnf").write_text("[req]\ndistinguished_name = name\n[name]\n")
    signed = ["-CA", "ca.crt", "-CAkey", "ca.key"]
    issue("ca", "-nodes", "-addext", "basicConstraints=critical,CA:true", "-addext", "keyUsage=keyCertSign")
    issue("server", "-nodes", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    issue("client", "-passout", f"pass:{key_password}", *signed, "-addext", "extendedKeyUsage=clientAuth")


class Peer:
    """A paho client in a thread of its own, which reconnects. What it hears goes to `on_message`."""

    def __init__(self, port, *topics, on_message=None):
        self.heard = queue.SimpleQueue()
        self._port = port
        self._subscribed = threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(0.05, 0.05)
        client.on_socket_open = lambda _, __, it: it.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.on_connect = lambda *_: client.subscribe([(topic, 1) for topic in topics])
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = lambda _, __, message: (on_message or self.heard.put)(message)

    def __enter__(self):
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        wait_for(self._subscribed.is_set, "the subscription")
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, **options):
        return self._client.publish(topic, payload, **options)

    def next(self):
        """The next message's topic and payload."""
        message = self.heard.get(timeout=PATIENCE_S)
        return message.topic, message.payload
