"""Whether the ECU runs the A2L's software. With another one's addresses, a write would land anywhere."""

import contextlib
import struct

from drivers.bench import SetupError
from drivers.files.a2l import Address, Description
from drivers.xcp.master import Master
from drivers.xcp.memory import Memory
from drivers.xcp.protocol import Command, Refused

MAX_REST = 40
"""How many characters are read beyond the length of the A2L's EPK."""
_FILE_NAME, _EPK = 1, 5
"""What GET_ID asks for."""


async def check_epk(master: Master, memory: Memory, a2l: Description) -> None:
    """The whole text counts: SW_2.10 is not SW_2.1. Raises `SetupError`."""
    if not (expected := a2l.epk.strip()):
        return
    told, size = await _identification(master, _EPK), len(a2l.epk.encode())
    found = [told] if told else []
    if address := a2l.epk_address:
        try:
            stored = await memory.read_one(address, size)
        except Refused as refusal:
            if not told:
                problem = f"the ECU's EPK cannot be read where the A2L has it: {refusal}"
                raise SetupError("a2l", problem) from refusal
        else:
            if told != expected and not a2l.epk.endswith(" "):
                stored += await _rest(memory, address.plus(size))
            # Some ECUs give one name, whatever they are asked for.
            if told not in ("", expected) and told == await _identification(master, _FILE_NAME):
                found = []
            found.insert(0, _text(stored))
    for text in (it for it in found if it != expected):
        raise SetupError("a2l", f"it is for other software: its EPK is {expected!r}, the ECU's is {text!r}")


async def _rest(memory: Memory, address: Address) -> bytes:
    """In memory a text has no length. It ends before what is no character, or is filling."""
    rest = b""
    with contextlib.suppress(Refused):
        while len(rest) < MAX_REST and not rest.endswith(b"  "):
            if not b" " <= (byte := await memory.read_one(address.plus(len(rest)), 1)) <= b"~":
                break
            rest += byte
    return rest


async def _identification(master: Master, kind: int) -> str:
    """Empty if the ECU gives none."""
    try:
        answer = await master.data(master.packet(Command.GET_ID, "B", kind), size=7)
        length = min(struct.unpack_from(master.order + "I", answer, 3)[0], 255)
        text = answer[7:][:length] if answer[0] & 1 else b""
        while len(text) < length:
            size = min(length - len(text), master.max_cto - 1)
            text += (await master.data(master.packet(Command.UPLOAD, "B", size), size=size))[:size]
    except Refused:
        return ""
    await master.fence()
    return _text(text)


def _text(data: bytes) -> str:
    return data.partition(b"\0")[0].rstrip(b"\xff").decode(errors="replace").strip()
