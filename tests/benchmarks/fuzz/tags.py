"""Tags, against a round trip through their text and against asyncua's parser of node ids."""

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary

from loopwright.config.tags import Tag, parse_signal
from loopwright.errors import InputError
from loopwright.ua.codec import Reader
from loopwright.ua.nodes import node_of, resolve

SEEDS = [
    b'line1:ns=3;s="DB1"."Valve";x',
    b"line1:nsu=http://example.com/plc;s=Flow[2]@[3]",
    b"plc:i=2258",
    b"plc:ns=65535;i=4294967295",
    b"plc:ns=1;g=09087e75-8e5e-499b-954f-f2a9603db28a",
    b"plc:ns=1;b=AAECAw==",
    b"TIC101.out",
    b"-1.5e3",
]
WORDS = [b"ns=", b"nsu=", b";s=", b";i=", b";g=", b";b=", b"@[", b"@[0]", b"==", "٣\xa0".encode()]


def check(data):
    text = data.decode(errors="replace")
    try:
        signal = parse_signal(text)
    except InputError:
        return
    assert parse_signal(str(signal)) == signal
    if isinstance(signal, Tag):
        _check_node(signal, text)


def _check_node(tag, text):
    (node,) = resolve([tag], ["", tag.namespace])
    (sent,) = struct_from_binary(ua.ReadParameters, Buffer(Reader([node]).body)).NodesToRead
    assert sent.NodeId == node.id
    assert sent.IndexRange == node.index_range
    # Two spellings of one node must be one tag, or two loops could write to it unnoticed.
    assert node_of(sent.NodeId).identifier == tag.identifier

    written = text.partition(":")[2]
    if tag.element is not None:
        written = written.rpartition("@")[0]
    if ";" in str(tag.namespace) or (tag.kind == "b" and ";b=0x" in f";{written}"):
        return  # asyncua ends a URI at a semicolon, and has a notation of its own for hex
    try:
        theirs = ua.NodeId.from_string(written)
    except ua.UaStringParsingError:
        assert tag.kind == "g"  # we also take the other spellings that Python's uuid takes
        return
    assert theirs.Identifier == node.id.Identifier
    assert (getattr(theirs, "NamespaceUri", None) or theirs.NamespaceIndex) == tag.namespace
