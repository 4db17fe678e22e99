"""An example at work: a copy of its config, a soft PLC, the service, and a line each second."""

import asyncio
import logging
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from loopwright.app.daemon import daemon
from loopwright.config import Config, load_config
from loopwright.engine import BlockStatus, LoopStatus
from loopwright.errors import InputError
from loopwright.service import logs
from loopwright.service.service import Service
from loopwright.service.view import ServiceView
from loopwright.soft_plc import SoftPlc

PLC_PORT, HTTP_PORT = 4840, 9650


def show(example: Path, duration: float | None) -> None:
    logs.configure(logging.WARNING)
    with tempfile.TemporaryDirectory(prefix="loopwright-") as folder:
        asyncio.run(_run(copy_example(example, Path(folder)), duration))


def copy_example(example: Path, folder: Path) -> Path:
    """The example and the files beside it, on ports that are free."""
    ignored = shutil.ignore_patterns("*.toml", "plugin", "state")
    shutil.copytree(example.parent, folder, ignore=ignored, dirs_exist_ok=True)
    text = example.read_text("utf-8").replace(f":{PLC_PORT}", f":{_free(PLC_PORT)}")
    copy = folder / example.name
    copy.write_text(f'{text}\n[service]\nlisten = "127.0.0.1:{_free(HTTP_PORT)}"\n', "utf-8")
    return copy


def _free(preferred: int) -> int:
    try:
        probe = socket.create_server(("127.0.0.1", preferred))
    except OSError:
        probe = socket.create_server(("127.0.0.1", 0))
    with probe:
        return int(probe.getsockname()[1])


async def _run(path: Path, duration: float | None) -> None:
    def load() -> Config:
        return replace(load_config(path), warnings=())  # a soft PLC needs no handshake

    async with SoftPlc(load()), daemon(load) as (service, url):
        print(f"Console   {url}/#token={service.token}", f"Metrics   {url}/metrics", sep="\n")
        print(f"Command   loopwright status {path}", "Ctrl-C ends it.\n", sep="\n", flush=True)
        service.supervisor.spawn(_narrate(service))
        if duration is not None:
            asyncio.get_running_loop().call_later(duration, service.stop)
        await service.stopped()


async def _narrate(service: Service) -> None:
    view = service.view
    with suppress(BrokenPipeError):  # whoever was reading has seen enough
        for second in count():
            lines = [f"{second:4d} s  {name:<10} {values}" for name, values in _lines(view)]
            # A terminal can be paused, and the loops must not be.
            await asyncio.to_thread(print, *lines, sep="\n", flush=True)
            await asyncio.sleep(1)
    service.stop()


def _lines(view: ServiceView) -> Iterator[tuple[str, str]]:
    """Each loop's values, and those of each block that writes to the PLC."""
    for name in view.config.nodes:
        with suppress(InputError):  # a reload is taking it away
            s = view.node(name, "loop or block").status
            if isinstance(s, LoopStatus):
                yield name, f"PV {s.pv:8.3f}   SP {s.sp:8.3f}   out {s.out:8.3f}   {s.mode}"
            elif isinstance(s, BlockStatus) and s.node.written:
                yield name, "   ".join(f"{port} {value:.3f}" for port, value in s.outputs.items())
