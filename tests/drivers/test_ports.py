import os
import subprocess
import sys
import time

import pytest

from drivers.bench import SetupError
from drivers.ports import claim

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
