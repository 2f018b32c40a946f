"""The keys of an XCP bench."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from drivers.bench import SetupError, Table
from drivers.can.adapter import Adapter
from drivers.files.a2l import A2lError, Description
from drivers.files.a2l.interface import CanLayer
from drivers.files.a2l.transports import Transport, can_id
from drivers.network import Endpoint
from drivers.scaling import Scaled

USUAL_PORT = 5555
_CAN_KEYS = ("interface", "channel", "options", "master_id", "slave_id", "fd")


class Named(Scaled):
    """An object of the A2L. Its name alone stands for this table."""

    name: str = Field(min_length=1, max_length=1024)


class Written(Named):
    axes: list[str | float] | None = None


def _named(entry: object) -> object:
    return {"name": entry.strip()} if isinstance(entry, str) else entry


class XcpTable(Table):
    """Either `url`, or the adapter's keys."""

    url: str | None = None
    interface: str | None = None
    channel: Annotated[str | None, BeforeValidator(lambda it: str(it) if type(it) is int else it)] = None
    options: dict[str, Any] = Field(default_factory=dict)
    master_id: int | None = Field(default=None, ge=0, lt=2**32)
    slave_id: int | None = Field(default=None, ge=0, lt=2**32)
    fd: bool | None = None
    a2l: str
    module: str | None = None
    seed_key: str | None = None
    daq: bool = True
    period_s: float = Field(default=0.02, ge=0.001, le=60)
    timeout_s: float | None = Field(default=None, ge=0.01, le=60)
    write: dict[str, Annotated[Written, BeforeValidator(_named)]] = Field(default_factory=dict)
    readback: dict[str, Annotated[Named, BeforeValidator(_named)]] = Field(default_factory=dict)
    read: dict[str, Annotated[Named, BeforeValidator(_named)]] = Field(default_factory=dict)

    def wire(self) -> Endpoint | Adapter:
        """Raises `SetupError`."""
        if self.url is not None:
            for key in (it for it in _CAN_KEYS if it in self.model_fields_set):
                raise SetupError(key, "it is for CAN, and url is for Ethernet; keep one of the two")
            return Endpoint.parse(self.url, USUAL_PORT, ("udp", "tcp"))
        if self.interface is None or self.channel is None:
            raise SetupError("url", 'give "udp://HOST:PORT" or "tcp://HOST:PORT", or interface and channel')
        return Adapter(interface=self.interface, channel=self.channel, options=self.options)

    def transport(self) -> Transport:
        """Raises `SetupError`."""
        if isinstance(wire := self.wire(), Endpoint):
            return Transport(f"XCP_ON_{wire.scheme.upper()}_IP", port=wire.port)
        return Transport(master=None if self.master_id is None else can_id(self.master_id))

    def can_layer(self, a2l: Description) -> CanLayer:
        """The A2L's, unless the table says otherwise. Raises `SetupError`."""
        with blaming("a2l"):
            layer = a2l.interface.can()
        master = layer.master if self.master_id is None else can_id(self.master_id)
        slave = layer.slave if self.slave_id is None else can_id(self.slave_id)
        if not master or not slave or master == slave:
            raise SetupError(
                "slave_id" if master else "master_id",
                "two CAN ids are needed; give master_id for the commands and slave_id for the answers",
            )
        if self.fd not in (None, layer.fd):
            layer = CanLayer(daq=layer.daq, events=layer.events, fd=bool(self.fd), fast_data=bool(self.fd))
        return replace(layer, master=master, slave=slave)


@contextlib.contextmanager
def blaming(key: str) -> Iterator[None]:
    try:
        yield
    except A2lError as error:
        raise SetupError(key, str(error)) from error
