"""AUTOSAR end-to-end protection: a checksum and a counter, in a header within the frame."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from e2e import p01, p02, p04, p05, p11
from pydantic import Field, model_validator

from drivers.bench import Table


@dataclass(frozen=True)
class _Profile:
    protect: Callable[..., None]
    check: Callable[..., bool]
    header_bits: int
    counter_bytes: range
    counter_period: int
    id_bits: int
    modes: dict[str, int]


_P01_MODES = {
    "both": p01.E2E_P01_DATAID_BOTH,
    "alt": p01.E2E_P01_DATAID_ALT,
    "low": p01.E2E_P01_DATAID_LOW,
    "nibble": p01.E2E_P01_DATAID_NIBBLE,
}
_P11_MODES = {"both": p11.E2E_P11_DATAID_BOTH, "nibble": p11.E2E_P11_DATAID_NIBBLE}
_PROFILES = {
    1: _Profile(p01.e2e_p01_protect, p01.e2e_p01_check, 12, range(1, 2), 15, 16, _P01_MODES),
    2: _Profile(p02.e2e_p02_protect, p02.e2e_p02_check, 12, range(1, 2), 16, 8, {}),
    4: _Profile(p04.e2e_p04_protect, p04.e2e_p04_check, 96, range(2, 4), 65536, 32, {}),
    5: _Profile(p05.e2e_p05_protect, p05.e2e_p05_check, 24, range(2, 3), 256, 16, {}),
    11: _Profile(p11.e2e_p11_protect, p11.e2e_p11_check, 12, range(1, 2), 15, 16, _P11_MODES),
}


class E2e(Table):
    """One message's protection. Profile 2 has 16 `data_ids`; the others have one `data_id`."""

    profile: Literal[1, 2, 4, 5, 11]
    data_id: int | None = Field(default=None, ge=0)
    data_ids: list[Annotated[int, Field(ge=0, le=255)]] | None = Field(None, min_length=16, max_length=16)
    data_id_mode: Literal["both", "alt", "low", "nibble"] = "both"
    offset: int = Field(default=0, ge=0, le=62)
    """The header's first byte."""

    @model_validator(mode="after")
    def _suit_the_profile(self) -> Self:
        profile = _PROFILES[self.profile]
        if self.profile == 2 and (self.data_ids is None or self.data_id is not None or self.offset):
            raise ValueError("profile 2 takes data_ids, a list of 16 bytes, and no data_id or offset")
        if self.profile != 2 and (self.data_id is None or self.data_ids is not None):
            raise ValueError(f"profile {self.profile} takes one data_id, and no data_ids")
        if self.data_id_mode not in (profile.modes or ["both"]):
            raise ValueError(f'profile {self.profile} has no data_id_mode "{self.data_id_mode}"')
        id_bits = 12 if self.data_id_mode == "nibble" else profile.id_bits
        if (self.data_id or 0) >> id_bits:
            raise ValueError(f"data_id has at most {id_bits} bits here")
        return self

    @property
    def bits(self) -> range:
        """The header's place in the frame."""
        size = 16 if self.data_id_mode == "nibble" else _PROFILES[self.profile].header_bits
        return range(8 * self.offset, 8 * self.offset + size)

    @property
    def period(self) -> int:
        """The counter runs from 0 to just under this."""
        return _PROFILES[self.profile].counter_period

    def protect(self, data: bytes, count: int) -> bytes:
        frame, place = bytearray(data), self._counter
        others = int.from_bytes(frame[place]) & ~self._counter_mask
        frame[place] = (others | count % self.period).to_bytes(place.stop - place.start)
        _PROFILES[self.profile].protect(frame, self._id, increment_counter=False, **self._options)
        return bytes(frame)

    def count_in(self, data: bytes) -> int | None:
        """The frame's counter, or None if the header is wrong."""
        count = int.from_bytes(data[self._counter]) & self._counter_mask
        sound = _PROFILES[self.profile].check(bytearray(data), self._id, **self._options)
        return count if sound and count < self.period else None

    @property
    def _counter(self) -> slice:
        place = _PROFILES[self.profile].counter_bytes
        return slice(self.offset + place.start, self.offset + place.stop)

    @property
    def _counter_mask(self) -> int:
        return (1 << (self.period - 1).bit_length()) - 1

    @property
    def _id(self) -> bytes | int | None:
        return bytes(self.data_ids) if self.data_ids else self.data_id

    @property
    def _options(self) -> dict[str, Any]:
        modes = _PROFILES[self.profile].modes
        offset = {"offset": self.offset} if self.offset else {}
        return offset | ({"data_id_mode": modes[self.data_id_mode]} if modes else {})
