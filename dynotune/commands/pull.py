import itertools
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from drivers.files.errors import errors_in
from dynotune.commands.arguments import CampaignFile
from dynotune.presenting.console.printing import show


def pull(
    campaign: CampaignFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="One that is there is kept as FILE.1.")],
) -> None:
    """Read the campaign's parameters from the ECU, as a DCM for [base]."""
    from controller.campaign import Campaign, tables
    from controller.rig import pulling
    from drivers.bench import BenchFault
    from drivers.files.dcm import dcm_text
    from dynotune.saving import save

    try:
        with errors_in(campaign):  # Its base is not loaded, since that may be the file to be made.
            checked = tables.validate(Campaign, tables.parse(tables.read_text(campaign)))
            parameters = pulling.pull(checked, campaign.resolve().parent)
    except BenchFault as fault:
        print(f"error: {fault}", file=sys.stderr)
        raise typer.Exit(3) from None
    if out.is_file():
        names = (out.with_name(f"{out.name}.{number}") for number in itertools.count(1))
        with errors_in(out):
            earlier = tables.read_bytes(out, out.stat().st_size)
        save(kept := next(it for it in names if not it.exists()), earlier)
        show(f"The earlier {out} is kept as {kept}.")
    origin = f"Read from the ECU by dynotune, {datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
    save(out, dcm_text(parameters, [origin]).encode())
    for it in parameters:
        low, high, nodes = min(it.values), max(it.values), " x ".join(map(str, it.shape))
        values = f"{nodes} nodes from {low:g} to {high:g}" if it.axes else f"{low:g}"
        show(f"{it.name}: {values} {it.unit}".rstrip())
