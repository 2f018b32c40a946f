"""Bytes as MQTT 3.1.1 gives them. Mosquitto has to give the same answers, which checks the expectations."""

import contextlib
import socket

import pytest

from drivers.bench import SetupError
from simulators.far_end.broker import free_port
from simulators.far_end.loopback_broker import loopback_broker
from tests.support.cell import in_thread
from tests.support.mosquitto import PATIENCE_S, Mosquitto, Peer

PING, PONG, GOODBYE = b"\xc0\x00", b"\xd0\x00", b"\xe0\x00"
WILL = b"\x30\x07\x00\x01wgone"


@pytest.fixture(params=["ours", "mosquitto"])
def port(request, tmp_path):
    if request.param == "ours":
        number = free_port()
        with in_thread(lambda: loopback_broker(number)):
            yield number
    else:
        with Mosquitto(tmp_path) as broker:
            yield broker.port


class Line:
    def __init__(self, connection):
        self.connection, self.stream = connection, connection.makefile("rb")

    def exchange(self, sent, expected):
        self.connection.sendall(sent)
        assert self.stream.read(len(expected)) == expected

    def subscribe(self, topics, retained=b""):
        body = b"\x00\x07" + len(topics).to_bytes(2) + topics + b"\x00"
        self.exchange(bytes([0x82, len(body)]) + body, b"\x90\x03\x00\x07\x00" + retained)

    def has_only(self, expected):
        self.exchange(b"", expected)
        self.exchange(PING, PONG)

    def is_cut(self):
        with contextlib.suppress(ConnectionResetError):
            return self.stream.read() == b""
        return True

    def close(self):
        self.stream.close()
        self.connection.close()


@pytest.fixture
def connect(port):
    def connect(name, *, will=False, keepalive_s=0):
        line = Line(socket.create_connection(("127.0.0.1", port), PATIENCE_S))
        stack.callback(line.close)
        body = b"\x00\x04MQTT\x04" + bytes([0x06 if will else 0x02, 0, keepalive_s, 0, 1]) + name
        body += b"\x00\x01w\x00\x04gone" * will
        line.exchange(bytes([0x10, len(body)]) + body, b"\x20\x02\x00\x00")
        return line

    with contextlib.ExitStack() as stack:
        yield connect


def test_each_qos_is_acknowledged_and_a_repeat_at_qos_2_arrives_once(connect):
    sender, listener = connect(b"a"), connect(b"b")
    listener.subscribe(b"t")
    sender.exchange(b"\x30\x04\x00\x01t0", b"")
    sender.exchange(b"\x32\x06\x00\x01t\x00\x051", b"\x40\x02\x00\x05")
    sender.exchange(b"\x34\x06\x00\x01t\x00\x062", b"\x50\x02\x00\x06")
    sender.exchange(b"\x3c\x06\x00\x01t\x00\x062", b"\x50\x02\x00\x06")
    sender.exchange(b"\x62\x02\x00\x06", b"\x70\x02\x00\x06")
    listener.has_only(b"\x30\x04\x00\x01t0\x30\x04\x00\x01t1\x30\x04\x00\x01t2")


@pytest.mark.parametrize(("topics", "matches"), [(b"a/+", 1), (b"#", 1), (b"a/b/#", 1), (b"+", 0), (b"a", 0)])
def test_wildcards_match_until_they_are_unsubscribed(connect, topics, matches):
    line, message = connect(b"a"), b"\x30\x06\x00\x03a/b1"
    line.subscribe(topics)
    line.exchange(message + PING, message * matches + PONG)
    line.exchange(bytes([0xA2, 4 + len(topics), 0, 8, 0, len(topics)]) + topics, b"\xb0\x02\x00\x08")
    line.exchange(message + PING, PONG)


def test_a_retained_message_is_flagged_only_for_late_subscribers_and_an_empty_one_removes_it(connect):
    early, retained = connect(b"a"), b"\x31\x04\x00\x01t1"
    early.subscribe(b"t")
    early.exchange(retained, b"\x30\x04\x00\x01t1")
    connect(b"b").subscribe(b"+", retained)
    early.exchange(b"\x31\x03\x00\x01t", b"\x30\x03\x00\x01t")
    (last := connect(b"c")).subscribe(b"t")
    last.has_only(b"")


@pytest.mark.parametrize("ending", ["goodbye", "hang-up", "successor", "bad packet"])
def test_a_will_is_published_unless_the_client_says_goodbye(connect, ending):
    leaving, listener = connect(b"a", will=True), connect(b"b")
    listener.subscribe(b"w")
    if ending == "hang-up":
        leaving.close()
    else:
        if ending == "successor":
            connect(b"a")
        else:
            leaving.exchange(GOODBYE if ending == "goodbye" else b"\x30\x02\x00\x09", b"")
        assert leaving.is_cut()
    listener.has_only(b"" if ending == "goodbye" else WILL)


@pytest.mark.parametrize("port", ["ours"], indirect=True)
def test_a_client_that_is_silent_or_announces_a_huge_packet_is_cut_off(connect):
    listener = connect(b"a")
    listener.subscribe(b"w")
    connect(b"b", will=True).exchange(b"\x30\xff\xff\xff\x7f", b"")
    listener.has_only(WILL)
    connect(b"c", will=True, keepalive_s=1)
    listener.has_only(WILL)


def test_paho_gets_back_messages_whose_length_takes_one_two_and_three_bytes(port):
    with Peer(port, "t") as peer:
        for size in (124, 125, 16_380, 16_381):
            peer.publish("t", b"x" * size, qos=2)
            assert peer.next() == ("t", b"x" * size)


def test_a_port_that_is_taken_is_named(port):
    with pytest.raises(SetupError, match=f"port {port}"), in_thread(lambda: loopback_broker(port)):
        pass
