"""The controller's front door: one module for each thing that can be done with a run."""

from controller.launch.amending import Amendment, amend, amendment_of
from controller.launch.last_position import left_at
from controller.launch.measuring_again import (
    confirm,
    measure,
    one_more,
    plan_to_confirm,
    plan_to_verify,
    verify,
)
from controller.launch.parking import park, plan_to_park
from controller.launch.resuming import is_complete, plan_to_resume, resume
from controller.launch.sessions import differences
from controller.launch.starting import start

__all__ = [
    "Amendment",
    "amend",
    "amendment_of",
    "confirm",
    "differences",
    "is_complete",
    "left_at",
    "measure",
    "one_more",
    "park",
    "plan_to_confirm",
    "plan_to_park",
    "plan_to_resume",
    "plan_to_verify",
    "resume",
    "start",
    "verify",
]
