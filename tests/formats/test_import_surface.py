"""The import's options and stored keys that came after the first release."""

import typer

from dynotune.cli import app
from tests.support.logs import imported


def test_the_option_for_a_loggers_no_value_stays():
    options = typer.main.get_command(app).commands["import"].params
    assert any("--no-value" in it.opts and it.multiple for it in options)


def test_an_import_stores_what_it_assumed(tmp_path):
    run, _ = imported(tmp_path, "spark,bsfc,t_exh\n10,250,800\n")
    assert run.facts["imported"]["notes"][0].startswith("no unit was checked")
