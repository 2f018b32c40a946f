"""The MQTT driver when it is not alone, has let go, or has been away. Against a real Mosquitto."""

import asyncio
import contextlib
import json
import subprocess
import time

import pytest

from drivers import suspension
from drivers.bench import BenchFault, SetupError, TakenOver
from tests.drivers.test_mqtt_link import driver, job, run, send
from tests.support.mosquitto import Mosquitto, Peer
from tests.support.programs import require_program

WILL = {"last_will": {"topic": "alive", "payload": "0"}}
COUNT = {"heartbeat": {"topic": "alive", "period_s": 0.5}}
TEXT = {"heartbeat": {"topic": "alive", "period_s": 0.01, "payload": "here"}}


@pytest.fixture
def peer(broker):
    with Peer(broker.port, "cmd", "alive") as listening:
        yield listening


def all_heard(peer):
    peer.publish("cmd", "end", qos=1)
    return list(iter(lambda: peer.next()[1], b"end"))


@contextlib.asynccontextmanager
async def repeating(peer, topic, payload):
    async def repeat():
        while True:
            peer.publish(topic, payload)
            await asyncio.sleep(0.02)

    task = asyncio.create_task(repeat())
    try:
        yield
    finally:
        task.cancel()


async def sample_after(bench, peer, *messages):
    for topic, payload in (*messages, ("data", "700")):
        peer.publish(topic, payload)
    return await anext(bench.samples())


def test_a_second_controller_is_refused_under_another_name_of_the_broker(broker):
    async def scenario():
        async with driver(broker.url).connect(job()):
            await send(driver(f"MQTT://LocalHost:{broker.port}/"), 35.0)

    with pytest.raises(SetupError, match=r"write.spark.topic: the topic cmd at .* is in use"):
        run(scenario())


@pytest.mark.parametrize(("topic", "sign"), [("alive", "heartbeats"), ("cmd", "setpoints")])
def test_a_controller_on_another_machine_is_heard_and_nothing_is_touched(broker, peer, topic, sign):
    async def scenario():
        async with repeating(peer, topic, "17"):
            await send(driver(broker.url, **COUNT, **WILL), 35.0)

    with pytest.raises(SetupError, match=f"url: another controller sends {sign} to {topic}"):
        run(scenario())
    assert set(all_heard(peer)) == {b"17"}


def test_a_controller_with_our_client_id_is_not_thrown_out(broker, peer):
    async def scenario():
        async with repeating(peer, "alive", "17"):
            await send(driver(broker.url, client_id="cell3", **COUNT))

    with pytest.raises(SetupError, match="another controller"):
        run(scenario())
    assert "cell3" not in broker.log()


@pytest.mark.parametrize("message", [("alive", "here"), ("cmd", "20")])
def test_another_controller_while_running_is_a_takeover_and_no_last_will_follows(broker, peer, message):
    table = driver(broker.url, **TEXT, **WILL)

    async def scenario():
        async with table.connect(job()) as bench:
            await bench.beat()
            await bench.write({"spark": 10.0})
            await sample_after(bench, peer)
            peer.publish(*message)
            for attempt in (anext(bench.samples()), bench.beat(), bench.write({"spark": 11.0})):
                with pytest.raises(TakenOver):
                    await attempt
            assert (await sample_after(bench, peer)).channels == {"t_exh": 700}

    run(scenario())
    assert all_heard(peer) == [b"here", b"10.0", message[1].encode()]


def test_what_commands_nothing_of_ours_is_no_other_controller(broker, peer):
    peer.publish("cmd", '{"spark": 30}', qos=1, retain=True).wait_for_publish()
    table = driver(broker.url, write={"spark": {"topic": "cmd", "field": "spark"}}, **COUNT, **WILL)

    async def scenario():
        async with table.connect(job()) as bench:
            await bench.write({"spark": 10.0})
            harmless = [("cmd", ""), ("cmd", json.dumps({"fan": 1})), ("cmd", '{"spark":10.0}')]
            await sample_after(bench, peer, *harmless, ("alive", "0"), ("alive", "online"))
            await bench.write({"spark": 11.0})

    run(scenario())


def test_two_benches_of_one_campaign_may_share_a_heartbeat_topic(broker, peer):
    tables = [driver(broker.url, **TEXT), driver(broker.url, write={"lam": {"topic": "cmd2"}}, **TEXT)]
    shared = job()
    for table in tables:
        table.wiring(shared)

    async def scenario():
        async with tables[0].connect(shared) as first, tables[1].connect(shared) as second:
            await first.beat()
            await first.write({"spark": 10.0})
            await sample_after(second, peer)
            await second.beat()

    run(scenario())


def test_a_bench_that_was_let_go_gets_no_last_will(broker, peer):
    async def scenario():
        async with driver(broker.url, **WILL).connect(job()) as bench:
            await bench.write({"spark": 10.0})
            bench.let_go()

    run(scenario())
    assert all_heard(peer) == [b"10.0"]


def test_a_message_in_hand_does_not_go_out_after_a_suspension(broker, peer, monkeypatch):
    async def scenario():
        async with driver(broker.url).connect(job()) as bench:
            await bench.write({"spark": 10.0})
            monkeypatch.setattr(suspension, "now", lambda: time.monotonic() + 10**9)
            await bench.write({"spark": 35.0})

    with pytest.raises(BenchFault, match="held up"):
        run(scenario())
    assert all_heard(peer) == [b"10.0"]


def test_a_bench_that_rejoins_amid_the_steps_gets_no_further_one(broker, peer):
    async def scenario():
        async with driver(broker.url, readback={"spark": {"topic": "actual"}}).connect(job()) as bench:
            bench.link.read_back_at -= 2 * job().stale_s
            await bench.write({"spark": 35.0})
            await bench.write({"spark": 30.0})
            peer.publish("actual", "40")
            await anext(bench.samples())
            await bench.write({"spark": 25.0})

    with pytest.raises(BenchFault, match="may have missed the steps"):
        run(scenario())
    assert all_heard(peer) == [b"35.0", b"30.0"]


def test_a_certificate_that_strict_checks_refuse_gets_its_mend_and_can_be_accepted(tmp_path):
    """The authority has no key usage, as when it is made after Mosquitto's manual."""
    (tmp_path / "bare.cnf").write_text("[req]\ndistinguished_name = name\n[name]\n")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -days 2 -config bare.cnf -nodes"
    for name, extra in {
        "ca": "-addext basicConstraints=critical,CA:true",
        "server": "-CA ca.crt -CAkey ca.key -addext subjectAltName=IP:127.0.0.1",
    }.items():
        words = f"{request} -subj /CN={name} -keyout {name}.key -out {name}.crt {extra}".split()
        subprocess.run([require_program("openssl"), *words], cwd=tmp_path, check=True, capture_output=True)
    files = {"cafile": "ca.crt", "certfile": "server.crt", "keyfile": "server.key"}
    with Mosquitto(tmp_path, settings=[f"{key} {tmp_path / name}" for key, name in files.items()]) as broker:

        def connect(**keys):
            run(send(driver(f"mqtts://127.0.0.1:{broker.port}", **keys), folder=tmp_path))

        with pytest.raises(BenchFault, match=r"key usage .*keyCertSign.*strict_certificates = false"):
            connect(ca_file="ca.crt", strict_certificates=True)
        connect(ca_file="ca.crt", strict_certificates=False)
        with pytest.raises(BenchFault, match=r"certificate verify failed.* in ca_file"):
            connect(strict_certificates=False)
