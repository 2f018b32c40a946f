"""Keys of the manual driver's table that stay."""

from pathlib import Path

from drivers.bench import Job
from drivers.manual import ManualDriver


def test_the_table_is_still_taken():
    wiring = ManualDriver.model_validate({"write": ["spark"], "read": ["knock"]}).wiring(Job(Path(), {}))
    assert (wiring.writes, wiring.channels) == ({"spark"}, {"knock"})
