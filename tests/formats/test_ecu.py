"""What `ecu.toml` lists stays."""

import asyncio
import tomllib
from pathlib import Path

from drivers.bench import Overwritten
from tests.formats.test_public_surface import keys_of, table_of
from tests.support.ecu import Served, driver_in, job_in

KEPT = tomllib.loads(Path(__file__).with_name("ecu.toml").read_text("utf-8"))


def test_the_driver_keeps_its_keys():
    schema = table_of("driver xcp").model_json_schema()
    assert set(KEPT["keys"].split()) <= set(keys_of(schema, schema["$defs"]))


def test_nodes_that_an_earlier_version_has_kept_are_put_back(tmp_path):
    async def run():
        driver = driver_in(tmp_path, write={"spark": {"name": "KFZW", "axes": [2500, 40]}})
        served = Served(driver, job_in(tmp_path, overwritten=Overwritten(KEPT["overwritten"]["ecu"])))
        async with served.plugged(), served.heard() as heard:
            assert await heard.bench.restore()
        return [served.software.ram[0, address] for address in (0x80001125, 0x8000112F)]

    assert asyncio.run(run()) == [59, 62]
