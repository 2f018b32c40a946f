"""Keys and forms of the serial and MQTT tables that stay."""

from pathlib import Path

import pytest

from drivers.bench import Job
from drivers.mqtt import MqttDriver
from drivers.serial import SerialDriver

TABLES = [
    (SerialDriver, {"port": "COM1", "framing": "ak", "address": "1", "read": {"co": {"send": "2:AKON KV"}}}),
    (MqttDriver, {"url": "mqtts://broker", "strict_certificates": False, "read": {"co": {"topic": "co"}}}),
]


@pytest.mark.parametrize(("driver", "table"), TABLES)
def test_the_table_is_still_taken(driver, table):
    assert driver.model_validate(table).wiring(Job(Path(), {})).channels == {"co"}
