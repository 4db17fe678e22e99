"""Changes to loops and blocks. Every one from outside is validated, stored and audited here."""

from collections.abc import Mapping
from typing import Any, Protocol

from loopwright.errors import LoopwrightError
from loopwright.service.scan import Runtime
from loopwright.service.store import Entry, StateStore, settings

LONGEST_REPLY = 2.0
"""Seconds for which a command's reply waits for the scan that carries it out."""


class NotStoredError(LoopwrightError):
    """A command took effect, but would not survive a restart."""


class Leadership(Protocol):
    """What a command needs of a standby's election."""

    def check_leading(self) -> None:
        """Raise unless this service takes commands."""

    async def replicate(self, loop: str, stored: Any, who: str) -> str:
        """Store a command's settings for the standbys. Returns why that failed, or ""."""


class Commands:
    """Its coroutines belong to the scan's thread."""

    def __init__(self, runtime: Runtime, store: StateStore, election: Leadership | None) -> None:
        self._runtime, self._store, self._election = runtime, store, election

    async def set(self, name: str, values: Mapping[str, Any], who: str) -> None:
        """Change a loop or block. When this returns, the change is on disk and in effect."""
        store, election = self._store, self._election
        async with self._runtime.one_at_a_time:
            now = self._runtime.now
            try:
                if election:
                    election.check_leading()
                change = now.engine.plan(name, values)
                stored = store.get(settings.KIND, name)
                stored = settings.with_change(stored, change, now.config.nodes[name]) or None
                failure = await election.replicate(name, stored, who) if election else ""
            except LoopwrightError as error:
                await store.audit(Entry(who, "set", name, None, values, f"refused: {error}"))
                raise
            entry = Entry(who, "set", name, change.before, change.after)
            failure = await store.audit(entry, {(settings.KIND, name): stored}) or failure
            # Whatever has failed to store it, an operator must still be able to act.
            scanner = await self._runtime.apply(change)
        await scanner.scanned(LONGEST_REPLY)
        if failure:
            raise NotStoredError(
                f"the change is in effect, but a restart would lose it: {failure}."
            )

    async def acknowledge(self, name: str, who: str) -> None:
        """Acknowledge the alarms of a loop or block."""
        self._runtime.now.scanner_of(name, "loop or block").program.watch.acknowledge(name)
        await self._store.audit(Entry(who, "acknowledge", name))
