"""The panel that stays at the foot of the terminal while a campaign runs."""

import contextlib
import textwrap
import time
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Self

from rich.console import Console, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from controller import results
from controller.campaign import Limit
from controller.journal.records import ROW
from controller.plan import Plan
from controller.session import Progress

_HANGING = " " * len("12:00:00 warning ")


class LiveView:
    """It is drawn by rich's own thread. The control loop only hands it a `Progress`."""

    def __init__(self, plan: Plan) -> None:
        self._campaign = plan.campaign
        self._rows = len(plan.rows)
        self._units = plan.policy.problem.units
        self._progress: Progress | None = None
        self._began: tuple[float, int] | None = None
        self._seconds_a_point: float | None = None
        self._best: tuple[int, results.Calibrated | None] = (0, None)
        self._live = Live(
            console=Console(stderr=True),
            get_renderable=self._panel,
            transient=True,
            redirect_stdout=False,
        )

    def __enter__(self) -> Self:
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Take the panel away for good. Lines are still printed."""
        with contextlib.suppress(OSError):  # The terminal may have hung up.
            self._live.stop()

    def update(self, progress: Progress) -> None:
        planned = (it.remarks[ROW] for it in reversed(progress.points) if ROW in it.remarks)
        is_in_plan = self._rows and progress.spent <= 1
        progress = replace(
            progress, spent=progress.spent + (int(next(planned, 0)) if is_in_plan else self._rows)
        )
        if self._began is None:
            self._began = (time.monotonic(), progress.spent)
        elif self._progress and progress.spent > max(self._progress.spent, self._began[1]):
            self._seconds_a_point = (time.monotonic() - self._began[0]) / (progress.spent - self._began[1])
        self._progress = progress

    def print(self, line: str) -> None:
        console = self._live.console
        if "\n" not in line:  # A traceback keeps its own layout.
            line = textwrap.fill(
                line, max(console.width, 40), subsequent_indent=_HANGING, break_on_hyphens=False
            )
        console.print(Text(line), soft_wrap=True)

    def _panel(self) -> RenderableType:
        rows = Table.grid(padding=(0, 2))
        rows.add_column(style="bold", no_wrap=True)
        if progress := self._progress:
            if progress.paused:
                rows.add_row("Paused", Text(f"{progress.paused}\ndynotune resume lets it go on", "yellow"))
            rows.add_row("Progress", self._bar(progress))
            doing = (
                f"{progress.current.kind} point {progress.current.index}" if progress.current else "waiting"
            )
            rows.add_row("Now", Text(f"{doing}\n{_listed(progress.demand)}"))
            if remarks := next((it.remarks for it in reversed(progress.points[-5:]) if it.remarks), None):
                rows.add_row("Policy", Text(_listed(remarks)))
            if self._campaign.budget:
                rows.add_row("Best so far", Text(self._best_so_far(progress)))
            for name, limit in self._campaign.limits.items():
                margin = self._margin(name, limit.at(progress.demand), progress.limit_readings.get(name))
                rows.add_row(Text(name), margin)
        return Panel(rows, title=Text(self._campaign.name), subtitle="Ctrl-C stops at the safe point")

    def _bar(self, progress: Progress) -> RenderableType:
        budget, label = self._campaign.budget + self._rows, ""
        if self._seconds_a_point is not None:
            confirmations = self._campaign.measure.confirm * max(len(self._campaign.cells), 1)
            left = max(budget + confirmations * bool(self._campaign.budget) - progress.spent, 0)
            label = f", about {timedelta(seconds=round(left * self._seconds_a_point))} left"
        line = Table.grid(padding=(0, 1))
        line.add_row(ProgressBar(budget, progress.spent, width=24), f"{progress.spent} of {budget}{label}")
        return line

    def _best_so_far(self, progress: Progress) -> str:
        if cells := self._campaign.cells:
            feasible = (
                it for it in progress.points if it.conditions and results.is_feasible(self._campaign, it)
            )
            return (
                f"feasible in {len({tuple(it.conditions.values()) for it in feasible})} of {len(cells)} cells"
            )
        if self._best[0] != len(progress.points):
            self._best = (len(progress.points), results.best(self._campaign, progress.points))
        if (best := self._best[1]) is None:
            return "nothing feasible yet"
        if best.predicted:
            return "predicted, and not yet measured"
        objectives = (
            f"{name} {self._quantity(name, best.measured[name])}" for name in self._campaign.objectives
        )
        return f"{', '.join(objectives)}\n{_listed(best.setpoints)}"

    def _quantity(self, name: str, value: float) -> str:
        return f"{value:.4g} {self._units.get(name, '')}".rstrip()

    def _margin(self, name: str, limit: Limit, value: float | None) -> Text:
        if value is None:
            return Text(f"no reading; limit {limit}", style="yellow")
        margin = limit.margin(value)
        line = f"{self._quantity(name, value):<12} margin {margin:<7.3g} limit: {limit}"
        return Text(line, "green" if margin >= 0 else "red")


def _listed(values: Mapping[str, float | str]) -> str:
    """No space within a pair, so that no line ends between a name and its value."""
    return " ".join(
        f"{name}={it if isinstance(it, str) else format(it, '.4g')}" for name, it in values.items()
    )
