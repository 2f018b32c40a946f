"""aiomqtt's client, with the changes that a control loop needs. Only this file touches its insides."""

import contextlib
import socket
import struct
import sys
from collections.abc import Callable
from typing import Any

import aiomqtt
import paho.mqtt.client as paho


class Client(aiomqtt.Client):
    """Hands each message to `take` as it arrives, so `messages` yields none and only tells of a hang-up.

    aiomqtt's queue keeps no time of arrival, and drops the newest message when it is full.
    """

    take: Callable[[paho.MQTTMessage], None]
    may_write: Callable[[], bool]
    """Asked just before bytes go to the system. If not, the connection is dropped with them."""

    def drop(self) -> None:
        """Close without the broker's help, and discard what is unsent, lest the kernel deliver it later."""
        self._set_option(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._client._sock_close()

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        self._acknowledge()
        self.take(message)

    def _on_publish(self, *arguments: Any) -> None:
        self._acknowledge()
        super()._on_publish(*arguments)

    def _on_unsubscribe(self, *arguments: Any) -> None:
        self._acknowledge()
        super()._on_unsubscribe(*arguments)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        """As aiomqtt's, which however logs a traceback if the socket closes before the loop gets to it."""

        def write() -> None:
            try:
                if self.may_write():
                    client.loop_write()
                else:
                    self.drop()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)

    def _acknowledge(self) -> None:
        """A broker with Nagle's algorithm holds the next sample for our ACK, which is 40 ms late."""
        if sys.platform == "linux":
            self._set_option(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    def _set_option(self, level: int, option: int, value: int | bytes) -> None:
        if isinstance(stream := self._client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                stream.setsockopt(level, option, value)
