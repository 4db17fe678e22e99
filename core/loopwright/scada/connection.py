"""A client's connection: which requests it may make, and how much room it may take."""

import asyncio
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary

from loopwright.scada import login
from loopwright.scada.protocol import ANONYMOUS
from loopwright.scada.session import Shared
from loopwright.ua import certificates
from loopwright.ua.status import Code

MOST_CONNECTIONS, MOST_SESSIONS, MOST_WRITES_WAITING = 64, 32, 256
_SERVICES = {
    ua.NodeId(getattr(ua.ObjectIds, f"{name}Request_Encoding_DefaultBinary")): name
    for name in (
        "GetEndpoints", "FindServers", "CreateSession", "ActivateSession", "CloseSession",
        "Browse", "TranslateBrowsePathsToNodeIds", "RegisterNodes", "UnregisterNodes",
        "Read", "Write", "Publish", "Republish", "SetPublishingMode", "SetMonitoringMode",
        "CreateSubscription", "ModifySubscription", "DeleteSubscriptions", "TransferSubscriptions",
        "CreateMonitoredItems", "ModifyMonitoredItems", "DeleteMonitoredItems",
    )
}  # fmt: skip


class _Processor(UaProcessor):  # type: ignore[misc]
    def __init__(self, connection: "Connection", shared: Shared) -> None:
        super().__init__(connection.iserver, connection.transport, connection.limits)
        self.set_policies(connection.policies)
        self._modes = {policy.mode for policy in connection.policies}
        self._clients, self._shared = connection.clients, shared
        self._writes: set[asyncio.Task[None]] = set()

    @property
    def ticket(self) -> int | None:
        """None unless it has an active session."""
        return self.session.ticket if self.session and self.session.is_activated() else None

    async def process(self, header: ua.Header, body: Buffer) -> bool:
        try:
            return bool(await super().process(header, body))
        except Exception:  # asyncua would carry on with a channel that failed its checks
            return False

    async def _process_message(self, node: ua.NodeId, *request: Any) -> bool:
        match _SERVICES.get(node):
            case None:
                raise ua.UaStatusCodeError(Code.BadServiceUnsupported)
            case "CreateSession":
                await self._admit()
                await super()._process_message(node, *request)
                self.session.hang_up = self._transport.abort
            case "ActivateSession":
                ticket = await self._sign_in(request[-1].copy())
                self._make_room(ticket)
                await super()._process_message(node, *request)
                self.session.ticket = ticket
            case "Write" if self.ticket is not None:
                # A command waits for a scan, and the client's other requests must not.
                if len(self._writes) >= MOST_WRITES_WAITING:
                    raise ua.UaStatusCodeError(Code.BadTooManyOperations)
                self._writes.add(task := asyncio.create_task(self._write(node, *request)))
                task.add_done_callback(self._writes.discard)
            case _:
                await super()._process_message(node, *request)
        return True

    async def _write(self, node: ua.NodeId, header: Any, sequence: Any, body: Buffer) -> None:
        try:
            await super()._process_message(node, header, sequence, body)
        except Exception as error:
            fault = ua.ServiceFault()
            status = getattr(error, "code", Code.BadDecodingError)
            fault.ResponseHeader.ServiceResult = ua.StatusCode(status)
            self.send_response(header.RequestHandle, sequence, fault)

    async def _admit(self) -> None:
        """The certificate that counts is the channel's, whose key the client has proved."""
        policy = self._connection.security_policy
        # asyncua would open a session on the unsecured channel that is meant for discovery.
        if not self._connection.is_open() or policy.Mode not in self._modes:
            raise ua.UaStatusCodeError(Code.BadSecurityPolicyRejected)
        if self.ticket is not None:
            raise ua.UaStatusCodeError(Code.BadTooManySessions)
        if policy.Mode != ua.MessageSecurityMode.None_:
            theirs = certificates.summary(policy.peer_certificate)
            theirs["subject"] = theirs["subject"][:200]
            if not await self._shared.backend.admit(theirs, self.name[0]):
                raise ua.UaStatusCodeError(Code.BadSecurityChecksFailed)
        if self._session_watchdog_task:
            self._session_watchdog_task.cancel()

    async def _sign_in(self, body: Buffer) -> int:
        if not self.session:  # it ended with its connection, and the client will make another
            raise ua.UaStatusCodeError(Code.BadSessionIdInvalid)
        token = struct_from_binary(ua.ActivateSessionParameters, body).UserIdentityToken
        encrypted = self._connection.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        shown = login.credentials(token, encrypted, self.iserver.private_key, self.session.nonce)
        ticket = await self._shared.backend.sign_in(*shown, self.name[0]) if shown else ANONYMOUS
        if ticket is not None:
            await self._shared.mirror.refresh(age=0)
        if ticket is None or not self._shared.mirror.allows(ticket, "viewer"):
            raise ua.UaStatusCodeError(Code.BadUserAccessDenied)
        return ticket

    def _make_room(self, ticket: int) -> None:
        """Anonymous clients cannot shut a user out: the oldest of them makes way."""
        others = [c for c in self._clients if c.processor is not self and c.ticket is not None]
        if len(others) >= MOST_SESSIONS:
            oldest = next((c for c in others if c.ticket == ANONYMOUS), None)
            if ticket == ANONYMOUS or not oldest:
                raise ua.UaStatusCodeError(Code.BadTooManySessions)
            oldest.drop()

    def publish_request_limit(self, subscription_count: int) -> int:
        return 2 * subscription_count + 10  # some clients keep two waiting for each

    def _should_close_session_on_transport_loss(self) -> bool:
        return True

    async def close(self) -> None:
        """The connection was lost, or the session has timed out."""
        self._transport.abort()
        for task in self._writes:  # a command must not be carried out long after it was given
            task.cancel()
        await super().close()


class Connection(OPCUAProtocol):  # type: ignore[misc]
    """It reads only as fast as it can answer, and answers only as fast as the client reads."""

    def __init__(self, shared: Shared, **server: Any) -> None:
        super().__init__(**server)
        self._shared, self._writable = shared, asyncio.Event()
        self._writable.set()

    @property
    def ticket(self) -> int | None:
        ticket: int | None = self.processor.ticket
        return ticket

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if len(self.clients) >= MOST_CONNECTIONS:
            next(client for client in self.clients if client.ticket is None).drop()
        super().connection_made(transport)
        self.processor = _Processor(self, self._shared)

    def drop(self) -> None:
        self.clients.remove(self)
        self.transport.abort()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        # What is left is the start of a chunk, which asyncua would collect whatever its size.
        announced = int.from_bytes(self._buffer[4:8], "little")
        if max(announced, len(self._buffer)) > self.limits.max_recv_buffer:
            self.transport.abort()
        elif not self.messages.empty():
            self.transport.pause_reading()

    async def _process_one_msg(self, header: ua.Header, body: Buffer) -> bool:
        await self._writable.wait()
        await asyncio.sleep(0)  # other clients get a turn
        going_on = bool(await super()._process_one_msg(header, body))
        if self.messages.empty():
            self.transport.resume_reading()
        return going_on

    def pause_writing(self) -> None:
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()
