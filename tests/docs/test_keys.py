"""No key is left out of its page. Those of the campaign and of `serial` are checked beside their models."""

import dataclasses
import re

import pytest

from controller.campaign import Constraint
from controller.campaign.actuators import Condition
from controller.campaign.cycle import Cap, Cycle
from controller.campaign.written_plan import WrittenPlan
from controller.journal.records import Breach, Point
from drivers.asap3 import Asap3Driver
from drivers.can import CanDriver
from drivers.fmu import FmuDriver
from drivers.modbus import ModbusDriver
from drivers.mqtt import MqttDriver
from dynotune.studies.study import StudyFile, Threshold
from tests.support import manual

KEYS = {
    "reference/campaign-file": [*Condition.model_fields, *Constraint.model_fields, *WrittenPlan.model_fields],
    "reference/cycle": [*Cycle.model_fields, *Cap.model_fields],
    "reference/drivers/can": CanDriver.model_fields,
    "reference/drivers/asap3": Asap3Driver.model_fields,
    "reference/drivers/fmu": FmuDriver.model_fields,
    "reference/drivers/modbus": ModbusDriver.model_fields,
    "reference/drivers/mqtt": MqttDriver.model_fields,
    "methods/studies": [*StudyFile.model_fields, *Threshold.model_fields],
    "developing/stored-formats": {it.name for kind in (Point, Breach) for it in dataclasses.fields(kind)}
    - {"index", "carried"},
}


@pytest.mark.parametrize("page", KEYS)
def test_a_page_names_every_key_of_its_topic(page):
    named = {re.split(r"[].]", span.lstrip("["))[0] for span in manual.code_spans(f"docs/{page}.md")}
    assert set(KEYS[page]) - named == set()
