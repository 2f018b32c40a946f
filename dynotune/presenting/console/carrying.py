"""What a user is told before a run goes on under a changed campaign, or begins with another's points."""

from collections.abc import Iterator

from controller import launch
from controller.results.copies import Copies
from controller.results.maps import CellState
from controller.results.run import Run


def describe_copies(copies: Copies) -> Iterator[str]:
    yield from (f"{count} points of {folder}" for folder, count in copies.counts.items())
    if copies.unread:
        yield f"They have no reading of {', '.join(copies.unread)}, so none of them counts as feasible."
    yield "They must be of this same engine: the search trusts the ground that they cover."


def describe_effects(amendment: launch.Amendment) -> Iterator[str]:
    """What an amendment means for the points, the result and the engine."""
    was, now, plan = amendment.run, amendment.preview(), amendment.plan
    yield f"All {len(now.points)} points are kept."
    if not amendment.restarts:
        return
    measured = [it for it in now.points if it.is_good]
    if outside := sum(not it.carried.is_admitted for it in measured if it.carried):
        yield f"{outside} of them have settings that are no longer allowed. They are not visited again."
    for name, limit in now.campaign.limits.items():
        if beyond := sum(limit.margin(it.measured[name]) < 0 for it in measured if name in it.measured):
            yield f"{beyond} of them are beyond the limit on {name}. They are not visited again."
    if measured and (unread := [it for it in now.campaign.channels if it not in measured[-1].measured]):
        yield f"They have no reading of {', '.join(unread)}, so none of them counts as feasible."
    if lost := _confirmed(was) - _confirmed(now):
        what = (
            f"The confirmation of {lost} cell(s)" if was.campaign.conditions else "The result's confirmation"
        )
        yield f"{what} is taken back: {amendment.takes_back or 'it does not meet the new campaign'}."
    yield "The safe point is measured first, and the result is confirmed anew."
    unseen = launch.left_at(now, plan)
    if not unseen.items() <= plan.guard.to_wire(plan.guard.safe).items():
        places = ", ".join(f"{name} = {it:g}" for name, it in unseen.items())
        yield f"These have no readback, so leave them where the run did. The steps start from {places}."
    if now.has_searched_enough():
        yield "The budget is spent, so nothing new is searched. To search on, add --budget."


def _confirmed(run: Run) -> int:
    if run.campaign.conditions:
        return sum(it.state is CellState.CONFIRMED for it in run.map())
    return int((best := run.best()) is not None and best.confirmed)
