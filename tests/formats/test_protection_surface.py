"""The keys and commands that protect an engine stay."""

from controller.campaign import Campaign
from tests.formats.test_public_surface import PROGRAM, keys_of

KEYS = """
actuators.*.max_rate actuators.*.role conditions.*.max_rate conditions.*.role channels.*.delay_s
channels.*.valid channels.*.unit limits.*.persist_s limits.*.action permits measure.ready
measure.ready_timeout_s measure.dip_s stop.max_trips"""
FLAGS = {"park": {"--yes", "-y"}, "pause": {"--safe"}}


def test_the_campaign_keeps_its_keys():
    schema = Campaign.model_json_schema()
    assert set(KEYS.split()) <= set(keys_of(schema, schema["$defs"]))


def test_the_commands_keep_their_flags():
    for name, flags in FLAGS.items():
        assert flags <= {flag for it in PROGRAM.commands[name].params for flag in it.opts}
