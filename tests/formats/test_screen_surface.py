"""The keys and stored things that came with the screen stay."""

import json
import shutil
from pathlib import Path

from controller.campaign import Campaign
from dynotune import Capabilities
from dynotune.desk.replaying import replay
from dynotune.presenting.console.replay_summary import replay_as_json
from policies.published.ordinal.sab_de import SabDeSettings
from tests.formats.test_public_surface import keys_of


def test_the_keys_and_the_capability_stay():
    schema = Campaign.model_json_schema()
    assert "policy.screen" in set(keys_of(schema, schema["$defs"]))
    assert Capabilities(own_screen=True).own_screen
    assert SabDeSettings(feasibility="channels") != SabDeSettings(feasibility="ranks")


def test_a_stored_run_still_says_what_its_policy_asked_for(tmp_path):
    shutil.copytree(Path(__file__).with_name("version_2_screened"), tmp_path, dirs_exist_ok=True)
    first = json.loads(replay_as_json(replay(tmp_path / "run")))["screened"][0]
    assert first.keys() >= {"point", "verdict", "asked", "measured"}
    assert first["verdict"].startswith("pulled back")
    assert abs(first["measured"]["spark"] - 15) < abs(first["asked"]["spark"] - 15)
