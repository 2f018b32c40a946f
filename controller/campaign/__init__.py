"""The campaign file."""

from controller.campaign.actuators import Actuator, Condition
from controller.campaign.bounds import Bounds, Constraint, Limit
from controller.campaign.campaign import MAX_ACTUATORS, MAX_BUDGET, Campaign, PolicyChoice
from controller.campaign.channels import Channel
from controller.campaign.measure import Measure

__all__ = [
    "MAX_ACTUATORS",
    "MAX_BUDGET",
    "Actuator",
    "Bounds",
    "Campaign",
    "Channel",
    "Condition",
    "Constraint",
    "Limit",
    "Measure",
    "PolicyChoice",
]
