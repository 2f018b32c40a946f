"""The MQTT driver against a real Mosquitto, in good times and bad."""

import asyncio
import gc
import socket
import time
from pathlib import Path

import psutil
import pytest

from drivers.bench import BenchFault, Job, SetupError, Span
from drivers.mqtt import MqttDriver, link
from tests.support.mosquitto import PATIENCE_S, Mosquitto, Peer, make_certificates


def driver(url, **keys):
    table = {"url": url, "write": {"spark": {"topic": "cmd"}}, "read": {"t_exh": {"topic": "data"}}}
    return MqttDriver.model_validate({"timeout_s": PATIENCE_S} | table | keys)


def job(stale_s=PATIENCE_S, folder=Path()):
    return Job(folder, {"spark": Span(0, 40, 10)}, stale_s=stale_s)


def run(scenario):
    """Fails as well if asyncio has anything to complain of, which a user would see as a traceback."""
    complaints = []

    async def watched():
        asyncio.get_running_loop().set_exception_handler(lambda _, context: complaints.append(context))
        async with asyncio.timeout(2 * PATIENCE_S):
            return await scenario

    result = asyncio.run(watched())
    gc.collect()
    assert not complaints
    return result


async def send(table, *sparks, folder=Path()):
    async with table.connect(job(folder=folder)) as bench:
        for spark in sparks:
            await bench.write({"spark": spark})


async def collect(bench, values):
    async for sample in bench.samples():
        values.append(sample.channels["t_exh"])


def sockets_to(broker):
    ours = psutil.Process().net_connections("tcp")
    return [it for it in ours if it.raddr and it.raddr.port == broker.port]


@pytest.fixture
def peer(broker):
    with Peer(broker.port, "cmd", "alive") as listening:
        yield listening


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_every_setpoint_has_left_in_order_before_the_disconnect(broker, peer, qos):
    run(send(driver(broker.url, qos=qos), *map(float, range(40, 9, -1))))
    assert [float(peer.next()[1]) for _ in range(31)] == list(range(40, 9, -1))


def test_a_command_is_not_retained_for_a_bench_that_comes_later(broker):
    run(send(driver(broker.url), 35.0))
    with Peer(broker.port, "cmd") as late:
        late.publish("cmd", "end")
        assert late.next() == ("cmd", b"end")


def test_a_retained_value_is_no_sample(broker, peer):
    peer.publish("data", "500", qos=1, retain=True).wait_for_publish(PATIENCE_S)

    async def scenario():
        async with driver(broker.url).connect(job()) as bench:
            peer.publish("data", "990", retain=True)
            return await anext(bench.samples())

    assert run(scenario()).channels == {"t_exh": 990}


def test_samples_come_at_qos_0_in_a_clean_session_so_that_none_is_repeated(tmp_path):
    with Mosquitto(tmp_path, settings=["log_type all"]) as broker:
        run(send(driver(broker.url, qos=2, client_id="cell3")))
        assert "data (QoS 0)" in broker.log()
        assert "as cell3 (p2, c1," in broker.log()


def test_small_messages_are_not_held_back_by_nagles_algorithm(broker):
    async def scenario():
        async with driver(broker.url).connect(job()):
            (connection,) = sockets_to(broker)
            with socket.fromfd(connection.fd, socket.AF_INET, socket.SOCK_STREAM) as stream:
                return stream.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)

    assert run(scenario())


def test_a_sample_that_waited_keeps_its_time_of_arrival(broker):
    async def scenario():
        async with driver(broker.url, write={"spark": {"topic": "data"}}).connect(job()) as bench:
            await bench.write({"spark": 1.0})  # The broker echoes it before it answers the next.
            await bench.write({"spark": 2.0})
            arrived_by = asyncio.get_running_loop().time()
            await asyncio.sleep(0.05)
            assert (await anext(bench.samples())).time <= arrived_by

    run(scenario())


def test_messages_that_waited_in_the_socket_do_not_pass_for_fresh(broker, peer):
    values = []

    async def scenario():
        async with driver(broker.url).connect(job(stale_s=2)) as bench:
            peer.publish("data", "500")
            time.sleep(2.1)  # noqa: ASYNC251 - the controller hangs.
            with pytest.raises(BenchFault, match="behind by more than stale_s"):
                await collect(bench, values)

    run(scenario())
    assert values == []


def test_a_flood_is_a_fault_and_no_sample_before_it_is_dropped(broker, peer, monkeypatch):
    monkeypatch.setattr(link, "MAX_WAITING", 100)
    values = []

    async def scenario():
        async with driver(broker.url).connect(job()) as bench:
            for count in range(300):
                peer.publish("data", count)
            with pytest.raises(BenchFault, match="over 100 messages are waiting"):  # noqa: PT012
                while True:
                    await bench.write({"spark": 10.0})
            with pytest.raises(BenchFault):
                await collect(bench, values)

    run(scenario())
    assert values == list(range(100))


@pytest.mark.parametrize("qos", [0, 1])
def test_a_write_to_a_frozen_broker_fails_and_never_overtakes_a_later_one(broker, peer, qos):
    table = driver(broker.url, qos=qos)

    async def scenario():
        async with table.connect(job(stale_s=2)) as bench:
            broker.freeze()
            with pytest.raises(BenchFault, match="silent or behind"):
                await bench.write({"spark": 35.0})
        assert len(sockets_to(broker)) == 1  # The peer's.
        broker.thaw()
        await send(table, 10.0)

    run(scenario())
    peer.publish("cmd", "end", qos=1)
    heard = list(iter(lambda: peer.next()[1], b"end"))
    assert heard in ([b"10.0"], [b"35.0", b"10.0"])


def test_a_new_connection_ends_the_old_one_at_the_broker(broker):
    table = driver(broker.url)

    async def scenario():
        async with table.connect(job()) as old, table.connect(job()):
            with pytest.raises(BenchFault, match="is lost"):
                await collect(old, [])

    run(scenario())


def test_after_a_restart_a_new_connection_subscribes_again_and_repeats_nothing(broker):
    table = driver(broker.url)

    async def scenario():
        async with table.connect(job()) as bench:
            broker.stop()
            for attempt in (bench.write({"spark": 35.0}), collect(bench, [])):
                with pytest.raises(BenchFault, match="is lost"):
                    await attempt
        with pytest.raises(BenchFault, match="refused"):
            await send(table)
        broker.start()
        with Peer(broker.port, "cmd") as peer:
            async with table.connect(job()) as bench:
                await bench.write({"spark": 10.0})
                assert peer.next() == ("cmd", b"10.0")
                peer.publish("data", "700")
                assert (await anext(bench.samples())).channels == {"t_exh": 700}

    run(scenario())


def test_a_connect_that_timed_out_leaves_no_socket_and_can_be_tried_again(broker):
    table = driver(broker.url, timeout_s=1)

    async def scenario():
        broker.freeze()
        with pytest.raises(BenchFault, match="does not answer"):
            await send(table)
        while sockets_to(broker):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        broker.thaw()
        await send(table.model_copy(update={"timeout_s": PATIENCE_S}), 10.0)

    run(scenario())


@pytest.mark.parametrize("error", [None, RuntimeError])
def test_the_last_will_follows_the_last_heartbeat_on_every_way_out(broker, peer, error):
    signs = {
        "heartbeat": {"topic": "alive", "period_s": 1},
        "last_will": {"topic": "alive", "payload": "gone"},
    }

    async def scenario():
        try:
            async with driver(broker.url, **signs).connect(job()) as bench:
                await bench.beat()
                await bench.beat()
                await bench.write({"spark": 10.0})
                if error:
                    raise error
        except RuntimeError:
            pass

    run(scenario())
    assert [peer.next()[1] for _ in range(4)] == [b"1", b"2", b"10.0", b"gone"]


def test_the_login_comes_from_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("CELL_USER", "ada")
    monkeypatch.delenv("CELL_PASSWORD", raising=False)
    with Mosquitto(tmp_path, passwords={"ada": "pä$$word"}) as broker:
        table = driver(broker.url, username_env="CELL_USER", password_env="CELL_PASSWORD")
        with pytest.raises(SetupError, match=r"password_env: .* is not set"):
            run(send(table))
        monkeypatch.setenv("CELL_PASSWORD", "pä$$word")
        run(send(table, 10.0))
        assert "u'ada'" in broker.log()


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    make_certificates(folder, "open sesame")
    files = {"cafile": "ca.crt", "certfile": "server.crt", "keyfile": "server.key"}
    settings = [*(f"{key} {folder / name}" for key, name in files.items()), "require_certificate true"]
    with Mosquitto(folder, settings=[*settings, "use_identity_as_username true"]) as broker:
        yield broker, folder


def over_tls(secure, host="127.0.0.1", **changes):
    broker, folder = secure
    keys = {
        "ca_file": "ca.crt",
        "cert_file": "client.crt",
        "key_file": "client.key",
        "key_password_env": "KEY",
    }
    run(send(driver(f"mqtts://{host}:{broker.port}", **keys | changes), 10.0, folder=folder))


def test_tls_presents_the_client_certificate(secure, monkeypatch):
    monkeypatch.setenv("KEY", "open sesame")
    over_tls(secure)
    assert "u'client'" in secure[0].log()


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"ca_file": None}, BenchFault, "certificate verify failed"),
        ({"host": "localhost"}, BenchFault, "Hostname mismatch"),
        ({"cert_file": None, "timeout_s": 1}, BenchFault, "certificate"),
        ({"key_password_env": None}, SetupError, "an encrypted key needs"),
    ],
)
def test_tls_that_cannot_be_trusted_or_completed_is_refused(secure, monkeypatch, changes, error, message):
    monkeypatch.setenv("KEY", "open sesame")
    with pytest.raises(error, match=message):
        over_tls(secure, **changes)
