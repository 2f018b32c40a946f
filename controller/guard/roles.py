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
    roles = {name: told_role(name, campaign) for name in campaign.driven}
    unknown = [name for name in roles if name in campaign.conditions and not roles[name]]
    for name in unknown:
        is_first_of_two = len(campaign.conditions) == 2 and name == next(iter(campaign.conditions))
        is_speed = _is_in_rpm(name, campaign) or is_first_of_two
        roles[name] = "speed" if is_speed and "speed" not in roles.values() else "load"
    return {name: role or "other" for name, role in roles.items()}


def told_role(name: str, campaign: Campaign) -> str | None:
    """As far as the file or the name tells, with no guess. So does the unit of the only condition in rpm."""
    if role := campaign.driven[name].role or _by_name(name):
        return role
    rivals = (
        it for it, other in campaign.driven.items() if it != name and (other.role or _by_name(it)) == "speed"
    )
    in_rpm = [it for it in campaign.conditions if _is_in_rpm(it, campaign)]
    return "speed" if in_rpm == [name] and not any(rivals) else None


def _is_in_rpm(condition: str, campaign: Campaign) -> bool:
    return campaign.conditions[condition].unit.lower() in _SPEED_UNITS


def _by_name(name: str) -> str | None:
    words = {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)}
    known = (role for role, telling in _WORDS.items() if words & telling)
    return "speed" if name.lower() in _SPEED_NAMES else next(known, None)
