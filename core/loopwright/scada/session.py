"""One client's session. It has its own subscriptions, which no other session can reach."""

import asyncio
import secrets
from collections.abc import Callable, Sized
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.subscription_service import SubscriptionService

from loopwright.scada import writes
from loopwright.scada.mirror import Mirror
from loopwright.scada.pauses import Pauses
from loopwright.scada.protocol import ANONYMOUS, Backend
from loopwright.scada.space import Space
from loopwright.scada.subscription import Subscription
from loopwright.ua import internals
from loopwright.ua.status import Code

LARGEST_REQUEST = 2**20
MOST_PER_READ, MOST_PER_BROWSE, MOST_PER_WRITE = 10_000, 1_000, 200
MOST_SUBSCRIPTIONS, MOST_ITEMS, MOST_REFERENCES = 100, 25_000, 200_000


@dataclass(frozen=True)
class Shared:
    """What all sessions use."""

    backend: Backend
    mirror: Mirror
    space: Space
    pauses: Pauses


class Session(InternalSession):  # type: ignore[misc]
    def __init__(self, server: InternalServer, shared: Shared, name: object) -> None:
        own = SubscriptionService(server.aspace, server)
        super().__init__(server, server.aspace, own, name, User(UserRole.User))
        self.auth_token = ua.NodeId(secrets.token_bytes(32), 0, ua.NodeIdType.ByteString)
        self.ticket, self.space = ANONYMOUS, shared.space
        self.hang_up: Callable[[], None] = lambda: None
        self._backend, self._mirror = shared.backend, shared.mirror
        self._pauses = shared.pauses
        self._writing = asyncio.Lock()

    async def create_session(self, *args: Any, **options: Any) -> ua.CreateSessionResult:
        result = await super().create_session(*args, **options)
        result.MaxRequestMessageSize = LARGEST_REQUEST
        return result

    async def may_read(self) -> bool:
        """Bring values up to date. A user whom a reload has removed is disconnected."""
        await self._mirror.refresh()
        if not (allowed := self._mirror.allows(self.ticket, "viewer")):
            self.hang_up()
        return allowed

    def room_for_items(self) -> int:
        subscriptions = self.subscription_service.subscriptions.values()
        return MOST_ITEMS - sum(len(subscription.items) for subscription in subscriptions)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        await self._begin(params.NodesToRead, MOST_PER_READ)
        stamps, now = params.TimestampsToReturn, datetime.now(UTC)
        return [self.space.sample(i, self.ticket).encoded(stamps, now) for i in params.NodesToRead]

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        items, ticket, sent_at = params.NodesToWrite, self.ticket, self._pauses.earliest_arrival()
        async with self._writing:  # Writes set out in order, but none waits for another's reply.
            await self._begin(items, MOST_PER_WRITE)
            work = writes.carry_out(items, self.space, self._backend, ticket, sent_at)
            under_way = asyncio.create_task(work)
        results = await under_way
        if any(result.is_good() for result in results):
            await self._mirror.refresh(age=0)  # so that the next Read shows them
        return results

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        await self._begin(params.NodesToBrowse, MOST_PER_BROWSE)
        results, references = [], 0
        for node in params.NodesToBrowse:
            results.append(result := internals.browse_one(self.space.view, node))
            if (references := references + len(result.References)) > MOST_REFERENCES:
                raise ua.UaStatusCodeError(Code.BadResponseTooLarge)
            await asyncio.sleep(0)
        return results

    async def translate_browsepaths_to_nodeids(
        self, paths: list[ua.BrowsePath]
    ) -> list[ua.BrowsePathResult]:
        await self._begin(paths, MOST_PER_BROWSE)
        results = []
        for path in paths:
            results += self.space.view.translate_browsepaths_to_nodeids([path])
            await asyncio.sleep(0)
        return results

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        request_callback: Callable[..., Any],
    ) -> ua.CreateSubscriptionResult:
        own = self.subscription_service.subscriptions
        if len(own) >= MOST_SUBSCRIPTIONS:
            raise ua.UaStatusCodeError(Code.BadTooManySubscriptions)
        new = Subscription(self, params, callback, request_callback)
        new.delete_callback = lambda: own.pop(new.data.SubscriptionId, None)
        own[new.data.SubscriptionId] = new
        await new.start()
        return new.data

    async def create_monitored_items(self, params: ua.CreateMonitoredItemsParameters) -> Any:
        await self._begin(params.ItemsToCreate, MOST_PER_READ)
        return await self.subscription_service.create_monitored_items(params)

    async def close_session(self, delete_subs: bool = True) -> None:
        await super().close_session(True)  # no other session could take them over

    async def _begin(self, items: Sized | None, most: int) -> None:
        if not items:
            raise ua.UaStatusCodeError(Code.BadNothingToDo)
        if len(items) > most:
            raise ua.UaStatusCodeError(Code.BadTooManyOperations)
        if not await self.may_read():
            raise ua.UaStatusCodeError(Code.BadUserAccessDenied)
