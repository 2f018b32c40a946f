"""The campaign file."""

from controller.campaign.actuators import Actuator
from controller.campaign.bounds import Bounds, Constraint, Limit
from controller.campaign.campaign import MAX_ACTUATORS, MAX_BUDGET, Campaign, PolicyChoice
from controller.campaign.measure import Measure

__all__ = [
    "MAX_ACTUATORS",
    "MAX_BUDGET",
    "Actuator",
    "Bounds",
    "Campaign",
    "Constraint",
    "Limit",
    "Measure",
    "PolicyChoice",
]
