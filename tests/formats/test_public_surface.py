"""What has been public stays. Add to `surface.toml`; the other lists here are those of releases."""

import inspect
import json
import shutil
import tomllib
from functools import reduce
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer

import dynotune
from controller.campaign import Campaign
from controller.journal.records import CROSSED, Event, Kind, Point, Status
from controller.results.run import open_run
from drivers.bench import Job
from dynotune import templates, testing
from dynotune.cli import app
from dynotune.presenting.exports import status_document
from dynotune.studies.robust_problem import NestedSearch
from dynotune.studies.study import KINDS, StudyFile
from simulators.families import FAMILIES
from tests.support.journals import measured_points, write_run
from tests.support.logs import imported

HERE = Path(__file__).parent
PROGRAM = typer.main.get_command(app)


def read_surface():
    """All the lists, each in the form of `surface.toml`."""
    lists = {path.stem: tomllib.loads(path.read_text("utf-8")) for path in HERE.glob("*.toml")}
    base, cycle, plant = lists["base_and_formulas"], lists["cycle"], lists["plant_drivers"]
    of_cell = [f"map.{key}.{it}" for key, inner in base["cell_of_status"].items() for it in inner.split()]
    of_cycle = [f"cycle.{it}" for it in cycle["status"].split()]
    of_cycle += [f"cycle.totals.*.{it}" for it in cycle["total"].split()]
    return [
        lists["surface"],
        lists["public"],
        {"paths": lists["extending"]["names"], "parameters": lists["extending"]["parameters"]},
        {"keys": {"campaign": base["campaign"]}, "status": {"version_2_base/run": " ".join(of_cell)}},
        {"keys": {"campaign": cycle["campaign"]}, "status": {"version_2_cycle/run": " ".join(of_cycle)}},
        {"keys": {"driver xcp": lists["ecu"]["keys"]}, "templates": base["templates"]},
        {"keys": {f"driver {name}": keys for name, keys in plant.items()}},
    ]


SURFACE = read_surface()


def each(section):
    """Run a test for every `name` in this section of any list, with what is `promised` of it."""
    entries = [entry for it in SURFACE for entry in it.get(section, {}).items()]
    assert entries
    return pytest.mark.parametrize(("name", "promised"), entries, ids=[name for name, _ in entries])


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


@pytest.mark.parametrize("name", [name for it in SURFACE for name in it.get("names", ())])
def test_an_exported_name_is_still_there(name):
    assert exported(name) is not None


@each("signatures")
def test_every_call_that_once_worked_still_means_the_same(name, promised):
    then = signature_of(promised).parameters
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


@each("commands")
def test_a_command_keeps_its_arguments_flags_and_choices_and_needs_no_more(name, promised):
    command = PROGRAM if name == "dynotune" else PROGRAM.commands[name]
    arguments = [it for it in command.params if not it.opts[0].startswith("-")]
    flags = {flag: it for it in command.params if it not in arguments for flag in it.opts}
    required = promised.get("required", [])
    assert sum(it.required for it in arguments) <= promised.get("arguments", 0) <= len(arguments)
    assert {*required, *promised.get("flags", [])} <= flags.keys()
    assert {flag for flag, it in flags.items() if it.required} <= set(required)
    assert all(flags[it].multiple for it in promised.get("repeated", []))
    for flag, choices in promised.get("choices", {}).items():
        _, explanation = flags[flag].get_help_record(typer.Context(command))[0].split(maxsplit=1)
        assert set(choices) <= set(explanation.strip("[]<>").split("|"))


@each("keys")
def test_a_table_keeps_its_keys(name, promised):
    schema = table_of(name).model_json_schema()
    assert set(promised.split()) <= set(keys_of(schema, schema.get("$defs", {})))


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("serial", {"port": "COM1", "framing": "ak", "address": "1", "read": {"co": {"send": "2:AKON KV"}}}),
        ("mqtt", {"url": "mqtts://broker", "strict_certificates": False, "read": {"co": {"topic": "co"}}}),
        ("manual", {"write": ["spark"], "read": ["co"]}),
    ],
)
def test_a_driver_still_takes_these_values(name, table):
    wiring = table_of(f"driver {name}").model_validate(table).wiring(Job(Path(), {}))
    assert (wiring.writes, wiring.channels) == (set(table.get("write", ())), {"co"})


def test_a_policy_still_takes_these_values():
    settings = table_of("policy sab-de")
    assert settings(feasibility="channels") != settings(feasibility="ranks")


def test_the_templates_are_still_there():
    assert all(templates.read(name) for it in SURFACE for name in it.get("templates", "").split())


def test_a_simulated_engine_keeps_its_inputs_and_outputs():
    for model, names in json.loads((HERE / "version_2_early_end/models.json").read_text()).items():
        engine = FAMILIES[model](0)
        assert set(names) <= {*engine.inputs, *engine.outputs}


@each("paths")
def test_every_path_leads_to_what_dynotune_exports(name, promised):
    for it in promised.split():
        assert resolve_name(f"{name}:{it}") is getattr(testing if it in testing.__all__ else dynotune, it)


@each("parameters")
def test_the_parameters_keep_their_order_and_new_ones_are_optional(name, promised):
    then = promised.split()
    now = list(inspect.signature(resolve_name(name)).parameters.values())
    assert [it.name for it in now[: len(then)]] == then
    assert [it.name for it in now[len(then) :] if it.default is it.empty] == []


def test_a_suite_asks_no_more_of_its_subclasses():
    assert testing.DriverConformance.__abstractmethods__ == {"driver"}
    assert testing.WireConformance.__abstractmethods__ == {"driver", "far_end"}


def troubled_run(folder):
    crossed = Event(1, "warning", CROSSED, {"channel": "t_exh", "value": 990, "bound": 980})
    failed = Point(1, Kind.SEARCH, {"spark": 3, "lam": 1}, Status.FAULT, given_up=True)
    return open_run(write_run(folder, [*measured_points(1), failed, crossed]))


def imported_run(folder):
    return imported(folder, "spark,bsfc,t_exh\n10,250,800\n")[0]


def front_of_maps(folder):
    measured = shutil.copytree(HERE / "version_2_cycle/run", folder / "measured")
    text = open_run(measured).facts["campaign"] + 'objectives.smoke = "minimize"\n'
    named = "cycles.town = { cells = [{ speed = 2000 }, { speed = 3000 }]"
    (folder / "two.toml").write_text(text.replace('cycle = { trace = "trace.csv"', named))
    dynotune.optimize(measured, folder / "two.toml", folder / "run")
    return open_run(folder / "run")


def has(document, path):
    if not path:
        return True
    if isinstance(document, list | tuple):
        return any(has(it, path) for it in document)
    key, _, rest = path.partition(".")
    return any(has(it, rest) for name, it in (document or {}).items() if key in (name, "*"))


@each("status")
def test_a_status_keeps_its_keys(tmp_path, name, promised):
    make = {"troubled": troubled_run, "imported": imported_run, "front of maps": front_of_maps}.get(name)
    run = make(tmp_path) if make else open_run(shutil.copytree(HERE / name, tmp_path / "run"))
    status = status_document(run)
    assert [it for it in promised.split() if not has(status, it)] == []


def test_a_runs_models_keep_their_names(tmp_path):
    models = dynotune.load_models(write_run(tmp_path, measured_points(12)))
    assert (models.inputs, set(models.channels)) == (("spark", "lam"), {"bsfc", "t_exh"})
    assert models.predict({"spark": [20], "lam": [1]})["bsfc"].keys() >= {"value", "low", "high"}


def test_an_import_stores_what_it_assumed(tmp_path):
    assert imported_run(tmp_path).facts["imported"]["notes"][0].startswith("no unit was checked")
