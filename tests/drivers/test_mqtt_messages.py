"""The table of an MQTT bench and its payloads, with no broker."""

import json
import math
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.plan import make_plan
from drivers.files.errors import InputError
from drivers.mqtt import MqttDriver
from drivers.mqtt.messages import Decoder, Encoder, Heartbeat, Place, Target
from dynotune import templates

HEAD = """
budget = 5
policy.name = "lhs"
actuators.spark = { min = 0, max = 40, safe = 10, max_step = 5 }
objectives.bsfc = "minimize"
[bench.dyno]
driver = "mqtt"
"""
KEYS = {
    "url": '"mqtt://127.0.0.1"',
    "write.spark": '{ topic = "cmd", field = "ign.deg" }',
    "read.bsfc": '{ topic = "data", field = "fuel.bsfc" }',
}


def check(folder, changes):
    return make_plan(HEAD + "\n".join(f"{key} = {it}" for key, it in (KEYS | changes).items()), folder)


def read(payload, field=None, **scaling):
    decoder = Decoder({"x": Place(topic="data", field=field, **scaling)}, {})
    return decoder.decode(0.0, "data", payload).channels


@pytest.mark.parametrize(
    ("payload", "field", "value"),
    [
        (b"12.5", None, 12.5),
        (b" -1.25E+1\r\n", None, -12.5),
        (b"\xef\xbb\xbf+12\0", None, 12),
        (b'{"a": {"b": 7}}', "a.b", 7),
        (b'{"a": [{"b": 1}, {"b": 2}]}', "a[1].b", 2),
        (b"[[1, 2], [3, 4]]", "[1][0]", 3),
        (b'{"a": {"0": 5}}', "a.0", 5),
        (b'{"Engine.Speed": 900, "Engine": {"Speed": 1}}', r"Engine\.Speed", 900),
        (b'{"a": "12.5"}', "a", 12.5),
        (b'{"unit": "\xb0C", "a": 3}', "a", 3),
        ('{"Öl": 90}'.encode(), "Öl", 90),
    ],
)
def test_a_number_is_found_where_the_field_says(payload, field, value):
    assert read(payload, field) == {"x": value}


def test_the_campaign_value_is_the_wire_value_times_scale_plus_offset():
    assert read(b"10000", scale=0.1, offset=-273.15)["x"] == pytest.approx(726.85)


NON_NUMBERS = [
    "",
    "null",
    "true",
    "false",
    "NaN",
    '"NaN"',
    "-Infinity",
    "inf",
    "1e999",
    "1_000",
    "1,5",
    "0x10",
]
NON_NUMBERS += [
    "12 bar",
    "[1]",
    "{}",
    '""',
    '"١٢"',
    "١٢",
    "1\x002",
    "9" * 5000,
    "[" * 10**5,
    " " * 10**6 + "1",
]


@pytest.mark.parametrize("text", NON_NUMBERS, ids=lambda text: ascii(text[:12]))
def test_what_is_no_number_is_invalid(text):
    assert math.isnan(read(text.encode())["x"])
    assert math.isnan(read(f'{{"a": {text}}}'.encode(), "a")["x"])


@pytest.mark.parametrize("payload", [b'{"a": {"b": 30', b'{"a": null}', b"30", b'{"a": {"b": 1, "b": 2}}'])
def test_a_broken_or_ambiguous_payload_is_invalid(payload):
    assert math.isnan(read(payload, "a.b")["x"])


@pytest.mark.parametrize(("payload", "field"), [(b'{"b": 1}', "a"), (b'{"a": [1]}', "a[1]")])
def test_a_message_without_the_field_says_nothing_of_it(payload, field):
    assert read(payload, field) == {}


@given(st.binary().filter(lambda payload: not any(digit in payload for digit in b"0123456789")))
def test_bytes_without_a_digit_never_become_a_number(payload):
    for field in (None, "a", "[0]"):
        assert math.isnan(read(payload, field).get("x", math.nan))


def test_fields_of_one_topic_travel_in_one_message_with_its_constants():
    write = {
        "spark": Target(topic="cmd", field="ign[0].deg"),
        "lam": Target(topic="cmd", field="fuel.lambda"),
        "rail": Target(topic="rail", scale=0.1, offset=50.0, resolution=1.0),
    }
    constants = {"cmd": {"ign[1]": "off", "fuel": {"on": True}, "note": 'a "b"'}}
    payloads = Encoder(write, constants).encode({"spark": 12.5, "lam": 0.9, "rail": 50.3, "other": 1.0})
    assert payloads.keys() == {"cmd", "rail"}
    assert payloads["rail"] == "3"
    assert json.loads(payloads["cmd"]) == {
        "ign": [{"deg": 12.5}, "off"],
        "fuel": {"lambda": 0.9, "on": True},
        "note": 'a "b"',
    }


@pytest.mark.parametrize("scale", [0.75, -0.75])
def test_the_guard_rounds_to_what_the_wire_carries_and_stays_in_range(tmp_path, scale):
    target = f'{{ topic = "cmd", scale = {scale}, offset = -36.5, resolution = 1 }}'
    plan = check(tmp_path, {"write.spark": target})
    encoder = Encoder(plan.stations[0].driver.write, {})
    for wish, nearest in ((0.0, 0.25), (20.0, 19.75), (40.0, 40.0)):
        setpoints = plan.guard.named(plan.guard.admit(plan.guard.vector({"spark": wish})))
        assert setpoints["spark"] == int(encoder.encode(setpoints)["cmd"]) * scale - 36.5 == nearest


@pytest.mark.parametrize(
    ("keys", "text"), [({}, "7"), ({"field": "a.n"}, '{"a":{"n":7}}'), ({"payload": "up"}, "up")]
)
def test_a_heartbeat_is_a_count_or_a_fixed_text(keys, text):
    assert Heartbeat(topic="alive", period_s=1.0, **keys).text(7) == text


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("url", '"http://127.0.0.1"', "url: write it as"),
        ("url", '"127.0.0.1:1883"', "url: write it as"),
        ("url", '"mqtt://127.0.0.1:99999"', "url: write it as"),
        ("url", '"mqtt://"', "url: write it as"),
        ("read.bsfc", '{ topic = "cell/+/data" }', "read.bsfc.topic: the wildcards"),
        ("write.spark", '{ topic = "cell/#" }', "write.spark.topic: the wildcards"),
        ("read.bsfc", '{ topic = "$share/a/data" }', "read.bsfc.topic: a shared subscription"),
        ("read.bsfc", '{ topic = "" }', "read.bsfc.topic: a topic has"),
        ("read.bsfc", '{ topic = "data", field = "a..b" }', "read.bsfc.field: write a field as"),
        ("read.bsfc", '{ topic = "data", field = "a[*]" }', "read.bsfc.field: write a field as"),
        ("read.bsfc", '{ topic = "data", feild = "a" }', 'read.bsfc.feild: unknown key.*"field"'),
        ("read.bsfc", '{ topic = "data", scale = 0 }', "read.bsfc.scale: should not be 0"),
        ("write.spark", '{ topic = "cmd", scale = 1e-308 }', "write.spark.scale: .* overflows"),
        ("write.spark", '{ topic = "cmd", field = "a[1]" }', r"write.spark: nothing fills \[0\]"),
        ("read.nox", '{ topic = "data" }', "read.nox: one payload cannot hold"),
        ("read.nox", '{ topic = "data", field = "fuel" }', "read.nox: one payload cannot hold"),
        ("read.nox", '{ topic = "data", field = "fuel[0]" }', "read.nox: one payload cannot hold"),
        ("read.nox", KEYS["read.bsfc"], "read.nox: the same as read.bsfc"),
        ("write.lam", KEYS["write.spark"], "write.lam: one payload cannot hold"),
        ("readback.spark", KEYS["write.spark"], "readback.spark.topic: .* would hear itself"),
        ("heartbeat", '{ topic = "cmd", period_s = 1 }', "heartbeat.topic: write.spark uses it too"),
        ("heartbeat", '{ topic = "data", period_s = 1 }', "read.bsfc.topic: .* would hear itself"),
        ("constants.cmd", "{ ign.deg = 0 }", "constants.cmd.ign.deg: one payload cannot hold"),
        ("constants.cmd", "{ a = nan }", "constants.cmd.a: JSON has no such value"),
        ("constants.cmd", "{ a = 2024-01-01 }", "constants.cmd.a: JSON has no such value"),
        ("constants.cdm", "{ a = 1 }", "constants.cdm: no setpoint goes to this topic"),
        ("password_env", '"PASSWORD"', "password_env: it needs username_env"),
        ("ca_file", '"ca.crt"', "ca_file: it has no effect without TLS"),
        ("qos", "3", "qos: should be less than or equal to 2"),
    ],
)
def test_a_mistake_is_refused_by_its_key(tmp_path, key, value, message):
    with pytest.raises(InputError, match=f"bench.dyno.{message}"):
        check(tmp_path, {key: value})


@pytest.mark.parametrize("key", ["ca_file", "cert_file"])
@pytest.mark.parametrize(
    ("name", "message"), [("absent.crt", "there is no file"), ("text.crt", "cannot load")]
)
def test_a_certificate_that_cannot_be_used_is_refused(tmp_path, key, name, message):
    (tmp_path / "text.crt").write_text("no certificate")
    with pytest.raises(InputError, match=f"{key}: {message}"):
        check(tmp_path, {"url": '"mqtts://127.0.0.1"', key: f'"{name}"'})


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("url", '"mqtt://ada:271828@127.0.0.1"'),
        ("url", '"mqtt://ada:271828/#@127.0.0.1"'),
        ("url", '"mqtt://127.0.0.1?password=271828"'),
        ("password", '"271828"'),
        ("password_env", '"p-271828"'),
        ("password_env", "271828"),
    ],
)
def test_a_secret_in_the_file_is_refused_and_not_repeated(tmp_path, key, value):
    with pytest.raises(InputError, match=f"bench.dyno.{key}: ") as refusal:
        check(tmp_path, {key: value})
    assert "271828" not in str(refusal.value)


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("mqtt://localhost", "mqtt://localhost:1883"),
        ("MQTTS://localhost/", "mqtts://localhost:8883"),
        ("mqtt://[::1]:1884", "mqtt://[::1]:1884"),
    ],
)
def test_the_port_defaults_to_the_registered_one(url, address):
    assert str(MqttDriver(url=url).address()) == address


def test_the_template_is_a_valid_campaign(tmp_path):
    assert make_plan(templates.read("mqtt"), tmp_path).stations[0].writes == {"spark", "throttle"}


def test_the_example_cell_is_spoken_to_as_it_says():
    example = Path(__file__).parents[3] / "shared/examples/cell.toml"
    if not example.exists():
        pytest.skip(f"{example} is absent")
    table = tomllib.loads(example.read_text())["bench"]["dyno"]
    driver = MqttDriver.model_validate({key: it for key, it in table.items() if key != "driver"})
    payloads = Encoder(driver.write, driver.constants).encode({"throttle": 30.5})
    assert payloads == {"cell/3/demand": '{"pedal":{"percent":30.5}}'}
