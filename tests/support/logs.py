"""Imports logs that a test writes."""

import itertools

from controller.results.run import open_run
from dynotune.desk.importing import Options, describe_import, import_log

CAMPAIGN = """
budget = 20
[actuators]
spark = { min = 0, max = 40, safe = 10, unit = "°BTDC" }
[objectives]
bsfc = "minimize"
[limits]
t_exh = { max = 980, unit = "°C" }
[measure]
settle_s = 2
average_s = 1
[policy]
experience = "not-learned-yet.experience"
[bench.cell]
driver = "uninstalled"
"""


def imported(folder, log, campaign=CAMPAIGN, **options):
    """The run and what the import said. `log` is a path, or a file's content."""
    if isinstance(log, str | bytes):
        content, log = log, folder / "log.csv"
        log.write_bytes(content.encode() if isinstance(content, str) else content)
    (folder / "campaign.toml").write_text(campaign, encoding="utf-8")
    out = next(it for n in itertools.count() if not (it := folder / f"run-{n}").exists())
    account = import_log(log, folder / "campaign.toml", out, Options(**options))
    return open_run(out), describe_import(account)


def values(run):
    return [{**point.setpoints, **point.measured} for point in run.points]
