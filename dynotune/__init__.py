"""Hardware-in-the-loop engine calibration. Only what this package exports is public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dynotune import name_clash

if TYPE_CHECKING:
    from drivers.bench import Bench as Bench
    from drivers.bench import BenchFault as BenchFault
    from drivers.bench import Driver as Driver
    from drivers.bench import Grid as Grid
    from drivers.bench import Job as Job
    from drivers.bench import Pace as Pace
    from drivers.bench import PointFailed as PointFailed
    from drivers.bench import ReadingsLost as ReadingsLost
    from drivers.bench import Sample as Sample
    from drivers.bench import SetupError as SetupError
    from drivers.bench import Span as Span
    from drivers.bench import Wiring as Wiring
    from drivers.files.errors import InputError as InputError
    from drivers.ports import claim as claim
    from dynotune.api.generator import PolicyGenerator as PolicyGenerator
    from dynotune.api.models import load_models as load_models
    from dynotune.api.scripting import CampaignStopped as CampaignStopped
    from dynotune.api.scripting import confirm_point as confirm_point
    from dynotune.api.scripting import optimize as optimize
    from dynotune.api.scripting import read_run as read_run
    from dynotune.api.scripting import resume_campaign as resume_campaign
    from dynotune.api.scripting import run_campaign as run_campaign
    from policies.policy import Capabilities as Capabilities
    from policies.policy import Policy as Policy
    from policies.policy import SettingError as SettingError
    from policies.policy import Settings as Settings
    from policies.problem import Band as Band
    from policies.problem import CellChoice as CellChoice
    from policies.problem import Objective as Objective
    from policies.problem import Observation as Observation
    from policies.problem import Outcome as Outcome
    from policies.problem import Problem as Problem
    from policies.problem import Proposal as Proposal

# Each is imported on first use, since the command line starts from this package too.
_EXPORTS = {
    "drivers.files.errors": "InputError",
    "drivers.bench": "Bench BenchFault Driver Grid Job Pace PointFailed ReadingsLost Sample SetupError "
    "Span Wiring",
    "drivers.ports": "claim",
    "dynotune.api.generator": "PolicyGenerator",
    "dynotune.api.models": "load_models",
    "dynotune.api.scripting": "CampaignStopped confirm_point optimize read_run resume_campaign run_campaign",
    "policies.policy": "Capabilities Policy SettingError Settings",
    "policies.problem": "Band CellChoice Objective Observation Outcome Problem Proposal",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

name_clash.watch_script_folder()

if not TYPE_CHECKING:  # Or a type checker would accept any name at all.
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        package = _HOMES[name].partition(".")[0]
        name_clash.require(name_clash.CORE if package == __name__ else [package])
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
