"""The simulated cell takes the engine, on every wire: a covering part, or all with DYNOTUNE_ALL_FAULTS=1."""

import pytest

from controller import launch
from controller.plan import load_plan
from controller.results.run import open_run
from simulators.far_end import WIRES
from simulators.far_end.faults import Fault
from tests.support.cell import ALL_FAULTS, watched_cell, with_local_policy, write_campaign
from tests.support.cli import PATIENCE_S, wait_until

DIP_S = 0.3
IN_FLIGHT_S = 0.5
"""What was sent before letting go has arrived by then. The virtual clock's tests hold the exact moment."""
EXIT_CODES = {"estop": 4, "hand": 4, "trip": 3}
CASES = [("estop", "can"), ("hand", "serial"), ("trip", "mqtt")]
if ALL_FAULTS:
    CASES = [(act, wire) for act in EXIT_CODES for wire in WIRES]


class Received:
    """When each setpoint and heartbeat reached the cell, and when it took the engine."""

    def __init__(self, cell):
        self.cell, self.times, self.taken_at = cell, [], None
        for device in cell.devices:
            device.demand = self._noting(device.demand)

    def take_over(self, act):
        self.taken_at = self.cell.now()
        self.cell.faults.append(Fault.parse(act))

    def _noting(self, receive):
        return lambda setpoints: (self.times.append(self.cell.now()), receive(setpoints))


@pytest.mark.parametrize(("act", "wire"), CASES)
def test_dynotune_lets_go_and_only_resume_goes_on(tmp_path, broker, caplog, act, wire):
    path = write_campaign(tmp_path, wire, broker.port, dip_s=DIP_S, follow_s=2, average_s=0.6)
    plan = with_local_policy(load_plan(path))
    with watched_cell(plan, watchdog_s=PATIENCE_S) as watched:
        received, let_go_at, at_reset = Received(watched.cell), [], []

        def play(progress):
            """It takes the engine at the second point, and is reset soon after dynotune has let go."""
            current = progress and progress.current
            if (
                received.taken_at is None
                and current
                and current.index
                and progress.demand == current.setpoints
            ):
                if watched.cell.demand == pytest.approx(current.setpoints, rel=0.01):
                    received.take_over(act)
            elif "letting go" in caplog.text and not at_reset:
                let_go_at.append(watched.cell.now())
                if let_go_at[-1] > let_go_at[0] + IN_FLIGHT_S:
                    at_reset.extend([let_go_at[-1], dict(watched.cell.demand)])
                    watched.cell.faults = []

        ending = launch.start(plan, tmp_path / "run", observer=play)
        assert (ending.exit_code, "has let go" in ending.reason) == (EXIT_CODES[act], True), ending.reason
        wait_until(lambda: play(None) or at_reset)
        assert max(received.times) < at_reset[0]
        assert watched.cell.demand == at_reset[1]
        assert open_run(tmp_path / "run").evaluations == 1

        watched.cell.faults = []
        watched.cell.take({"throttle": 34.0})  # The operator starts the engine again.
        watched.jumps.clear()
        longer = with_local_policy(launch.plan_to_resume(open_run(tmp_path / "run"), 2))
        ending = launch.resume(longer, tmp_path / "run")
        assert (ending.exit_code, watched.jumps, watched.is_safe()) == (0, [], True), ending.reason


def test_the_simulated_cell_grants_a_permit_and_takes_it_back(tmp_path, broker):
    path = write_campaign(tmp_path, "mqtt", broker.port, follow_s=1)
    signals = "".join(f'read.{it} = {{ topic = "cell/{it}" }}\n' for it in ("cell_mode", "emergency_stop"))
    path.write_text(
        f'{path.read_text()}{signals}\n[permits]\nremote = "cell_mode == 1 and emergency_stop == 0"\n'
    )
    with watched_cell(plan := with_local_policy(load_plan(path)), watchdog_s=PATIENCE_S) as watched:
        watched.when_away = lambda: watched.cell.faults.append(Fault.parse("permit"))
        ending = launch.start(plan, tmp_path / "run")
    assert ending.exit_code == 4
    assert "cell_mode = 1, emergency_stop = 1" in ending.reason
