"""Which of the things that are sent is the engine's speed, and which are its load."""

import re

from controller.campaign import Campaign

_WORDS = {
    "speed": {"speed", "rpm", "drehzahl", "nmot", "neng"},
    "load": {"load", "throttle", "pedal", "alpha", "torque", "bmep", "imep", "last", "moment"},
}
_SPEED_NAMES = {"n", "n_eng", "n_engine", "n_mot", "n_dyno"}
_SPEED_UNITS = {"rpm", "1/min", "min-1", "min^-1", "u/min", "r/min"}


def roles_of(campaign: Campaign) -> dict[str, str]:
    """By `role`, or else by name. Any other condition is load, unless its unit or place says speed."""
    roles = {name: it.role or _by_name(name) for name, it in campaign.driven.items()}
    unknown = [name for name in roles if name in campaign.conditions and not roles[name]]
    for name in unknown:
        is_first_of_two = len(campaign.conditions) == 2 and name == next(iter(campaign.conditions))
        is_speed = campaign.conditions[name].unit.lower() in _SPEED_UNITS or is_first_of_two
        roles[name] = "speed" if is_speed and "speed" not in roles.values() else "load"
    return {name: role or "other" for name, role in roles.items()}


def _by_name(name: str) -> str | None:
    words = {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)}
    known = (role for role, telling in _WORDS.items() if words & telling)
    return "speed" if name.lower() in _SPEED_NAMES else next(known, None)
