"""Reading a run, live or years later."""

from controller.results.results import (
    Calibrated,
    believed,
    best,
    beyond_limits,
    confirmations,
    front,
    is_confirmed,
    is_feasible,
    nearest,
    open_trips,
    outliers,
    since_search,
)

__all__ = [
    "Calibrated",
    "believed",
    "best",
    "beyond_limits",
    "confirmations",
    "front",
    "is_confirmed",
    "is_feasible",
    "nearest",
    "open_trips",
    "outliers",
    "since_search",
]
