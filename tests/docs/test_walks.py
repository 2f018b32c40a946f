"""The README and the first campaign, followed line by line as a new user would."""

import contextlib
import itertools
import re
from pathlib import Path

import pytest

import dynotune
from simulators.far_end.broker import free_port
from tests.support import cli, manual
from tests.support.cell import simulator_process


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def type_in(words):
    """Run one line that starts with `dynotune`, answer `y` if asked, and return all that it said."""
    program, *arguments = itertools.takewhile(lambda word: word != ">", words)
    assert program == "dynotune"
    done = cli.in_process(*arguments, input="y\n")
    assert done.returncode == 0, done.stderr
    if ">" in words:
        Path(words[-1]).write_text(done.stdout, "utf-8")
    return done.stderr + done.stdout


def edit(path, fragment):
    """Put each line in the place of the one with its key or its heading, which may be commented out."""
    text = path.read_text("utf-8")
    for line in filter(None, fragment.splitlines()):
        start = re.escape(line.partition(" = ")[0])
        text, count = re.subn(rf"(?m)^(# )?{start}( = .*)?$", line, text)
        assert count == 1, line
    path.write_text(text, "utf-8")


def fit_for_a_busy_machine(path):
    """A broker of the test's own, and patience with a process that gets no core."""
    text, count = re.subn(r"127\.0\.0\.1:\d+", f"127.0.0.1:{free_port()}", path.read_text("utf-8"))
    assert count == 1
    path.write_text(re.sub(r"(?m)^stale_s = .*", "stale_s = 20\nfollow_s = 20", text), "utf-8")


def test_the_readme_leads_to_a_calibration_and_its_report(tmp_path):
    targets = re.findall(r"(?m)^(\w+):", (cli.CHECKOUT / "Makefile").read_text())
    for _, script in manual.blocks(manual.README):
        for words in manual.commands(script):
            if words[0] == "make":  # It installs, and is what runs this test.
                assert words[1] in targets
            elif words != [".", ".venv/bin/activate"]:
                type_in(words)
    assert dynotune.read_run(tmp_path / "runs/first")["best"]["confirmed"]
    assert (tmp_path / "runs/first/report.html").exists()


@pytest.mark.timeout(900)
def test_the_first_campaign_leads_from_a_template_to_a_second_engines_dcm(tmp_path):
    campaign, said = tmp_path / "rehearsal.toml", ""
    with contextlib.ExitStack() as second_terminal:
        for language, text in manual.blocks("docs/start/first-campaign.md"):
            if language == "toml":
                edit(campaign, text)
            for words in manual.commands(text) if language == "sh" else ():
                if words[1] == "simulate":
                    second_terminal.close()
                    second_terminal.enter_context(simulator_process(tmp_path / words[2], *words[3:]))
                else:
                    said += type_in(words)
                if words[1] == "init":
                    fit_for_a_busy_machine(campaign)
    assert "http://127.0.0.1:" in said
    assert "with the experience family.experience" in said
    first, second = (dynotune.read_run(tmp_path / "runs" / name)["best"] for name in "ab")
    assert first["confirmed"]
    assert second["confirmed"]
    written = re.findall(r"(?s)FESTWERT (\w+).*?WERT (\S+)\nEND", (tmp_path / "engine-b.dcm").read_text())
    assert {name: float(value) for name, value in written} == second["setpoints"]
