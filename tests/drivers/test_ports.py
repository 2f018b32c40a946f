import asyncio
import os
import socket
import subprocess
import sys
import time

import pytest

from drivers.bench import SetupError
from drivers.ports import claim, claim_endpoint

HOLD = "import sys, drivers.ports\nwith drivers.ports.claim(sys.argv[1]): print(flush=True); input()"


@pytest.fixture
def port():
    ends = os.openpty()
    yield os.ttyname(ends[1])
    for end in ends:
        os.close(end)


def test_a_port_names_its_holder_by_any_link_and_is_free_once_that_is_killed(port, tmp_path):
    link = tmp_path / "by-id"
    link.symlink_to(port)
    command = [sys.executable, "-c", HOLD, port]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        expected = rf"channel: {link} is in use by process {holder.pid} \(.*python"
        with pytest.raises(SetupError, match=expected), claim(str(link), "channel"):
            pass
        holder.kill()
    with claim(str(link)):
        pass


def test_two_benches_of_one_campaign_cannot_share_a_port(port):
    with claim(port), pytest.raises(SetupError, match="another bench of this campaign"), claim(port):
        pass


def test_a_name_that_is_no_file_is_held_apart_from_others_until_released(tmp_path):
    name = f"loop://{tmp_path}"
    with claim(name), claim(name + "2"), pytest.raises(SetupError, match="in use"), claim(name):
        pass
    with claim(name):
        pass


def test_a_new_pty_is_not_taken_for_the_one_whose_number_it_inherits():
    old = os.openpty()
    with claim(os.ttyname(old[1])):
        for end in old:
            os.close(end)
        time.sleep(0.02)  # A file's times are only as fine as the kernel's tick.
        new = os.openpty()
        with claim(os.ttyname(new[1])):
            for end in new:
                os.close(end)


@pytest.fixture
def hosts(monkeypatch):
    """A name service of our own, and a port that no other test claims."""
    table = {"localhost": ["127.0.0.1", "::1"], "this-pc": ["127.0.1.1"], "moxa": ["192.0.2.7"]}
    table |= {"moxa.cell.example": ["192.0.2.7", "192.0.2.8"]}
    real = socket.getaddrinfo

    def look_up(host, port, **_):
        found = table.get(host, [host])
        return [entry for it in found for entry in real(it, port, flags=socket.AI_NUMERICHOST)]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return 1024 + os.getpid() % 60_000


@pytest.mark.parametrize(
    ("first", "second"),
    [
        *(("127.0.0.1", it) for it in ("localhost", "LOCALHOST.", "[::1]", "This-PC", "127.1", "0.0.0.0")),
        ("127.0.0.1", "[::ffff:127.0.0.1]"),
        ("moxa", "192.0.2.7"),
        ("moxa", "moxa.cell.example"),
        ("unknown", "UNKNOWN"),
    ],
)
def test_a_url_is_held_under_every_name_of_its_host(hosts, first, second):
    with claim(f"socket://{first}:{hosts}"):
        with pytest.raises(SetupError, match="in use"), claim(f"RFC2217://{second}:{hosts}/?logging=debug"):
            pass
        with claim(f"socket://{second}:{hosts + 1}"), claim(f"socket://192.0.2.9:{hosts}"):
            pass


def test_parts_of_an_endpoint_are_held_apart(hosts):
    async def main():
        async with (
            claim_endpoint("localhost", hosts, part="unit 1"),
            claim_endpoint("::1", hosts, part="unit 2"),
            claim_endpoint("this-pc", hosts, part="unit 1"),
        ):
            pass

    with pytest.raises(SetupError, match=f"url: this-pc:{hosts} unit 1 is in use"):
        asyncio.run(main())
