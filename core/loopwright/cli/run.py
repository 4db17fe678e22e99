"""`loopwright run`."""

from pathlib import Path
from typing import Annotated

import typer

from loopwright.cli.arguments import ConfigPath
from loopwright.sdk.command import command


@command("run", "Run")
def run(
    path: ConfigPath,
    shadow: Annotated[bool, typer.Option("--shadow", help="Compute, but never write.")] = False,
    shard: Annotated[
        int | None, typer.Option(envvar="LOOPWRIGHT_SHARD", help="Run this part of the site.")
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(envvar="LOOPWRIGHT_STATE_DIR", help="In place of the config's.")
    ] = None,
    listen: Annotated[
        str | None, typer.Option(envvar="LOOPWRIGHT_LISTEN", help="In place of the config's.")
    ] = None,
) -> None:
    """Run the service. SIGHUP reloads the config; SIGTERM hands control back and ends it."""
    import asyncio

    from loopwright.app.daemon import daemon
    from loopwright.config import load_config
    from loopwright.config.placement import Placement
    from loopwright.service import logs

    placement = Placement(shard, state_dir, listen)

    async def serve() -> None:
        async with daemon(lambda: placement.config(load_config(path)), shadow) as (service, _):
            await service.stopped()

    logs.configure()
    try:
        asyncio.run(serve())
    finally:
        logs.flush()  # an error is printed after the log that led to it
