"""What must be so before anything is written: the ECU is unlocked, and runs on our page."""

from collections.abc import Awaitable, Callable, Iterable

from drivers.bench import SetupError, TakenOver
from drivers.files.a2l import Address, Description
from drivers.files.a2l.segments import Segment
from drivers.xcp.master import Master
from drivers.xcp.protocol import ACQUISITION, CALIBRATION, Command, Error, Refused

Key = Callable[[int, bytes], Awaitable[bytes]]
"""The key for a resource and a seed."""
_FOR_ECU, _FOR_XCP = 1, 2
_NO_PAGES = (Error.CMD_UNKNOWN, Error.SEGMENT_NOT_VALID, Error.OUT_OF_RANGE)


async def unlock(master: Master, key: Key | None, *, writes: bool) -> None:
    """Without a key, locked DAQ only means that values are polled. Raises `SetupError`."""
    for resource in (CALIBRATION, ACQUISITION):
        if key and await _is_locked(master, resource):
            try:
                await _unlock(master, resource, key)
            except Refused as refusal:
                master.fail(refusal)
                raise SetupError("seed_key", f"the ECU stays locked: {refusal}") from refusal
    if writes and await _is_locked(master, CALIBRATION):
        mend = "the key has not opened it" if key else 'name your function for its key, as "unlock.py:key"'
        raise SetupError("seed_key", f"the ECU is locked for calibration; {mend}")


async def _is_locked(master: Master, resource: int) -> bool:
    try:
        (locked,) = await master.ask(master.packet(Command.GET_STATUS), layout="xB")
    except Refused:
        return False
    await master.fence()
    # An ECU without pages may leave calibration out of its answer to CONNECT, and lock it all the same.
    return bool(locked & resource & (master.resources | CALIBRATION))


async def _unlock(master: Master, resource: int, key: Key) -> None:
    """A seed or a key that is longer than a packet goes in parts."""
    room, seed = master.max_cto - 2, b""
    while len(seed) < 256:
        answer = await master.data(master.packet(Command.GET_SEED, "BB", bool(seed), resource), size=1)
        seed += answer[1 : 1 + min(answer[0], room)]
        if answer[0] <= room or len(answer) == 1:
            break
    rest = await key(resource, seed) if seed else b""
    while rest:
        await master.ask(master.packet(Command.UNLOCK, "B", len(rest)) + rest[:room])
        rest = rest[room:]


class WrongPage(SetupError):
    def __init__(self, running: int, problem: str) -> None:
        mend = "switch to the working page with your calibration tool"
        super().__init__("a2l", f"the ECU runs on page {running}, {problem}; {mend}")


class Pages:
    """An ECU may run on one page while XCP reads and writes another. A readback would then lie."""

    def __init__(self, master: Master, a2l: Description, addresses: Iterable[Address]) -> None:
        self._master = master
        self._declared = {a2l.segments.holding(it) for it in addresses}
        self._pages: dict[int, int] = {}

    async def admit(self, *, writes: bool) -> None:
        """A switch changes the whole calibration, so it is left to a person. Raises `SetupError`."""
        for declared in self._declared:
            if not (segment := declared or Segment(0)).pages:
                continue
            try:
                running, accessed = await self._ask(segment.number)
            except Refused as refusal:
                if refusal.code in (_NO_PAGES if segment.pages == 1 else _NO_PAGES[:1]):
                    continue
                raise
            if running != accessed:
                raise WrongPage(running, f"but XCP reads and writes page {accessed}")
            if writes and running in segment.closed_pages:
                raise WrongPage(running, "which cannot be written")
            self._pages[segment.number] = running

    async def check(self) -> None:
        """Raises `TakenOver`."""
        for segment, page in self._pages.items():
            for now in await self._ask(segment):
                if now != page:
                    raise TakenOver(f"someone has switched the ECU from page {page} to page {now}")

    async def _ask(self, segment: int) -> list[int]:
        master = self._master
        packets = (master.packet(Command.GET_CAL_PAGE, "BB", it, segment) for it in (_FOR_ECU, _FOR_XCP))
        pages = [(await master.ask(it, layout="xxB"))[0] for it in packets]
        await master.fence()
        return pages
