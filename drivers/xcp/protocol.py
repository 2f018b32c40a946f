"""The commands that dynotune sends. None of them programs, stores or copies a page, so flash is safe."""

from enum import IntEnum

from drivers.bench import BenchFault

ANSWER, ERROR, EVENT, SERVICE = 0xFF, 0xFE, 0xFD, 0xFC
"""The first byte of a packet from the ECU. Anything lower begins a DAQ packet."""
COMMAND_PENDING, SESSION_TERMINATED = 0x05, 0x07
CALIBRATION, ACQUISITION = 0x01, 0x04
"""The resources, as bits."""


class Command(IntEnum):
    CONNECT = 0xFF
    DISCONNECT = 0xFE
    GET_STATUS = 0xFD
    SYNCH = 0xFC
    GET_ID = 0xFA
    GET_SEED = 0xF8
    UNLOCK = 0xF7
    SET_MTA = 0xF6
    UPLOAD = 0xF5
    SHORT_UPLOAD = 0xF4
    DOWNLOAD = 0xF0
    SHORT_DOWNLOAD = 0xED
    GET_CAL_PAGE = 0xEA
    CLEAR_DAQ_LIST = 0xE3
    SET_DAQ_PTR = 0xE2
    WRITE_DAQ = 0xE1
    SET_DAQ_LIST_MODE = 0xE0
    START_STOP_DAQ_LIST = 0xDE
    START_STOP_SYNCH = 0xDD
    GET_DAQ_PROCESSOR_INFO = 0xDA
    GET_DAQ_RESOLUTION_INFO = 0xD9
    GET_DAQ_LIST_INFO = 0xD8
    GET_DAQ_EVENT_INFO = 0xD7
    FREE_DAQ = 0xD6
    ALLOC_DAQ = 0xD5
    ALLOC_ODT = 0xD4
    ALLOC_ODT_ENTRY = 0xD3


class Error(IntEnum):
    CMD_SYNCH = 0x00
    CMD_BUSY = 0x10
    DAQ_ACTIVE = 0x11
    PGM_ACTIVE = 0x12
    CMD_UNKNOWN = 0x20
    CMD_SYNTAX = 0x21
    OUT_OF_RANGE = 0x22
    WRITE_PROTECTED = 0x23
    ACCESS_DENIED = 0x24
    ACCESS_LOCKED = 0x25
    PAGE_NOT_VALID = 0x26
    MODE_NOT_VALID = 0x27
    SEGMENT_NOT_VALID = 0x28
    SEQUENCE = 0x29
    DAQ_CONFIG = 0x2A
    MEMORY_OVERFLOW = 0x30
    GENERIC = 0x31
    RESOURCE_TEMPORARY_NOT_ACCESSIBLE = 0x33


_MEANINGS: dict[int, str] = {
    Error.CMD_BUSY: "it stays busy",
    Error.WRITE_PROTECTED: "it may be on its reference page",
    Error.ACCESS_DENIED: "it may be on its reference page, or the A2L may belong to other software",
    Error.ACCESS_LOCKED: "it is locked, and needs the right seed_key",
}


class Refused(BenchFault):
    """The ECU has answered a command with an error, and so has not carried it out."""

    def __init__(self, command: int, code: int, about: str = "") -> None:
        name = f"ERR_{Error(code).name}" if code in list(Error) else f"error 0x{code:02X}"
        meaning = f"; {_MEANINGS[code]}" if code in _MEANINGS else ""
        super().__init__(f"the ECU refuses {Command(command).name}{about} with {name}{meaning}")
        self.code = code
        self.is_lasting = code not in (Error.CMD_BUSY, Error.RESOURCE_TEMPORARY_NOT_ACCESSIBLE)
