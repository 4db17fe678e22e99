"""Puts the service together with its faces, and ties it to the process's signals."""

import asyncio
import gc
import signal
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress

from loopwright.app.memory import keep_trimming
from loopwright.app.watchdog import Watchdog, start_deadline
from loopwright.config import Config
from loopwright.errors import LoopwrightError
from loopwright.service.service import Service
from loopwright.web.listener import bind
from loopwright.web.server import serving

SWITCH_INTERVAL = 0.0001
"""Seconds for which another thread may keep the interpreter from a scan that is due."""


@asynccontextmanager
async def daemon(
    load: Callable[[], Config], shadow: bool = False
) -> AsyncIterator[tuple[Service, str]]:
    """The started service and its URL. Await `service.stopped()` inside."""
    sys.setswitchinterval(SWITCH_INTERVAL)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    loop = asyncio.get_running_loop()
    async with AsyncExitStack() as parts:
        with start_deadline():
            service = await parts.enter_async_context(Service.open(load, shadow))
            for ending in (signal.SIGTERM, signal.SIGINT):
                loop.add_signal_handler(ending, service.stop)
            listener = parts.enter_context(bind(service.settings.listen))
            start_scada = parts.enter_context(_scada(service))
            _watch(service)
            await service.start()
            loop.add_signal_handler(
                signal.SIGHUP, lambda: service.supervisor.spawn(_reload(service))
            )
            url = await parts.enter_async_context(serving(service, listener))
        start_scada()
        service.supervisor.spawn(keep_trimming())
        gc.freeze()  # what start-up made is not worth a pause in the scan to look through
        yield service, url


def _watch(service: Service) -> None:
    lease = service.first_standby.lease if service.first_standby else 0
    Watchdog(service.supervisor.stopping, lease).start()


@contextmanager
def _scada(service: Service) -> Iterator[Callable[[], None]]:
    """What starts the OPC UA server. None of it is loaded unless the config asks for it."""
    if not service.first_scada:
        yield lambda: None
        return
    from loopwright.scada.host import Scada

    with Scada(service.view, service.access, service.alarms, service.first_scada) as scada:
        yield scada.start


async def _reload(service: Service) -> None:
    with suppress(LoopwrightError):  # it is in the log and the audit trail, and raises an alarm
        await service.reload("SIGHUP")
