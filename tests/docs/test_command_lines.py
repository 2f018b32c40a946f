"""The manual's command lines, against the real parser. Nothing is run here."""

import itertools
import re

import pytest
from typer.main import get_command

from dynotune import cli, templates
from tests.support import manual

PROGRAM = get_command(cli.app)
TYPED = [
    list(itertools.takewhile(lambda word: word not in (">", "&", "|"), words[1:]))
    for script in manual.examples("sh").values()
    for words in manual.commands(script)
    if words[0] == "dynotune"
]


def flags_of(name):
    return {flag for it in PROGRAM.commands[name].params for flag in it.opts if flag.startswith("--")}


def mentions(page):
    """The command and the flags of each mention in running text or a table, where values may be left out."""
    for span in manual.code_spans(page):
        if found := re.match(r"dynotune ([a-z]+)", span):
            yield found[1], set(re.findall(r"--[\w-]+", span))


@pytest.mark.parametrize("words", TYPED, ids=" ".join)
def test_a_command_to_be_typed_is_complete_and_valid(words):
    name, *arguments = words
    values = PROGRAM.commands[name].make_context(name, arguments).params
    assert name != "init" or templates.read(values["template"])


@pytest.mark.parametrize("page", manual.PAGES)
def test_a_command_that_is_mentioned_has_those_flags(page):
    assert [(name, flag) for name, flags in mentions(page) for flag in flags - flags_of(name)] == []


def test_the_list_of_commands_has_every_command_flag_and_template():
    page = "docs/reference/commands.md"
    listed = {name: set() for name, _ in mentions(page)}
    for name, flags in mentions(page):
        listed[name] |= flags
    assert listed == {name: flags_of(name) for name in PROGRAM.commands}
    assert set(templates.names()) <= set(manual.code_spans(page))
