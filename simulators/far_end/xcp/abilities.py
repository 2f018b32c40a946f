"""What one ECU's XCP can do. The standard leaves nearly everything optional."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from drivers.files.a2l import Description
from drivers.files.a2l.interface import CanLayer, DaqList, Extensions
from drivers.xcp.protocol import Command

OPTIONAL = frozenset({Command.GET_ID, Command.SHORT_UPLOAD, Command.SHORT_DOWNLOAD, Command.GET_CAL_PAGE})


@dataclass(frozen=True)
class Abilities:
    order: str = "<"
    max_cto: int = 8
    max_dto: int = 8
    lacks: frozenset[int] = frozenset()
    events: Mapping[int, float] = field(default_factory=dict)
    """Their periods. Without any there is no DAQ."""
    static_lists: Sequence[DaqList] = ()
    header: int = 1
    stamp_size: int = 0
    """Timestamps count nanoseconds in 4 bytes, and so wrap after 4.3 s, or else tenths of a millisecond."""
    prescaler: bool = True
    extensions: Extensions = Extensions.FREE
    one_list_per_event: bool = False
    """Whether an event serves only the list that was given to it last."""
    clock_rate: float = 1.0
    """How fast the timestamps run. At 0 they stand still."""
    daq_delay_s: float = 0.0
    """From the start of DAQ to its first packet."""
    has_pages: bool = True
    """Without pages, the answer to CONNECT does not offer calibration, though writing works."""


def abilities_of(a2l: Description, layer: CanLayer | None) -> Abilities:
    """Without IF_DATA, the least that an ECU can have. Raises `A2lError`."""
    order = ">" if a2l.module.single("MOD_COMMON").option("BYTE_ORDER") == "MSB_FIRST" else "<"
    max_cto, max_dto = (248, 1024) if layer is None else (64, 64) if layer.fd else (8, 8)
    roomy = max_dto > 8
    return Abilities(
        order,
        max_cto,
        max_dto,
        frozenset() if a2l.module.names("IF_DATA") else OPTIONAL,
        {number: period_s or 0.01 for number, period_s in a2l.interface.events().items()},
        a2l.interface.daq_lists(),
        header=4 if roomy else 1,
        stamp_size=4 * roomy,
        extensions=a2l.interface.extensions(),
    )
