"""What `plant_drivers.toml` lists stays."""

import tomllib
from pathlib import Path

import pytest

from dynotune import templates
from tests.formats.test_public_surface import keys_of, table_of

KEYS = tomllib.loads(Path(__file__).with_name("plant_drivers.toml").read_text("utf-8"))


@pytest.mark.parametrize("driver", KEYS)
def test_a_driver_keeps_its_keys_and_its_template(driver):
    schema = table_of(f"driver {driver}").model_json_schema()
    assert set(KEYS[driver].split()) <= set(keys_of(schema, schema["$defs"]))
    assert driver in templates.names()
