"""Keeps the settings of one service and those in etcd alike."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from loopwright.service.scan import Runtime
from loopwright.service.standby.etcd import Etcd, EtcdError, Json, below, put
from loopwright.service.store import Entry, StateStore, settings

FORMAT = 1
_AT_ONCE = 100  # etcd takes 128 operations in a transaction


class Replica:
    """A loop's settings are under its name alone, so that they follow it to another shard."""

    def __init__(self, runtime: Runtime, store: StateStore, etcd: Etcd, prefix: str) -> None:
        self._runtime, self._store = runtime, store
        self._etcd, self._folder = etcd, f"{prefix}/settings"
        self._seen = 0
        self._remote: dict[str, Any] = {}
        self._unreplicated: set[str] = set()

    async def pull(self, revision: int, leading: bool) -> None:
        """Take what others have stored. A standby also drops what only it had."""
        if revision < self._seen:  # etcd has been rebuilt
            self._seen, self._remote = 0, {}
        if revision == self._seen and (leading or not self._unreplicated):
            return
        async with self._runtime.one_at_a_time:
            outcome = await self._etcd.transact(below(self._folder, self._seen))
            news = {item.key[len(self._folder) + 1 :]: item.value for item in outcome.found[0]}
            if any(value.get("format", FORMAT + 1) > FORMAT for value in news.values()):
                raise EtcdError("it holds settings of a later format. Upgrade Loopwright.")
            for loop, value in news.items():
                if self._remote.get(loop) != value["settings"]:
                    self._remote[loop] = value["settings"]
                    await self._restore(loop, value["settings"], value["who"])
            self._seen = outcome.revision
            if not leading:
                for loop in self._unreplicated:
                    await self._restore(loop, self._remote.get(loop), "etcd")
                self._unreplicated.clear()

    async def push(self, loop: str, stored: Any, who: str, when: Sequence[Json]) -> bool:
        """Replicate a command before it acts. False if the conditions no longer hold."""
        try:
            return await self._put({loop: stored}, who, when)
        except EtcdError:
            self._unreplicated.add(loop)
            raise

    def offer_all(self) -> None:
        """A new leader gives etcd what it lacks, as when a lone service gains a standby."""
        self._unreplicated |= self._store.of_kind(settings.KIND).keys() - self._remote.keys()

    async def catch_up(self, when: Sequence[Json]) -> None:
        """As leader, store what could not be stored at the time."""
        if self._unreplicated:
            async with self._runtime.one_at_a_time:
                get = self._store.get
                late = {n: get(settings.KIND, n) for n in islice(self._unreplicated, _AT_ONCE)}
                await self._put(late, "leader", when)

    async def _restore(self, name: str, theirs: settings.Settings | None, who: str) -> None:
        """Take a node's settings from another service. The caller holds `one_at_a_time`."""
        now, ours = self._runtime.now, self._store.get(settings.KIND, name)
        stored = settings.from_peer(theirs or {}, ours or {}, now.plants.get(name)) or None
        record = {(settings.KIND, name): stored}
        if name not in now.config.nodes:  # it is another shard's, for now
            self._store.post(record)
        elif stored != ours:
            running = now.engine.task_of(name).nodes[name]
            configured, plant = now.config.nodes[name], now.plants[name]
            change = settings.change_to(stored or {}, configured, plant, running)
            await self._runtime.apply(change)
            entry = Entry(who, "replicate", name, change.before, change.after)
            self._store.post_audit(entry, record)

    async def _put(self, stored: dict[str, Any], who: str, when: Sequence[Json]) -> bool:
        writes = (
            put(f"{self._folder}/{loop}", {"format": FORMAT, "who": who, "settings": own})
            for loop, own in stored.items()
        )
        if held := (await self._etcd.transact(*writes, when=when)).held:
            self._remote |= stored
            self._unreplicated -= stored.keys()
        return held
