"""How far experience was trusted."""

from controller.results.run import Run
from dynotune.presenting.charts import Axis, Chart, Line, Mark, Rule
from dynotune.presenting.report.blocks import Figure, Section, Text
from policies.experience.trust import REMARK, TRUSTED


def section(run: Run) -> Section | None:
    charts, doubted = [], []
    for channel in run.campaign.channels:
        key = REMARK.format(channel)
        if trust := {point.index: float(point.remarks[key]) for point in run.points if key in point.remarks}:
            marks: list[Mark] = [
                Rule(TRUSTED, "Used above this", dashed=True),
                Line(list(trust), list(trust.values()), "Trust"),
            ]
            x = Axis.around("Point", list(trust), whole=True)
            charts.append(Chart(f"Trust in {channel}", x, Axis(channel, -0.05, 1.05), marks, 280, 180))
            doubted += [channel] * (trust[max(trust)] <= TRUSTED)
    if not charts:
        return None
    text = (
        "Before each point, a model with experience and one without foretold its readings. Trust is the "
        "weight that this record gives to experience, from 0 to 1. It may fall late in a campaign, once the "
        "engine's own readings say all there is to know. At the last point, experience was used for "
    )
    used = f"all but {', '.join(doubted)}" if doubted else "every channel below"
    figure = Figure("Trust in experience, by channel", charts, small=True)
    return Section("Experience", [Text(f"{text}{used}."), figure], f"Used for {used}")
