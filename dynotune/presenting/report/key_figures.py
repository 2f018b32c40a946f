"""The verdict, key figures and cautions that the report's results have in common."""

from collections.abc import Iterator, Sequence

from controller.results import maps
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.report.blocks import Caution, KeyFigure, Verdict
from dynotune.presenting.report.wording import number, quantity
from dynotune.presenting.views.cycle import unit_of
from dynotune.presenting.views.margins import Margin


def not_met(summary: Summary, done: str) -> Verdict:
    """`done` is a sentence on what has been achieved all the same."""
    return Verdict("The job is not met", f"{done} But {'; and '.join(summary.shortfalls)}.", "bad")


def gain(run: Run, objective: str, before: float, after: float, against: str) -> KeyFigure:
    """`against` says where `before` was measured."""
    change = after - before
    is_better = run.campaign.sign(objective) * change < 0
    if before * after > 0:
        size = f"{number(100 * abs(change / before), 2)}\N{NO-BREAK SPACE}%"
    else:  # A share of something that is 0, or changes its sign, says nothing.
        size = quantity(run, objective, abs(change), 3)
    label = "Gain over the start" + f": {objective}" * (len(run.campaign.objectives) > 1)
    value = f"{size} {'better' if is_better else 'worse'}" if change else "None"
    return KeyFigure(label, value, f"from {quantity(run, objective, before)} {against}")


def tightest_margin(run: Run, margins: Sequence[Margin]) -> list[KeyFigure]:
    if not margins:
        return []
    least = min(margins, key=lambda it: it.room)
    name = least.requirement.channel
    value = "predicted at " * bool(least.predicted) + number(least.value)
    note = f"{name} is {value}; {least.requirement.kind}: {least.bounds}{_place(least)}"
    size = quantity(run, name, abs(least.size), 3)
    if cycle := least.cycle:
        note = f"{cycle.title}'s {cycle.describe(name)} is {value}; cap: {least.bounds}"
        size = f"{number(abs(least.size), 3)}\N{NO-BREAK SPACE}{unit_of(run, cycle, name)}".rstrip()
    return [KeyFigure("Largest miss" if least.size < 0 else "Tightest margin", size, note, least.tone)]


def margin_cautions(run: Run, margins: Sequence[Margin]) -> Iterator[Caution]:
    """At most one for each constraint and limit. A result is expected to lie near a constraint."""
    least = {
        (it.requirement.channel, it.requirement.kind): it for it in sorted(margins, key=lambda it: -it.size)
    }
    for (name, kind), it in least.items():
        verb = "is predicted to be" if it.predicted else "is"
        text = f"{name} {verb} only {quantity(run, name, it.size, 2)} from its {kind}{_place(it)}"
        if it.is_within_noise and it.predicted:
            yield Caution(f"{text}. That is within the uncertainty, so a reading may miss it.")
        elif it.is_within_noise:
            yield Caution(f"{text}. That is within the noise, so another reading may miss it.")
        elif kind == "limit" and it.tone == "caution":
            yield Caution(f"{text}.")


def _place(margin: Margin) -> str:
    return f", at {maps.describe(margin.conditions)}" if margin.conditions else ""
