"""The server's process. It inherits two sockets: the line to the service, and the listener."""

import asyncio
import os
import signal
import socket
import sys
from typing import cast

from loopwright.errors import LoopwrightError
from loopwright.scada.protocol import Backend, RemoteBackend
from loopwright.scada.server import serve


async def _main(line: socket.socket, listener: socket.socket) -> None:
    remote = RemoteBackend(*await asyncio.open_connection(sock=line))
    backend = cast(Backend, remote)
    listening = asyncio.create_task(remote.listen())
    listening.add_done_callback(lambda _: os._exit(0))  # the service has gone, however it ended
    try:
        await serve(backend, listener)
    except (LoopwrightError, OSError) as error:
        await backend.failed(str(error))


if __name__ == "__main__":
    # systemd sends these to every process of a unit, and the service decides when this ends.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    asyncio.run(_main(*(socket.socket(fileno=int(number)) for number in sys.argv[1:])))
