"""After the search: measuring the recommendation again, or each cell of the map."""

import contextlib
import logging
import math
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace

import numpy as np

from controller import results
from controller.agenda.planner import Planner
from controller.campaign.cycle import WeightedCycle
from controller.errors import Halt, Refusal
from controller.guard.quantisation import SLACK
from controller.journal.point_log import PointLog
from controller.journal.recorder import Recorder
from controller.journal.records import CHOSEN, Fact, Point, Status
from controller.plan import Plan
from controller.results import beyond_limits, confirmations, is_confirmed, maps, totals
from controller.results.map_front import front_fact
from controller.rig.watching.watch import Watch
from drivers.files.errors import InputError
from policies.auto.maps import cell_order
from policies.problem import Array, CellChoice, MapGrid, Proposal

MAX_CANDIDATES = 5
"""How many recommendations may fail their confirmation before the campaign, or a cell, goes without one."""
MAX_FOR_MARGIN = 3
"""How many a cell gets while the totals are met, if narrowly. More would only repeat the models' choice."""
ROUNDINGS = 2
SAME_SETTING = 1e-4
"""As a share of each range."""


class _Confirmation:
    def __init__(
        self, plan: Plan, watch: Watch, point_log: PointLog, planner: Planner, recorder: Recorder
    ) -> None:
        self._plan = plan
        self._campaign = plan.campaign
        self._guard = plan.guard
        self._watch = watch
        self._point_log = point_log
        self._planner = planner
        self._recorder = recorder

    def _wants_more(self, repeats: Sequence[Point]) -> bool:
        return len(repeats) < self._campaign.measure.confirm and all(it.status is Status.OK for it in repeats)

    def _eligible(
        self, proposals: Iterable[Array], refuted: Sequence[Mapping[str, float]]
    ) -> Iterator[Array]:
        """The proposals as the guard rounds them, less those that it refuses or that are `refuted`."""
        for proposed in proposals:
            with contextlib.suppress(Refusal):
                if self._guard.named(x := self._guard.admit(proposed)) not in refuted:
                    yield x


class PointConfirmation(_Confirmation):
    """Tries the policy's ranking from the top, and asks for a new one after each failure."""

    def is_done(self) -> bool:
        tries = confirmations(self._point_log.points)
        return bool(tries) and is_confirmed(self._campaign, tries[-1])

    has_result = is_done

    def has_failed(self) -> bool:
        """Whether the latest candidate has had its visits and missed, whatever a recheck says of them."""
        points = results.since_search(self._point_log.points)
        tries = results.by_candidate([it for it in points if it.rechecks is None])
        if not tries or self._wants_more(tries[-1]) or self.is_done():
            return False
        return not is_confirmed(self._campaign, tries[-1])

    def first_of(self, chosen: Sequence[Array | None]) -> Proposal | None:
        """The setting that a user has chosen."""
        return next((Proposal(it) for it in chosen if it is not None), None)

    async def next(self) -> Proposal | None:
        """The setpoints to measure again, or None when there is no more to confirm."""
        points = self._point_log.points
        tries = confirmations(points)
        if tries and self._wants_more(tries[-1]):
            return Proposal(self._guard.vector(tries[-1][0].setpoints))
        if chosen := results.choice(points):  # If it fails, no other takes its place.
            return None if tries else Proposal(self._guard.vector(chosen.setpoints))
        if self.is_done() or len(tries) >= MAX_CANDIDATES:
            return None
        refuted = [visits[0].setpoints for visits in tries] + beyond_limits(points)
        async for ranking in self._rankings():
            if (x := await self._watch.computed(self._first_eligible, ranking, refuted)) is not None:
                setpoints = self._guard.named(x)
                self._recorder.add(
                    Fact("recommendation", {"spent": self._point_log.spent, "setpoints": setpoints})
                )
                self._recorder.event("recommending", logging.INFO, setpoints=setpoints)
                is_needed = self._campaign.measure.confirm or results.rests_on_carried(points)
                return Proposal(x) if is_needed else None
        return None

    async def _rankings(self) -> AsyncIterator[Sequence[Array]]:
        """Points that were carried over were sought for another job, so the best may lie between them."""
        points, observations = self._point_log.points, self._point_log.observations
        if results.rests_on_carried(points):
            yield [
                self._guard.vector(it.setpoints) for it in results.predictions(points) if CHOSEN in it.remarks
            ]
            held = await self._watch.computed(results.best, self._campaign, points)
            if not (held and held.confirmed):
                yield await self._watch.result(self._planner.predict(observations))
            elif len(self._campaign.objectives) > 1:  # A user may have chosen it.
                yield [self._guard.vector(held.setpoints)]
        yield await self._watch.result(self._planner.recommend(observations))

    def _first_eligible(
        self, ranking: Sequence[Array], refuted: Sequence[Mapping[str, float]]
    ) -> Array | None:
        return next(self._eligible(ranking, refuted), None)


class MapConfirmation(_Confirmation):
    """Goes round the smoothed map. Cells that fail get new setpoints in another round, and the rest stay.

    If a cycle's totals then miss their bounds, the cells that count most get new setpoints.
    """

    def is_done(self) -> bool:
        cells = maps.confirmations_of(self._campaign, self._point_log.points)
        return all(it.confirmed for it in cells) and not self._missing_cycles(cells)

    def has_result(self) -> bool:
        """A map may have cells that the engine cannot reach."""
        cells = maps.confirmations_of(self._campaign, self._point_log.points)
        return any(it.confirmed for it in cells) and not self._missing_cycles(cells)

    def has_failed(self) -> bool:
        """Never, since another round mends a cell that fails."""
        return False

    async def next(self) -> Proposal | None:
        """The next cell to measure, or None when there is no more to confirm."""
        watch = self._watch
        cells = await watch.computed(maps.confirmations_of, self._campaign, self._point_log.points)
        if waiting := await watch.computed(self._rest_of_round, cells):
            return waiting
        if results.choice(self._point_log.points) and 2 * sum(bool(it.confirmed) for it in cells) < len(
            cells
        ):
            return None  # Mending it would give another map than the one that the user has chosen.
        if not all(it.confirmed for it in cells) and (first := await self._new_round(cells, set())):
            return first
        moved = await watch.computed(self._to_move, cells)
        return await self._new_round(cells, moved) if moved else None

    def first_of(self, chosen: Sequence[Array | None]) -> Proposal | None:
        """Of a round through the map that a user has chosen."""
        untried = [maps.CellConfirmation([], [])] * len(chosen)
        return self._begin_round(untried, {}, [*map(CellChoice, chosen)])

    def _to_move(self, cells: Sequence[maps.CellConfirmation]) -> set[int]:
        """The confirmed cells that count most for a total that is missed, or met only narrowly."""
        tries = {index: len(it.tries) for index, it in enumerate(cells) if it.confirmed}
        near = self._missing_cycles(cells, totals.CLEAR_SIGMAS)
        if self._missing_cycles(cells):
            movable = [index for index, count in tries.items() if count < MAX_CANDIDATES]
            return {index for cycle in near for index in totals.heaviest(cycle, movable)}
        heaviest = {index for cycle in near for index in totals.heaviest(cycle, [*tries])}
        return {index for index in heaviest if tries[index] < MAX_FOR_MARGIN}

    def _missing_cycles(
        self, cells: Sequence[maps.CellConfirmation], sigmas: float = 0.0
    ) -> list[WeightedCycle]:
        if not (campaign := self._campaign).cycle_constraints:
            return []
        bases = maps.base_readings(campaign, self._point_log.points)
        readings = [totals.readings_of(it.confirmed) or base for it, base in zip(cells, bases, strict=True)]
        return totals.missing_cycles(campaign, readings, sigmas)

    async def _new_round(self, cells: Sequence[maps.CellConfirmation], moved: Set[int]) -> Proposal | None:
        """Of the cells that are not confirmed, and those that are to be `moved`."""
        settled = {
            index: self._guard.vector(it.confirmed[0].setpoints)
            for index, it in enumerate(cells)
            if it.confirmed and index not in moved
        }
        choices = (
            self._predicted()
            or await self._most_even()
            or await self._watch.result(self._planner.recommend_map(self._point_log.observations, settled))
        )
        if first := await self._watch.computed(self._begin_round, cells, settled, choices):
            self._recorder.event("confirming the map", logging.INFO, cells=len(first.memo["round"]))
        return first

    async def _most_even(self) -> Sequence[CellChoice]:
        """With two objectives, the front is put on record, and the first round is its most even
        compromise."""
        points = self._point_log.points
        if len(self._campaign.objectives) < 2 or maps.latest_round(points):
            return []
        front = await self._watch.result(self._planner.front(self._point_log.observations))
        self._recorder.add(front_fact(front.members, len(points)))
        return front.most_even

    def _predicted(self) -> list[CellChoice]:
        """The map that `optimize` gave is the first round."""
        points = self._point_log.points
        if maps.latest_round(points) or not (predicted := maps.predicted_cells(self._campaign, points)):
            return []
        return [
            CellChoice(self._guard.vector(it.setpoints), float(it.remarks[maps.LOSS]))
            if it
            else CellChoice(None)
            for it in (predicted.get(index) for index in range(len(self._campaign.cells)))
        ]

    def _rest_of_round(self, cells: Sequence[maps.CellConfirmation]) -> Proposal | None:
        for index, planned in maps.latest_round(self._point_log.points):
            x = self._guard.snap(planned)  # A wire's rounding may have changed since the round began.
            if self._wants_more(cells[index].visits_to(self._guard.named(x))):
                return Proposal(x, conditions=self._campaign.cells[index])
        return None

    def _begin_round(
        self,
        cells: Sequence[maps.CellConfirmation],
        settled: Mapping[int, Array],
        choices: Sequence[CellChoice],
    ) -> Proposal | None:
        grid, tripped = self._plan.policy.problem.grid, beyond_limits(self._point_log.points)
        assert grid is not None
        fresh, choices = {}, self._as_exported(settled, choices)
        for index, (cell, progress, choice) in enumerate(zip(grid.cells, cells, choices, strict=True)):
            if choice.x is not None and index not in settled and len(progress.tries) < MAX_CANDIDATES:
                refuted = [visits[0].setpoints for visits in progress.tries] + tripped
                for x in self._eligible([np.where(np.isnan(cell.fixed), choice.x, cell.fixed)], refuted):
                    if not any(self._is_near(x, visits[0].setpoints) for visits in progress.tries):
                        fresh[index] = x
        # A cell that was to be moved, and got nothing new, keeps what it has.
        kept = {
            index: self._guard.vector(it.confirmed[0].setpoints)
            for index, it in enumerate(cells)
            if it.confirmed and index not in settled and index not in fresh
        }
        if not fresh or (kept and self._too_steep(grid, {**settled, **fresh, **kept})):
            return None
        if steep := self._too_steep(grid, {**settled, **fresh}):
            raise Halt(f"the policy's map breaks the max_gradient of {steep}")
        last = next((it.conditions for it in reversed(self._point_log.points) if it.conditions), None)
        start = next((it.place for it in grid.cells if it.conditions == last), grid.home)
        order = cell_order.tour(grid, fresh, start)
        losses = {index: it.loss for index, it in enumerate(choices) if index in fresh or math.isinf(it.loss)}
        memo = maps.round_memo([(index, fresh[index]) for index in order], losses)
        return Proposal(fresh[order[0]], memo, conditions=grid.cells[order[0]].conditions)

    def _as_exported(
        self, settled: Mapping[int, Array], choices: Sequence[CellChoice]
    ) -> Sequence[CellChoice]:
        """What the ECU will make of the choices once its nodes are rounded, if that is only a rounding."""
        campaign, guard = self._campaign, self._guard
        if not any(it.base and it.resolution for it in campaign.actuators.values()):
            return choices
        from controller.results.ecu_maps.fitted import fit_maps  # It brings in scipy.

        homes = np.array([guard.safe_at(guard.vector(it)) for it in campaign.cells])
        own = [settled.get(index, it.x) for index, it in enumerate(choices)]
        x = np.array(
            [
                home if it is None else np.where(guard.is_condition, home, it)
                for it, home in zip(own, homes, strict=True)
            ]
        )
        is_fresh = np.array([[it is not None and index not in settled] for index, it in enumerate(own)])
        with contextlib.suppress(InputError):
            for _ in range(ROUNDINGS):
                found = fit_maps(campaign, [*map(guard.named, x)], [it is not None for it in own], {})
                if any(it.any() for it in found.misses().values()):
                    break
                read = found.values_at(found.cell_places)
                x = np.where(is_fresh, guard.snap(np.column_stack([read[it] for it in guard.names])), x)
        return [it if it.x is None else replace(it, x=row) for it, row in zip(choices, x, strict=True)]

    def _is_near(self, x: Array, setpoints: Mapping[str, float]) -> bool:
        """Shared nodes may leave a cell no other setting. To measure it until it passes proves nothing."""
        guard = self._guard
        return bool((np.abs(x - guard.vector(setpoints)) <= SAME_SETTING * (guard.upper - guard.lower)).all())

    def _too_steep(self, grid: MapGrid, chosen: Mapping[int, Array]) -> str | None:
        """What and where. A policy is no more trusted with `max_gradient` than with any other rule."""
        allowed = np.array([it.max_gradient or np.inf for it in self._campaign.driven.values()]) * (1 + SLACK)
        for index, x in chosen.items():
            for other in chosen.keys() & grid.neighbours[index]:
                if (steep := np.abs(x - chosen[other]) > allowed).any():
                    where = maps.describe(grid.cells[index].conditions)
                    return f"{self._guard.names[steep.argmax()]} at {where}"
        return None
