from typing import Annotated

import typer

from drivers.files.errors import InputError
from dynotune.commands.arguments import CampaignFile, check_range
from dynotune.presenting.console.printing import show

_FAULT_HELP = (
    "silence, garbage, delay, disconnect, frozen, nan, stuck, overheat, estop, hand, trip or permit; "
    "for one bench or signal, or all; "
    "from START seconds after the engine first moves, or from the beginning. May be repeated."
)


def simulate(
    campaign: CampaignFile,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="KIND[:TARGET][@START[+DURATION]]", help=_FAULT_HELP)
    ] = None,
    lag: Annotated[float, typer.Option(metavar="FACTOR", help="On the engine's time constants.")] = 1.0,
    variant: Annotated[int, typer.Option(metavar="N", min=0, help="Which engine of the family.")] = 0,
    watchdog: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Without a heartbeat; by default twice stale_s."),
    ] = None,
) -> None:
    """Serve the simulated engine at the far end of a campaign's wires."""
    from dynotune.demos.missing_base import plan_to_simulate
    from dynotune.demos.simulating import Scenario, simulate_until_stopped
    from simulators.far_end.faults import Fault

    faults = []
    for text in fault or ():
        try:
            faults.append(Fault.parse(text))
        except ValueError as error:
            raise InputError(f"--fault {text}: {error}") from error
    check_range("--lag", lag, 0, 1000)
    if watchdog is not None:
        check_range("--watchdog", watchdog, 0.01, 86_400)
    simulate_until_stopped(plan_to_simulate(campaign, show), Scenario(faults, variant, lag, watchdog), show)
