"""Takes the engine home after a crash. It needs the benches and the guard, and no policy."""

import contextlib
import logging
from collections.abc import Mapping

from controller.ending import Ending, Shutdown
from controller.errors import Halt
from controller.journal.recorder import Recorder
from controller.journal.records import State
from controller.operator import Operator
from controller.plan import BenchPlan
from controller.rig import Rig
from controller.rig.watching.watch import Alarms, Watch
from drivers.bench import BenchFault

PARKED = "the engine was parked"


async def park(
    plan: BenchPlan,
    recorder: Recorder,
    operator: Operator,
    earlier: State,
    unseen: Mapping[str, float],
    written: Mapping[str, float] | None = None,
) -> Ending:
    """`unseen` says where the actuators that have no readback were left, and `written` what all were last
    sent. A run whose `earlier` state was safe keeps it."""
    watch = Watch(plan, recorder, operator)
    rig = Rig(plan, watch, recorder)
    rig.demand.written.update(written or {})
    rig.connections.needs_all = False
    shutdown = Shutdown(plan, watch, rig, recorder, left_safe=False)
    ending = Ending(State.FINISHED)
    recorder.event("parking", logging.WARNING)
    try:
        rig.demand.adopt(unseen, in_doubt=True)
        await rig.connections.open(Alarms.NOTHING)
        try:
            with contextlib.suppress(BenchFault):  # The shutdown connects again, and says what it found.
                await rig.connections.await_permits(Alarms.NOTHING)
        except Halt as halt:
            ending = Ending(State.STOPPED, str(halt))
        ending = await shutdown.run(ending, attempts=max(plan.campaign.measure.retries, 1) + 1)
    finally:
        await rig.connections.close()
    if ending.state is not State.FINISHED:
        await shutdown.record(ending)
    elif earlier in (State.CRASHED, State.UNSAFE):
        await shutdown.record(Ending(State.STOPPED, PARKED))
    else:
        await recorder.close()
    return ending
