"""Takes the engine home after a crash. It needs the benches and the guard, and no policy."""

import contextlib
import logging
from collections.abc import Mapping

from controller.ending import Shutdown
from controller.errors import Halt
from controller.findings import Ending, Finding, Found
from controller.journal.recorder import Recorder
from controller.journal.records import State
from controller.operator import Operator
from controller.plan import BenchPlan
from controller.results import proven_breaches
from controller.results.run import Run
from controller.rig import Rig
from controller.rig.moving.next_move import Aim
from controller.rig.watching.watch import Alarms, Watch
from drivers.bench import BenchFault

PARKED = "the engine was parked"


async def park(
    plan: BenchPlan,
    recorder: Recorder,
    operator: Operator,
    run: Run,
    unseen: Mapping[str, float],
    written: Mapping[str, float],
) -> Ending:
    """`unseen` says where the actuators that have no readback were left, and `written` what all were last
    sent. A run that was safe keeps its state."""
    watch = Watch(plan, recorder, operator)
    rig = Rig(plan, watch, recorder)
    rig.avoid(proven_breaches(run.points))
    rig.demand.written.update(written)
    shutdown, ending = Shutdown(plan, watch, rig, recorder, left_safe=False), Ending()
    recorder.event("parking", logging.WARNING)
    try:
        # Until its readback says otherwise, each actuator is where it was last sent.
        last_sent = {name: it for name, it in written.items() if name not in plan.unseen}
        rig.demand.adopt(last_sent | dict(unseen), in_doubt=True)
        await rig.reconnect(Alarms.NOTHING, needs_all=False)
        try:
            with contextlib.suppress(BenchFault):  # The shutdown connects again, and says what it found.
                await rig.connections.await_permits(Alarms.NOTHING)
        except Halt as halt:
            ending = ending.with_(Finding.of(halt))
        ending = await shutdown.run(ending, Aim.PARK, attempts=max(plan.campaign.measure.retries, 1) + 1)
    finally:
        await rig.connections.close()
    if ending.state is not State.FINISHED:
        await shutdown.record(ending)
    elif run.state in (State.CRASHED, State.UNSAFE):
        await shutdown.record(Ending((Finding(Found.FAULT, PARKED),)))
    else:
        await recorder.close()
    return ending
