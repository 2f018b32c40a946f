"""The compose file's own commands, campaign and broker configuration, without a container."""

import queue
import re
from http.client import HTTPConnection

import paho.mqtt.client as paho
import pytest

from controller.results.run import open_run
from tests.support.cli import PATIENCE_S, wait_until
from tests.support.compose import PASSWORDS, SERVICES, Compose


@pytest.fixture
def cell(tmp_path):
    with Compose(tmp_path) as compose:
        yield compose


def log_in(cell, user, password=None):
    """A client, and the broker's answer to it."""
    answers = queue.SimpleQueue()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    if user:
        client.username_pw_set(user, password or PASSWORDS[f"{user.upper()}_PASSWORD"])
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.put(str(reason))
    client.connect("127.0.0.1", cell.port)
    client.loop_start()
    cell.callback(client.loop_stop)
    cell.callback(client.disconnect)
    return client, answers.get(timeout=PATIENCE_S)


def test_the_campaign_finishes_and_the_page_shows_it(cell):
    cell.start("bench")
    assert cell.start("controller").wait(2 * PATIENCE_S) == 0, cell.log("controller") + cell.log("bench")
    run = open_run(cell.root / "runs/first")
    assert (run.state, run.evaluations) == ("finished", 8)
    assert run.best() is not None
    stored = b"".join(path.read_bytes() for path in cell.root.rglob("*") if path.is_file())
    assert not any(password.encode() in stored for password in PASSWORDS.values())

    cell.start("page")
    page = HTTPConnection(wait_until(lambda: re.search(r"http://(\S+?)/", cell.log("page")))[1])
    cell.callback(page.close)
    page.request("GET", "/view")
    assert "simulated-cell" in page.getresponse().read().decode()


@pytest.mark.parametrize("login", [(None,), ("controller", PASSWORDS["BENCH_PASSWORD"])])
def test_the_broker_refuses_a_client_without_a_valid_login(cell, login):
    assert log_in(cell, *login)[1] == "Not authorized"


@pytest.mark.parametrize(
    ("topic", "owner", "other"),
    [
        ("cell/demand", "controller", "bench"),
        ("cell/alive", "controller", "bench"),
        ("cell/data", "bench", "controller"),
    ],
)
def test_only_one_account_can_publish_on_each_topic(cell, topic, owner, other):
    clients = {user: log_in(cell, user)[0] for user in (other, owner)}
    heard = queue.SimpleQueue()
    clients[other].on_message = lambda _client, _data, message: heard.put(message.payload.decode())
    clients[other].subscribe(topic)
    for user, client in clients.items():  # The broker keeps the order, so a forged message would come first.
        client.publish(topic, user, qos=1).wait_for_publish(PATIENCE_S)
    assert heard.get(timeout=PATIENCE_S) == owner


def test_ports_are_published_on_loopback_only_and_the_controller_never_restarts():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    assert SERVICES["controller"]["restart"] == "no"
