"""The demo over a wire: a campaign for each, and `dynotune simulate` at its far end."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from controller.journal import refuse_to_overwrite
from controller.plan import Plan, load_plan
from drivers.files.errors import InputError
from dynotune import templates
from dynotune.demos.simulating import READY
from simulators.far_end.broker import free_port

FOLDER = Path(__file__).parent
LAG = 0.02


@contextlib.contextmanager
def demo_over(wire: str, folder: Path) -> Iterator[Plan]:
    """Put the campaign in the run folder, where it stays to be read, and serve it within the context."""
    table = bench_table(wire, free_port())
    if sys.platform == "win32" and '.pty"' in table:
        raise InputError(f"--via {wire} needs a pty, which Windows lacks; use modbus, xcp, mqtt or asap3")
    refuse_to_overwrite(folder)
    campaign = folder / "demo-cell" / "campaign.toml"
    try:
        campaign.parent.mkdir(parents=True, exist_ok=True)
        campaign.write_text(_read("campaign.toml") + table, encoding="utf-8")
        copy_files_of(table, campaign.parent)
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from error
    with _simulating(campaign):
        yield load_plan(campaign)


def bench_table(wire: str, port: int) -> str:
    return _read(f"{wire}.toml").replace(":PORT", f":{port}")


def copy_files_of(table: str, folder: Path) -> None:
    """Those that the table names, such as its DBC."""
    for path in (*templates.companions().values(), *FOLDER.iterdir()):
        if f'"{path.name}"' in table:
            (folder / path.name).write_bytes(path.read_bytes())


def _read(name: str) -> str:
    return (FOLDER / name).read_text(encoding="utf-8")


@contextlib.contextmanager
def _simulating(campaign: Path) -> Iterator[None]:
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(campaign)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        encoding="utf-8",
        # After a Ctrl-C the engine is still needed, to be taken to the safe point.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    ) as simulator:
        try:
            for line in simulator.stdout or ():
                print(f"simulator: {line}", end="", file=sys.stderr)
                if line.strip() == READY:
                    break
            else:
                raise InputError("the simulator did not start")
            yield
        finally:
            simulator.communicate()  # This closes its input, which ends it.
