"""The soft PLC's end of a connection, with the faults that show in sessions and channels."""

import asyncio
from typing import Any

from asyncua import ua
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.uaprocessor import UaProcessor

from loopwright.config.soft_plc import Faults
from loopwright.ua import internals
from loopwright.ua.codec import READ, WRITE
from loopwright.ua.status import Code

_CREATE_SESSION = ua.ObjectIds.CreateSessionRequest_Encoding_DefaultBinary


class Conduct:
    """How one endpoint behaves at present."""

    def __init__(self, faults: Faults, mode: ua.MessageSecurityMode) -> None:
        self.faults, self.mode = faults, mode
        self.awake = asyncio.Event()


class _Processor(UaProcessor):  # type: ignore[misc]
    conduct: Conduct
    _expiry: asyncio.TimerHandle | None = None

    async def process(self, header: ua.Header, body: Any) -> bool:
        await self.conduct.awake.wait()  # like a frozen server, it takes up old requests on waking
        try:
            return bool(await super().process(header, body))
        except Exception:  # asyncua would leave a client that it refuses with no answer at all
            return False

    def send_response(self, handle: int, sequence: Any, response: Any, *kind: Any) -> None:
        if isinstance(response, ua.OpenSecureChannelResponse):
            token = response.Parameters.SecurityToken
            longest = int(1000 * self.conduct.faults.channel_lifetime)
            token.RevisedLifetime = min(token.RevisedLifetime or longest, longest)
            if self._expiry:
                self._expiry.cancel()
            grace = 1.25 * token.RevisedLifetime / 1000
            self._expiry = asyncio.get_running_loop().call_later(grace, self._transport.close)
        super().send_response(handle, sequence, response, *kind)

    async def _process_message(self, service: ua.NodeId, *request: Any) -> bool:
        faults = self.conduct.faults
        if service.Identifier in (READ, WRITE) and faults.delay:
            await asyncio.sleep(faults.delay)
        if service.Identifier == _CREATE_SESSION:
            # asyncua would open a session on the unsecured channel that is meant for discovery.
            if self._connection.security_policy.Mode != self.conduct.mode:
                raise ua.UaStatusCodeError(Code.BadSecurityPolicyRejected)
            if 0 < faults.max_sessions <= len(internals.sessions_of(self.iserver)):
                raise ua.UaStatusCodeError(Code.BadTooManySessions)
        return bool(await super()._process_message(service, *request))

    def _should_close_session_on_transport_loss(self) -> bool:
        """As in a real PLC, an abandoned session holds its place until it times out."""
        return not self.session.is_activated()

    async def close(self) -> None:
        if self._expiry:
            self._expiry.cancel()
        await super().close()


class Connection(OPCUAProtocol):  # type: ignore[misc]
    def __init__(self, conduct: Conduct, **server: Any) -> None:
        super().__init__(**server)
        self._conduct = conduct

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.processor = _Processor(self.iserver, transport, self.limits)
        self.processor.conduct = self._conduct
        self.processor.set_policies(self.policies)
