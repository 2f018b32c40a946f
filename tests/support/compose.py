"""The services of deploy/compose.yaml as plain processes, with their paths in a folder and on loopback."""

import contextlib
import getpass
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from simulators.far_end.broker import free_port
from tests.support.cli import CHECKOUT, wait_until
from tests.support.programs import DAEMON_FOLDERS, require_program

DEPLOY = CHECKOUT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text("utf-8"))["services"]
PASSWORDS = {"CONTROLLER_PASSWORD": "-c0n: 'tro' $ller", "BENCH_PASSWORD": "b3nch-secret"}
ENVIRONMENT = os.environ | {
    "PATH": os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path(), *DAEMON_FOLDERS]),
    "OPENBLAS_NUM_THREADS": "1",
}


class Compose(contextlib.ExitStack):
    """Within `with`, the broker runs. Whatever was started is killed at the end."""

    def __init__(self, root):
        super().__init__()
        self.root = root
        self.port = free_port()
        for service in SERVICES.values():
            for source, target, *_ in (volume.split(":") for volume in service["volumes"]):
                if source.startswith("."):
                    shutil.copytree(DEPLOY / source, root / target[1:], dirs_exist_ok=True)
        (root / "mosquitto/data").mkdir()
        for file in (root / "mosquitto/config/mosquitto.conf", root / "cell/campaign.toml"):
            file.write_text(self._here(file.read_text("utf-8")), "utf-8")

    def __enter__(self):
        for program in ("mosquitto", "mosquitto_passwd"):
            require_program(program)
        super().__enter__()
        broker = self.start("broker")
        wait_until(lambda: " running" in self.log("broker") or broker.poll() is not None)
        assert broker.poll() is None, self.log("broker")
        return self

    def start(self, name):
        service = SERVICES[name]
        entry_point = ["dynotune"] if "build" in service else []
        command = [*entry_point, *(self._here(_interpolated(word)) for word in service["command"])]
        variables = {key: _interpolated(it) for key, it in service.get("environment", {}).items()}
        with (self.root / f"{name}.log").open("w") as log:
            process = subprocess.Popen(
                command, env=ENVIRONMENT | variables, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def log(self, name):
        return (self.root / f"{name}.log").read_text("utf-8")

    def _here(self, text):
        text = re.sub(r"(?<![\w/])(?=/(mosquitto|cell|runs)/)", str(self.root), text)
        # Started by root, Mosquitto would become a user who cannot read the test's folder.
        text = text.replace("listener 1883", f"listener {self.port} 127.0.0.1\nuser {getpass.getuser()}")
        text = {"0.0.0.0": "127.0.0.1", "8050": "0"}.get(text, text)
        return text.replace("//broker:1883", f"//127.0.0.1:{self.port}")


def _interpolated(text):
    return re.sub(r"\$\$|\$\{(\w+):\?[^}]*\}", lambda it: PASSWORDS[it[1]] if it[1] else "$", text)
