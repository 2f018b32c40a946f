"""Reads a campaign's parameters from its ECUs. Nothing here can send a setpoint."""

import asyncio
import math
from pathlib import Path

from controller.campaign import Campaign
from controller.clock import loop_for
from controller.plan import driver_of
from controller.results import ecu_notes
from drivers.bench import BenchFault, EcuDriver, Job, SetupError
from drivers.files.dcm import Parameter
from drivers.files.errors import InputError


def pull(campaign: Campaign, folder: Path) -> list[Parameter]:
    """Every actuator's base, and all that is written. Raises `InputError` and `BenchFault`."""
    drivers = {name: driver_of(name, table) for name, table in campaign.bench.items()}
    ecus = {name: it for name, it in drivers.items() if isinstance(it, EcuDriver)}
    if not ecus:
        raise InputError("bench: none reaches an ECU's calibration; that takes the driver xcp or asap3")
    wanted: dict[str, str] = {}
    for name, actuator in campaign.actuators.items():
        if actuator.base:
            writers = (bench for bench, ecu in ecus.items() if name in ecu.labels())
            wanted.setdefault(actuator.base, next(writers, next(iter(ecus))))
    for bench, ecu in ecus.items():
        wanted = {**dict.fromkeys(ecu.labels().values(), bench), **wanted}
    if not wanted:
        raise InputError("actuators: none has a base or is written to an ECU, so there is nothing to pull")
    ecu_notes.check_as_found(campaign)
    job = Job(folder, {}, stale_s=campaign.measure.stale_s)
    parameters = []
    with asyncio.Runner(loop_factory=loop_for(virtual=False)) as runner:
        for bench, ecu in ecus.items():
            labels = sorted(label for label, source in wanted.items() if source == bench)
            try:
                parameters += runner.run(ecu.pull(job, labels)) if labels else []
            except SetupError as error:
                raise InputError(f"bench.{bench}.{error}") from error
            except BenchFault as fault:
                raise BenchFault(f"bench.{bench}: {fault}") from fault
    for it in parameters:
        if not all(map(math.isfinite, it.values)):
            raise BenchFault(f"bench.{wanted[it.name]}: {it.name} holds something that is no number")
    return parameters
