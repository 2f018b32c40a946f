"""The columns that an import looks for."""

from collections.abc import Mapping

from controller.campaign import Campaign
from controller.campaign.stopped import ENGINE_SPEEDS, engine_speed_of
from drivers.files.errors import InputError
from drivers.files.spelling import suggestion
from drivers.files.tables.names import Names


class Wanted(Names):
    """Beside the campaign's own, these are the time, the engine's speed and those of our export."""

    def __init__(self, campaign: Campaign, mapped: Mapping[str, str]) -> None:
        self.settings = tuple(
            it for it in (*campaign.conditions, *campaign.actuators) if it not in campaign.aims
        )
        self.actuators = tuple(campaign.actuators)
        self.channels = tuple(campaign.channel_keys)
        formulas = [name for name in self.channels if name in campaign.formulas]
        self.numbers = (*self.settings, *self.channels)
        self.required = tuple(name for name in self.numbers if name not in formulas)
        time, self.status, self.note, self.outlier = map(self._free, ("time", "status", "note", "outlier"))
        texts = (self.status, self.note, self.outlier)
        self.sems = {name: self._free(f"{name}_sem") for name in self.channels}
        self.reached = {name: self._free(f"{name}_at_limit") for name in self.settings}
        optional = (*formulas, time, *texts, *self.sems.values(), *self.reached.values())
        self.crank_speed, own = self._free("crank_speed"), engine_speed_of(campaign)
        is_own = own in self.required and mapped.get(own) != "" and self.crank_speed not in mapped
        self.engine_speed = str(own) if is_own else self.crank_speed
        """The column that shows whether the engine runs: the campaign's own, or one more from the log."""
        extra = {} if is_own else {self.crank_speed: ENGINE_SPEEDS}
        super().__init__(self.required, (*optional, *extra), mapped, time=time, texts=texts, usual=extra)
        for name, column in mapped.items():
            if name in campaign.aims:
                raise InputError(
                    f"--map {name}={column}: it follows from {campaign.aims[name]}; map that instead"
                )
            if name not in self.names:
                hint = suggestion(name, (*self.required, self.time, self.status, self.crank_speed))
                raise InputError(f'--map {name}={column}: the campaign has no "{name}"; {hint}')
            if not column and name in self.settings:
                raise InputError(f"--map {name}=: a point needs every setting; name its column")

    def _free(self, name: str) -> str:
        """As in the export, the user's names come first."""
        return self._free(f"{name}_") if name in self.numbers else name

    def how_to_choose(self, name: str, number: int) -> str:
        return f"choose, as in --map '{name}=#{number}'"

    def how_to_name(self, name: str) -> str:
        without = "" if name in self.settings else f", or do without it by --map {name}="
        return f"name it with --map {name}=COLUMN{without}"

    def how_to_number(self, name: str) -> str:
        return f"give each column by its number, as in --map '{name}=#2'"
