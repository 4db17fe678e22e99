"""Our framing, against asyncua's: two clients get the same bytes, and must do the same with them.

The first byte chooses the security and the first sequence number. Steps follow, each with a letter:
S sends a request, A answers it soundly, P answers it in two parts, C seals a chunk with any
sequence header, D damages an answer, R passes raw bytes, and T renews the token.
"""

from concurrent.futures import Future

from asyncua import ua
from asyncua.client.ua_client import UASocketProtocol
from asyncua.common.connection import MessageChunk, SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto import security_policies
from asyncua.ua.ua_binary import header_from_binary

from loopwright.ua.codec import READ
from loopwright.ua.internals import Framing

NEXT = b"|"
BUFFER = 512  # small, so that short inputs reach messages of several chunks
MODES = [ua.MessageSecurityMode[name] for name in ("None_", "Sign", "SignAndEncrypt")]
FIRST_NUMBERS = [0, 2**32 - 4098, 2**32 - 2]

_STEPS = [
    b"Sask|Aanswer|Sask|Aanswer|Sask|Aanswer",
    b"S" + b"long" * 150 + b"|A" + b"long" * 150,
    b"Sask|P\x09answer|Sask|D\x14\x01answer",
    b"Sask|T|Aanswer|Sask|Aanswer",
    b"Sask|CF\1\0\0\0\1\0\0\0answer",
    b"Sask|RMSGF\x1a\0\0\0\7\0\0\0\1\0\0\0\1\0\0\0\1\0\0\0ok",
    b"Sask|RERRF\x10\0\0\0\0\0\x80\x80\xff\xff\xff\xff",
]
SEEDS = [bytes([first]) + steps for steps in _STEPS for first in range(9)]
WORDS = [
    b"|S",
    b"|A",
    b"|P",
    b"|CF",
    b"|CC",
    b"|CA",
    b"|D",
    b"|R",
    b"|T",
    b"MSGF",
    b"OPNF",
    b"ACKF",
]


class Policy(security_policies.SecurityPolicyBasic256Sha256):
    """The symmetric half alone, which needs no certificates."""

    def __init__(self, mode):
        self.Mode = mode
        self.asymmetric_cryptography = security_policies.CryptographyNone()
        self.symmetric_cryptography = security_policies.Cryptography(mode)


class Transport:
    def __init__(self):
        self.written = b""
        self.closed = False

    def write(self, data):
        self.written = data

    def close(self):
        self.closed = True


def _channel(mode, first_number, nonces):
    secure = mode != ua.MessageSecurityMode.None_
    policy = Policy(mode) if secure else security_policies.SecurityPolicyNone()
    channel = SecureConnection(policy, TransportLimits(BUFFER, BUFFER, 0, 2**27))
    opened = ua.OpenSecureChannelResult(SecurityToken=_token(1), ServerNonce=nonces[1])
    channel.set_channel(opened, ua.SecurityTokenRequestType.Issue, nonces[0])
    channel._sequence_number = channel._peer_sequence_number = first_number
    return channel


def _token(number):
    return ua.ChannelSecurityToken(ChannelId=7, TokenId=number, RevisedLifetime=3_600_000)


class Conversation:
    def __init__(self, mode, first_number):
        self.server = _channel(mode, first_number, (b"server", b"client"))
        self.clients = self.ours, self.theirs = UASocketProtocol(), UASocketProtocol()
        for client in self.clients:
            client._connection = _channel(mode, first_number, (b"client", b"server"))
            client.connection_made(Transport())
        hello = ua.Acknowledge(ReceiveBufferSize=BUFFER, SendBufferSize=BUFFER)
        self.framing = Framing(self.ours, hello, timeout=1)
        self.replies = []
        self.number = 0

    def step(self, letter, data):
        match letter:
            case b"S":
                self._send(data)
            case b"A":
                self._deliver(self._answer(data))
            case b"P" if data:
                answer = self._answer(data[1:])
                self._deliver(answer[: data[0]])
                self._deliver(answer[data[0] :])
            case b"C" if data:
                self._deliver(self._seal(data[:1], data[1:]))
            case b"D" if len(data) > 2:
                answer = bytearray(self._answer(data[2:]))
                answer[data[0] % len(answer)] ^= data[1]
                self._deliver(bytes(answer))
            case b"R":
                self._deliver(data)
            case b"T":
                for channel in (self.server, self.ours._connection, self.theirs._connection):
                    channel.next_security_token = _token(channel.security_token.TokenId + 1)

    def _send(self, body):
        ours, theirs = Future(), Future()
        self.replies.append((ours, theirs))
        self.number = self.framing.send(READ, body, ours)
        self.theirs.revolve_security_token()
        self.theirs._callbackmap[self.number] = theirs
        written = Buffer(self.ours.transport.written)
        while written:
            header = header_from_binary(written)
            message = self.server.receive_from_header_and_body(header, written)
        assert message.request_id() == self.number
        assert bytes(message.body()).endswith(body)

    def _answer(self, body):
        return self.server.message_to_binary(body, request_id=self.number)

    def _seal(self, kind, plain):
        """A chunk that is signed and encrypted rightly, whatever its sequence header says."""
        chunk = MessageChunk(self.server.security_policy.symmetric_cryptography, plain[8:])
        chunk.MessageHeader.ChunkType = kind
        chunk.MessageHeader.ChannelId = self.server.security_token.ChannelId
        chunk.SecurityHeader.TokenId = self.server.security_token.TokenId
        chunk.SequenceHeader.SequenceNumber = int.from_bytes(plain[:4], "little")
        chunk.SequenceHeader.RequestId = int.from_bytes(plain[4:8], "little")
        return chunk.to_binary()

    def _deliver(self, data):
        if not data or self.theirs.transport.closed:
            return
        for client in self.clients:
            client.data_received(data)
        assert self.ours.transport.closed == self.theirs.transport.closed
        for ours, theirs in self.replies:
            assert _outcome(ours) == _outcome(theirs)


def _outcome(reply):
    if not reply.done():
        return None
    return type(reply.exception()) if reply.exception() else bytes(reply.result())


def check(data):
    first, mode = divmod(sum(data[:1]), len(MODES))
    conversation = Conversation(MODES[mode], FIRST_NUMBERS[first % len(FIRST_NUMBERS)])
    for step in data[1:].split(NEXT):
        if not conversation.theirs.transport.closed:
            conversation.step(step[:1], step[1:])
