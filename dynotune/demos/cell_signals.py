"""Values for the signals that permits and `ready` ask of a cell, and that the engine model lacks."""

import itertools
import re
from collections.abc import Collection, Sequence

from controller.campaign import Campaign
from controller.campaign.expressions import Rule

MAX_TRIES = 10_000


def granting(campaign: Campaign, modelled: Collection[str]) -> dict[str, float]:
    """Values at which the rules hold, as far as trying the numbers in them finds any."""
    values: dict[str, float] = {}
    for rule in filter(None, [*campaign.permit_rules, campaign.ready_rule]):
        if not any(name in modelled for name in rule.names):
            tries = (
                values | it for it in _tries(campaign, rule, [it for it in rule.names if it not in values])
            )
            values = next((it for it in tries if rule.holds(it)), values)
    return values


def withdrawing(campaign: Campaign, granted: dict[str, float]) -> dict[str, float]:
    """A change of one signal, by which a permit falls."""
    rules = [rule for rule in campaign.permit_rules if granted.keys() >= {*rule.names}]
    for rule in rules:
        for name in sorted(rule.names, key=lambda it: "stop" not in it.lower()):
            for change in _tries(campaign, rule, [name]):
                if not rule.holds(granted | change):
                    return change
    return {}


def _tries(campaign: Campaign, rule: Rule, names: Sequence[str]) -> list[dict[str, float]]:
    numbers = [float(it) for it in re.findall(r"(?<![\w.])-?\d+\.?\d*", rule.text)]
    near = list(dict.fromkeys([*(it + step for step in (0, 1, -1) for it in numbers), 0.0, 1.0]))
    allowed = [
        [it for it in near if name not in campaign.limits or campaign.limits[name].margin(it) > 0]
        for name in names
    ]
    choices = itertools.islice(itertools.product(*allowed), MAX_TRIES)
    return [dict(zip(names, it, strict=True)) for it in choices]
