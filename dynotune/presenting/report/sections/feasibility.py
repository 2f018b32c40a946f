"""Which actuators drive feasibility, as `sab-de` sees it."""

import numpy as np

from controller.journal.records import Kind
from controller.results import is_feasible, without_outliers
from controller.results.run import Run
from dynotune.presenting.report.blocks import Row, Section, Table, Text
from dynotune.presenting.report.wording import column
from dynotune.presenting.views.plots import axis_label
from policies.published.ordinal.division import lower_level_chances

TITLE = "What drives feasibility"


def section(run: Run) -> Section | None:
    campaign, actuators = run.campaign, run.campaign.actuators
    if campaign.policy.name.strip().lower() != "sab-de" or not (campaign.constraints or campaign.limits):
        return None
    searched = (it for it in without_outliers(run.points) if it.kind in (Kind.SEARCH, Kind.IMPORTED))
    feasible = [it.setpoints for it in searched if is_feasible(campaign, it)]
    x = np.array([[it[name] for name in actuators] for it in feasible if actuators.keys() <= it.keys()])
    if len(x) <= len(actuators):
        return Section(TITLE, [Text("Not shown: it takes more feasible points than there are actuators.")])
    low, high = np.array([(it.min, it.max) for it in actuators.values()]).T
    chances, names = lower_level_chances((x - low) / (high - low)), list(actuators)
    rows = [
        Row([axis_label(run, names[i]), f"{100 * chances[i]:.0f} %", *column([x[:, i].min(), x[:, i].max()])])
        for i in np.argsort(-chances)
    ]
    text = (
        f"The {len(x)} feasible points lie in a narrow range of some actuators, alone or in combination. "
        "The search sets those aside to meet the constraints, with the chance shown. Near 100 % an actuator "
        "drives feasibility, and at about 50 % or below it does not. "
        "One that the search has settled for the objective's sake looks narrow too."
    )
    columns = ["Actuator", "Chance", "Lowest feasible", "Highest feasible"]
    return Section(
        TITLE,
        [Text(text), Table("", columns, rows, range(1, 4))],
        f"Most of all {names[int(chances.argmax())]}",
    )
