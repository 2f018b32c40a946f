"""The points that put one box of the curve to the test."""

from dataclasses import dataclass

import numpy as np

from controller.journal.records import VERIFIES
from drivers.files.errors import InputError
from dynotune.desk.fitting import Fit
from dynotune.desk.robust.curve import CENTRE, Curve, describe_refusal
from policies.problem import Array, Problem, Proposal
from policies.robust.criteria import criteria_of
from policies.robust.curve import SIGMAS


@dataclass(frozen=True)
class Verification:
    points: list[Proposal]
    left_out: list[str]
    """The roles of the points that may be beyond a limit, or break an interlock once rounded."""


def verification_of(curve: Curve, fit: Fit, tolerance: float, on_bench: Problem) -> Verification:
    """`on_bench` rounds as the wires do. Raises `InputError` if there is nothing that can safely be sent."""
    box = next((row.box for row in curve.rows if row.box.tolerance == tolerance), None)
    if box is None:
        raise InputError(f"--verify {tolerance:g}: there is nothing to verify. {describe_refusal(curve)}")
    limits = criteria_of(fit.problem, list(fit.models.values()), fit.problem.limits)
    roles = {tuple(on_bench.from_unit(box.centre)): CENTRE}
    for criterion, u in curve.boxes.worst_points(box):
        role = f"{'highest' if criterion.sign > 0 else 'lowest'} {criterion.name}"
        roles.setdefault(tuple(on_bench.from_unit(u)), role)

    def is_safe(x: Array) -> bool:
        u, permitted = on_bench.admit(on_bench.to_unit(x[None]))
        return bool(permitted[0]) and all(it.level(u, SIGMAS)[0] <= 0 for it in limits)

    left_out = [role for x, role in roles.items() if not is_safe(np.array(x))]
    if CENTRE in left_out:
        raise InputError(
            f"--verify {tolerance:g}: the data is too thin to rule out that these settings break a limit; "
            "measure more with dynotune resume --budget"
        )
    remarks: dict[str, float | str] = {VERIFIES: tolerance, "terms": str(curve.terms), "of": len(roles)}
    safe = ((np.array(x), role) for x, role in roles.items() if role not in left_out)
    return Verification([Proposal(x, remarks={**remarks, "role": role}) for x, role in safe], left_out)
