"""The loops as the service last told of them. It is asked only while a client wants values."""

import asyncio
import math
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime

from loopwright.config.users import ROLES, Role
from loopwright.scada.protocol import Backend, Frame, Settings, Update

FRESH = 0.025
"""Seconds for which an update serves every client. This bounds the service's work."""

PATIENCE = 2.0
"""Seconds without an answer, after which values are bad."""


@dataclass(slots=True)
class Task:
    frame: Frame
    time: datetime | None = None
    live: bool = True
    settings: dict[int, Settings] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Loop:
    settings: Settings
    task: Task
    column: int


class Mirror:
    def __init__(self, backend: Backend) -> None:
        self.loops: dict[str, Loop] = {}
        """A loop is another object once its settings have changed."""

        self.standby, self.live = False, True
        self._backend = backend
        self._tasks: dict[str, Task] = {}
        self._roles: list[Role | None] = []
        self._asking: asyncio.Task[None] | None = None
        self._asked_at = -math.inf

    def allows(self, ticket: int, needed: Role) -> bool:
        role = self._roles[ticket] if ticket < len(self._roles) else None
        return role is not None and ROLES.index(role) >= ROLES.index(needed)

    async def refresh(self, age: float = FRESH) -> None:
        """Get an update that is at most `age` seconds old, or else mark all values as bad."""
        oldest = time.monotonic() - age
        while True:
            if not self._asking or self._asking.done():
                if self._asked_at >= oldest:
                    return
                self._asked_at = time.monotonic()
                self._asking = asyncio.create_task(self._ask())
            if (left := self._asked_at + PATIENCE - time.monotonic()) <= 0:
                self.live = False
                for task in self._tasks.values():
                    task.live = False
                return
            await asyncio.wait([self._asking], timeout=left)

    async def _ask(self) -> None:
        self._take(await self._backend.update())

    def _take(self, update: Update) -> None:
        self.standby, self._roles, self.live = update.standby, update.roles, not update.stalled
        old, self._tasks = self._tasks, {}
        rearranged = old.keys() != update.frames.keys()
        for name, frame in update.frames.items():
            task = self._tasks[name] = old.get(name) or Task(frame)  # type: ignore[arg-type]
            task.live = name not in update.stalled
            if frame:
                rearranged |= bool(frame.settings) or len(frame.pv) != len(task.frame.pv)
                task.frame = frame
                task.time = datetime.fromtimestamp(frame.time, UTC) if frame.time else None
                task.settings |= frame.settings
        if rearranged:
            self._index()

    def _index(self) -> None:
        old, self.loops = self.loops, {}
        for task in self._tasks.values():
            for column in range(len(task.frame.pv)):
                settings = task.settings[column]
                loop = old.get(settings.name)
                same = loop and loop.settings is settings
                self.loops[settings.name] = loop if loop and same else Loop(settings, task, column)
