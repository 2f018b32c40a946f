"""Which rows of a log can go into a point."""

from collections.abc import Mapping

import numpy as np

from controller.campaign import Campaign
from controller.journal.records import Status
from drivers.files.tables.account import Account
from drivers.files.tables.log import Log
from dynotune.desk.importing.wanted import Wanted
from policies.problem import Array, Mask

_RESULTS = ("", Status.OK, Status.LIMIT, Status.UNSETTLED)
_MAX_STATUSES = 10


class Sieve:
    """The rows that are still in. Each that goes is put down to the first reason that fits it."""

    def __init__(self, log: Log, account: Account) -> None:
        self.kept: Mask = np.ones(len(log.rows), dtype=bool)
        self._rows = log.rows
        self._account = account

    def drop(self, reason: str, rows: Mask) -> None:
        self._account.leave_out(reason, self._rows[rows & self.kept])
        self.kept &= ~rows

    def drop_faulty(self, statuses: list[str]) -> None:
        words = np.array(statuses, dtype=object)
        for word in [it for it in dict.fromkeys(statuses) if it not in _RESULTS][:_MAX_STATUSES]:
            advice = (
                "" if word in tuple(Status) else ", which is none of ours; --map status= ignores the column"
            )
            self.drop(f'its status is "{word[:40]}"{advice}', words == word)
        self.drop("its status is none of ours", np.array([it not in _RESULTS for it in statuses], dtype=bool))

    def drop_unset(
        self, campaign: Campaign, settings: Mapping[str, Array], slack: Mapping[str, float]
    ) -> None:
        for name, values in settings.items():
            self.drop(f"{name} is missing", np.isnan(values))
            self.drop(f"{name} is invalid or not a number", np.isinf(values))
        for name, it in campaign.actuators.items():
            outside = (settings[name] < it.min - slack[name]) | (settings[name] > it.max + slack[name])
            self.drop(f"{name} is outside the campaign's range, {it.min:g} to {it.max:g}", outside)
            if it.choices:
                off = np.abs(settings[name][:, None] - it.choices).min(axis=1)
                self.drop(f"{name} is not one of the campaign's choices", off > slack[name])


def statuses_of(log: Log, wanted: Wanted) -> list[str]:
    return [word.lower() for word in log.texts.get(wanted.status, [])]
