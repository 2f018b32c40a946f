"""What has been public stays. `public.toml` lists it: add to that file, and never take from it."""

import inspect
import tomllib
from functools import reduce
from importlib.metadata import entry_points
from pathlib import Path

import pytest
import typer

import dynotune
from controller.campaign import Campaign
from dynotune.cli import app
from dynotune.studies.robust_problem import NestedSearch
from dynotune.studies.study import KINDS, StudyFile

PUBLIC = tomllib.loads(Path(__file__).with_name("public.toml").read_text("utf-8"))
PROGRAM = typer.main.get_command(app)


def exported(name):
    assert name.partition(".")[0] in dynotune.__all__
    return reduce(getattr, name.split("."), dynotune)


def signature_of(parameters):
    """From text such as `a, *, b=1`, where a default of `...` stands for any."""
    return inspect.signature(eval(f"lambda {parameters}: None"))


def keys_of(schema, definitions, at=""):
    """The dotted keys of a table, with * for a name of the user's."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for key, inner in schema.get("properties", {}).items():
        yield at + key
        yield from keys_of(inner, definitions, f"{at}{key}.")
    for inner in (*schema.get("patternProperties", {}).values(), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from keys_of(inner, definitions, f"{at}*.")
    for inner in (*schema.get("anyOf", ()), *filter(None, [schema.get("items")])):
        yield from keys_of(inner, definitions, at)


def table_of(name):
    kind, _, member = name.partition(" ")
    if kind == "driver":
        return entry_points(group="dynotune.drivers")[member].load()
    if kind == "policy":
        return entry_points(group="dynotune.policies")[member].load().settings_model
    if kind == "problem":
        return KINDS[member]
    return {"campaign": Campaign, "study": StudyFile, "nested search": NestedSearch}[name]


@pytest.mark.parametrize("name", PUBLIC["names"])
def test_an_exported_name_is_still_there(name):
    assert exported(name) is not None


@pytest.mark.parametrize("name", PUBLIC["signatures"])
def test_every_call_that_once_worked_still_means_the_same(name):
    then = signature_of(PUBLIC["signatures"][name]).parameters
    now = inspect.signature(exported(name)).parameters
    by_position = [it.name for it in then.values() if it.kind is it.POSITIONAL_OR_KEYWORD]
    assert list(now)[: len(by_position)] == by_position
    for old in then.values():
        assert now[old.name].kind is old.kind
        if old.default is ...:
            assert now[old.name].default is not old.empty
        elif old.default is not old.empty:
            assert now[old.name].default == old.default
    assert [it.name for it in now.values() if it.name not in then and it.default is it.empty] == []


@pytest.mark.parametrize("name", PUBLIC["commands"])
def test_a_command_keeps_its_arguments_flags_and_choices_and_needs_no_more(name):
    promised = PUBLIC["commands"][name]
    command = PROGRAM if name == "dynotune" else PROGRAM.commands[name]
    arguments = [it for it in command.params if not it.opts[0].startswith("-")]
    flags = {flag: it for it in command.params if it not in arguments for flag in it.opts}
    required = promised.get("required", [])
    assert sum(it.required for it in arguments) <= promised.get("arguments", 0) <= len(arguments)
    assert {*required, *promised.get("flags", [])} <= flags.keys()
    assert {flag for flag, it in flags.items() if it.required} <= set(required)
    for flag, choices in promised.get("choices", {}).items():
        _, explanation = flags[flag].get_help_record(typer.Context(command))[0].split(maxsplit=1)
        assert set(choices) <= set(explanation.strip("[]<>").split("|"))


@pytest.mark.parametrize("name", PUBLIC["keys"])
def test_a_table_keeps_its_keys(name):
    schema = table_of(name).model_json_schema()
    assert set(PUBLIC["keys"][name].split()) <= set(keys_of(schema, schema.get("$defs", {})))
