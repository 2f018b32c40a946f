"""CAN benches for tests: a table with its DBC, and the other end of an slcan pty as plain bytes."""

import os
import re
import select
import tomllib
import tty

from drivers.bench import Job, Span
from drivers.can import CanDriver

PATIENCE_S = 60


def signal(name, bits, conversion="(1,0)", limits="[0|0]"):
    return f' SG_ {name} : {bits} {conversion} {limits} "" Node\n'


def message(identifier, name, length, *signals):
    return f"BO_ {identifier} {name}: {length} Node\n{''.join(signals)}\n"


def bench(folder, dbc, table, *, limits=None, stale_s=PATIENCE_S, overhear=None, **ranges):
    """A driver and its job. `table` is TOML, and `ranges` has each actuator's ends."""
    (folder / "cell.dbc").write_text(dbc)
    usual = {"interface": "slcan", "channel": "bus", "options": {"sleep_after_open": 0}, "dbc": "cell.dbc"}
    driver = CanDriver.model_validate(usual | {"timeout_s": PATIENCE_S} | tomllib.loads(table))
    spans = {name: Span(low, high, low) for name, (low, high) in ranges.items()}
    return driver, Job(folder, spans, limits or {}, stale_s=stale_s, overhear=overhear)


class Adapter:
    """Stands at `folder / "bus"`, and shares no code with dynotune."""

    def __init__(self, folder):
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        (folder / "bus").symlink_to(os.ttyname(self._theirs))
        self._heard = b""

    def say(self, *lines):
        os.write(self._ours, "".join(f"{line}\r" for line in lines).encode("latin-1"))

    def all_until_closed(self):
        while not re.search(b"[OL]\r", self._heard) or not self._heard.endswith(b"C\r"):
            assert select.select([self._ours], [], [], PATIENCE_S)[0]
            self._heard += os.read(self._ours, 4096)
        heard, self._heard = self._heard, b""
        return heard

    def lines_until_closed(self):
        """All that came between the last "open" command and the "close"."""
        return re.split("[OL]\r", self.all_until_closed().decode())[-1].split("\r")[:-2]

    def unplug(self):
        for end in {self._ours, self._theirs} - {None}:
            os.close(end)
        self._ours = self._theirs = None

    close = unplug
