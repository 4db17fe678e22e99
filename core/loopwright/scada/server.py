"""Sets asyncua's server up to offer what the config allows, and nothing else."""

import asyncio
import gc
import os
import socket
from datetime import UTC, datetime
from importlib.metadata import version

from asyncua import Server, ua
from asyncua.common.connection import TransportLimits
from asyncua.crypto.security_policies import SECURITY_POLICY_TYPE_MAP

from loopwright.config.service import Address
from loopwright.scada import session
from loopwright.scada.connection import Connection
from loopwright.scada.mirror import Mirror
from loopwright.scada.pauses import Pauses
from loopwright.scada.protocol import Backend
from loopwright.scada.session import Session, Shared
from loopwright.scada.space import NAMESPACE, Space
from loopwright.scada.subscription import QUICKEST
from loopwright.ua import certificates, internals, security

_NAME, _PRODUCT = "Loopwright", "urn:loopwright"
_CHUNK, _SMALLEST_CHUNK = 65535, 8192
_CAPABILITIES = {
    "OperationLimits_MaxNodesPerRead": session.MOST_PER_READ,
    "OperationLimits_MaxMonitoredItemsPerCall": session.MOST_PER_READ,
    "OperationLimits_MaxNodesPerWrite": session.MOST_PER_WRITE,
    "OperationLimits_MaxNodesPerBrowse": session.MOST_PER_BROWSE,
    "OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds": session.MOST_PER_BROWSE,
}


async def serve(backend: Backend, listener: socket.socket) -> None:
    """Answer clients on the socket, for ever."""
    least, state_dir = await backend.setup()
    ours = certificates.Identity.kept_in(state_dir / "pki", "scada")
    internals.refuse_arrays_of_nothing()
    server = await _described(ours.uri)
    inner, mirror = server.iserver, Mirror(backend)
    shared = Shared(backend, mirror, Space(inner.aspace, mirror), Pauses())
    server.set_endpoint(f"opc.tcp://{Address(*listener.getsockname()[:2])}")
    await _secure(server, ours, security.MODES[least])
    inner.create_session = lambda name, external: Session(inner, shared, name)
    inner.max_pending_messages_per_connection = 0  # a Connection stops reading instead
    largest = session.LARGEST_REQUEST
    limits = TransportLimits(_CHUNK, _CHUNK, largest // _SMALLEST_CHUNK + 1, largest)
    policies = internals.policies_of(server)
    clients: list[Connection] = []
    closing: list[asyncio.Task[None]] = []

    def connection() -> Connection:
        closing[:] = [task for task in closing if not task.done()]
        lists = {"policies": policies, "clients": clients, "closing_tasks": closing}
        return Connection(shared, iserver=inner, limits=limits, **lists)

    await inner.start()
    listening = await asyncio.get_running_loop().create_server(connection, sock=listener)
    await backend.started(certificates.summary(ours.der) | {"file": str(ours.path)})
    os.nice(5)  # when clients keep it busy, the scan comes first
    await asyncio.gather(shared.pauses.watch(), listening.serve_forever())


async def _described(uri: str) -> Server:
    """A server with the standard's nodes, which say who we are and what our limits are."""
    server = Server()
    gc.disable()  # these nodes stay, so looking through them for garbage is wasted time
    await server.init()
    gc.freeze()
    gc.enable()
    server.name, server.product_uri = _NAME, _PRODUCT
    server.application_type = ua.ApplicationType.Server
    await server.set_build_info(
        _PRODUCT, _NAME, _NAME, version("loopwright"), "", datetime.now(UTC)
    )
    await server.set_application_uri(uri)
    await server.register_namespace(NAMESPACE)
    figures = {name: ua.Variant(n, ua.VariantType.UInt32) for name, n in _CAPABILITIES.items()}
    for name, figure in (figures | {"MinSupportedSampleRate": ua.Variant(QUICKEST)}).items():
        node = getattr(ua.ObjectIds, f"Server_ServerCapabilities_{name}")
        await server.get_node(node).write_value(figure)
    return server


async def _secure(
    server: Server, ours: certificates.Identity, least: ua.MessageSecurityMode
) -> None:
    server.iserver.certificate, server.iserver.private_key = ours.certificate, ours.key
    server.iserver.user_manager = None  # a Connection has the service check each login
    server.set_identity_tokens([ua.AnonymousIdentityToken, ua.UserNameIdentityToken])
    # On a channel with no encryption, a password is encrypted by the first of these that can.
    server.set_security_policy(
        [
            name
            for name, (policy, mode, _) in SECURITY_POLICY_TYPE_MAP.items()
            if mode >= least
            and (mode == ua.MessageSecurityMode.None_ or policy in security.POLICIES.values())
        ]
    )
    await internals.set_up_endpoints(server)
