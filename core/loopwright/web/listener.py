"""The listening socket, which keeps the number of connections within a limit."""

import socket
import struct
import time
from contextlib import suppress
from typing import Any

from loopwright.config.service import Address
from loopwright.service.port import take_port

MOST_CONNECTIONS = 128
_LAST_DATA = struct.Struct("52xI")
"""In Linux's `struct tcp_info`: `tcpi_last_data_recv`, in milliseconds."""


class Listener(socket.socket):
    """When it is full, the client with the most connections loses its oldest.

    Refusing the newcomer instead would let one client shut out operators and health probes.
    """

    def __init__(self, fileno: int) -> None:
        super().__init__(fileno=fileno)
        self._accepted: dict[tuple[str, int], socket.socket] = {}

    def accept(self) -> tuple[socket.socket, Any]:
        connection, address = super().accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._accepted = {peer: each for peer, each in self._accepted.items() if each.fileno() >= 0}
        if len(self._accepted) >= MOST_CONNECTIONS:
            hosts = [host for host, _ in self._accepted]
            busiest = max(set(hosts), key=hosts.count)
            oldest = self._accepted.pop(list(self._accepted)[hosts.index(busiest)])
            with suppress(OSError):
                oldest.shutdown(socket.SHUT_RDWR)
        self._accepted[address[:2]] = connection
        return connection, address

    def last_heard(self, client: tuple[str, int]) -> float:
        """When this client's request reached the machine, by the monotonic clock.

        The kernel takes requests even while the process is suspended, and only it can tell.
        """
        with suppress(KeyError, OSError, AttributeError):  # Only Linux has TCP_INFO.
            connection = self._accepted[client]
            info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA.size)
            return time.monotonic() - float(_LAST_DATA.unpack(info)[0]) / 1000
        return time.monotonic()


def bind(address: Address) -> Listener:
    """Take the port. This comes before the first scan, so that a clash moves no valve."""
    return Listener(take_port(address, "service.listen").detach())
