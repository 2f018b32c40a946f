"""What `[plan]` asks for, and what became of it, in words."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from controller.campaign import Campaign
from controller.journal.records import ROW, SWEEP, Point, Status
from controller.results import maps

if TYPE_CHECKING:
    from controller.results.planned import PlanProgress

SWEEP_COLUMNS = ("Actuator", "Cell", "Measured", "End")
MAX_LISTED = 10


def describe_progress(plan: "PlanProgress") -> str:
    counts = {
        f"of the plan's {len(plan.rows)} points measured": plan.measured,
        "sweep(s) ended at a limit": plan.ended_sweeps,
        "without a settled reading": len(plan.failed),
        "to go": plan.left,
    }
    return ", ".join(
        f"{count} {words}" for at, (words, count) in enumerate(counts.items()) if count or not at
    )


def lacking_labels(campaign: Campaign) -> Sequence[str]:
    """A sentence for each label that a measured file does not have."""
    return campaign.plan_files.notes if campaign.plan_files.calibrations else ()


def failure_rows(plan: "PlanProgress") -> Iterator[tuple[str, str]]:
    """Why the first few points have no settled reading."""
    for point in plan.failed[:MAX_LISTED]:
        yield f"point {point.remarks[ROW]} of the plan", point.note or str(point.breach or point.status)


def sweep_rows(plan: "PlanProgress") -> Iterator[tuple[str, ...]]:
    """Under `SWEEP_COLUMNS`."""
    for sweep in plan.sweeps():
        name = swept(sweep)
        values = [it.setpoints[name] for it in sweep if it.status is Status.OK]
        end = "; ".join(f"At {it.setpoints[name]:g}: {it.breach}" for it in sweep if it.breach)
        measured = f"{values[0]:g} to {values[-1]:g}" if values else "nothing"
        yield name, maps.describe(sweep[0].conditions), measured, end


def swept(sweep: Sequence[Point]) -> str:
    return str(sweep[0].remarks[SWEEP])
