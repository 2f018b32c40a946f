"""What `extending.toml` lists stays, under every path that the manual has offered."""

import inspect
import tomllib
from pathlib import Path
from pkgutil import resolve_name

import pytest

import dynotune
from dynotune import testing

PUBLIC = tomllib.loads(Path(__file__).with_name("extending.toml").read_text("utf-8"))


@pytest.mark.parametrize("module", PUBLIC["names"])
def test_every_path_leads_to_what_dynotune_exports(module):
    for name in PUBLIC["names"][module].split():
        assert resolve_name(f"{module}:{name}") is getattr(
            testing if name in testing.__all__ else dynotune, name
        )


@pytest.mark.parametrize("name", PUBLIC["parameters"])
def test_the_parameters_keep_their_order_and_new_ones_are_optional(name):
    then = PUBLIC["parameters"][name].split()
    now = list(inspect.signature(resolve_name(name)).parameters.values())
    assert [it.name for it in now[: len(then)]] == then
    assert [it.name for it in now[len(then) :] if it.default is it.empty] == []


def test_a_suite_asks_no_more_of_its_subclasses():
    assert testing.DriverConformance.__abstractmethods__ == {"driver"}
    assert testing.WireConformance.__abstractmethods__ == {"driver", "far_end"}
